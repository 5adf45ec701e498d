"""The stock at equilibrium under a constant F, and the F's of the reference points. NaN where there is none."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.assessment.advice.biology import Biology, ByAge, Noise, lags
from ssbias.engine.problem import Scalar
from ssbias.engine.roots import root_or_nan
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.recruitment import Curve

_PLUS_YEARS = 30  # years in the plus group that are followed one by one, while correlations die away
_LOG_F = (np.log(1e-4), np.log(20.0))
_LOG_SSB = (-30.0, 60.0)
Cohort = Float[Array, " year_of_life"]


class Conditions(NamedTuple):
    biology: Biology
    curve: Values
    log_factors: Cohort  # what the deviations multiply a cohort's numbers by, in each year of its life


def cohort_factors(noise: Noise, use_mean: Scalar, use_variance: Scalar) -> Cohort:
    """A cohort sums its deviations. Their mean alone gives its median; half their variance on top gives its mean."""
    age = _ages(len(noise.sd))
    correlation = noise.correlation[np.ix_(age, age)] * noise.rho_year[age][:, None] ** lags(len(age))
    covariance = correlation * jnp.outer(noise.sd[age], noise.sd[age])
    variance = jnp.diag(covariance.cumsum(axis=0).cumsum(axis=1))
    return use_mean * noise.mean[age].cumsum() + use_variance * variance / 2


def per_recruit(biology: Biology, f: Scalar, log_factors: Cohort) -> ByAge:
    """Numbers at age. NaN if the deviations add to the plus group faster than its fish die."""
    ages = len(biology.natural)
    mortality = biology.mortality(f)[_ages(ages)]
    log_numbers = log_factors + mortality - mortality.cumsum()
    numbers, log_survival = jnp.exp(log_numbers), log_numbers[-1] - log_numbers[-2]
    tail = numbers[-1] / -jnp.expm1(log_survival) * jnp.where(log_survival < 0, 1.0, jnp.nan)
    return jnp.append(numbers[: ages - 1], numbers[ages - 1 : -1].sum() + tail)


def settle(conditions: Conditions, curve: Curve, recruit_age: int, f: Scalar) -> tuple[Scalar, Scalar]:
    """The logs of SSB and yield."""
    biology = conditions.biology
    numbers = per_recruit(biology, f, conditions.log_factors)
    spawners = numbers * biology.spawning(f)
    log_parents = jnp.log(spawners[1 if recruit_age == 0 else 0 :].sum())
    log_ssb = jnp.zeros(())
    if curve.uses_ssb:
        log_ssb = root_or_nan(lambda at: curve.log_recruits(conditions.curve, at) + log_parents - at, *_LOG_SSB)
    log_recruits = curve.log_recruits(conditions.curve, log_ssb)
    return log_recruits + jnp.log(spawners.sum()), log_recruits + jnp.log(numbers @ biology.catch(f))


def log_f_at_spr(biology: Biology, share: Scalar) -> Scalar:
    """Spawning per recruit is a property of the life table, so the deviations play no part in it."""

    def spawning(f: Scalar) -> Scalar:
        return per_recruit(biology, f, jnp.zeros(len(biology.natural) + _PLUS_YEARS)) @ biology.spawning(f)

    target = share * spawning(jnp.zeros(()))
    return root_or_nan(lambda log_f: spawning(jnp.exp(log_f)) - target, *_LOG_F)


def log_f_at_msy(conditions: Conditions, curve: Curve, recruit_age: int) -> Scalar:
    # An F that the stock does not survive gives NaN, which the bisection takes as too high.
    return root_or_nan(jax.jacfwd(lambda log_f: settle(conditions, curve, recruit_age, jnp.exp(log_f))[1]), *_LOG_F)


def _ages(ages: int) -> np.ndarray:
    return np.arange(ages + _PLUS_YEARS).clip(max=ages - 1)
