"""Gradients of a function at many points, and its curvature by their differences."""

from collections.abc import Callable

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float

from ssbias.engine.compilation import compiled

_BATCH = 32
_NUDGE = 1e-5  # of a direction, which should be about one standard error long


def in_batches(
    program: Callable[[Float[np.ndarray, "batch n"]], Array], points: Float[np.ndarray, "point n"]
) -> Float[np.ndarray, "point ..."]:
    """Batches of one size, so that any number of points compiles once."""
    padded = np.pad(points, ((0, -len(points) % _BATCH), (0, 0)), mode="edge")
    return np.concatenate([program(batch) for batch in padded.reshape(-1, _BATCH, points.shape[1])])[: len(points)]


def gradients(function: Partial, points: Float[np.ndarray, "point n"]) -> Float[np.ndarray, "point n"]:
    return in_batches(lambda batch: _gradients(function, batch), points)


def expansion(
    function: Partial, at: Float[np.ndarray, " n"], directions: Float[np.ndarray, "n direction"]
) -> tuple[Float[np.ndarray, " direction"], Float[np.ndarray, "direction direction"]]:
    """The gradient and Hessian along some directions."""
    slopes = gradients(function, np.vstack([at, at + _NUDGE * directions.T])) @ directions
    hessian = (slopes[1:] - slopes[0]) / _NUDGE
    return slopes[0], (hessian + hessian.T) / 2


@compiled
def _gradients(function: Partial, points: Float[ArrayLike, "point n"]) -> Float[Array, "point n"]:
    return jax.lax.map(jax.grad(function), points)
