"""Groups of ages that share a parameter."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from ssbias.errors import InputError
from ssbias.model.parameters.labels import Coordinate


def age_groups(
    key: str, numbers: Sequence[int] | None, ages: Int[np.ndarray, " age"]
) -> tuple[list[Coordinate], Int[np.ndarray, " age"]]:
    """From a group number for each age (by default, all different): the groups' coordinates and each age's group."""
    if numbers is None:
        numbers = list(range(len(ages)))
    if len(numbers) != len(ages):
        raise InputError(f"{key} has {len(numbers)} values, but needs one for each of the {len(ages)} ages.")
    distinct = list(dict.fromkeys(numbers))
    member = np.array([distinct.index(number) for number in numbers])
    return [name_ages(ages[member == group]) for group in range(len(distinct))], member


def name_ages(ages: Int[np.ndarray, " age"]) -> Coordinate:
    if len(ages) == 1:
        return int(ages[0])
    return f"ages {ages[0]}-{ages[-1]}" if (np.diff(ages) == 1).all() else "ages " + " ".join(map(str, ages))
