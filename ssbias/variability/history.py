"""A hockey stick and its residuals for each posterior draw (South African sardine task team 2018)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from ssbias.display import Displayed
from ssbias.errors import InputError
from ssbias.variability.curves import FittedHockeyStick, fit_hockey_stick
from ssbias.variability.sources import RecruitmentLike, read_draws
from ssbias.variability.years import LeftOut, Years, describe_left_out, sift, unbroken_runs

_SHORTEST_RUN = 4  # three years make two pairs, whose correlation is always ±1


@dataclass(frozen=True, eq=False, repr=False)
class History(Displayed):
    years: Int[np.ndarray, " year"]
    ssb: Float[np.ndarray, "draw year"]
    recruitment: Float[np.ndarray, "draw year"]
    curve: FittedHockeyStick
    left_out: LeftOut

    @cached_property
    def residuals(self) -> Float[np.ndarray, "draw year"]:
        return np.log(self.recruitment / self.curve(self.ssb))

    @property
    def sigma(self) -> Float[np.ndarray, " draw"]:
        """The root mean square residual, with no allowance for the two fitted parameters."""
        return np.sqrt(np.mean(self.residuals**2, axis=-1))

    @property
    def correlation(self) -> Float[np.ndarray, " draw"]:
        return serial_correlation(self.years, self.residuals)

    def __repr__(self) -> str:
        medians = (np.median(each) for each in (*self.curve, self.sigma, self.correlation))
        return "\n".join(
            [
                f"Hockey sticks for {len(self.ssb)} draws of {len(self.years)} years.",
                "Medians: plateau {:.4g}, kink at SSB {:.4g}, σ {:.3f}, serial correlation {:.3f}.".format(*medians),
                *describe_left_out(self.left_out),
            ]
        )


def fit_history(source: RecruitmentLike, exclude: Years = ()) -> History:
    """Fit a hockey stick to each draw of spawning biomass and recruitment.

    Args:
        source: a table of draw, year, ssb and recruitment, or a posterior. A fit counts as one draw.
        exclude: years to leave out. So is any year that is zero or missing in some draw.

    Returns:
        Each draw's `curve`, and the `residuals` about it with their `sigma` and `correlation`.

    Example:
        >>> history = ssbias.variability.fit_history(ssbias.fit("example"))
        >>> history.sigma.shape
        (1,)
    """
    draws = read_draws(source)
    if draws.ssb is None:
        raise InputError("Hockey sticks need a column ssb, with the spawning biomass that produced the recruits.")
    both = np.concatenate([draws.ssb, draws.recruitment])
    faults = {"zero": (both == 0).any(axis=0), "missing": ~np.isfinite(both).all(axis=0)}
    keep, left_out = sift(draws.years, exclude, faults)
    if keep.sum() < _SHORTEST_RUN:
        problem = f"A hockey stick needs at least {_SHORTEST_RUN} years, not {keep.sum()}."
        raise InputError(" ".join([problem, *describe_left_out(left_out)]))
    ssb, recruitment = draws.ssb[:, keep], draws.recruitment[:, keep]
    history = History(draws.years[keep], ssb, recruitment, fit_hockey_stick(ssb, np.log(recruitment)), left_out)
    if history.sigma.min() < 1e-9:
        raise InputError("Some draw's recruitments lie exactly on a hockey stick, so it has no variability to copy.")
    return history


def serial_correlation(
    years: Int[np.ndarray, " year"], residuals: Float[np.ndarray, "draw year"]
) -> Float[np.ndarray, " draw"]:
    """Lag-1 correlations in the unbroken runs, averaged with weights (years - 1). NaN if no run is long enough."""
    total, weight = np.zeros((2, len(residuals)))
    for run in unbroken_runs(years):
        if len(run) >= _SHORTEST_RUN:
            before, after = _centred(residuals[:, run[:-1]]), _centred(residuals[:, run[1:]])
            size = np.sqrt(np.sum(before**2, axis=1) * np.sum(after**2, axis=1))
            varies = size > 1e-20
            total[varies] += (len(run) - 1) * np.sum(before * after, axis=1)[varies] / size[varies]
            weight[varies] += len(run) - 1
    return np.clip(total / np.where(weight > 0, weight, np.nan), -1, 1)


def _centred(values: Float[np.ndarray, "draw year"]) -> Float[np.ndarray, "draw year"]:
    return values - values.mean(axis=1, keepdims=True)
