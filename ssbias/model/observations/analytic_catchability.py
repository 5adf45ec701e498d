"""Catchability in closed form, in place of a parameter."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.model.arrays import SeriesAtAge
from ssbias.model.observations.totals import Totals
from ssbias.model.parameters.parameter import Values


def best_log_q(totals: Totals, values: Values, log_at_age: SeriesAtAge) -> Float[Array, " series"]:
    """The weighted mean of each series' log residuals. Using it equals integrating log q out under a flat prior."""
    mean, log_sd = totals.distribution(values, log_at_age)
    precision = jnp.where(totals.used, jnp.exp(-2 * log_sd), 0.0)
    return (precision * (totals.log_observed - mean)).sum(axis=1) / precision.sum(axis=1)
