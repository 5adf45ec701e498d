"""Carrying a stock forward from its last year, under recent conditions and continuing deviations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssbias.assessment.advice.biology import Biology, LifeHistory, Noise, curve_parameters
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.model.arrays import ByAge
from ssbias.model.joint import Joint
from ssbias.model.parameters.links import is_nothing
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import every_year
from ssbias.model.population.fishing import FromCatch, LogNumbers, Rates
from ssbias.model.quantities import deviations

MAX_F = 5.0  # the most that is spent on a catch


class Harvest(NamedTuple):
    target: Float[Array, " future"]  # a catch, or an F
    is_catch: Bool[Array, ""]
    as_last_year: Bool[Array, ""]  # the last known F at age, whatever the target


class Shocks(NamedTuple):
    """Standard normal innovations. Zeros leave every deviation at its conditional mode."""

    numbers: Float[Array, "*path future age"]
    covariates: Float[Array, "*path future covariate"]


class _Harvesting(NamedTuple):
    """Fishing to a target that is a catch or an F, whichever the data say: both run on one program."""

    by_catch: FromCatch
    f: Float[Array, "*future"]
    is_catch: Bool[Array, ""]

    def rates(self, natural: ByAge, log_numbers: LogNumbers) -> Rates:
        f = jax.lax.cond(self.is_catch, lambda: self.by_catch.f(natural, log_numbers), lambda: self.f)
        return Rates.scaled(f, self.by_catch.selectivity, natural)


@compiled
def run_paths(
    joint: Joint,
    schedule: LifeHistory,
    harvest: Harvest,
    fixed: Float[Array, "path fixed"],
    random: Float[Array, "path random"],
    shocks: Shocks,
) -> dict[str, Float[Array, "path future"]]:
    return jax.lax.map(lambda own: _path(joint, schedule, harvest, *own), (fixed, random, shocks))


def _path(
    joint: Joint, schedule: LifeHistory, harvest: Harvest, fixed: Fixed, random: Random, shocks: Shocks
) -> dict[str, Array]:
    values, numbers = joint.layout.unpack(fixed, random), joint.numbers
    population, dynamics = joint.population(values), numbers.dynamics
    by_year = Biology.by_year(joint, population, schedule)
    biology = by_year.averaged(schedule)
    last_fishing = by_year.fishing @ schedule.last
    biology = biology._replace(fishing=jnp.where(harvest.as_last_year, last_fishing, biology.fishing))
    past = numbers.years(values, population.rates.natural, {})
    start = dynamics.initial(population.log_numbers, population.rates.total, past)
    years = every_year(biology.year({}))._replace(curve=_future_curve(joint, values, shocks))
    centred = deviations(joint, fixed, random).get("deviation", jnp.zeros((1, 1)))
    future = Noise.of(joint, values, schedule.bias).onward(centred, shocks.numbers.T)
    log_numbers, rates = dynamics.run(start, years, _fishing(biology, harvest), future)
    fishing = rates.by_fleet.sum(axis=0)
    return {
        "ssb": years.spawners(log_numbers, rates.total).sum(axis=0),
        "recruitment": jnp.exp(log_numbers[0]),
        "catch": rates.catch(log_numbers, every_year(biology.catch_weight)),
        "full_f": fishing.max(axis=0),
        "fbar": joint.fbar_weights @ fishing,
    }


def _fishing(biology: Biology, harvest: Harvest) -> _Harvesting:
    log_selectivity, weight = every_year((jnp.log(biology.selectivity), biology.catch_weight))
    last = jnp.where(is_nothing(jnp.log(biology.full_f)), 0.0, biology.full_f)
    f = jnp.where(harvest.as_last_year, last, harvest.target)
    return _Harvesting(FromCatch(harvest.target, log_selectivity, weight, MAX_F), f, harvest.is_catch)


def _future_curve(joint: Joint, values: Values, shocks: Shocks) -> Values:
    """The curve's log parameters by future year. Each covariate goes on by its own process once its series ends."""
    future, past = len(shocks.numbers), joint.shape[-1]
    parameters = {name: jnp.full(future, value) for name, value in curve_parameters(joint, values).items()}
    for covariate, shock in zip(joint.covariates, shocks.covariates.T, strict=True):
        extended = values | covariate.extended(values, shock)
        for effect in covariate.effects:
            size = covariate.effect(extended, effect, past + future)[0, past:]
            parameters |= {name: parameters[name] + size for name in effect.targets if name in parameters}
    return parameters
