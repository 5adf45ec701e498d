"""The yearly step. Mapped over known years it gives the density; scanned, it gives simulations and projections.

Arrays hold one year, or many along their last axis. There a length of 1, or a scalar, stands for every year.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.engine import loops
from ssbias.engine.problem import Scalar
from ssbias.engine.roots import root_or_nan
from ssbias.model.arrays import AtAge, ByAge, ByYear
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.cohorts import per_recruit, survivors
from ssbias.model.population.fishing import Fishing, Rates
from ssbias.model.population.recruitment import Curve

Ages = Float[Array, "age *year"]
Yearly = Float[Array, "*year"]
Deviation = Float[Array, " random_age"]  # from the expected log numbers, at the first age or at all
Deviations = Float[Array, "random_age year"]
Tree = TypeVar("Tree")

LOG_SSB = (-30.0, 60.0)  # where an equilibrium is sought


class Year(NamedTuple):
    """All that acts on the fish, but for fishing and chance."""

    natural: Float[Array, "age *#year"]
    fecundity: Float[Array, "age *#year"]  # spawning weight times maturity
    spawning_fraction: Float[Array, "..."] | None  # by year, or by age and year; None if they spawn before any die
    curve: Values  # its log parameters, with the effects of covariates
    natural_fraction: Float[Array, "age *#year"] | None = None  # of M before spawning, if it is not that of F

    def spawners(self, log_numbers: Ages, total: Ages) -> Ages:
        """Spawning biomass at age."""
        if self.spawning_fraction is not None:
            log_numbers = log_numbers - total * self.spawning_fraction
            if self.natural_fraction is not None:
                log_numbers = log_numbers - self.natural * (self.natural_fraction - self.spawning_fraction)
        return self.fecundity * jnp.exp(log_numbers)


class State(NamedTuple):
    """What one year hands to the next."""

    log_survivors: Float[Array, " age-1"]
    log_parents: Float[Array, " lag"]  # of the years whose offspring have yet to recruit, oldest first


@dataclass(frozen=True)
class Dynamics:
    """One stock in one region, with no seasons."""

    curve: Curve
    recruit_age: int
    plus_group: bool = True

    @property
    def lag(self) -> int:
        """How many years before them that lies which recruits depend on."""
        return 1 if self.curve.follows_recruits else self.recruit_age

    @property
    def has_parents(self) -> bool:
        return self.curve.uses_ssb or self.curve.follows_recruits

    # The parts of a year

    def survivors(self, log_numbers: Ages, total: Ages) -> Float[Array, "age-1 *year"]:
        return survivors(log_numbers, total, self.plus_group)

    def per_recruit(self, total: Ages) -> Ages:
        """The log numbers at rest that one recruit a year gives."""
        return per_recruit(total, self.plus_group)

    def log_parents(self, log_numbers: Ages, total: Ages, year: Year) -> Yearly:
        """What the curve takes: SSB, or the year's recruits. Recruits of age 0 are not their own parents."""
        if self.curve.follows_recruits:
            return log_numbers[0]
        return jnp.log(year.spawners(log_numbers, total)[1 if self.recruit_age == 0 else 0 :].sum(axis=0))

    # Mapped over years whose numbers are known

    def expected_recruits(self, log_numbers: AtAge, total: AtAge, years: Year) -> ByYear:
        count = log_numbers.shape[1]
        log_parents = self._lagged(log_numbers, total, years)[:count] if self.has_parents else jnp.zeros(count)
        return self.curve.log_recruits(years.curve, log_parents)

    def initial(self, log_numbers: AtAge, total: AtAge, years: Year) -> State:
        """The state in which these years leave the stock."""
        waiting = self._lagged(log_numbers, total, years)[log_numbers.shape[1] :]
        return State(self.survivors(log_numbers[:, -1], total[:, -1]), waiting)

    # Scanned over years whose numbers are not

    def step(
        self, state: State, year: Year, fishing: Fishing, deviation: Deviation
    ) -> tuple[State, tuple[ByAge, Rates]]:
        """The next state, and this year's log numbers and rates."""
        log_numbers_under = self._arrivals(state, year, deviation)
        rates = fishing.rates(year.natural, log_numbers_under)
        log_numbers = log_numbers_under(rates.total)
        waiting = state.log_parents
        if self.lag:
            waiting = jnp.append(waiting[1:], self.log_parents(log_numbers, rates.total, year))
        return State(self.survivors(log_numbers, rates.total), waiting), (log_numbers, rates)

    def run(self, state: State, years: Year, fishing: Fishing, deviations: Deviations) -> tuple[AtAge, Rates]:
        """`step` through as many years as there are deviations."""
        return scan_years(self.step, state, (years, fishing, deviations), deviations.shape[1])

    def equilibrium(self, log_per_recruit: ByAge, total: ByAge, year: Year) -> ByAge:
        """The log numbers at which `step` comes to rest, or NaN if the stock cannot replace itself.

        Recruits that follow each other are taken to rest at `mean_recruitment`, which a random walk must be given.
        """
        if self.curve.follows_recruits:
            return year.curve["mean_recruitment"] + log_per_recruit
        log_ssb = jnp.zeros(())
        if self.curve.uses_ssb:
            each = self.log_parents(log_per_recruit, total, year)
            log_ssb = root_or_nan(lambda at: self.curve.log_recruits(year.curve, at) + each - at, *LOG_SSB)
        return self.curve.log_recruits(year.curve, log_ssb) + log_per_recruit

    def _lagged(self, log_numbers: AtAge, total: AtAge, years: Year) -> Float[Array, " year_and_lag"]:
        """The parents of each year's recruits. Those born before the first year take its spawners."""
        return jnp.pad(self.log_parents(log_numbers, total, years), (self.lag, 0), mode="edge")

    def _arrivals(self, state: State, year: Year, deviation: Deviation) -> Callable[[ByAge], ByAge]:
        """The year's log numbers, given its total mortality, which thins the parents of recruits of age 0."""
        older = jnp.append(0.0, state.log_survivors + (deviation[1:] if len(deviation) > 1 else 0.0))

        def born_of(log_parents: Scalar) -> ByAge:
            return jnp.append(self.curve.log_recruits(year.curve, log_parents) + deviation[0], older[1:])

        if self.lag == 0 and year.spawning_fraction is not None:
            return lambda total: born_of(self.log_parents(older, total, year))
        known = born_of(state.log_parents[0] if self.lag else self.log_parents(older, year.natural, year))
        return lambda total: known


def scan_years(step: Callable[..., tuple[Tree, Any]], state: Tree, arguments: tuple[Any, ...], years: int) -> Any:
    """The results of `step(state, *arguments)` in one year after another, with the year as their last axis."""
    leaves, tree = jax.tree.flatten(arguments)
    varying = {at: jnp.moveaxis(leaf, -1, 0) for at, leaf in enumerate(leaves) if _varies(leaf)}
    steady = [leaf[..., 0] if jnp.ndim(leaf) else leaf for leaf in leaves]

    def advance(state: Tree, own: dict[int, Array]) -> tuple[Tree, Any]:
        return step(state, *jax.tree.unflatten(tree, [own.get(at, leaf) for at, leaf in enumerate(steady)]))

    results = loops.scan(advance, state, varying, length=years)[1]
    return jax.tree.map(lambda stacked: jnp.moveaxis(stacked, 0, -1), results)


def during(years: slice, tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: leaf[..., years] if _varies(leaf) else leaf, tree)


def every_year(tree: Tree) -> Tree:
    """One year's arrays, standing for all."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[..., None], tree)


def _varies(leaf: Array) -> bool:
    return jnp.ndim(leaf) > 0 and leaf.shape[-1] > 1
