"""Numbers by stock, region and age: the first year, recruitment, survival, and the deviations from them.

Each stock has a block of rows, by region and then by age. `bias` and the deviations have only the random ages of each.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ssbias.engine.compilation import computed_once
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.model.arrays import rows
from ssbias.model.parameters.links import NOTHING
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import during
from ssbias.model.population.fishing import Rates
from ssbias.model.processes.field import Field, by_rows
from ssbias.model.regions.dynamics import AllYears, OneYear, RegionalDynamics
from ssbias.model.regions.movement import Matrix, Movement
from ssbias.model.regions.residents import Residents
from ssbias.model.regions.seasons import Passage, RegionalYear

Rows = Float[Array, "row year"]
OfAnyStock = Float[Array, "_region age year"]
RandomRows = Float[Array, "random_row later_year"]


class RegionalDrivers(NamedTuple):
    """What numbers depend on, besides their own parameters."""

    fishing: Rates  # without natural mortality, and as if all fleets fished together
    years: tuple[RegionalYear, ...]  # by stock
    passages: tuple[Passage, ...]


@component
class StockNumbers:
    dynamics: RegionalDynamics = static()
    residents: tuple[Residents, ...]  # of the regions of its itinerary

    @property
    def home(self) -> Residents:
        return self.residents[0]

    def years(self, values: Values, natural: AllYears, movement: tuple[Matrix, ...], effects: Values) -> RegionalYear:
        narrowed = self.home.scope.narrowed
        own = self.home.numbers.years(narrowed(values), natural[0], narrowed(effects))
        return RegionalYear(natural, movement, own.fecundity, own.spawning_fraction, own.curve)  # type: ignore[arg-type]

    def first_year(self, values: Values, years: RegionalYear, fishing: Rates) -> OneYear:
        if self.home.numbers.first_year != "equilibrium":
            return jnp.stack([each.first_year(values) for each in self.residents])
        own, year = self.home.scope.narrowed(values), jax.tree.map(lambda leaf: leaf[..., 0], years._replace(curve={}))
        at, by_fleet = self.home.numbers.first_year_f_at, fishing.by_fleet[..., 0]
        by_fleet *= (
            jnp.exp(own["first_year_f"]) / (jnp.exp(fishing.log_f[:, 0]) if at is None else by_fleet[:, at]).sum()
        )
        each = self.dynamics.per_recruit(self.dynamics.itinerary.passage(year, by_fleet))
        return self.dynamics.scaled(each, own["first_year_recruits"])

    def log_numbers(self, values: Values, first: OneYear, passage: Passage) -> AllYears:
        if self.home.numbers.random != "rec+1":
            return self.dynamics.follow(first, self.home.later_years(values)[0], passage)
        later = self.at_every_age([each.later_years(values) for each in self.residents], NOTHING)
        return jnp.concatenate([first[..., None], later], axis=-1)

    def deviations(
        self, values: Values, log_numbers: AllYears, years: RegionalYear, passage: Passage
    ) -> Iterator[Array]:
        """By region."""
        if not self.home.numbers.fields:
            yield jnp.zeros_like(self.home.later_years(values))
            return
        recruits = self.dynamics.expected_recruits(log_numbers, passage, years.curve)[None, 1:]
        for each, older in zip(self.residents, self.dynamics.survivors(log_numbers, passage)[..., :-1], strict=True):
            if each.random_ages:
                yield each.later_years(values) - rows(jnp.concatenate([recruits, older]), each.random_ages)

    def at_every_age(self, by_region: Sequence[Array], others: float) -> Float[Array, "region age later_year"]:
        pairs = zip(self.residents, by_region, strict=True)
        return jnp.stack([each.at_every_age(own, each.random_ages, others) for each, own in pairs])

    def as_values(self, later: Float[Array, "region age later_year"]) -> Values:
        """Log numbers from the second year on, as the parameters that they are."""
        values: Values = {}
        for each, own in zip(self.residents, later, strict=True):
            values |= each.scope.widened({"numbers": rows(own, each.random_ages)}) if each.random_ages else {}
        return values


@component
class RegionalNumbers:
    stocks: tuple[StockNumbers, ...]
    movement: Movement = static()
    regions: int = static()
    fleet_regions: tuple[int, ...] = static()
    bias: RandomRows

    @property
    def residents(self) -> list[tuple[Residents, slice]]:
        """Of every stock and region, with their random rows."""
        everyone = [each for stock in self.stocks for each in stock.residents]
        ends = itertools.accumulate(len(each.random_ages) for each in everyone)
        return [(each, slice(end - len(each.random_ages), end)) for each, end in zip(everyone, ends, strict=True)]

    @property
    def recruit_rows(self) -> Int[np.ndarray, " stock"]:
        return np.array([own.start for each, own in self.residents if 0 in each.ages])

    @property
    def reach(self) -> int | None:
        reaches: list[Any] = [each.numbers.reach for each, _ in self.residents]
        return None if None in reaches else max(reaches)

    @property
    def width(self) -> int | None:
        """A stock's fish in other regions lie whole runs of ages away."""
        widths: list[Any] = [each.numbers.width for each, _ in self.residents]
        away = max(len(stock.residents) - 1 for stock in self.stocks) * len(self.stocks[0].home.numbers.fecundity)
        return None if None in widths else away + max(widths)

    @property
    def b_in_effect(self) -> RandomRows:
        corrections = np.ones((len(self.bias), 1))
        for field, own, _ in self._fields():
            corrections[own, 0] = field.corrections or 1.0
        return self.bias * corrections

    def by_stock(self, log_numbers: Rows) -> list[OfAnyStock]:
        shapes = [np.shape(stock.dynamics.present) for stock in self.stocks]
        blocks = jnp.split(log_numbers, np.cumsum(np.prod(shapes, axis=1))[:-1])
        return [block.reshape(*shape, -1) for block, shape in zip(blocks, shapes, strict=True)]

    def as_rows(self, by_stock: Sequence[OfAnyStock]) -> Rows:
        return jnp.concatenate([each.reshape(-1, each.shape[-1]) for each in by_stock])

    def log_numbers(self, values: Values, drivers: RegionalDrivers) -> Rows:
        return self.as_rows(
            [
                stock.log_numbers(values, stock.first_year(values, years, drivers.fishing), passage)
                for stock, years, passage in zip(self.stocks, drivers.years, drivers.passages, strict=True)
            ]
        )

    def deviations(self, values: Values, log_numbers: Rows, drivers: RegionalDrivers) -> RandomRows:
        """0 for recruits that are fixed effects."""
        by_stock = zip(self.stocks, self.by_stock(log_numbers), drivers.years, drivers.passages, strict=True)
        parts = (stock.deviations(values, own, years, passage) for stock, own, years, passage in by_stock)
        return computed_once(jnp.concatenate(list(itertools.chain(*parts))))

    def marginal_sd(self, values: Values) -> Float[Array, "random_row 1"]:
        return jnp.concatenate([field.marginal_sd(each.scope.narrowed(values)) for field, _, each in self._fields()])

    def nll(self, values: Values, deviations: RandomRows) -> Scalar:
        terms = (
            field.nll(deviations[own], each.scope.narrowed(values), self.bias[own])
            for field, own, each in self._fields()
        )
        return sum(terms, jnp.zeros(()))

    def densities(self, values: Values, population: Callable[[], tuple[Rows, RegionalDrivers]]) -> dict[str, Scalar]:
        return {"numbers": self.nll(values, self.deviations(values, *population()))} if self._fields() else {}

    def draw(self, key: PRNGKeyArray, values: Values, drivers: RegionalDrivers) -> Values:
        """New numbers from new deviations. Recruits that are fixed effects stay as they are."""
        fields, deviations = self._fields(), jnp.zeros(self.bias.shape)
        for own_key, (field, own, each) in zip(jax.random.split(key, len(fields)), fields, strict=True):
            drawn = field.draw(own_key, self.bias.shape[1], each.scope.narrowed(values), self.bias[own])
            deviations = deviations.at[own].set(drawn)
        return self.realise(values, deviations, drivers)

    def realise(self, values: Values, deviations: RandomRows, drivers: RegionalDrivers) -> Values:
        """The log numbers that have these deviations, of the stocks that have any."""
        realised: Values = {}
        by_region = (deviations[own] for _, own in self.residents)
        for stock, years, passage in zip(self.stocks, drivers.years, drivers.passages, strict=True):
            own = stock.at_every_age(list(itertools.islice(by_region, len(stock.residents))), 0.0)
            if stock.home.numbers.fields:
                first = stock.first_year(values, years, drivers.fishing)[..., None]
                start = stock.dynamics.initial(first, during(slice(1), passage))
                realised |= stock.as_values(
                    stock.dynamics.run(start, *during(slice(1, None), (passage, years.curve)), own)
                )
        return realised

    def _fields(self) -> list[tuple[Field, slice, Residents]]:
        return [
            (field, slice(own.start + within.start, own.start + within.stop), each)
            for each, own in self.residents
            for field, within in by_rows(each.numbers.fields)
        ]
