"""From long runs at any F to ICES's reference points. All F's are Fbar, and a point that does not exist is NaN."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ssbias.assessment.advice.long_run import LongRun
from ssbias.assessment.advice.paths import MAX_F

_GRID_STEPS, _DOUBLINGS = 16, 6
_RANGE = 0.95  # of the yield at Fmsy
_PRECISION = 1e-3  # of an F, relative to it
_STRIDE = 1.2


class PointSearch:
    def __init__(self, run: LongRun) -> None:
        self.run, self.most = run, MAX_F / run.full_f_per_fbar
        tops = self.most / 2.0 ** np.arange(_DOUBLINGS)[::-1]
        top = next((top for top in tops if self._is_far_enough(tops[tops <= top])), self.most)
        self.grid = top * np.arange(_GRID_STEPS + 1) / _GRID_STEPS

    def median_yield(self, f: float) -> float:
        return self.run.at(f).harvest[1]

    def peak(self) -> float:
        best = int(np.argmax([self.median_yield(f) for f in self.grid]))
        if best in (0, _GRID_STEPS):
            return np.nan
        low, middle, high = self.grid[best - 1 : best + 2]
        options = {"xatol": _PRECISION * middle}
        found = minimize_scalar(lambda f: -self.median_yield(f), bounds=(low, high), options=options).x
        return float(max(found, middle, key=self.median_yield))

    def range_about(self, f: float, upper: bool) -> float:
        """Where the yield has fallen to 95% of that at `f`."""
        if np.isnan(f):
            return np.nan
        wanted, last = _RANGE * self.median_yield(f), f
        for other in self.grid[self.grid > f] if upper else self.grid[self.grid < f][::-1]:
            if self.median_yield(other) < wanted:
                return _root(lambda at: self.median_yield(at) - wanted, last, other)
            last = other
        return np.nan

    def at_limit(self, quantile: int, with_error: bool, trigger: float = 0.0) -> float:
        """The F at which the lowest (0) or the middle (1) quantile of SSB is Blim."""

        def margin(f: float) -> float:
            return self.run.at(f, with_error, trigger).ssb[quantile] / self.run.limit - 1

        safe = [f for f in self.grid if self.run.at(f).ssb[quantile] > self.run.limit]
        if not safe:
            return np.nan
        low = high = max(safe[-1], self.grid[1])
        while margin(high) > 0:
            if high >= self.most:
                return np.nan
            low, high = high, min(high * _STRIDE, self.most)
        while margin(low) <= 0:
            if not low:  # a stock that cycles may be safer fished than not
                return np.nan
            low, high = (low / _STRIDE if low > self.grid[1] else 0.0), low
        return _root(margin, low, high)

    def _is_far_enough(self, tried: np.ndarray) -> bool:
        yields = [self.median_yield(f) for f in tried]
        return self.run.at(tried[-1]).ssb[1] < self.run.limit and yields[-1] < 0.9 * max(yields)


def _root(function: Callable[[float], float], one: float, other: float) -> float:
    return float(brentq(function, one, other, rtol=_PRECISION))
