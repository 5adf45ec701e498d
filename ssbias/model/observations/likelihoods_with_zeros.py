"""Likelihoods of age compositions in which an age is either absent or has a continuous share."""

from abc import abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ssbias.engine.tweedie import draw_log_tweedie, tweedie_log_density
from ssbias.model.arrays import BySeries, SeriesAtAge, log_sigmoid, normal_nll
from ssbias.model.observations.likelihood import Dispersion, Likelihood, Samples
from ssbias.model.parameters.links import SPREAD, Log, Logit
from ssbias.model.parameters.parameter import Hyperparameter, WeakPrior

Cells = Bool[Array, "series age year"]
_SIGMA = Hyperparameter(SPREAD, 1.0, WeakPrior(2.0, 1.0))


class Tweedie(Likelihood):
    """Each age's count is Tweedie about its expected count."""

    counts_zeros, measure = True, "Tweedie"
    remedy = (
        "The Tweedie counts one observation more than a composition has, so it rewards an exact match, which random "
        'numbers at age can give. Use numbers.random = "rec" or composition.likelihood = "dir-mult".'
    )

    def dispersion(self) -> dict[str, Hyperparameter]:
        return {
            "phi": Hyperparameter(Log(limits=(-9.0, 14.0)), 1.0, WeakPrior(2.0, 1.0)),
            "power": Hyperparameter(Logit(1.0, 2.0, limits=(-7.0, 7.0)), 1.5, WeakPrior(1.75, 1.5)),
        }

    def nll(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> BySeries:
        observed, expected = (
            jnp.log(samples.size) + each for each in (samples.log_proportions, samples.normalise(predicted))
        )
        return -samples.sum(tweedie_log_density(observed, expected, dispersion["phi"], dispersion["power"]))

    def draw(self, key: PRNGKeyArray, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> SeriesAtAge:
        expected = jnp.log(samples.size) + samples.normalise(predicted)
        return _never_empty(samples, draw_log_tweedie(key, expected, dispersion["phi"], dispersion["power"]), predicted)


@dataclass(frozen=True)
class _ZeroInflated(Likelihood):
    """An age is absent by a chance that falls with its predicted share. The others are logistic-normal with sd σ."""

    counts_zeros, measure = True, "zero-inflated"

    @abstractmethod
    def log_chances(self, log_share: SeriesAtAge, dispersion: Dispersion) -> tuple[SeriesAtAge, SeriesAtAge]:
        """That an age is absent, and that it is not."""

    def nll(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> BySeries:
        log_share, positive = self._log_share(samples, predicted), samples.present & (samples.log_proportions > -np.inf)
        absent, seen = self.log_chances(log_share, dispersion)
        observed, oldest = jnp.where(positive, samples.log_proportions, 0.0), _oldest(positive)
        ratios = observed - log_share - jnp.where(oldest, observed - log_share, 0.0).sum(axis=1, keepdims=True)
        of_shares = jnp.where(oldest, 0.0, normal_nll(ratios, jnp.log(dispersion["sigma"]))) + observed
        return samples.sum(jnp.where(positive, of_shares - seen, -absent))

    def draw(self, key: PRNGKeyArray, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> SeriesAtAge:
        (zero_key, noise_key), log_share = jax.random.split(key), self._log_share(samples, predicted)
        positive = samples.present
        if self.counts_zeros:
            positive &= jax.random.bernoulli(zero_key, jnp.exp(self.log_chances(log_share, dispersion)[1]))
        noise = dispersion["sigma"] * jax.random.normal(noise_key, predicted.shape) * ~_oldest(positive)
        return _never_empty(samples, jnp.where(positive, log_share + noise, -jnp.inf), predicted)

    def _log_share(self, samples: Samples, predicted: SeriesAtAge) -> SeriesAtAge:
        if self.closes_gaps:
            place = jnp.cumsum(samples.present, axis=1) - 1
            takes = place[:, :, None] == np.arange(predicted.shape[1])[:, None]
            log_share = jnp.where(takes, jax.nn.log_softmax(predicted, axis=1)[:, None], 0.0).sum(axis=2)
        else:
            log_share = samples.normalise(predicted)
        return jnp.where(samples.present, log_share, -1.0)


class LogisticZeros(_ZeroInflated):
    """The logit of the chance is linear in that of the share. An age with the share `p50` is absent half the time."""

    def dispersion(self) -> dict[str, Hyperparameter]:
        return {
            "p50": Hyperparameter(Logit(limits=(-40.0, 15.0)), 0.005, WeakPrior(3.0, 0.005)),
            "slope": Hyperparameter(Log(limits=(-7.0, 7.0)), 1.0, WeakPrior(1.5, 1.0)),
            "sigma": _SIGMA,
        }

    def log_chances(self, log_share: SeriesAtAge, dispersion: Dispersion) -> tuple[SeriesAtAge, SeriesAtAge]:
        above = dispersion["slope"] * (log_share - _log_rest(log_share) - jax.scipy.special.logit(dispersion["p50"]))
        return log_sigmoid(-above), log_sigmoid(above)


class BinomialZeros(_ZeroInflated):
    """The chance is that of missing the age in a sample of `size` fish."""

    def dispersion(self) -> dict[str, Hyperparameter]:
        return {"size": Hyperparameter(Log(limits=(-7.0, 30.0)), 100.0, WeakPrior(3.0, 100.0)), "sigma": _SIGMA}

    def log_chances(self, log_share: SeriesAtAge, dispersion: Dispersion) -> tuple[SeriesAtAge, SeriesAtAge]:
        absent = dispersion["size"] * _log_rest(log_share)
        return absent, jnp.log(-jnp.expm1(absent))


class LogisticZerosOfWham(LogisticZeros):
    counts_zeros, measure, closes_gaps = False, "", True


class BinomialZerosOfWham(BinomialZeros):
    counts_zeros, measure, closes_gaps = False, "", True


def _log_rest(log_share: SeriesAtAge) -> SeriesAtAge:
    return jnp.log1p(-jnp.exp(log_share))


def _oldest(chosen: Cells) -> Cells:
    return chosen & (jnp.cumsum(chosen, axis=1) == chosen.sum(axis=1, keepdims=True))


def _never_empty(samples: Samples, drawn: SeriesAtAge, predicted: SeriesAtAge) -> Float[Array, "series age year"]:
    """Nothing at all is no composition, so such a draw is given to the commonest age."""
    empty = ~(samples.present & (drawn > -jnp.inf)).any(axis=1, keepdims=True)
    commonest = jnp.where(samples.present, predicted, -jnp.inf).argmax(axis=1, keepdims=True)
    return jnp.where(empty & (np.arange(drawn.shape[1])[:, None] == commonest), 0.0, drawn)
