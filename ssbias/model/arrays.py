"""Array shapes and small array helpers.

Inside the model the year is the last axis, because it is the long one and XLA vectorises along the last.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

ByAge = Float[Array, " age"]
ByYear = Float[Array, " year"]
AtAge = Float[Array, "age year"]
BySeries = Float[Array, "series year"]
SeriesAtAge = Float[Array, "series age year"]

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def normal_nll(residual: Float[Array, "*shape"], log_sd: Float[Array, "*#shape"]) -> Float[Array, "*shape"]:
    return 0.5 * (residual * jnp.exp(-log_sd)) ** 2 + log_sd + HALF_LOG_TWO_PI


def log_sigmoid(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return -softplus(-x)


@jax.custom_jvp
def softplus(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log(1 + eˣ). Its derivatives make a far smaller graph than those of `jax.nn.softplus`."""
    return jnp.maximum(x, 0) + jnp.log1p(jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda tangent, _, x: tangent * jax.lax.logistic(x))


def shift(array: Float[Array, "*shape"], axis: int, by: int = 1) -> Float[Array, "*shape"]:
    """Move entries to later positions along an axis, filling with zeros."""
    padding = [(0, 0, 0)] * array.ndim
    padding[axis] = (by, -by, 0)
    return jax.lax.pad(array, 0.0, padding)


def rows(array: Float[Array, "row *rest"], positions: Sequence[int]) -> Float[Array, "chosen *rest"]:
    """`array[positions]` by slices, whose derivatives are cheaper than a gather's."""
    runs = np.split(np.array(positions), np.flatnonzero(np.diff(positions) != 1) + 1)
    return jnp.concatenate([array[run[0] : run[-1] + 1] for run in runs])


def one_hot(positions: Sequence[int] | np.ndarray, size: int) -> Float[np.ndarray, "*position size"]:
    """A negative position gives a row of zeros."""
    return (np.asarray(positions)[..., None] == np.arange(size)).astype(float)
