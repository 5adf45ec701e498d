"""Harvest rules: a target as a function of SSB. Each is a table of knots, so that a new rule compiles nothing."""

import heapq
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ssbias.errors import InputError

FEW_KNOTS, MOST_KNOTS = 4, 512
_FIRST_KNOTS, _SPAN = 128, (1e-4, 1e3)  # of the stock's highest SSB


class HarvestRule(NamedTuple):
    """A target that depends on the year's SSB: straight lines between knots, and level beyond them.

    It may stand for the number in a target of a full F, an Fbar, a catch or a multiple of a reference point.

    Args:
        ssb: the knots, rising. Repeat one for a step.
        value: the target at each.

    Example:
        >>> rule = ssbias.HarvestRule(ssb=[5000, 20000], value=[0.02, 0.2])
        >>> ssbias.project(ssbias.fit("example"), targets=[{"fbar": rule}]).title
        'Fbar by a harvest rule'
    """

    ssb: Any
    value: Any

    @classmethod
    def constant(cls, value: Any) -> "HarvestRule":
        return cls([0.0], [value])

    @classmethod
    def sloped(cls, value: Any, trigger: Any, limit: Any = 0.0) -> "HarvestRule":
        """`value` at and above an SSB of `trigger`, falling to 0 at `limit`. ICES's rule has a limit of 0."""
        return cls([limit, trigger], [0.0, value])

    @classmethod
    def traced_from(cls, function: Callable[[float], float], highest_ssb: float) -> "HarvestRule":
        """Knots go where a straight line misses the function most, so kinks and steps are found to rounding error."""
        knots = {ssb: _called(function, ssb) for ssb in np.geomspace(*_SPAN, _FIRST_KNOTS) * highest_ssb}

        def gap(low: float, high: float) -> tuple[float, float, float]:
            # Two points, since a middle one can lie on the line by symmetry.
            misses = (
                _called(function, low + share * (high - low)) - (1 - share) * knots[low] - share * knots[high]
                for share in (0.3, 0.7)
            )
            return -max(map(abs, misses)) * (high - low > 1e-10 * high), low, high

        heapq.heapify(gaps := [gap(*ends) for ends in zip(list(knots), list(knots)[1:], strict=False)])
        while len(knots) < MOST_KNOTS and gaps[0][0] < 0:
            _, low, high = heapq.heappop(gaps)
            middle = (low + high) / 2
            knots[middle] = _called(function, middle)
            heapq.heappush(gaps, gap(low, middle))
            heapq.heappush(gaps, gap(middle, high))
        return cls(*zip(*sorted(knots.items()), strict=True))

    def times(self, factor: Any) -> "HarvestRule":
        return HarvestRule(self.ssb, [factor * each for each in self.value])

    def checked(self) -> "HarvestRule":
        try:
            ssb, value = table = np.array([self.ssb, self.value], dtype=float)
        except (TypeError, ValueError):
            table = np.zeros(0)
        if table.ndim != 2 or not 1 <= table.shape[1] <= MOST_KNOTS:
            raise InputError(f"A harvest rule needs from 1 to {MOST_KNOTS} SSBs and a value for each, not {self!r}.")
        if not (np.isfinite(table) & (table >= 0)).all() or (np.diff(ssb) < 0).any():
            raise InputError(f"A harvest rule needs rising SSBs, and values of 0 or more, not {self!r}.")
        return HarvestRule(ssb.tolist(), value.tolist())


def _called(function: Callable[[float], float], ssb: float) -> float:
    value = function(float(ssb))
    value = value.item() if getattr(value, "size", 0) == 1 else value  # type: ignore[attr-defined]
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < np.inf):
        raise InputError(f"A harvest rule must give a number, 0 or more, but at an SSB of {ssb:.4g} gave {value!r}.")
    return float(value)
