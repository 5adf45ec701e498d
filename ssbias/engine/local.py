"""The delta method's ingredients for quantities that each depend on a few steps, from a few shared probes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from ssbias.engine import banded
from ssbias.engine.laplace import Point
from ssbias.engine.problem import Fixed, Problem, Random, pattern_of
from ssbias.engine.sparsity import colours, grouped, meet, probes, unfolded


@dataclass(frozen=True)
class Local:
    """Quantities that depend on the border, on their own steps, and on as many before as the problem's terms reach."""

    derived: Callable[[Any, Fixed, Random], PyTree[Array]]
    steps: Callable[[Any, PyTree[Array]], PyTree[np.ndarray]]  # from the problem and the quantities, in their shapes

    def __call__(self, problem: Any, fixed: Fixed, random: Random) -> PyTree[Array]:
        return self.derived(problem, fixed, random)


def local_slopes(
    function: Callable[[Fixed, Random], Float[Array, " quantity"]],
    steps: Int[np.ndarray, " quantity"],
    problem: Problem,
    point: Point,
    sensitivity: Float[Array, "random fixed"],
) -> tuple[Float[Array, " quantity"], Float[Array, "quantity fixed"]]:
    """The variances given the fixed effects, and the slopes in those with the random effects following."""
    pattern, fixed_steps = pattern_of(problem), np.array(problem.fixed_steps)
    reach = max(pattern.reaches)
    of_fixed, of_random = probes(fixed_steps, reach), probes(pattern.steps, reach)
    tangents = np.pad(of_fixed, ((0, len(of_random)), (0, 0))), np.pad(of_random, ((len(of_fixed), 0), (0, 0)))
    products = jax.vmap(lambda *probe: jax.jvp(function, (point.fixed, point.mode), probe)[1])(*tangents)

    # A quantity sees only its own block, the one before and the border, where the selected inverse has every entry.
    block = pattern.block_at(steps).clip(0, len(pattern.members) - 1)
    quantities, place = grouped(block, len(pattern.members))
    border = np.broadcast_to(pattern.border, (len(pattern.members), len(pattern.border)))
    seen = np.hstack([pattern.earlier_members, pattern.members, border])
    rows, columns = quantities[:, :, None], seen[:, None]
    near = meet(steps[rows], pattern.steps[columns], reach)
    colour = len(of_fixed) + colours(pattern.steps, reach)
    slopes = jnp.where(near & (columns >= 0), products.ravel()[colour[columns] * len(steps) + rows.clip(0)], 0.0)

    variance = (slopes @ _with_neighbours(banded.selected_inverse(point.factor)) * slopes).sum(axis=2)
    through_mode = slopes @ sensitivity[seen.clip(0)]
    return variance[block, place], unfolded(products, steps, fixed_steps, reach) + through_mode[block, place]


def _with_neighbours(matrix: banded.Banded) -> Float[Array, "block seen seen"]:
    """For each block, the rows and columns of the one before, of itself and of the border."""
    diagonal, below, edge, corner = matrix
    earlier, earlier_edge = jnp.roll(diagonal, 1, axis=0), jnp.roll(edge, 1, axis=0)
    corner = jnp.broadcast_to(corner, (len(edge), *corner.shape))
    return jnp.block([[earlier, below.mT, earlier_edge], [below, diagonal, edge], [earlier_edge.mT, edge.mT, corner]])
