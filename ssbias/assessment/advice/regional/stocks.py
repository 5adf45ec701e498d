"""Several stocks as a projection fishes them: each takes the model's own regional step under the F that they share."""

import dataclasses
import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ssbias.assessment.advice.biology import Biology
from ssbias.assessment.advice.one_stock import FutureYear, returns_of
from ssbias.assessment.advice.paths import Effort, Returns
from ssbias.engine.pytree import component, static
from ssbias.inference.by_stock import place_of
from ssbias.model.arrays import ByAge
from ssbias.model.population.dynamics import Dynamics, State, every_year
from ssbias.model.population.recruitment import Curve
from ssbias.model.regions.dynamics import RegionalDynamics
from ssbias.model.regions.joint import RegionalJoint
from ssbias.model.regions.scope import Scope, placed
from ssbias.model.regions.seasons import Passage, RegionalYear

States = tuple[State, ...]
Fishing = Float[Array, "fleet age"]


@dataclass(frozen=True)
class Member:
    """One of the stocks, and where its own are found among the conditions of all."""

    position: int
    is_alone: bool
    dynamics: RegionalDynamics
    recruit_age: int
    rows: tuple[tuple[int | None, ...], ...]  # of the deviations, by region and age, where there are any

    @property
    def curve(self) -> Scope:
        """Recruits that are fixed effects, or that walk, are given a `mean_recruitment` too."""
        names, place = self.dynamics.curve.names, place_of(None if self.is_alone else self.position)
        return Scope(tuple((name, str(placed(name, place))) for name in (*names, "mean_recruitment")))

    def rows_or(self, other: int) -> Int[np.ndarray, "region age"]:
        return np.array([[other if row is None else row for row in by_age] for by_age in self.rows])

    @functools.partial(jax.jit, static_argnums=0)  # the searches for F ask for it often, and it is traced once
    def passage(self, biology: Biology, fishing: Fishing) -> Passage:
        at, itinerary = self.position, self.dynamics.itinerary
        fecundity = biology.maturity[at] * biology.spawning_weight[at]
        natural = biology.natural[at][np.array(itinerary.regions)]
        year = RegionalYear(natural, biology.movement[at], fecundity, biology.spawning_fraction[at], {})
        return itinerary.passage(year, fishing)

    def with_curve(self, curve: Curve) -> "Member":
        lag = Dynamics(curve, self.recruit_age).lag
        return dataclasses.replace(self, dynamics=dataclasses.replace(self.dynamics, curve=curve, lag=lag))


@component
class RegionalStocks:
    members: tuple[Member, ...] = static()
    fbar_weights: ByAge

    @classmethod
    def of(cls, joint: RegionalJoint) -> "RegionalStocks":
        stocks, ages, members = joint.numbers.stocks, range(len(joint.fbar_weights)), []
        row = iter(range(len(joint.bias)))
        for at, stock in enumerate(stocks):
            rows = (tuple(next(row) if age in each.random_ages else None for age in ages) for each in stock.residents)
            members.append(Member(at, len(stocks) == 1, stock.dynamics, stock.home.numbers.recruit_age, tuple(rows)))
        return cls(tuple(members), joint.fbar_weights)

    @property
    def has_msy(self) -> bool:
        return all(each.dynamics.curve.uses_ssb for each in self.members)

    def with_curve(self, curve: Curve) -> "RegionalStocks":
        return dataclasses.replace(self, members=tuple(each.with_curve(curve) for each in self.members))

    def at_rest(self, biology: Biology, fishing: Fishing, log_recruits: Float[Array, "*stock"]) -> States:
        def state(stock: Member, own: Array) -> State:
            dynamics, passage = stock.dynamics, stock.passage(biology, fishing)
            return dynamics.initial(
                *every_year((dynamics.scaled(dynamics.per_recruit(passage.survival), own), passage))
            )

        return tuple(map(state, self.members, jnp.atleast_1d(log_recruits)))

    def step(self, states: States, year: FutureYear, effort: Effort) -> tuple[States, Returns]:
        biology, at_age = year.biology, year.fishing(effort)
        given, deviations = jnp.broadcast_to(year.log_recruits, len(states)), jnp.append(year.deviation, 0.0)
        later, caught, ssb, recruits = [], [], [], []
        for stock, state in zip(self.members, states, strict=True):
            passage, curve = stock.passage(biology, at_age), stock.curve.narrowed(year.curve)
            deviation = deviations[stock.rows_or(len(year.deviation))]
            # Of this first step the compiler keeps only the curve.
            expected = stock.dynamics.step(state, passage, curve, deviation)[1][0, 0] - deviation[0, 0]
            deviation = deviation.at[0, 0].add(jnp.where(year.has_recruits, given[stock.position] - expected, 0.0))
            left, log_numbers = stock.dynamics.step(state, passage, curve, deviation)
            later.append(left)
            caught.append(passage.catch(log_numbers, at_age) * biology.catch_weight)
            ssb.append(passage.spawners(log_numbers).sum())
            recruits.append(jnp.exp(log_numbers[0, 0]))

        by_stock = {"ssb": jnp.stack(ssb), "recruitment": jnp.stack(recruits)}
        totals = {name: each.sum() for name, each in by_stock.items()}
        if len(states) > 1:
            by_stock["catch"] = jnp.stack(caught).sum(axis=(1, 2))
            totals |= {f"stock_{name}": each for name, each in by_stock.items()}
        return tuple(later), returns_of(biology, at_age, sum(caught[1:], caught[0]), self.fbar_weights, totals)
