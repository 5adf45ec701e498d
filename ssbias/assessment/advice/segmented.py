"""ICES's segmented regression of recruits on SSB, fitted to the estimates, and the Blim that they suggest."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from ssbias.assessment.finding import short
from ssbias.errors import InputError
from ssbias.inference.result import Fit
from ssbias.variability.curves import fit_hockey_stick

_FEWEST_PAIRS = 3


def stock_recruit_pairs(fit: Fit) -> xr.Dataset:
    """By year of recruitment, with the SSB that spawned it."""
    series = fit.series[
        [name for name in ("ssb", "recruitment", "stock_ssb", "stock_recruitment") if name in fit.series]
    ]
    parents = {
        name: series[name].shift(year=fit.model.stock.first_age) for name in ("ssb", "stock_ssb") if name in series
    }
    return series.assign(parents).dropna("year")


def suggested_blim(pairs: xr.Dataset) -> tuple[float, str]:
    """The breakpoint, if it earns its parameter by AIC, or else the lowest SSB. And why."""
    ssb, logs = _arrays(pairs)
    curve = fit_hockey_stick(ssb, logs)
    gain = len(ssb) * np.log(logs.var() / (logs - np.log(curve(ssb))).var())
    if not gain > 2:
        blim, reason = ssb.min(), "the lowest SSB, since recruitment does not fall with SSB"
    elif (above := (ssb > curve.kink * (1 + 1e-9)).sum()) < _FEWEST_PAIRS:
        blim, reason = curve.kink, "near the highest SSB, since recruitment rises with SSB and shows no plateau"
    else:
        blim, reason = (
            curve.kink,
            f"the breakpoint of a segmented regression, with {above} of {len(ssb)} years above",
        )
    return float(blim), f"Blim is taken as {short(float(blim))}, {reason}. ICES sets it by judgement: give your own."


class SegmentedFit(NamedTuple):
    """With its breakpoint given."""

    breakpoint: float
    log_plateaus: Float[np.ndarray, " pair"]  # that each year's recruits imply
    autocorrelation: float

    @classmethod
    def of(cls, pairs: xr.Dataset, breakpoint: float) -> "SegmentedFit":
        ssb, logs = _arrays(pairs)
        implied = logs - np.log(ssb / breakpoint).clip(max=0)
        residuals, follows = implied - implied.mean(), np.diff(pairs["year"]) == 1
        return cls(breakpoint, implied, float(residuals[1:] * residuals[:-1] @ follows / (residuals @ residuals)))

    @property
    def plateau(self) -> float:
        """Median recruitment above the breakpoint."""
        return float(np.exp(self.log_plateaus.mean()))

    def innovations(self, shocks: Float[np.ndarray, "path year"]) -> Float[np.ndarray, "path year"]:
        return shocks

    def bootstrap(self, count: int, rng: np.random.Generator, noise: float) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The curve's log parameters and the sd about it, refitted to resamples of the years."""
        centre = self.log_plateaus.mean()
        resampled = noise * (rng.choice(self.log_plateaus, (count, len(self.log_plateaus))) - centre)
        plateau, breakpoint = centre + resampled.mean(axis=1), np.full(count, np.log(self.breakpoint))
        return {"recruitment_plateau": plateau, "ssb_breakpoint": breakpoint}, resampled.std(axis=1)


def _arrays(pairs: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    if (count := pairs.sizes["year"]) < _FEWEST_PAIRS:
        raise InputError(f"A segmented regression needs {_FEWEST_PAIRS} years of recruits and their SSB, not {count}.")
    return pairs["ssb"].to_numpy(), np.log(pairs["recruitment"].to_numpy())
