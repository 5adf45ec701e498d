"""Stock-recruit curves fitted by lognormal likelihood, after the assessment."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar


class FittedHockeyStick(NamedTuple):
    """Median recruitment rises in proportion to SSB as far as `kink`, and is `plateau` beyond."""

    plateau: Float[np.ndarray, "*draw"]
    kink: Float[np.ndarray, "*draw"]

    def __call__(self, ssb: ArrayLike) -> Float[np.ndarray, "*draw year"]:
        return self.plateau[..., None] * np.minimum(1, np.asarray(ssb) / self.kink[..., None])


def fit_hockey_stick(ssb: Float[np.ndarray, "*draw year"], logs: Float[np.ndarray, "*draw year"]) -> FittedHockeyStick:
    """The exact global optimum for each draw of log recruitments, with the kink within the range of SSB.

    While the kink stays between two neighbouring SSB values, the sum of squares is a parabola in its log.
    So each gap has a closed-form best, and the best of those is the answer.
    """
    order = np.argsort(ssb, axis=-1)
    x, y = np.take_along_axis(np.log(ssb), order, -1), np.take_along_axis(logs, order, -1)
    n = x.shape[-1]
    n_below = np.arange(1, n)
    log_slope, scatter_below = _running_fit(y - x)
    log_plateau, scatter_above = (each[..., ::-1] for each in _running_fit(y[..., ::-1]))
    crossing = log_plateau - log_slope
    kink = np.clip(crossing, x[..., :-1], x[..., 1:])
    squares = scatter_below + scatter_above + n_below * (n - n_below) / n * (kink - crossing) ** 2
    plateau = log_plateau + n_below / n * (kink - crossing)
    best = squares.argmin(axis=-1)[..., None]
    return FittedHockeyStick(*(np.exp(np.take_along_axis(each, best, -1))[..., 0] for each in (plateau, kink)))


def _running_fit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the first 1, 2, … n - 1 values, and their sum of squares about it."""
    count = np.arange(1, values.shape[-1])
    mean = values.cumsum(axis=-1)[..., :-1] / count
    return mean, (values**2).cumsum(axis=-1)[..., :-1] - count * mean**2


def _about_hockey_stick(ssb: np.ndarray, logs: np.ndarray) -> np.ndarray:
    return logs - np.log(fit_hockey_stick(ssb, logs)(ssb))


def _about_beverton_holt(ssb: np.ndarray, logs: np.ndarray) -> np.ndarray:
    def residuals(log_half: float) -> np.ndarray:
        return logs + np.log1p(np.exp(log_half) / ssb)

    grid = np.linspace(np.log(ssb.min()) - 10, np.log(ssb.max()) + 10, 200)
    near, step = min(grid, key=lambda point: residuals(point).var()), grid[1] - grid[0]
    best = residuals(minimize_scalar(lambda point: residuals(point).var(), bounds=(near - step, near + step)).x)
    return best - best.mean()


def _about_ricker(ssb: np.ndarray, logs: np.ndarray) -> np.ndarray:
    survival, crowding = logs - np.log(ssb), ssb / ssb.mean() - 1
    slope = min(0.0, survival @ crowding / (crowding @ crowding)) if np.ptp(ssb) else 0.0
    return survival - survival.mean() - slope * crowding


# Each takes SSB and log recruitments, fits two parameters, and returns the log residuals.
CURVES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "hockey-stick": _about_hockey_stick,
    "beverton-holt": _about_beverton_holt,
    "ricker": _about_ricker,
}
