"""How parameters are packed into the engine's two vectors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Shaped

from ssbias.engine.problem import Fixed, Random
from ssbias.model.parameters.parameter import Parameter, Values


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

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Layout":
        slots = tuple(_Slot(str(each.name), each.shape, tuple(each.flat(each.random).tolist())) for each in parameters)
        steps = [each.flat(each.step)[each.flat(each.random)] for each in parameters]
        integrated = np.repeat([each.role != "state" for each in parameters], [len(own) for own in steps])
        fixed_steps = [each.flat(each.step)[~each.flat(each.random)] for each in parameters]
        positions = np.concatenate(steps), np.concatenate(fixed_steps), np.flatnonzero(integrated)
        return cls(slots, *(tuple(each.tolist()) for each in positions))

    def unpack(self, fixed: Fixed, random: Random) -> Values:
        values = {}
        for slot, in_fixed, in_random in self._places():
            # Keeping the two apart wherever possible lets JAX see what does not depend on the random effects.
            if not any(slot.random):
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
        """Both vectors as one, in the order in which the parameters were declared."""
        order = np.argsort(np.argsort(self.is_random, kind="stable"))
        return np.concatenate([fixed, random], axis=-1)[..., order]

    @property
    def is_random(self) -> np.ndarray:
        return np.array([flag for slot in self.slots for flag in slot.random], dtype=bool)

    def _places(self) -> Iterator[tuple[_Slot, slice, slice]]:
        fixed_end = random_end = 0
        for slot in self.slots:
            fixed_start, random_start = fixed_end, random_end
            random_end += sum(slot.random)
            fixed_end += math.prod(slot.shape) - sum(slot.random)
            yield slot, slice(fixed_start, fixed_end), slice(random_start, random_end)
