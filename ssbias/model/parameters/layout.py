"""How parameters are packed into the engine's two vectors."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from ssbias.engine.problem import Fixed, Random
from ssbias.engine.sparsity import BORDER
from ssbias.model.parameters.parameter import Parameter, Values

_SMALL = 256  # elements, up to which products with a matrix are faster to differentiate than a gather


class Follower(NamedTuple):
    """A tied element. It keeps a place among the fixed effects, but nothing reads it there."""

    element: int
    leader: int
    offset: float


class _Slot(NamedTuple):
    name: str
    shape: tuple[int, ...]
    random: tuple[bool, ...]


@dataclass(frozen=True)
class Layout:
    """Where each parameter lies in the vectors of fixed and random effects."""

    slots: tuple[_Slot, ...]
    steps: tuple[int, ...]
    fixed_steps: tuple[int, ...]
    integrated: tuple[int, ...]  # the positions of random effects that are parameters rather than states
    followers: tuple[Follower, ...] = ()
    edited: tuple[str, ...] = ()  # the parameters of which the user has held, tied or ceased to integrate some states

    @classmethod
    def of(
        cls, parameters: Sequence[Parameter], followers: Sequence[Follower] = (), edited: Sequence[str] = ()
    ) -> "Layout":
        slots = tuple(_Slot(str(each.name), each.shape, tuple(each.flat(each.random).tolist())) for each in parameters)
        steps, random, roles = (
            np.concatenate([each.flat(getattr(each, field)) for each in parameters])
            for field in ("step", "random", "role")
        )
        for element, leader, _ in followers:
            if steps[element] != steps[leader]:
                steps[leader] = BORDER  # it acts in several years
        positions = steps[random], steps[~random], np.flatnonzero(roles[random] != "state")
        random_steps, fixed_steps, integrated = (tuple(each.tolist()) for each in positions)
        return cls(slots, random_steps, fixed_steps, integrated, tuple(followers), tuple(map(str, edited)))

    def unpack(self, fixed: Fixed, random: Random) -> Values:
        values, (leader, _) = {}, self._ties
        for slot, in_fixed, in_random in self._places():
            elements = np.arange(in_fixed.start + in_random.start, in_fixed.stop + in_random.stop)
            # Keeping the two apart wherever possible lets JAX see what does not depend on the random effects.
            if (leader[elements] != elements).any() or (len(set(slot.random)) > 1 and len(elements) > _SMALL):
                flat = self._gathered(fixed, random, elements)
            elif not any(slot.random):
                flat = fixed[in_fixed]
            elif all(slot.random):
                flat = random[in_random]
            else:
                identity, is_random = np.eye(len(slot.random)), np.array(slot.random)
                flat = fixed[in_fixed] @ identity[~is_random] + random[in_random] @ identity[is_random]
            values[slot.name] = flat.reshape(slot.shape)
        return values

    def pack(self, values: Values) -> tuple[Fixed, Random]:
        flat = jnp.concatenate([jnp.broadcast_to(values[slot.name], slot.shape).ravel() for slot in self.slots])
        return flat[~self.is_random], flat[self.is_random]

    def merge(self, fixed: ArrayLike, random: ArrayLike) -> Shaped[np.ndarray, "*batch element"]:
        """The values of both vectors as one, with each tied element at its leader's."""
        elements, (leader, offset) = self.interleave(fixed, random), self._ties
        return elements[..., leader] + offset if self.followers else elements

    def interleave(self, fixed: ArrayLike, random: ArrayLike) -> Shaped[np.ndarray, "*batch element"]:
        """Anything that is said of both vectors, in the order in which the parameters were declared."""
        return np.concatenate([fixed, random], axis=-1)[..., self._positions]

    def within(self, names: Collection[str]) -> Bool[np.ndarray, " element"]:
        return np.repeat([slot.name in names for slot in self.slots], [len(slot.random) for slot in self.slots])

    @property
    def is_random(self) -> np.ndarray:
        return np.array([flag for slot in self.slots for flag in slot.random], dtype=bool)

    @property
    def _positions(self) -> Int[np.ndarray, " element"]:
        """In the fixed effects followed by the random ones."""
        return np.argsort(np.argsort(self.is_random, kind="stable"))

    @property
    def _ties(self) -> tuple[Int[np.ndarray, " element"], Float[np.ndarray, " element"]]:
        """Each element's leader, and its offset from it."""
        leader = np.arange(len(self.steps) + len(self.fixed_steps))
        offset = np.zeros(len(leader))
        for each in self.followers:
            leader[each.element], offset[each.element] = each.leader, each.offset
        return leader, offset

    def _gathered(self, fixed: Fixed, random: Random, elements: Int[np.ndarray, " chosen"]) -> Float[Array, " chosen"]:
        leader, offset = (each[elements] for each in self._ties)
        source = jnp.concatenate([fixed, random]) if self.is_random[leader].any() else fixed
        return source[self._positions[leader]] + offset

    def _places(self) -> Iterator[tuple[_Slot, slice, slice]]:
        fixed_end = random_end = 0
        for slot in self.slots:
            fixed_start, random_start = fixed_end, random_end
            random_end += sum(slot.random)
            fixed_end += math.prod(slot.shape) - sum(slot.random)
            yield slot, slice(fixed_start, fixed_end), slice(random_start, random_end)
