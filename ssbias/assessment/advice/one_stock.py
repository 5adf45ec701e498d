"""One stock in one region as a projection fishes it: the model's own step, and what each fleet gets from it."""

import dataclasses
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
from ssbias.model.population.dynamics import Dynamics, State, every_year
from ssbias.model.population.fishing import LogNumbers, Rates
from ssbias.model.population.recruitment import Curve


class FutureYear(NamedTuple):
    biology: Biology
    last_fishing: Float[Array, "fleet age"]
    curve: Values
    deviation: Float[Array, " row"]  # by age, or at the random ages of every stock and region
    log_recruits: Float[Array, "*stock"]  # before their deviation, in place of the curve's
    has_recruits: Bool[Array, ""]  # whether they are

    def fishing(self, effort: Effort) -> Float[Array, "fleet age"]:
        return effort.level[:, None] * jnp.where(effort.as_last[:, None], self.last_fishing, self.biology.fishing)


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

    @property
    def has_msy(self) -> bool:
        return self.dynamics.curve.uses_ssb

    def with_curve(self, curve: Curve) -> "OneStock":
        return dataclasses.replace(self, dynamics=dataclasses.replace(self.dynamics, curve=curve))

    def at_rest(self, biology: Biology, fishing: Float[Array, "fleet age"], log_recruits: Scalar) -> State:
        """Where so many recruits a year would leave it."""
        total = biology.natural + fishing.sum(axis=0)
        log_numbers = log_recruits + self.dynamics.per_recruit(total)
        return self.dynamics.initial(*every_year((log_numbers, total, biology.year({}))))

    def step(self, state: State, year: FutureYear, effort: Effort) -> tuple[State, Returns]:
        biology, conditions, at_age = year.biology, year.biology.year(year.curve), year.fishing(effort)
        # Of this first step the compiler keeps only the curve.
        expected = self.dynamics.step(state, conditions, _FixedF(at_age), year.deviation)[1][0][0] - year.deviation[0]
        to_given = jnp.where(year.has_recruits, year.log_recruits - expected, 0.0)
        deviation = jnp.append(year.deviation[0] + to_given, year.deviation[1:])
        state, (log_numbers, rates) = self.dynamics.step(state, conditions, _FixedF(at_age), deviation)

        caught = at_age * biology.catch_weight * (jnp.exp(log_numbers) * mean_survival(rates.total))
        of_fish = {"ssb": conditions.spawners(log_numbers, rates.total).sum(), "recruitment": jnp.exp(log_numbers[0])}
        return state, returns_of(biology, at_age, caught, self.fbar_weights, of_fish)


def returns_of(
    biology: Biology,
    at_age: Float[Array, "fleet age"],
    caught: Float[Array, "fleet age"],
    fbar_weights: ByAge,
    of_fish: dict[str, Array],
) -> Returns:
    weights = {"catch": caught.sum(axis=1)}
    if biology.landed is not None:
        weights["landings"] = (caught * biology.landed).sum(axis=1)
        weights["discards"] = (caught * (1 - biology.landed)).sum(axis=1)
    by_fleet = weights | {"fbar": (at_age * fbar_weights).sum(axis=1)}
    total = {name: each.sum() for name, each in by_fleet.items()} | of_fish | {"full_f": at_age.sum(axis=0).max()}
    return Returns(total, by_fleet | {"full_f": at_age.max(axis=1)})
