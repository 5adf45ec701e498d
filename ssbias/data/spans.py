"""Years and ages in words."""

from collections.abc import Iterable
from itertools import groupby


def runs(numbers: Iterable[int]) -> list[list[int]]:
    """Rising whole numbers, split at each gap."""
    return [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]


def spans(numbers: Iterable[int]) -> str:
    """Rising whole numbers in short: `1980-1983, 1990`."""
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs(numbers))
