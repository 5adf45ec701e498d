"""The fraction b of σ²/2 to subtract in each year of a penalised fit (Methot and Taylor 2011)."""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ssbias.display import Card, Displayed, Verdict
from ssbias.errors import InputError

_STEP = 1e-9  # the length of a limb whose two break points coincide
_KNOTS = 30  # break points tried across the years before polishing
_CONTROL_FILE_LABELS = (
    "last_early_yr_nobias_adj_in_MPD",
    "first_yr_fullbias_adj_in_MPD",
    "last_yr_fullbias_adj_in_MPD",
    "first_recent_yr_nobias_adj_in_MPD",
    "max_bias_adj_in_MPD",
)


def bias_fractions(se: ArrayLike, sigma: float) -> Float[np.ndarray, " year"]:
    """The share b of the full correction that each year's deviation needs: 1 - SE²/σ², within [0, 1].

    Args:
        se: the standard errors of the deviations. A year without one (NaN) holds no information, and gets 0.
        sigma: the σ_R that the fit assumed.

    Returns:
        b for each year.

    Example:
        >>> ssbias.variability.bias_fractions([0.5, 0.25, 0.0], sigma=0.5).tolist()
        [0.0, 0.75, 1.0]
    """
    errors = np.asarray(se, dtype=float)
    if not 0 < sigma < np.inf:
        raise InputError(f"σ_R must be a positive number, not {sigma:g}.")
    if (errors < 0).any():
        raise InputError("A standard error cannot be negative.")
    return np.nan_to_num(np.clip(1 - (errors / sigma) ** 2, 0, 1))


@dataclass(frozen=True)
class Ramp(Displayed):
    """b rises from 0 to `maximum`, stays there, and falls back to 0. The order is Stock Synthesis's.

    Example:
        >>> ssbias.variability.Ramp(1980, 1990, 2015, 2020, 0.8).fractions([1980, 1985, 2000]).tolist()
        [0.0, 0.4, 0.8]
    """

    rise_start: float
    rise_end: float
    fall_start: float
    fall_end: float
    maximum: float

    def __post_init__(self) -> None:
        *years, maximum = astuple(self)
        if not np.isfinite(years).all() or years != sorted(years):
            raise InputError(f"A ramp's four years must be in order, not {', '.join(f'{y:g}' for y in years)}.")
        if not 0 <= maximum <= 1:
            raise InputError(f"A ramp's maximum must lie between 0 and 1, not {maximum:g}.")

    def fractions(self, years: ArrayLike, last_year: float = np.inf) -> Float[np.ndarray, " year"]:
        """b in each of `years`. Those after `last_year`, the last with data, are forecasts and get 0."""
        at = np.asarray(years, dtype=float)
        shape = _rising(at, self.rise_start, self.rise_end) * _falling(at, self.fall_start, self.fall_end)
        return np.where(at > last_year, 0.0, self.maximum * shape)

    def peeled(self, n: int) -> "Ramp":
        """The ramp for a fit without its last `n` years, whose information runs out that much sooner."""
        _check_peel(n)
        start, end = self.fall_start - n, self.fall_end - n
        if start >= self.rise_end:
            return Ramp(self.rise_start, self.rise_end, start, end, self.maximum)
        if end <= self.rise_start:
            return Ramp(end, end, end, end, 0.0)
        # The plateau is gone, and the limbs meet below it.
        rise = self.rise_end - self.rise_start
        height = (end - self.rise_start) / (rise + end - start)
        peak = min(self.rise_start + height * rise, end)
        return Ramp(self.rise_start, peak, peak, end, self.maximum * height)

    def control_lines(self) -> list[str]:
        """The five lines of a Stock Synthesis control file."""
        *years, maximum = astuple(self)
        values = [f"{year:.1f}" for year in years] + [f"{maximum:.4f}"]
        return [f"{value} #_{label}" for value, label in zip(values, _CONTROL_FILE_LABELS, strict=True)]

    def _card(self) -> Card:
        return Card([Verdict("\n".join(["Bias ramp for the control file:", *self.control_lines()]))])

    @classmethod
    def fit(cls, years: ArrayLike, se: ArrayLike, sigma: float) -> Self:
        """The least-squares ramp through `bias_fractions(se, sigma)`; `sigma` is the one that the fit assumed.

        It reaches 0 by the year after the last, so forecasts get no correction wherever the five numbers are used.
        """
        at, errors = np.asarray(years, dtype=float), np.asarray(se, dtype=float)
        if at.ndim != 1 or at.shape != errors.shape:
            raise InputError(f"A ramp needs one standard error a year, not {errors.size} for {at.size} years.")
        known = np.isfinite(at) & ~np.isnan(errors)
        at, target = at[known], bias_fractions(errors[known], sigma)
        if len(np.unique(at)) < 3:
            raise InputError("Fitting a ramp needs standard errors for at least 3 years.")
        return cls(*_polish(at, target, _best_on_grid(at, target)))


@dataclass(frozen=True)
class YearlyRamp(Displayed):
    """Any b for each year from `first_year` on. Other years get 0.

    Example:
        >>> ssbias.variability.YearlyRamp(2000, (0.2, 0.9)).fractions([1999, 2000, 2001]).tolist()
        [0.0, 0.2, 0.9]
    """

    first_year: int
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(float(value) for value in self.values))
        if not self.values or not all(0 <= value <= 1 for value in self.values):
            raise InputError("A yearly ramp needs a value between 0 and 1 for each of its years.")

    def fractions(self, years: ArrayLike, last_year: float = np.inf) -> Float[np.ndarray, " year"]:
        at = np.asarray(years, dtype=float)
        own_years = self.first_year + np.arange(len(self.values))
        return np.where(at > last_year, 0.0, np.interp(at, own_years, self.values, left=0, right=0))

    def peeled(self, n: int) -> "YearlyRamp":
        """Move the final decline `n` years earlier, as `Ramp.peeled` does."""
        _check_peel(n)
        decline = np.maximum.accumulate(self.values[::-1])[::-1]
        return YearlyRamp(self.first_year, tuple(np.minimum(self.values, np.pad(decline, (0, n))[n:])))

    def _card(self) -> Card:
        return Card([Verdict(f"b for {len(self.values)} years from {self.first_year}, up to {max(self.values):.2f}.")])


def _check_peel(n: int) -> None:
    if n < 0:
        raise InputError(f"A peel removes 0 or more years, not {n}.")


def _rising(years: np.ndarray, start: float | np.ndarray, end: float | np.ndarray) -> np.ndarray:
    return np.clip((years - start) / np.maximum(end - start, _STEP), 0, 1)


def _falling(years: np.ndarray, start: float | np.ndarray, end: float | np.ndarray) -> np.ndarray:
    return 1 - _rising(years, start, end)


def _best_on_grid(years: Float[np.ndarray, " year"], target: Float[np.ndarray, " year"]) -> list[float]:
    """Try every rising limb with every falling one, since the kinks give the sum of squares many local minima."""
    first, last = years.min(), years.max()
    inside = np.linspace(first, last, min(_KNOTS, len(years)))
    beyond = np.geomspace(1, last - first, 4)
    # Short limbs come first, and so win ties.
    rises = np.array([(a, b) for b in inside for a in (*inside[inside < b][::-1], *(first - beyond))])
    falls = np.array([(a, b) for a in inside[::-1] for b in (*inside[inside > a], last + 1)])
    up, down = _rising(years, rises[:, :1], rises[:, 1:]), _falling(years, falls[:, :1], falls[:, 1:])
    overlap, size = (up * target) @ down.T, up**2 @ (down**2).T
    height = np.minimum(overlap / np.maximum(size, _STEP), 1)
    gain = np.where(rises[:, 1:] <= falls[:, 0], height * (2 * overlap - height * size), -np.inf)
    rise, fall = np.unravel_index(gain.round(10).argmax(), gain.shape)
    return [*rises[rise], *falls[fall], height[rise, fall]]


def _polish(years: Float[np.ndarray, " year"], target: Float[np.ndarray, " year"], start: list[float]) -> list[float]:
    first, last = years.min(), years.max()
    origin = np.array([first, first, first, first, 0])  # small numbers keep finite differences accurate

    def ordered(point: np.ndarray) -> list[float]:
        *breaks, maximum = (point + origin).tolist()
        return [*sorted(breaks), maximum]

    def misfit(point: np.ndarray) -> np.ndarray:
        a, b, c, d, maximum = ordered(point)
        return maximum * _rising(years, a, b) * _falling(years, c, d) - target

    span = last - first
    lower, upper = [-span, 0, 0, 0, 0], [span, span, span + 1, span + 1, 1]
    point = np.clip(start - origin, lower, upper)
    polished = least_squares(misfit, point, bounds=(lower, upper), x_scale=[1, 1, 1, 1, 0.1]).x
    return ordered(min(point, polished, key=lambda each: round(np.sum(misfit(each) ** 2), 10)))
