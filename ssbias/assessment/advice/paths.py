"""Carrying a stock forward from its last year, under recent conditions and continuing deviations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssbias.assessment.advice.biology import Biology, ByAge, LifeHistory, Noise, curve_parameters
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.roots import falling_root
from ssbias.model.joint import Joint
from ssbias.model.parameters.links import is_nothing
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.cohorts import survivors
from ssbias.model.population.recruitment import CURVES
from ssbias.model.quantities import deviations

MAX_F = 5.0  # the most that is spent on a catch
_SAME_YEAR_SWEEPS = 6  # recruits of age 0 depend on the year's F, which under a given catch depends on them


class Harvest(NamedTuple):
    target: Float[Array, " future"]  # a catch, or an F
    is_catch: Bool[Array, ""]
    as_last_year: Bool[Array, ""]  # the last known F at age, whatever the target


class Shocks(NamedTuple):
    """Standard normal innovations. Zeros leave every deviation at its conditional mode."""

    numbers: Float[Array, "*path future age"]
    covariates: Float[Array, "*path future covariate"]


class _Year(NamedTuple):
    log_numbers: ByAge
    mortality: ByAge
    deviations: ByAge  # about their mean
    log_parents: Float[Array, " lag"]  # of the years whose offspring have yet to recruit, oldest first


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
    population, curve = joint.population(values), CURVES[numbers.curve]
    by_year = Biology.by_year(joint, population, schedule)
    biology = by_year.averaged(schedule)
    last_fishing = by_year.fishing @ schedule.last
    biology = biology._replace(fishing=jnp.where(harvest.as_last_year, last_fishing, biology.fishing))
    noise = Noise.of(joint, values, schedule.bias)
    first_parent = 1 if numbers.recruit_age == 0 else 0

    def log_parents(log_numbers: ByAge, f: Scalar) -> Scalar:
        return jnp.log((jnp.exp(log_numbers) * biology.spawning(f))[first_parent:].sum())

    def advance(last: _Year, given: tuple[Scalar, ByAge, Values]) -> tuple[_Year, dict[str, Scalar]]:
        target, innovation, parameters = given
        centred = noise.rho_year * last.deviations + jnp.sqrt(1 - noise.rho_year**2) * innovation
        older, parents = survivors(last.log_numbers, last.mortality), last.log_parents[0]
        for _ in range(_SAME_YEAR_SWEEPS if first_parent and curve.uses_ssb else 1):
            log_numbers = jnp.append(curve.log_recruits(parameters, parents), older) + noise.mean + centred
            f = _choose_f(biology, jnp.exp(log_numbers), harvest, target)
            parents = log_parents(log_numbers, f)
        fish = jnp.exp(log_numbers)
        return _Year(log_numbers, biology.mortality(f), centred, jnp.append(last.log_parents[1:], parents)), {
            "ssb": fish @ biology.spawning(f),
            "recruitment": fish[0],
            "catch": fish @ biology.catch(f),
            "full_f": f,
            "fbar": f * joint.fbar_weights @ biology.selectivity.sum(axis=0),
        }

    latest = deviations(joint, fixed, random)["deviation"][:, -1] if numbers.fields else jnp.zeros(0)
    history = jnp.log(numbers.spawners(population.log_numbers, population.rates)[first_parent:].sum(axis=0))
    lag = max(1, numbers.recruit_age)
    start = _Year(
        population.log_numbers[:, -1],
        population.rates.total[:, -1],
        jnp.pad(latest, (0, len(noise.sd) - len(latest))),
        jnp.pad(history, (lag, 0), mode="edge")[-lag:],
    )
    innovations = noise.sd * (shocks.numbers @ jnp.linalg.cholesky(noise.correlation).T)
    return jax.lax.scan(advance, start, (harvest.target, innovations, _future_curve(joint, values, shocks)))[1]


def _choose_f(biology: Biology, fish: ByAge, harvest: Harvest, target: Scalar) -> Scalar:
    def for_catch() -> Scalar:
        return jnp.where(target > 0, falling_root(lambda f: target - fish @ biology.catch(f), 0.0, MAX_F), 0.0)

    last = jnp.where(is_nothing(jnp.log(biology.full_f)), 0.0, biology.full_f)
    return jax.lax.cond(harvest.is_catch, for_catch, lambda: jnp.where(harvest.as_last_year, last, target))


def _future_curve(joint: Joint, values: Values, shocks: Shocks) -> Values:
    """The curve's log parameters by future year. Each covariate goes on by its own process once its series ends."""
    future, past = len(shocks.numbers), joint.totals.used.shape[1]
    parameters = {name: jnp.full(future, value) for name, value in curve_parameters(joint, values).items()}
    for covariate, shock in zip(joint.covariates, shocks.covariates.T, strict=True):
        field, latent = covariate.field, values[covariate.name]
        rho = jnp.tanh(values[field.rho_year] / 2) if field.rho_year else 1.0
        mean = values.get(f"mean[{covariate.name}]", 0.0)
        onward = mean + _autoregress(latent[-1] - mean, rho, jnp.exp(values[field.sigmas[0]]) * shock)
        extended = values | {covariate.name: jnp.concatenate([latent, onward])}
        for effect in covariate.effects:
            size = covariate.effect(extended, effect, past + future)[0, past:]
            parameters |= {name: parameters[name] + size for name in effect.targets if name in parameters}
    return parameters


def _autoregress(start: Scalar, rho: Scalar | float, innovations: Float[Array, " future"]) -> Float[Array, " future"]:
    return jax.lax.scan(lambda last, innovation: (rho * last + innovation,) * 2, start, innovations)[1]
