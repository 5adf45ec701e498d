"""What a component declares of its parameters, and how they are packed into the engine's two vectors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssbias.engine.problem import Fixed, Random
from ssbias.engine.sparsity import BORDER
from ssbias.model.parameters.links import Link

Values = dict[str, Array]  # by parameter name, each on its link's scale


class WeakPrior(NamedTuple):
    """The default for MCMC: normal on the link's scale, about the starting value if there is no `median`."""

    sd: float
    median: float | None = None


@dataclass(frozen=True, eq=False)
class Parameter:
    """An array of estimated quantities. Fields that can be arrays broadcast to the shape of `labels`."""

    name: str
    link: Link
    start: ArrayLike  # on the natural scale
    labels: Sequence[str] | np.ndarray | None = None  # what users call each element; a scalar goes by its name
    step: ArrayLike = BORDER  # the position of the one year in which an element acts
    random: ArrayLike = False
    weak_prior: WeakPrior | None = None  # none for effects that have a density of their own
    is_variance: bool = False  # a spread or a correlation
    in_reml: bool = False  # REML integrates over it
    levels_off: bool = False  # the likelihood can stay finite as it runs to a bound, so a flat prior is improper
    is_detail: bool = False  # one of a long run by year or age, which short tables leave out
    process: str = ""  # for a variance, whose noise it describes
    place: ArrayLike | str = ""  # and in which series, block or covariate, if not in the whole stock
    remedy: str = ""  # for a variance, what to do if the likelihood grows without limit in it
    uninformed: ArrayLike | str = ""  # where no data bear on an element, why not and what to do

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.labels is None else np.shape(self.labels)

    def flat(self, attribute: ArrayLike) -> np.ndarray:
        return np.broadcast_to(attribute, self.shape).ravel()

    @property
    def flat_labels(self) -> list[str]:
        return [self.name] if self.labels is None else np.ravel(self.labels).tolist()


def labels(name: str, *axes: Sequence[object] | np.ndarray) -> np.ndarray:
    """An array of labels such as `f[fleet 1, 1990]`."""
    shape = tuple(len(axis) for axis in axes)
    places = (", ".join(str(axis[at]) for axis, at in zip(axes, index, strict=True)) for index in np.ndindex(shape))
    return np.array([f"{name}[{place}]" for place in places], dtype=object).reshape(shape)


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
        slots = tuple(_Slot(each.name, each.shape, tuple(each.flat(each.random).tolist())) for each in parameters)
        steps = [each.flat(each.step)[each.flat(each.random)] for each in parameters]
        integrated = np.repeat([each.weak_prior is not None for each in parameters], [len(own) for own in steps])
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

    def merge(self, fixed: ArrayLike, random: ArrayLike) -> Float[np.ndarray, "*batch element"]:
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
