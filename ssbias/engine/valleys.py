"""Following the curved valley of a fixed effect that the data leave uncertain.

Some effects follow the logarithm of a small rate, and others the rate itself, so no straight line holds them all. We
tabulate the optimum of the others against it, and add that to them. The rate itself stays, so the Jacobian is 1.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ssbias.engine.optimise import approach
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component
from ssbias.engine.search import Task
from ssbias.engine.target import Effects
from ssbias.engine.uncertainty import Optimum

_SIDE, _WIDEST_SPACING = 12, 0.5  # the nodes to either side, and the most between two
_OUT_OF_REACH = 15.0  # a rise in the nll past which no chain goes


@component
class Valleys:
    centre: Effects
    node_of: Float[Array, "pivot effect"]  # the slope of each pivot in the effects, in spacings
    floors: Float[Array, "pivot node effect"]  # from the centre

    @classmethod
    def along(cls, task: Task, optimum: Optimum, pivots: Sequence[int], held: Int[np.ndarray, " held"]) -> "Valleys":
        """The `held` fixed effects, which include the pivots, stay where they are."""
        point, errors = optimum.point, np.sqrt(np.diag(optimum.covariance))
        centre, positions = np.concatenate([point.fixed, point.mode]), np.arange(len(errors))
        task = task._replace(free=jax.device_put(np.asarray(task.free) & ~np.isin(positions, held)))
        spacings = np.minimum(_WIDEST_SPACING, 0.75 * errors[list(pivots)])
        floors = []
        for pivot, spacing in zip(pivots, spacings, strict=True):
            below, above = (_floor(task, optimum, side * spacing * (positions == pivot)) for side in (-1, 1))
            floors.append((np.vstack([below[::-1], centre, above]) - centre) * ~np.isin(np.arange(len(centre)), held))
        node_of = np.equal.outer(pivots, np.arange(len(centre))) / spacings[:, None]
        return cls(*jax.device_put((centre, node_of, np.array(floors))))

    def __call__(self, effects: Effects) -> tuple[Effects, Scalar]:
        nodes = self.node_of @ (effects - self.centre)
        # Smooth between the nodes, and level beyond them.
        weights = jax.nn.softmax(-((nodes[:, None] - np.arange(-_SIDE, _SIDE + 1)) ** 2))
        return effects + weights.ravel() @ self.floors.reshape(weights.size, -1), jnp.zeros(())


def _floor(task: Task, optimum: Optimum, step: Float[np.ndarray, " fixed"]) -> Float[np.ndarray, "node effect"]:
    """The optimum after each of several steps. Where none is found, or the nll has risen too far, the last is kept."""
    point, learnt = optimum.point, None
    found = [np.concatenate([point.fixed, point.mode])]
    while len(found) <= _SIDE and point.nll < optimum.point.nll + _OUT_OF_REACH:
        guess = np.asarray(point.mode) + np.asarray(optimum.sensitivity) @ step
        search = approach(task, np.asarray(point.fixed) + step, guess, learnt)
        point, learnt = search.point, search.determinant_hessian
        if np.isfinite(point.nll):
            found.append(np.concatenate([point.fixed, point.mode]))
    return np.array(found[1:] + found[-1:] * (_SIDE + 1 - len(found)))
