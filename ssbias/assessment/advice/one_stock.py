"""One stock in one region as a projection fishes it: the model's own step, and what each fleet gets from it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssbias.assessment.advice.biology import Biology
from ssbias.assessment.advice.paths import Effort, Returns
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.model.arrays import ByAge
from ssbias.model.joint import Joint
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.cohorts import mean_survival
from ssbias.model.population.dynamics import Dynamics, State
from ssbias.model.population.fishing import LogNumbers, Rates


class FutureYear(NamedTuple):
    biology: Biology
    last_fishing: Float[Array, "fleet age"]
    curve: Values
    deviation: ByAge
    log_recruits: Scalar  # before their deviation, in place of the curve's
    has_recruits: Bool[Array, ""]  # whether they are


class _FixedF(NamedTuple):
    by_fleet: Float[Array, "fleet age"]

    def rates(self, natural: ByAge, log_numbers: LogNumbers) -> Rates:
        return Rates.scaled(jnp.ones(()), self.by_fleet, natural)


@component
class OneStock:
    dynamics: Dynamics = static()
    fbar_weights: ByAge

    @classmethod
    def of(cls, joint: Joint) -> "OneStock":
        return cls(joint.numbers.dynamics, joint.fbar_weights)

    def step(self, state: State, year: FutureYear, effort: Effort) -> tuple[State, Returns]:
        biology, conditions = year.biology, year.biology.year(year.curve)
        at_age = effort.level[:, None] * jnp.where(effort.as_last[:, None], year.last_fishing, biology.fishing)
        # Of this first step the compiler keeps only the curve.
        expected = self.dynamics.step(state, conditions, _FixedF(at_age), jnp.zeros(1))[1][0][0]
        to_given = jnp.where(year.has_recruits, year.log_recruits - expected, 0.0)
        deviation = jnp.append(year.deviation[0] + to_given, year.deviation[1:])
        state, (log_numbers, rates) = self.dynamics.step(state, conditions, _FixedF(at_age), deviation)

        caught = at_age * biology.catch_weight * (jnp.exp(log_numbers) * mean_survival(rates.total))
        weights = {"catch": caught.sum(axis=1)}
        if biology.landed is not None:
            weights["landings"] = (caught * biology.landed).sum(axis=1)
            weights["discards"] = (caught * (1 - biology.landed)).sum(axis=1)
        by_fleet = weights | {"fbar": (at_age * self.fbar_weights).sum(axis=1)}
        total = {name: each.sum() for name, each in by_fleet.items()} | {
            "ssb": conditions.spawners(log_numbers, rates.total).sum(),
            "recruitment": jnp.exp(log_numbers[0]),
            "full_f": at_age.sum(axis=0).max(),
        }
        return state, Returns(total, by_fleet | {"full_f": at_age.max(axis=1)})
