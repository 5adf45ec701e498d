"""Groups of ages that share a parameter."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from ssbias.errors import InputError


def age_groups(
    key: str, numbers: Sequence[int] | None, ages: Int[np.ndarray, " age"]
) -> tuple[list[str], Int[np.ndarray, " age"]]:
    """From a group number for each age (by default, all different): the groups' names and each age's group."""
    if numbers is None:
        numbers = list(range(len(ages)))
    if len(numbers) != len(ages):
        raise InputError(f"{key} has {len(numbers)} values, but needs one for each of the {len(ages)} ages.")
    distinct = list(dict.fromkeys(numbers))
    member = np.array([distinct.index(number) for number in numbers])
    return [_name(ages[member == group]) for group in range(len(distinct))], member


def _name(ages: Int[np.ndarray, " age"]) -> str:
    if len(ages) == 1:
        return f"age {ages[0]}"
    return f"ages {ages[0]}-{ages[-1]}" if (np.diff(ages) == 1).all() else "ages " + " ".join(map(str, ages))
