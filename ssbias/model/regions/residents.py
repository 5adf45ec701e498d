"""One stock's fish in one region: the ages that can be there, and their parameters."""

import dataclasses
import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssbias.data.stock import Stock
from ssbias.engine.pytree import component, static
from ssbias.model.components.registry import Components
from ssbias.model.options.schema import Options
from ssbias.model.parameters.links import NOTHING
from ssbias.model.parameters.parameter import Parameter, Values
from ssbias.model.population.numbers import Numbers
from ssbias.model.processes.field import Field, by_rows
from ssbias.model.regions.keys import structure_of
from ssbias.model.regions.scope import Scope

ByAge = Bool[np.ndarray, " age"]


@component
class Residents:
    numbers: Numbers  # as for a stock of their own, but with fields only over `random_ages`
    scope: Scope = static()
    ages: tuple[int, ...] = static()  # the positions of those that can be there on 1 January

    @classmethod
    def declare(
        cls, data: Stock, stock: int, region: int, present: ByAge, options: Options, components: Components
    ) -> tuple["Residents", list[Parameter]]:
        structure = structure_of(data)
        numbers, declared = Numbers.declare(data.part(stock, region), options, components)
        fields = tuple(_trimmed(field, present[own]) for field, own in by_rows(numbers.fields) if present[own].any())
        used = {name for field in fields for name in (*field.sigmas, *field.names)}
        unused = {name for field in numbers.fields for name in (*field.sigmas, *field.names)} - used
        kept = (_at_ages(each, present) for each in declared if each.name not in unused)
        scope, parameters = Scope.of(
            (each for each in kept if all(each.shape) and (present[0] or not _is_of_stock(each))),
            lambda each: structure.place(stock, None if _is_of_stock(each) else region),
        )
        return cls(
            dataclasses.replace(numbers, fields=fields), scope, tuple(np.flatnonzero(present).tolist())
        ), parameters

    @property
    def random_ages(self) -> tuple[int, ...]:
        """Those whose numbers are parameters in every year."""
        return self.ages if self.numbers.random == "rec+1" else tuple(age for age in self.ages if not age)

    def first_year(self, values: Values) -> Float[Array, " age"]:
        return self.at_every_age(
            self.scope.narrowed(values).get("first_year_numbers", jnp.zeros(0)), self.ages, NOTHING
        )

    def later_years(self, values: Values) -> Float[Array, "random_age later_year"]:
        return self.scope.narrowed(values).get("numbers", jnp.zeros((0, self.numbers.bias.shape[1])))

    def at_every_age(
        self, rows: Float[Array, "some *year"], ages: tuple[int, ...], others: float
    ) -> Float[Array, "age *year"]:
        runs, end = [], 0
        for given, run in itertools.groupby(range(len(self.numbers.fecundity)), ages.__contains__):
            count = len(list(run))
            runs.append(rows[end : (end := end + count)] if given else jnp.full((count, *rows.shape[1:]), others))
        return jnp.concatenate(runs)


def _is_of_stock(parameter: Parameter) -> bool:
    return parameter.owner == "recruitment" or parameter.name in ("first_year_recruits", "first_year_f")


def _trimmed(field: Field, kept: ByAge) -> Field:
    sigmas, corrections = itertools.compress(field.sigmas, kept), itertools.compress(field.corrections, kept)
    return dataclasses.replace(field, sigmas=tuple(sigmas), corrections=tuple(corrections))


def _at_ages(parameter: Parameter, present: ByAge) -> Parameter:
    if "age" not in parameter.coordinates:
        return parameter
    kept = present[: parameter.shape[0]]
    coordinates = {**parameter.coordinates, "age": np.asarray(parameter.coordinates["age"])[kept]}
    return dataclasses.replace(
        parameter, coordinates=coordinates, start=np.broadcast_to(parameter.start, parameter.shape)[kept]
    )
