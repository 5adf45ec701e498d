"""Methot and Taylor's (2011) ways of finding σ_R with a penalised fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ssbias.display import Card, Displayed, Verdict
from ssbias.errors import InputError, suggestion
from ssbias.variability.sigma import from_shrunk

Rule = Literal["scatter", "scatter+se"]

_LEAST_STEP = 0.1  # as a share of σ


@dataclass(frozen=True)
class Tuned(Displayed):
    sigma: float
    at_bound: bool  # no σ within the bounds satisfies the rule
    n_fits: int
    trials: dict[float, float] = field(default_factory=dict, repr=False, compare=False)  # σ given back, by σ assumed

    def _card(self) -> Card:
        found = "is a bound: no σ within the bounds gives itself back" if self.at_bound else "gives itself back"
        return Card([Verdict(f"σ_R = {self.sigma:.3f} {found} ({self.n_fits} fits).", not self.at_bound)])


def sigma_from_penalty(deviations: ArrayLike, fractions: ArrayLike) -> float:
    """The σ that minimises the penalty Σ [r²/(2σ²) + b log σ] for given deviations: their first method."""
    values, weights = np.broadcast_arrays(np.asarray(deviations, dtype=float), np.asarray(fractions, dtype=float))
    known = np.isfinite(values)
    if not weights[known].sum() > 0:
        raise InputError("With b = 0 in every year the penalty has no minimum in σ_R.")
    return float(np.sqrt(np.sum(values[known] ** 2) / weights[known].sum()))


def tune_sigma(
    refit: Callable[[float], tuple[ArrayLike, ArrayLike]],
    rule: Rule = "scatter+se",
    bounds: tuple[float, float] = (0.1, 1.5),
    tolerance: float = 0.005,
) -> Tuned:
    """Find the σ that a penalised fit gives back, as Methot and Taylor (2011) do.

    Args:
        refit: takes a σ, and returns the deviations of a fit that assumes it, and their standard errors.
        rule: "scatter" (their second method) asks that σ² = Var(r); "scatter+se" (the third) that
            σ² = Var(r) + mean SE².
        bounds: the least and the greatest σ to try.
        tolerance: of σ.

    Returns:
        `sigma`, whether it is `at_bound`, and `n_fits`.

    Example:
        >>> def refit(sigma):  # four deviations, each observed with an error of 0.3
        ...     kept = sigma**2 / (sigma**2 + 0.3**2)
        ...     return [kept * each for each in (-0.9, -0.2, 0.3, 0.8)], [0.3 * kept**0.5] * 4
        >>> round(ssbias.variability.tune_sigma(refit).sigma, 1)
        0.7
    """
    if rule not in ("scatter", "scatter+se"):
        raise InputError(f"There is no tuning rule {rule!r}. {suggestion(rule, ['scatter', 'scatter+se'])}")
    lowest, high = bounds
    if not 0 < lowest < high:
        raise InputError(f"The bounds of σ_R must be positive and in order, not {bounds}.")

    trials: dict[float, float] = {}

    def gap(sigma: float) -> float:
        if sigma not in trials:
            estimate = from_shrunk(*refit(sigma))
            trials[sigma] = (estimate.putative_variance if rule == "scatter" else estimate.variance) ** 0.5
        return trials[sigma] - sigma

    # "scatter" has a second, unstable root below the useful one, so the bracket is sought from above.
    while gap(high) < 0 and high > lowest:
        low = max(lowest, high + min(gap(high), -_LEAST_STEP * high))
        if gap(low) >= 0:
            return Tuned(brentq(gap, low, high, xtol=tolerance), False, len(trials), trials)
        high = low
    return Tuned(high, True, len(trials), trials)
