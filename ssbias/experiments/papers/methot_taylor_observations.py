"""How Methot and Taylor's (2011) stock is seen: through the fishery's catch rate, and ages that are read with error.

The first series is the catch, and the second the numbers that the fishery selects, averaged over the year.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import ndtr

from ssbias.engine.pytree import component
from ssbias.model.arrays import BySeries, SeriesAtAge, rows
from ssbias.model.observations.catchability import Catchability
from ssbias.model.observations.compositions import Compositions
from ssbias.model.observations.observation import Observed
from ssbias.model.observations.totals import Totals
from ssbias.model.parameters.parameter import Values

ByAge = Float[np.ndarray, " age"]

_IS_INDEX = np.array([[False], [True]])


@component
class UnitCatchability(Catchability):
    """`CatchAndRate` finds the index's scale for itself."""

    def log_q(self, values: Values, effect: Array | None, years: int) -> Float[Array, "1 1"]:
        return jnp.zeros((1, 1))


@component
class CatchAndRate(Totals):
    """The catch counts only where it cannot be taken, to steer a search back."""

    def distribution(self, values: Values, log_at_age: SeriesAtAge) -> tuple[BySeries, Float[Array, "series #year"]]:
        mean, log_sd = self._unscaled.distribution(values, log_at_age)
        return mean + _IS_INDEX * best_log_q(self._unscaled, values, log_at_age)[:, None], log_sd

    def draw(self, key: PRNGKeyArray, values: Values, log_at_age: SeriesAtAge) -> Self:
        """The same catches, with a new index at q = 1."""
        drawn = self._unscaled.draw(key, values, log_at_age)
        return self.observing(jnp.where(_IS_INDEX, drawn.observed, self.observed))

    @property
    def _unscaled(self) -> Totals:
        return Totals(**vars(self))


@component
class AgeReadings(Compositions):
    ageing: Float[Array, "read age"]

    def predicted(self, log_at_age: SeriesAtAge) -> Observed:
        return jnp.log(self.ageing @ jnp.exp(rows(log_at_age, self.series)))


def best_log_q(totals: Totals, values: Values, log_at_age: SeriesAtAge) -> Float[Array, " series"]:
    """The weighted mean of each series' log residuals. Using it equals integrating log q out under a flat prior."""
    mean, log_sd = totals.distribution(values, log_at_age)
    precision = jnp.where(totals.used, jnp.exp(-2 * log_sd), 0.0)
    return (precision * (totals.observed - mean)).sum(axis=1) / precision.sum(axis=1)


def binned_normal(lower_limits: Float[np.ndarray, " bin"], mean: ByAge, sd: ByAge) -> Float[np.ndarray, "bin age"]:
    """The share of each age in each bin. The first and last bins take the tails."""
    return np.diff(ndtr((lower_limits[1:, None] - mean) / sd), axis=0, prepend=0.0, append=1.0)


def ageing_error(read_ages: Float[np.ndarray, " read"], true_ages: ByAge, sd: ByAge) -> Float[np.ndarray, "read age"]:
    """The chance of each reading. Readings are rounded down, so unbiased ones centre on the middle of the true age."""
    return binned_normal(read_ages, true_ages + 0.5, sd)
