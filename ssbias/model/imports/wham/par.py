"""An array of WHAM's parameters, together with what `map` and `random` say of it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from ssbias.data.r.entry import Entry
from ssbias.errors import InputError

HELD = -1  # the level of an element that is mapped to NA
_ARRAYS = ("value", "estimate", "level", "random")


@dataclass(frozen=True, eq=False)
class Par:
    entry: Entry  # for messages
    value: Float[np.ndarray, "*shape"]  # where it starts or is held, on WHAM's scale
    estimate: Float[np.ndarray, "*shape"]  # in a fit, or else the same
    level: Int[np.ndarray, "*shape"]  # elements of one level, in the whole input, are one parameter
    random: Bool[np.ndarray, "*shape"]

    @classmethod
    def joined(cls, parts: Sequence["Par"]) -> "Par":
        """Each flattened, one after another."""
        arrays = (np.concatenate([getattr(part, name).ravel() for part in parts]) for name in _ARRAYS)
        return cls(parts[0].entry, *arrays)

    def __getitem__(self, at: Any) -> "Par":
        return self._changed(lambda array: np.asarray(array[at]))

    @property
    def transposed(self) -> "Par":
        return self._changed(np.transpose)

    def shifted(self, value: ArrayLike, estimate: ArrayLike) -> "Par":
        return dataclasses.replace(self, value=self.value + value, estimate=self.estimate + estimate)

    @property
    def is_free(self) -> Bool[np.ndarray, "..."]:
        return np.asarray(self.level != HELD)

    @property
    def is_off(self) -> bool:
        """All of it is held at 0."""
        return not (self.is_free | (self.value != 0)).any()

    @property
    def identities(self) -> list[tuple[int, float]]:
        """One for each element. Two are equal if they are tied, or held at the same value."""
        return list(zip(self.level.ravel().tolist(), self._held_values.ravel().tolist(), strict=True))

    def is_same_along(self, axis: int) -> bool:
        arrays = (self.level, self._held_values)
        return all((array == array.take([0], axis)).all() for array in arrays)

    def one_for_all(self, what: str, axis: int = 0) -> "Par":
        """Without an axis along which our model has one parameter only."""
        if not self.is_same_along(axis):
            raise self.refusal(f"differs between {what}")
        return self._changed(lambda array: np.asarray(array.take(0, axis)))

    def require_integrated_out(self, whose: str) -> None:
        """Effects that act on nothing add nothing to the nll only if they are all random."""
        if not (self.is_free & self.random).all():
            raise self.refusal(f"is held or not random for {whose}, where it has a density and no effect")

    def refusal(self, fault: str) -> InputError:
        return self.entry.error(f"{fault}, which ssbias cannot follow.")

    @property
    def _held_values(self) -> Float[np.ndarray, "..."]:
        return np.asarray(np.nan_to_num(np.where(self.is_free, 0.0, self.value)))

    def _changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Par":
        return Par(self.entry, *(change(getattr(self, name)) for name in _ARRAYS))
