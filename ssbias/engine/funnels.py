"""Opening the funnel of a variance that the data leave uncertain.

As such a variance falls, its effects close in on their mean, and a straight line through the mode soon misses them by
many times their spread. So we tabulate their mean and spread against the variance, along the directions in which the
curvature depends on it. For a normal model with one such variance, no funnel is left.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from ssbias.engine.differences import expansion
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component
from ssbias.engine.target import Effects, nll_at, rounded_product

_NODES = np.arange(-12.0, 13)
_WIDEST_SPACING = 0.5  # between nodes, on the variance's log or logit scale
_LEAST_CHANGE = 0.03  # in a direction's curvature over one spacing, for it to be tabulated
_BUCKET = 32  # directions come in multiples of this, so that similar posteriors share a program


class Funnel(NamedTuple):
    node_of: Effects  # the slope of the variance in the effects, in spacings
    directions: Float[Array, "effect direction"]
    amounts: Float[Array, "direction effect"]  # the left inverse of `directions`
    table: Float[Array, "2 direction node"]  # of the mean and the log spread


@component
class Funnels:
    centre: Effects
    each: tuple[Funnel, ...]

    def __call__(self, effects: Effects) -> tuple[Effects, Scalar]:
        """In turn. A spread scales the noise by itself, but the pull of earlier funnels by its square."""
        noise, pull, log_jacobian = effects - self.centre, jnp.zeros_like(effects), jnp.zeros(())
        for earlier, (node_of, directions, amounts, table) in enumerate(self.each):
            # Smooth between the nodes, and level beyond them.
            mean, log_spread = table @ jax.nn.softmax(-((node_of @ (effects - self.centre) - _NODES) ** 2))
            if earlier:
                mean += jnp.expm1(2 * log_spread) * rounded_product(amounts, pull)
            noise += rounded_product(directions, jnp.expm1(log_spread) * rounded_product(amounts, noise))
            pull += rounded_product(directions, mean)
            log_jacobian += log_spread.sum()
        return self.centre + noise + pull, log_jacobian


def open_funnel(
    problem: Any,
    centre: Float[np.ndarray, " effect"],
    variance: int,
    error: float,
    root: Float[np.ndarray, "effect other"],
) -> Funnel:
    """`error` is the variance's standard error, and `root` that of the covariance of the effects that are to follow."""
    nll, spacing = Partial(nll_at, problem), min(_WIDEST_SPACING, 0.75 * error)
    step = spacing * (np.arange(len(centre)) == variance)
    (_, below), (_, above) = (expansion(nll, centre + side * step / 2, root) for side in (-1, 1))
    changes, axes = np.linalg.eigh(above - below)
    count = _BUCKET * (1 + (np.abs(changes) > _LEAST_CHANGE).sum() // _BUCKET)
    kept = np.argsort(-np.abs(changes))[:count]
    directions, amounts = root @ axes[:, kept], axes[:, kept].T @ np.linalg.pinv(root)

    expansions = [expansion(nll, centre + node * step, directions) for node in _NODES]
    slope, curvature = np.array([(gradient, np.diag(hessian)) for gradient, hessian in expansions]).transpose(1, 2, 0)
    middle = len(_NODES) // 2
    # The other parts of the density keep a direction's curvature from falling faster than 1/σ².
    precision = np.fmax(1 + curvature - curvature[:, [middle]], np.exp(-2 * spacing * np.abs(_NODES)))
    table = np.nan_to_num([(slope[:, [middle]] - slope) / precision, -0.5 * np.log(precision)], posinf=0, neginf=0)
    table *= (np.abs(changes[kept]) > _LEAST_CHANGE)[:, None]

    return Funnel(
        *jax.device_put((step / spacing**2, directions.astype(np.float32), amounts.astype(np.float32), table))
    )
