"""The stock at equilibrium under a constant F, and the F's of the reference points. NaN where there is none."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.assessment.advice.biology import Biology, Noise
from ssbias.engine.problem import Scalar
from ssbias.engine.roots import root_or_nan
from ssbias.model.arrays import ByAge
from ssbias.model.parameters.parameter import Values
from ssbias.model.population import cohorts
from ssbias.model.population.dynamics import Dynamics
from ssbias.model.population.recruitment import Curve

_PLUS_YEARS = 30  # years in the plus group that are followed one by one, while correlations die away
LOG_F = (np.log(1e-4), np.log(20.0))
Cohort = Float[Array, " year_of_life"]


class Conditions(NamedTuple):
    biology: Biology
    curve: Values
    log_factors: Any  # a `Cohort`: what the deviations multiply its numbers by. Or each of several stocks' `Gains`


def cohort_factors(noise: Noise, use_mean: Scalar, use_variance: Scalar) -> Cohort:
    """A cohort sums its deviations. Their mean alone gives its median; half their variance on top gives its mean."""
    age = ages_lived(noise.ages)
    earlier, later = np.sort(np.indices((len(age), len(age))), axis=0)
    covariance = noise.autocovariance(len(age))[later - earlier, age[earlier], age[later]]
    variance = jnp.diag(covariance.cumsum(axis=0).cumsum(axis=1))
    return use_mean * noise.mean[age].cumsum() + jnp.where(use_variance, variance / 2, 0.0)


def log_per_recruit(biology: Biology, f: Scalar, log_factors: Cohort, plus_group: bool = True) -> ByAge:
    """Numbers at age. NaN if the deviations add to the plus group faster than its fish die."""
    ages = len(biology.natural)
    gains = jnp.diff(log_factors)
    mortality = biology.rates(f).total[ages_lived(ages)] - jnp.append(gains, gains[-1])
    by_year_of_life = log_factors[0] + cohorts.per_recruit(mortality)
    if not plus_group:
        return by_year_of_life[:ages]
    return jnp.append(by_year_of_life[: ages - 1], jax.nn.logsumexp(by_year_of_life[ages - 1 :]))


def settle(
    conditions: Conditions, curve: Curve, recruit_age: int, f: Scalar, plus_group: bool = True
) -> tuple[Scalar, Scalar]:
    """The logs of SSB and yield."""
    biology, dynamics = conditions.biology, Dynamics(curve, recruit_age, plus_group)
    rates, year = biology.rates(f), biology.year(conditions.curve)
    each = log_per_recruit(biology, f, conditions.log_factors, plus_group)
    log_numbers = dynamics.equilibrium(each, rates.total, year)
    ssb = year.spawners(log_numbers, rates.total).sum()
    return jnp.log(ssb), jnp.log(rates.catch(log_numbers, biology.catch_weight))


def log_f_at_spr(biology: Biology, share: Scalar, plus_group: bool = True) -> Scalar:
    """Spawning per recruit is a property of the life table, so the deviations play no part in it."""

    def spawning(f: Scalar) -> Scalar:
        total = biology.rates(f).total
        return biology.year({}).spawners(cohorts.per_recruit(total, plus_group), total).sum()

    target = share * spawning(jnp.zeros(()))
    return root_or_nan(lambda log_f: spawning(jnp.exp(log_f)) - target, *LOG_F)


def log_f_at_msy(conditions: Conditions, curve: Curve, recruit_age: int, plus_group: bool = True) -> Scalar:
    # An F that the stock does not survive gives NaN, which the bisection takes as too high.
    slope = jax.jacfwd(lambda log_f: settle(conditions, curve, recruit_age, jnp.exp(log_f), plus_group)[1])
    return root_or_nan(slope, *LOG_F)


def no_factors(ages: int) -> Cohort:
    return jnp.zeros(len(ages_lived(ages)))


def ages_lived(ages: int) -> np.ndarray:
    return np.arange(ages + _PLUS_YEARS).clip(max=ages - 1)
