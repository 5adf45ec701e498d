"""Dense algebra for `direct` functions. In NumPy as in JAX, a factorisation that fails gives NaN."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssbias.engine.banded import Square
from ssbias.engine.steering import namespace

Vector = Float[Array, " size"]

# Rows. SciPy is slow to import, but NumPy has only a general solver, whose last digits then vary with its threads.
_WORTH_SCIPY = 100


def restricted(matrix: Square, kept: Bool[Array, " size"]) -> Square:
    """The matrix with the identity in place of the other rows and columns."""
    xp = namespace(matrix)
    return xp.where(kept[:, None] & kept, matrix, xp.eye(len(kept)))


def solve_definite(matrix: Square, right: Vector) -> Vector:
    """For a symmetric matrix. NaN unless it is positive definite."""
    if namespace(matrix) is jnp:
        return jax.scipy.linalg.cho_solve((jax.lax.linalg.cholesky(matrix, symmetrize_input=False), True), right)
    try:
        if len(matrix) >= _WORTH_SCIPY:
            from scipy import linalg

            return linalg.cho_solve(linalg.cho_factor(matrix.T, check_finite=False), right, check_finite=False)
        np.linalg.cholesky(matrix)  # only as a test
        return np.linalg.solve(matrix, right)  # type: ignore[return-value]
    except np.linalg.LinAlgError:
        return right * np.nan


def eigen(matrix: Square) -> tuple[Vector, Square]:
    """Of the symmetric part: the values in ascending order, and the vectors as columns."""
    try:
        return tuple(namespace(matrix).linalg.eigh((matrix + matrix.T) / 2))
    except np.linalg.LinAlgError:
        return matrix[0] * np.nan, matrix * np.nan
