"""The Tweedie distribution with a power between 1 and 2: a Poisson number of gamma variates, summed.

Its density is a series over that number (Dunn and Smyth 2005). A fixed count of terms about the largest gives it to
about nine digits. Where more than that many matter they vary so smoothly that a coarser grid has the same sum.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssbias.engine.compilation import computed_once
from ssbias.engine.special import log_gamma

Cells = Float[Array, "*#cell"]
Point = Float[Array, "2 *cell"]  # the logs of the likeliest number of variates, and of their shape

_TERMS = 48
_SPREADS = 7.0  # how far to each side of the largest term the sum goes


def tweedie_log_density(log_amount: Cells, log_mean: Cells, phi: Cells, power: Cells) -> Cells:
    """The variance is φ·mean^power. For an amount of 0, whose log is -inf, it is a log probability."""
    positive = log_amount > -jnp.inf
    log_amount = jnp.where(positive, log_amount, 0.0)
    point = jnp.broadcast_arrays(_log_rate(log_amount, phi, power), jnp.log((2 - power) / (power - 1)))
    in_scale_units = jnp.exp(log_amount - _log_scale(log_mean, phi, power))
    of_amount = _derivative(0, jnp.stack(point)) - log_amount - in_scale_units
    return jnp.where(positive, of_amount, 0.0) - jnp.exp(_log_rate(log_mean, phi, power))


def draw_log_tweedie(key: PRNGKeyArray, log_mean: Cells, phi: Cells, power: Cells) -> Cells:
    count_key, gamma_key = jax.random.split(key)
    count = jax.random.poisson(count_key, jnp.exp(_log_rate(log_mean, phi, power)))
    log_sum = jax.random.loggamma(gamma_key, jnp.maximum(count, 1) * (2 - power) / (power - 1))
    return jnp.where(count > 0, log_sum + _log_scale(log_mean, phi, power), -jnp.inf)


def _log_rate(log_mean: Cells, phi: Cells, power: Cells) -> Cells:
    return (2 - power) * log_mean - jnp.log(phi * (2 - power))


def _log_scale(log_mean: Cells, phi: Cells, power: Cells) -> Cells:
    return (power - 1) * log_mean + jnp.log(phi * (power - 1))


def _log_series(point: Point) -> Float[Array, "*cell"]:
    """log Σ zʲ / (j! Γ(jα)), for j from 1."""
    log_peak, log_shape = point
    shape = jnp.exp(log_shape)
    peak, spread = jax.lax.stop_gradient((jnp.exp(log_peak), jnp.sqrt(jnp.exp(log_peak) / (1 + shape))))
    first = jnp.maximum(1.0, jnp.floor(peak - _SPREADS * spread - 1))
    stride = jnp.maximum(1.0, (peak + _SPREADS * spread + 4 - first) / (_TERMS - 1))
    counts = first + stride * np.arange(_TERMS).reshape(-1, *[1] * peak.ndim)
    terms = counts * ((1 + shape) * log_peak + shape * log_shape) - log_gamma(counts + 1) - log_gamma(counts * shape)
    return jax.nn.logsumexp(terms, axis=0) + jnp.log(stride)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivative(order: int, point: Point) -> Array:
    """All of one order, along that many leading axes. So a Hessian's many tangents never pass through the terms."""
    function: Callable[[Point], Array] = _log_series
    for _ in range(order):
        function = functools.partial(_partials, function)
    return computed_once(function(point))


def _partials(function: Callable[[Point], Array], point: Point) -> Array:
    directions = np.eye(2).reshape(2, 2, *[1] * (point.ndim - 1)) * jnp.ones_like(point)
    return jax.vmap(lambda direction: jax.jvp(function, (point,), (direction,))[1])(directions)


@_derivative.defjvp
def _next_order(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _derivative(order, *primals), (_derivative(order + 1, *primals) * tangents[0]).sum(axis=order)
