"""Estimated recruitments, whichever kind of input they came from."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from ssbias.variability.sigma import Estimates, summarise_draws


@dataclass(frozen=True, eq=False)
class RecruitmentSeries:
    years: Int[np.ndarray, " year"]  # ascending
    logs: Float[np.ndarray, " year"]  # log recruitments or deviations; -inf for a zero, NaN if missing
    se: Float[np.ndarray, " year"]  # of the logs
    basis: str  # what was read, in words
    are_deviations: bool = False
    ssb: Float[np.ndarray, " year"] | None = None  # the parents of each year's recruits
    estimates: Estimates | None = None  # None when the input does not tell
    evidence: str = ""  # how it tells
    assumed_sigma: float | None = None
    eras: dict[str, Bool[np.ndarray, " year"]] = field(default_factory=dict)  # years that say little about σ_R
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class RecruitmentDraws:
    years: Int[np.ndarray, " year"]  # ascending
    recruitment: Float[np.ndarray, "draw year"]
    ssb: Float[np.ndarray, "draw year"] | None  # the parents of each year's recruits

    def summarised(self) -> RecruitmentSeries:
        mean, se = summarise_draws(log(self.recruitment))
        mean[(self.recruitment == 0).any(axis=0)] = -np.inf
        ssb = None if self.ssb is None else np.exp(log(self.ssb).mean(axis=0))
        return RecruitmentSeries(self.years, mean, se, f"{len(self.recruitment)} draws of log recruitment", ssb=ssb)


def log(values: np.ndarray) -> np.ndarray:
    """Zeros are expected, and are counted later."""
    with np.errstate(divide="ignore"):
        return np.log(values)
