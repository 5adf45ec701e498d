"""Where a Hessian is not zero, and how to get all of it from a few Hessian-vector products.

Each random effect belongs to a time step, or to the border if it acts at all times. A term of the joint density
couples only effects within `reach` steps of each other. So effects 2·reach + 1 steps apart can share a probe vector,
and the number of probes does not grow with the length of the series (Curtis, Powell and Reid 1974). Likewise within
a step, if the term has a `width`: a limit on how far apart in their steps' orders two coupled effects can be.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssbias.engine.banded import Banded, Columns

BORDER = -1
_ABSENT = -1

Width = int | None


class Pattern:
    """The layout of a Hessian as a `Banded`, for effects at given steps and terms of given reaches."""

    def __init__(self, steps: Sequence[int], reaches: Sequence[int], widths: Sequence[Width] | None = None) -> None:
        self.steps = np.array(steps, dtype=int)
        self.reaches = tuple(reaches)
        self.widths = tuple(widths or [None] * len(reaches))
        self.in_band = self.steps != BORDER
        self.border = np.flatnonzero(~self.in_band)

        self.block = np.where(self.in_band, self.block_at(self.steps), BORDER)
        self.place = rank_within(self.block)
        self.members = np.full((self.block.max(initial=0) + 1, self.place[self.in_band].max(initial=0) + 1), _ABSENT)
        self.members[self.block[self.in_band], self.place[self.in_band]] = np.flatnonzero(self.in_band)

    def block_at(self, steps: Int[np.ndarray, " step"]) -> Int[np.ndarray, " step"]:
        """Blocks as long as the longest reach touch only their neighbours."""
        return (steps - self.steps[self.in_band].min(initial=self.steps.max(initial=0))) // max(1, *self.reaches)

    @property
    def earlier_members(self) -> Int[np.ndarray, "block size"]:
        return np.concatenate([np.full_like(self.members[:1], _ABSENT), self.members[:-1]])

    def probes(self, reach: int, width: Width = None) -> Float[np.ndarray, "probe effect"]:
        return probes(self.steps, reach, width)

    def assemble(self, products: Sequence[Float[Array, "_probe effect"]]) -> Banded:
        """The Hessian, from each term's products with its probes. Unused places in a block hold the identity."""
        terms = list(zip(products, self.reaches, self.widths, strict=True))
        parts = [
            functools.reduce(
                jnp.add,
                (_gather(product, self._source(rows, columns, reach, width)) for product, reach, width in terms),
            )
            for rows, columns in self._stored_pairs()
        ]
        padding = (self.members == _ABSENT)[:, :, None] * np.eye(self.members.shape[1])
        return Banded(parts[0] + padding, *parts[1:])

    def weights(self, matrix: Banded, reach: int, width: Width = None) -> Float[Array, "probe effect"]:
        """W such that Σ W ∘ (probes @ H) is the trace of `matrix` @ H, for any H of this reach and width."""
        stored = jnp.concatenate([part.ravel() for part in matrix])
        colour = colours(self.steps, reach, width)
        position = np.full((colour.max() + 1) * len(colour) + 1, _ABSENT)
        offset = 0
        for rows, columns in self._stored_pairs():
            own = offset + np.arange(rows.size).reshape(rows.shape)
            position[self._source(rows, columns, reach, width)] = own
            # A border row of the products sums many columns, so its entries are counted from their mirror images.
            mirrored = np.where(np.isin(columns, self.border), _ABSENT, self._source(columns, rows, reach, width))
            position[mirrored] = own
            offset += rows.size
        border_probes = np.isin(np.arange(colour.max() + 1), colour[self.border])
        multiplicity = 1.0 + np.outer(border_probes, self.in_band)
        return _gather(stored, position[:-1].reshape(multiplicity.shape)) * multiplicity

    def split(self, columns: Float[Array, "effect column"]) -> Columns:
        """Unused places repeat the first effect, which is harmless as nothing is coupled to them."""
        return Columns(columns[self.members.clip(0)], columns[self.border])

    def join(self, columns: Columns) -> Float[Array, "effect column"]:
        rows = jnp.concatenate([columns.band.reshape(self.members.size, -1), columns.border])
        return rows[np.where(self.in_band, self.block * self.members.shape[1], self.members.size) + self.place]

    def _stored_pairs(self) -> list[tuple[np.ndarray, ...]]:
        """The row and column effect of every entry, for each part of a `Banded`."""
        rows = self.members[:, :, None]
        pairs = [(rows, self.members[:, None, :]), (rows, self.earlier_members[:, None, :]), (rows, self.border)]
        return [np.broadcast_arrays(*pair) for pair in (*pairs, (self.border[:, None], self.border))]

    def _source(
        self, rows: Int[np.ndarray, "*entry"], columns: Int[np.ndarray, "*entry"], reach: int, width: Width
    ) -> Int[np.ndarray, "*entry"]:
        """Where each entry lies in a term's flattened products."""
        near = np.abs(self.steps[rows] - self.steps[columns]) <= reach
        if width is not None:
            rank = rank_within(self.steps)
            near &= np.abs(rank[rows] - rank[columns]) <= width
        stored = (rows != _ABSENT) & (columns != _ABSENT) & (near | ~self.in_band[columns])
        return np.where(stored, colours(self.steps, reach, width)[columns] * len(self.steps) + rows, _ABSENT)


def colours(steps: Int[np.ndarray, " effect"], reach: int, width: Width = None) -> Int[np.ndarray, " effect"]:
    """The probe of each effect."""
    period, rank = 2 * reach + 1, rank_within(steps)
    phase = np.where(steps == BORDER, period, steps % period)
    if width is not None:
        rank = np.where(steps == BORDER, rank, rank % (2 * width + 1))
    return np.unique(phase * len(steps) + rank, return_inverse=True)[1]


def probes(steps: Int[np.ndarray, " effect"], reach: int, width: Width = None) -> Float[np.ndarray, "probe effect"]:
    colour = colours(steps, reach, width)
    return (colour == np.arange(colour.max() + 1)[:, None]).astype(float)


def unfolded(
    products: Float[Array, "probe row"], rows: Int[np.ndarray, " row"], steps: Int[np.ndarray, " effect"], reach: int
) -> Float[Array, "row effect"]:
    """A matrix from its products with the probes of `steps`, if its rows, at their own steps, see only that far."""
    return jnp.where(meet(rows[:, None], steps, reach), products[colours(steps, reach)].T, 0.0)


def meet(rows: Int[np.ndarray, "..."], columns: Int[np.ndarray, "..."], reach: int) -> Bool[np.ndarray, "..."]:
    """Whether an entry can be read from its column's probe, given the steps of both."""
    return (columns == BORDER) | (np.abs(rows - columns) <= reach)


@functools.lru_cache(maxsize=32)
def pattern(steps: tuple[int, ...], reaches: tuple[int, ...], widths: tuple[Width, ...] | None = None) -> Pattern:
    return Pattern(steps, reaches, widths)


def rank_within(groups: Int[np.ndarray, " effect"]) -> Int[np.ndarray, " effect"]:
    """How many earlier effects share each effect's group."""
    order = np.argsort(groups, kind="stable")
    rank = np.empty_like(groups)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank


def grouped(
    groups: Int[np.ndarray, " effect"], count: int
) -> tuple[Int[np.ndarray, "group size"], Int[np.ndarray, " effect"]]:
    """The members of each group, negative in unused places, and the place of each effect among them."""
    place = rank_within(groups)
    members = np.full((count, place.max(initial=0) + 1), _ABSENT)
    members[groups, place] = np.arange(len(groups))
    return members, place


def _gather(values: Array, positions: Int[np.ndarray, "*shape"]) -> Float[Array, "*shape"]:
    """Entries of the flattened values, and zero where a position is absent."""
    if (positions == _ABSENT).all():
        return jnp.zeros(positions.shape)
    at = values.ravel().at[positions.clip(0).astype(np.int32)]
    return jnp.where(positions == _ABSENT, 0.0, at.get(mode="promise_in_bounds", wrap_negative_indices=False))
