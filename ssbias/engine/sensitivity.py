"""dû/dθ = -H⁻¹ C, where C holds the joint's second derivatives across the random and the fixed effects.

Over a long series with a fixed effect in every step it is dense and vast, though H and C are both banded.
"""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ssbias.engine import banded, loops, sparsity
from ssbias.engine.compilation import compiled
from ssbias.engine.pytree import component, static
from ssbias.engine.sparsity import BORDER, Pattern


@component
class Implicit:
    """It multiplies as the matrix would, without being formed."""

    steps: tuple[int, ...] = static()  # of the random effects
    reach: int = static()
    factor: banded.Factor
    met: Int[Array, "block near"]  # the fixed effects that each block of H meets
    band: Float[Array, "block size near"]  # their entries in C
    border: Float[Array, "border fixed"]  # the other rows of C

    @classmethod
    def of(
        cls,
        pattern: Pattern,
        factor: banded.Factor,
        fixed_steps: Int[np.ndarray, " fixed"],
        products: Float[Array, "probe random"],
        border: Float[Array, "border fixed"],
    ) -> "Implicit":
        """From C's products with the probes of `fixed_steps`."""
        reach, met = max(pattern.reaches), _met(pattern, fixed_steps)
        rows, columns = pattern.members[:, :, None], met[:, None]
        near = (rows >= 0) & sparsity.meet(pattern.steps[rows], fixed_steps[columns], reach)
        band = jnp.where(near, products[sparsity.colours(fixed_steps, reach)[columns], rows], 0.0)
        return cls(tuple(pattern.steps.tolist()), reach, factor, jnp.asarray(met), band, border)

    @classmethod
    def blank(
        cls, pattern: Pattern, factor: banded.Factor, fixed_steps: Int[np.ndarray, " fixed"], xp: ModuleType
    ) -> "Implicit":
        met = _met(pattern, fixed_steps)
        shapes = (*pattern.members.shape, met.shape[1]), (len(pattern.border), len(fixed_steps))
        return cls(tuple(pattern.steps.tolist()), max(pattern.reaches), factor, xp.asarray(met), *map(xp.zeros, shapes))

    @property
    def columns(self) -> int:
        return self.border.shape[1]

    @compiled
    def __matmul__(self, right: Float[Array | np.ndarray, "fixed *column"]) -> Float[Array, "random *column"]:
        moves = -right.reshape(len(right), -1)
        solved = banded.solve(self.factor, banded.Columns(self.band @ moves[self.met], self.border @ moves))
        return sparsity.pattern(self.steps, (self.reach,)).join(solved).reshape(-1, *right.shape[1:])

    def explained(self) -> Float[Array, "fixed fixed"]:
        """Cᵀ H⁻¹ C. A block of the band's inverse below its diagonal is the one on it times a product of gains."""
        factor, count = self.factor, self.columns

        def add_block(carried: tuple[Array, Array], block: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
            (so_far, half), (gain, variance, met, own) = carried, block
            earlier = -so_far @ gain.T
            half = half.at[met].add(own @ variance @ earlier.at[met].add(own / 2).T)
            return (earlier.at[met].add(own), half), None

        variances = banded.selected_inverse(factor._replace(corner_inverse=jnp.zeros((0, 0)))).diagonal
        nothing = jnp.zeros((count, self.band.shape[1])), jnp.zeros((count, count))
        (_, half), _ = loops.scan(add_block, nothing, (factor.gain, variances, self.met, self.band.mT))
        rest = self.border.T.at[self.met].add(-self.band.mT @ factor.solved_edge)
        return half + half.T + rest @ factor.corner_inverse @ rest.T


Sensitivity = Float[Array, "random fixed"] | Implicit


def formed(sensitivity: Sensitivity) -> Float[Array, "random fixed"]:
    return sensitivity @ np.eye(sensitivity.columns) if isinstance(sensitivity, Implicit) else sensitivity


def _met(pattern: Pattern, fixed_steps: Int[np.ndarray, " fixed"]) -> Int[np.ndarray, "block near"]:
    """A block that meets fewer than others is filled up with effects that it does not meet."""
    apart = np.abs(pattern.block_at(fixed_steps) - np.arange(len(pattern.members))[:, None])
    near = (fixed_steps == BORDER) | (apart <= 1)
    return np.argsort(~near, axis=1, kind="stable")[:, : near.sum(axis=1).max()]
