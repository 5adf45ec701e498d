"""Groups of ages that share a parameter."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from ssbias.data.spans import spans
from ssbias.errors import InputError
from ssbias.model.parameters.labels import Coordinate

_RUN = re.compile(r"(?P<first>\d{1,4})(?:\s*-\s*(?P<last>\d{1,4})|(?P<on>\+))?", re.ASCII)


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


def listed_groups(
    key: str, listed: Sequence[int | str], ages: Int[np.ndarray, " age"], among: Bool[np.ndarray, " age"], whole: bool
) -> tuple[list[Coordinate], Int[np.ndarray, " age"]]:
    """As `age_groups`, from a list such as `[1, "2-4", "5+"]`. An age in no group gets -1, unless they must be `whole`.

    Ages beyond the last are passed over, so that the list outlasts a lower plus group.
    """
    member, names = np.full(len(ages), -1), list[Coordinate]()
    for group in listed:
        chosen = find_ages(key, group, ages)
        if (foreign := chosen & ~among).any():
            raise InputError(f"{key} names age {ages[foreign][0]}, but applies to ages {spans(ages[among])}.")
        if (twice := chosen & (member >= 0)).any():
            raise InputError(f"{key} has age {ages[twice][0]} in two groups.")
        if chosen.any():
            member[chosen] = len(names)
            names.append(name_ages(ages[chosen]))
    if whole and (left := among & (member < 0)).any():
        raise InputError(f"{key} leaves out age {spans(ages[left])}. Put each of {spans(ages[among])} in a group.")
    return names, member


def find_ages(key: str, written: int | str, ages: Int[np.ndarray, " age"]) -> Bool[np.ndarray, " age"]:
    """Those meant by `3`, `"3-5"`, `"3+"` or `"1, 4-5"`."""
    chosen = np.zeros(len(ages), dtype=bool)
    for part in str(written).split(","):
        run = _RUN.fullmatch(part.strip())
        if not run or int(run["last"] or run["first"]) < int(run["first"]):
            raise InputError(f"""{key}: {written!r} is not a group of ages, such as 3, "3-5", "3+" or "1, 4-5".""")
        if int(run["first"]) < ages[0]:
            raise InputError(f"{key} names age {run['first']}, but the first age is {ages[0]}.")
        chosen |= (ages >= int(run["first"])) & (ages <= (ages[-1] if run["on"] else int(run["last"] or run["first"])))
    return chosen


def last_two_together(ages: Int[np.ndarray, " age"]) -> list[int | str]:
    """SAM's default groups for F and q."""
    return [*ages[:-2].tolist(), spans(ages[-2:])]
