"""Ways of arriving at F at age, and the rates that it makes together with natural mortality."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.engine.roots import concave_root
from ssbias.model.arrays import ByAge, SeriesAtAge
from ssbias.model.parameters.links import Log
from ssbias.model.parameters.parameter import Coordinates, Parameter, Values, WeakPrior
from ssbias.model.population.cohorts import mean_survival

FISHING_LINK = Log(limits=(-25.0, 5.0))
_PLAUSIBLE_START = (0.1, 0.5)  # for the sum over fleets

Natural = Float[Array, "age *#year"]
LogNumbers = Callable[[ByAge], ByAge]  # at the start of a year, given its total mortality


class Rates(NamedTuple):
    log_selectivity: Float[Array, "series age *#year"]  # the fleets come first
    log_f: Float[Array, "fleet *year"]
    by_fleet: Float[Array, "fleet age *year"]
    natural: Natural
    total: Float[Array, "age *year"]

    @property
    def first_year_selectivity(self) -> ByAge:
        """The fleets' selectivities, weighted by their F. No age is divided by, since any of them may be unfished."""
        return self.by_fleet[:, :, 0].sum(axis=0) / jnp.exp(self.log_f[:, 0]).sum()

    def first_year_shape(self, position: int | None) -> ByAge:
        """That, or else F at age relative to the age at a position."""
        selectivity = self.first_year_selectivity
        return selectivity if position is None else selectivity / selectivity[position]

    @classmethod
    def scaled(cls, f: Scalar, selectivity: Float[Array, "fleet age"], natural: ByAge) -> "Rates":
        """One year in which all fleets' selectivities are multiplied by the same F, which may be 0."""
        by_fleet, log_f = f * selectivity, jnp.full(len(selectivity), jnp.log(f))
        return cls(jnp.log(selectivity), log_f, by_fleet, natural, natural + by_fleet.sum(axis=0))

    def catch(self, log_numbers: Float[Array, "age *year"], weight: Float[Array, "fleet age *#year"]) -> Array:
        """Baranov's catch, over all fleets and ages."""
        return ((self.by_fleet * weight).sum(axis=0) * jnp.exp(log_numbers) * mean_survival(self.total)).sum(axis=0)


class Fishing(Protocol):
    """A pytree that settles F at age. Only a way that does not look at the numbers can serve many years at once."""

    def rates(self, natural: Natural, log_numbers: LogNumbers, /) -> Rates: ...


class Separable(NamedTuple):
    """Each fleet's F in the year, times its selectivity."""

    log_f: Float[Array, "fleet *year"]
    log_selectivity: Float[Array, "series age *#year"]

    def rates(self, natural: Natural, log_numbers: LogNumbers | None = None) -> Rates:
        by_fleet = jnp.exp(self.log_f[:, None] + self.log_selectivity[: len(self.log_f)])
        return Rates(self.log_selectivity, self.log_f, by_fleet, natural, natural + by_fleet.sum(axis=0))


@component
class FromCatch:
    """The F that takes a catch, by Baranov's equation. One that needs more than `limit` is not taken in full."""

    catch: Float[Array, "*#year"]
    log_selectivity: Float[Array, "series age *#year"]
    weight: Float[Array, "fleet age *#year"]
    limit: float = static()
    newton_steps: int = static(default=12)

    @property
    def selectivity(self) -> Float[Array, "fleet age *#year"]:
        return jnp.exp(self.log_selectivity[: len(self.weight)])

    def rates(self, natural: Natural, log_numbers: LogNumbers) -> Rates:
        return Rates.scaled(self.f(natural, log_numbers), self.selectivity, natural)

    def f(self, natural: ByAge, log_numbers: LogNumbers) -> Scalar:
        selectivity = self.selectivity

        def excess(f: Scalar) -> Scalar:
            rates = Rates.scaled(f, selectivity, natural)
            return rates.catch(log_numbers(rates.total), self.weight) - self.catch

        midyear = (selectivity * self.weight * jnp.exp(log_numbers(natural) - natural / 2)).sum()
        pope = -jnp.log1p(-jnp.minimum(jax.lax.stop_gradient(self.catch / midyear), 0.9))
        return jnp.where(self.catch > 0, concave_root(excess, pope, self.limit, self.newton_steps), 0.0)


class Fleets(Protocol):
    """The part of a model that says, from its parameters, how the fleets fish."""

    is_random: ClassVar[bool]  # it is then one of the joint's processes too

    def fishing(self, values: Values, log_selectivity: SeriesAtAge, /) -> Fishing: ...

    def scaled(self, values: Values, log_factor: Float[Array, "fleet year"], /) -> Values:
        """Its parameters, with each fleet's F multiplied."""


@component
class YearlyF:
    """Each fleet's F in each year is a fixed effect."""

    is_random: ClassVar = False

    def fishing(self, values: Values, log_selectivity: SeriesAtAge) -> Separable:
        return Separable(values["f"], log_selectivity)

    def scaled(self, values: Values, log_factor: Float[Array, "fleet year"]) -> Values:
        return {"f": values["f"] + log_factor}


def fishing_parameter(stock: Stock) -> Parameter:
    guesses = np.array([fleet.initial_scale or 0.2 for fleet in stock.fleets])
    start = guesses / guesses.sum() * guesses.sum().clip(*_PLAUSIBLE_START)
    coordinates: Coordinates = {"series": stock.series_labels[: len(stock.fleets)], "year": stock.years}
    steps = np.arange(len(stock.years))
    return Parameter(
        "f",
        FISHING_LINK,
        start[:, None],
        coordinates,
        steps,
        weak_prior=WeakPrior(3.0, 0.2),
        owner="fishing",
        in_reml=True,
        is_detail=True,
    )
