"""Symmetric block-tridiagonal matrices with a dense border, at a cost linear in the number of blocks.

A dense matrix is the case of one block.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.engine import loops

Square = Float[Array, "size size"]
Sides = Float[Array, "block size column"]


class Banded(NamedTuple):
    diagonal: Float[Array, "block size size"]
    below: Float[Array, "block size size"]  # rows of each block, columns of the one before; zero for the first
    edge: Float[Array, "block size border"]
    corner: Float[Array, "border border"]

    def damped(self, amount: Float[Array, ""]) -> "Banded":
        """The matrix plus a multiple of the identity."""
        return self._replace(
            diagonal=self.diagonal + amount * jnp.eye(self.diagonal.shape[-1]),
            corner=self.corner + amount * jnp.eye(self.corner.shape[-1]),
        )


class Columns(NamedTuple):
    """Right-hand sides, split as the rows of a `Banded` are."""

    band: Float[Array, "block size column"]
    border: Float[Array, "border column"]


class Factor(NamedTuple):
    """A block LDLᵀ factorisation. `log_determinant` is NaN unless the matrix is positive definite."""

    pivot_inverse: Float[Array, "block size size"]
    gain: Float[Array, "block size size"]  # the blocks of L below its diagonal
    solved_edge: Float[Array, "block size border"]  # band⁻¹ edge
    corner_inverse: Float[Array, "border border"]
    log_determinant: Float[Array, ""]


def factorise(matrix: Banded) -> Factor:
    def eliminate(previous_root: Square, blocks: tuple[Square, Square]) -> tuple[Square, tuple[Square, Square]]:
        diagonal, below = blocks
        coupling = below @ previous_root.T
        root = _inverse_cholesky(diagonal - coupling @ coupling.T)
        return root, (root, coupling @ previous_root)

    if len(matrix.diagonal) == 1:
        roots, gain = _inverse_cholesky(matrix.diagonal[0])[None], jnp.zeros_like(matrix.below)
    else:
        roots, gain = loops.scan(eliminate, jnp.zeros_like(matrix.diagonal[0]), (matrix.diagonal, matrix.below))[1]
    pivot_inverse = roots.mT @ roots
    log_determinant = -2 * jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum()
    if not matrix.corner.size:
        return Factor(pivot_inverse, gain, matrix.edge, matrix.corner, log_determinant)
    solved_edge = _solve_band(pivot_inverse, gain, matrix.edge)
    root = _inverse_cholesky(matrix.corner - jnp.einsum("tib,tic->bc", matrix.edge, solved_edge))
    return Factor(pivot_inverse, gain, solved_edge, root.T @ root, log_determinant - 2 * jnp.log(jnp.diag(root)).sum())


def solve(factor: Factor, right: Columns) -> Columns:
    band = _solve_band(factor.pivot_inverse, factor.gain, right.band)
    if not factor.corner_inverse.size:
        return Columns(band, right.border)
    border = factor.corner_inverse @ (right.border - jnp.einsum("tib,tic->bc", factor.solved_edge, right.band))
    return Columns(band - factor.solved_edge @ border, border)


def selected_inverse(factor: Factor) -> Banded:
    """The entries of the inverse that lie within the matrix's own pattern (Takahashi's recursion)."""

    def step_back(later: Square, blocks: tuple[Square, Square]) -> tuple[Square, tuple[Square, Square]]:
        pivot_inverse, later_gain = blocks
        later_below = -later @ later_gain
        diagonal = pivot_inverse - later_gain.T @ later_below
        return diagonal, (diagonal, later_below)

    if len(factor.gain) == 1:
        diagonal, below = factor.pivot_inverse, factor.gain
    else:
        blocks = (factor.pivot_inverse, jnp.roll(factor.gain, -1, axis=0))
        diagonal, later_below = loops.scan(step_back, jnp.zeros_like(factor.gain[0]), blocks, reverse=True)[1]
        below = jnp.roll(later_below, 1, axis=0)
    if not factor.corner_inverse.size:
        return Banded(diagonal, below, factor.solved_edge, factor.corner_inverse)
    edge = -factor.solved_edge @ factor.corner_inverse
    earlier_edge = jnp.roll(factor.solved_edge, 1, axis=0).at[0].set(0)
    return Banded(diagonal - edge @ factor.solved_edge.mT, below - edge @ earlier_edge.mT, edge, factor.corner_inverse)


def _inverse_cholesky(matrix: Square) -> Square:
    lower = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return jax.lax.linalg.triangular_solve(lower, jnp.eye(len(matrix)), left_side=True, lower=True)


def _solve_band(
    pivot_inverse: Float[Array, "block size size"], gain: Float[Array, "block size size"], right: Sides
) -> Sides:
    if len(right) == 1:
        return pivot_inverse @ right
    return substitute_back(gain, pivot_inverse @ substitute_forward(gain, right))


def substitute_forward(gain: Float[Array, "block size size"], right: Sides) -> Sides:
    """L⁻¹ right, where L has the identity on its diagonal and `gain` below."""
    return loops.scan(_substitute, jnp.zeros_like(right[0]), (gain, right))[1]


def substitute_back(gain: Float[Array, "block size size"], right: Sides) -> Sides:
    """L⁻ᵀ right."""
    return loops.scan(_substitute, jnp.zeros_like(right[0]), (jnp.roll(gain, -1, axis=0).mT, right), reverse=True)[1]


def _substitute(neighbour: Array, blocks: tuple[Square, Array]) -> tuple[Array, Array]:
    coupling, own = blocks
    result = own - coupling @ neighbour
    return result, result
