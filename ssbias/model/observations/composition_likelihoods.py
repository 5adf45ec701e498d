"""Likelihoods of age compositions."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssbias.engine import loops
from ssbias.engine.compilation import computed_once
from ssbias.engine.special import log_gamma
from ssbias.model.arrays import BySeries, SeriesAtAge, normal_nll
from ssbias.model.components.registry import Registry
from ssbias.model.observations.conditionals import BETA, BETA_BINOMIAL, BINOMIAL, NORMAL, Conditional
from ssbias.model.observations.likelihood import Dispersion, Likelihood, Samples
from ssbias.model.observations.likelihoods_with_zeros import (
    BinomialZeros,
    BinomialZerosOfWham,
    LogisticZeros,
    LogisticZerosOfWham,
    Tweedie,
)
from ssbias.model.parameters.links import SPREAD, Log, Logit
from ssbias.model.parameters.parameter import Hyperparameter, WeakPrior

_PRECISION = Log(limits=(-12.0, 16.0))  # beyond this, differences of log Γ lose their digits


class _Weighted(Likelihood):
    """Each age has a weight, α: its predicted proportion times a precision. Against the older ages it is a binomial,
    a beta or a beta-binomial."""

    def precision(self, samples: Samples, dispersion: Dispersion) -> Float[Array, "series 1 #year"]:
        return dispersion["phi"]

    def alpha(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> SeriesAtAge:
        return self.precision(samples, dispersion) * jnp.exp(samples.normalise(predicted))

    def conditional(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> Conditional:
        own = samples.normalise(predicted) + jnp.log(self.precision(samples, dispersion))
        older = np.tri(own.shape[1], k=-1).T @ jnp.where(samples.present, jnp.exp(own), 0.0)
        return Conditional(jnp.where(samples.free, own, 0.0), jnp.log(jnp.where(samples.free, older, 1.0)))


class Multinomial(_Weighted):
    counts_zeros, family = True, BINOMIAL

    def precision(self, samples: Samples, dispersion: Dispersion) -> Float[Array, "series 1 #year"]:
        return jnp.ones_like(samples.size)  # only ratios of weights count

    def nll(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> BySeries:
        return -_log_arrangements(samples) - samples.sum(samples.counts * samples.normalise(predicted))

    def draw(self, key: PRNGKeyArray, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> SeriesAtAge:
        return _draw_log_counts(key, samples, predicted)


@dataclass(frozen=True)
class DirichletMultinomial(_Weighted):
    linear: bool = False  # α grows with the sample size
    counts_zeros, family = True, BETA_BINOMIAL

    def dispersion(self) -> dict[str, Hyperparameter]:
        start = 1.0 if self.linear else 50.0
        return {"phi": Hyperparameter(_PRECISION, start, WeakPrior(3.0, start))}

    def nll(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> BySeries:
        total, alpha = self.precision(samples, dispersion), self.alpha(samples, predicted, dispersion)
        normaliser = (log_gamma(total) - log_gamma(total + samples.size))[:, 0]
        at_age = log_gamma(alpha + samples.counts) - log_gamma(alpha)
        return -_log_arrangements(samples) - normaliser - samples.sum(at_age)

    def draw(self, key: PRNGKeyArray, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> SeriesAtAge:
        gamma_key, count_key = jax.random.split(key)
        alpha = self.alpha(samples, predicted, dispersion)
        return _draw_log_counts(count_key, samples, jax.random.loggamma(gamma_key, alpha))

    def precision(self, samples: Samples, dispersion: Dispersion) -> Float[Array, "series 1 #year"]:
        return dispersion["phi"] * samples.size if self.linear else dispersion["phi"]


class Dirichlet(_Weighted):
    family = BETA

    def dispersion(self) -> dict[str, Hyperparameter]:
        return {"phi": Hyperparameter(_PRECISION, 20.0, WeakPrior(3.0, 30.0))}

    def nll(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> BySeries:
        alpha = self.alpha(samples, predicted, dispersion)
        return (
            samples.sum(log_gamma(alpha) - (alpha - 1) * samples.log_proportions) - log_gamma(dispersion["phi"])[:, 0]
        )

    def draw(self, key: PRNGKeyArray, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> SeriesAtAge:
        # Drawn and kept as logs, since a gamma variate with a tiny shape underflows.
        return jax.random.loggamma(key, self.alpha(samples, predicted, dispersion))


@dataclass(frozen=True)
class LogisticNormal(Likelihood):
    """Log ratios to the oldest age present are normal, with sd σ/√n and, if `correlated`, an AR1 over age."""

    correlated: bool = False
    family = NORMAL

    def dispersion(self) -> dict[str, Hyperparameter]:
        parameters = {"sigma": Hyperparameter(SPREAD, 5.0, WeakPrior(2.0, 5.0))}
        if self.correlated:
            parameters["rho"] = Hyperparameter(Logit(), 0.5, WeakPrior(1.75, 0.5))
        return parameters

    def conditional(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> Conditional:
        residual = jnp.where(samples.present, samples.log_proportions - predicted, 0.0)
        ratios = computed_once(residual - jnp.where(samples.last, residual, 0.0).sum(axis=1, keepdims=True))
        log_sd = jnp.log(dispersion["sigma"]) - 0.5 * jnp.log(samples.size)
        if self.correlated:
            carried = self._carried(samples, dispersion)
            ratios = computed_once(ratios - carried * _at_previous_age(samples, ratios))
            log_sd = log_sd + 0.5 * jnp.log1p(-(carried**2))
        return Conditional(ratios, log_sd)

    def nll(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> BySeries:
        ratios, log_sd = self.conditional(samples, predicted, dispersion)
        # WHAM takes the Jacobian before unselected ages are dropped. It is a constant, kept so that AIC agrees.
        jacobian = samples.log_proportions + samples.log_kept
        return samples.sum(jnp.where(samples.last, 0.0, normal_nll(ratios, log_sd)) + jacobian)

    def draw(self, key: PRNGKeyArray, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> SeriesAtAge:
        noise = jax.random.normal(key, predicted.shape)
        if self.correlated:
            carried = self._carried(samples, dispersion)
            fresh = jnp.sqrt(1 - carried**2) * noise
            passes = predicted.shape[1]
            noise = loops.fori_loop(0, passes, lambda _, z: fresh + carried * _at_previous_age(samples, z), fresh)
        return predicted + jnp.where(samples.last, 0.0, dispersion["sigma"] / jnp.sqrt(samples.size) * noise)

    def _carried(self, samples: Samples, dispersion: Dispersion) -> SeriesAtAge:
        """The correlation of each age with the previous one present."""
        gap = jnp.arange(samples.previous.shape[1])[:, None] - samples.previous
        return jnp.where(samples.previous >= 0, jnp.exp(gap * jnp.log(dispersion["rho"])), 0.0)


LIKELIHOODS: Registry[Likelihood] = Registry(
    Likelihood,
    {
        "multinomial": Multinomial(),
        "dir-mult": DirichletMultinomial(),
        "dir-mult-linear": DirichletMultinomial(linear=True),
        "dirichlet-miss0": Dirichlet(),
        "dirichlet-pool0": Dirichlet(pools_zeros=True),
        "logistic-normal-miss0": LogisticNormal(),
        "logistic-normal-pool0": LogisticNormal(pools_zeros=True),
        "logistic-normal-ar1-miss0": LogisticNormal(correlated=True),
        "logistic-normal-zeros": LogisticZeros(),
        "logistic-normal-zeros-2par": BinomialZeros(),
        "logistic-normal-01-infl": LogisticZerosOfWham(),
        "logistic-normal-01-infl-2par": BinomialZerosOfWham(),
        "mvtweedie": Tweedie(),
    },
)


def _at_previous_age(samples: Samples, at_age: SeriesAtAge) -> SeriesAtAge:
    is_previous = samples.previous[:, :, None] == jnp.arange(at_age.shape[1])[:, None]
    return computed_once(jnp.where(is_previous, at_age[:, None], 0.0).sum(axis=2))


def _log_arrangements(samples: Samples) -> BySeries:
    return log_gamma(samples.size[:, 0] + 1) - samples.sum(log_gamma(samples.counts + 1))


def _draw_log_counts(key: PRNGKeyArray, samples: Samples, log_amounts: SeriesAtAge) -> SeriesAtAge:
    """Multinomial counts for the nearest whole sample size."""
    drawable = samples.present | ~samples.used[:, None]
    proportions = jax.nn.softmax(jnp.where(drawable, log_amounts, -jnp.inf), axis=1)
    counts = jax.random.multinomial(key, jnp.maximum(1, jnp.round(samples.size[:, 0])), proportions.mT)
    return jnp.log(counts.mT)
