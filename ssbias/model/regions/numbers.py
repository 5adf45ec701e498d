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
from ssbias.model.regions.dynamics import AllYears, Legacy, OneYear, RegionalDynamics
from ssbias.model.regions.movement import Movement
from ssbias.model.regions.residents import Residents
from ssbias.model.regions.seasons import Passage, RegionalYear

Rows = Float[Array, "row year"]
OfAnyStock = Float[Array, "_region age year"]
RandomRows = Float[Array, "random_row later_year"]


class RegionalDrivers(NamedTuple):
    """What numbers depend on, besides their own parameters."""

    fishing: Rates  # without natural mortality, and as if all fleets fished together
    years: tuple[RegionalYear, ...]  # by stock
    first_years: tuple[OneYear, ...]
    passages: tuple[Passage, ...]


@component
class StockNumbers:
    dynamics: RegionalDynamics = static()
    residents: tuple[Residents, ...]  # of the regions of its itinerary

    @property
    def home(self) -> Residents:
        return self.residents[0]

    def curve(self, values: Values, effects: Values) -> Values:
        """Its log parameters, with the effects of covariates."""
        narrowed, alone = self.home.scope.narrowed, self.home.numbers
        return alone.years(narrowed(values), alone.fecundity, narrowed(effects)).curve

    def first_year_and_passage(
        self, values: Values, years: RegionalYear, fishing: Rates, timing: Float[Array, "index ..."]
    ) -> tuple[OneYear, Passage]:
        """An equilibrium's passage goes before the others as one more year, so that the seasons compile once."""
        by_fleet, passage_under = fishing.by_fleet, self.dynamics.itinerary.passage
        if self.home.numbers.first_year != "equilibrium":
            return jnp.stack([each.first_year(values) for each in self.residents]), passage_under(
                years, by_fleet, timing
            )

        def lengthened(leaf: Array) -> Array:
            return jnp.concatenate([leaf[..., :1], leaf], axis=-1) if leaf.shape[-1] > 1 else leaf

        own, at = self.home.scope.narrowed(values), self.home.numbers.first_year_f_at
        usual = (jnp.exp(fishing.log_f[:, 0]) if at is None else by_fleet[:, at, 0]).sum()
        by_fleet = jnp.concatenate([by_fleet[..., :1] * (jnp.exp(own["first_year_f"]) / usual), by_fleet], axis=-1)
        years, timing = (
            jax.tree.map(lengthened, years._replace(curve={})),
            lengthened(timing) if timing.ndim > 1 else timing,
        )
        passage = Passage(*map(computed_once, passage_under(years, computed_once(by_fleet), timing)))
        first = self.dynamics.scaled(self.dynamics.per_recruit(passage.survival[..., 0]), own["first_year_recruits"])
        return first, during(slice(1, None), passage)

    def log_numbers(self, values: Values, first: OneYear, passage: Passage) -> AllYears:
        if self.home.numbers.random != "rec+1":
            return self.dynamics.follow(first, self.home.later_years(values)[0], passage)
        later = self.at_every_age([each.later_years(values) for each in self.residents], NOTHING)
        return jnp.concatenate([first[..., None], later], axis=-1)

    def deviations(self, values: Values, legacy: Legacy, curve: Values) -> Iterator[Array]:
        """By region."""
        if not self.home.numbers.fields:
            yield jnp.zeros_like(self.home.later_years(values))
            return
        recruits, survivors = self.dynamics.expected(legacy, curve)
        for each, older in zip(self.residents, survivors, strict=True):
            if each.random_ages:
                yield each.later_years(values) - rows(jnp.concatenate([recruits[None, 1:], older]), each.random_ages)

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
        by_stock = zip(self.stocks, drivers.first_years, drivers.passages, strict=True)
        return self.as_rows([stock.log_numbers(values, first, passage) for stock, first, passage in by_stock])

    def legacies(self, log_numbers: Rows, drivers: RegionalDrivers) -> list[Legacy]:
        by_stock = zip(self.stocks, self.by_stock(log_numbers), drivers.passages, strict=True)
        return [stock.dynamics.legacy(own, passage) for stock, own, passage in by_stock]

    def deviations(self, values: Values, log_numbers: Rows, drivers: RegionalDrivers) -> RandomRows:
        """0 for recruits that are fixed effects."""
        return self.departures(values, self.legacies(log_numbers, drivers), [each.curve for each in drivers.years])

    def departures(self, values: Values, legacies: Sequence[Legacy], curves: Sequence[Values]) -> RandomRows:
        """`deviations`, from no more than they need."""
        by_stock = zip(self.stocks, legacies, curves, strict=True)
        parts = (stock.deviations(values, legacy, curve) for stock, legacy, curve in by_stock)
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
        for stock, years, first, passage in zip(self.stocks, *drivers[1:], strict=True):
            own = stock.at_every_age(list(itertools.islice(by_region, len(stock.residents))), 0.0)
            if stock.home.numbers.fields:
                start = stock.dynamics.initial(first[..., None], during(slice(1), passage))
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
