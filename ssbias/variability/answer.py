"""Which σ_R should I use? One answer from any assessment's recruitments, with its reasons."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssbias.display import Card, Displayed
from ssbias.errors import InputError, suggestion
from ssbias.terminal import harmless
from ssbias.variability.curves import CURVES
from ssbias.variability.ramp import Ramp, bias_fractions
from ssbias.variability.series import RecruitmentSeries
from ssbias.variability.sigma import ESTIMATES, SigmaEstimate, from_estimates
from ssbias.variability.sources import RecruitmentLike, read_series
from ssbias.variability.years import LeftOut, Years, describe_left_out, sift

_WHY = {
    "unshrunk": "Estimation error makes unshrunk estimates scatter more than the truth, so its variance is subtracted.",
    "shrunk": "Shrunk estimates scatter less than the truth, so the estimation variance is added.",
}
_ASK = (
    "The input does not tell which rule applies. Give --estimates shrunk if the assessment had a penalty or prior on "
    "recruitment deviations, or --estimates unshrunk if it estimated each year's recruitment freely."
)
_TUNED_WITHIN = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class SigmaAnswer(Displayed):
    estimates: str | None  # "shrunk", "unshrunk", or None if neither the input nor the caller told
    candidates: dict[str, SigmaEstimate]  # what each kind of estimates would give
    basis: str
    reason: str
    by_year: pd.DataFrame  # the log deviations used, and their standard errors
    left_out: LeftOut
    warnings: tuple[str, ...]
    ramp: Ramp | None  # for a Stock Synthesis report

    @property
    def estimate(self) -> SigmaEstimate | None:
        return None if self.estimates is None else self.candidates[self.estimates]

    @property
    def sigma_r(self) -> float | None:
        """None when the rule is undecided or the corrected variance is negative."""
        return None if self.estimate is None else self.estimate.sigma_r

    def summary(self) -> dict[str, Any]:
        either = self.candidates["shrunk"]
        return {
            "format_version": 1,
            "putative_variance": either.putative_variance,
            "estimation_variance": either.estimation_variance,
            **_outcome(self.estimate),
            "estimates": self.estimates,
            "reason": self.reason,
            "n_years": either.n_years,
            "n_left_out": sum(map(len, self.left_out.values())),
            "left_out": self.left_out,
            "candidates": {kind: _outcome(each) for kind, each in self.candidates.items()},
            "ramp": self.ramp and vars(self.ramp),
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        both = [f"If {kind}: {each}" for kind, each in self.candidates.items()]
        lines = [*([str(self.estimate)] if self.estimate else both), self.reason]
        lines += [f"From {len(self.by_year)} years of {self.basis}.", *describe_left_out(self.left_out)]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        if self.ramp:
            lines += ["", "Bias ramp for the control file:", *self.ramp.control_lines()]
        return harmless("\n".join(lines))


class FittedRamp(Displayed, tuple[Ramp, pd.DataFrame]):
    """The pair that `fit_ramp` returns."""

    def _card(self) -> Card:
        ramp, by_year = self
        return ramp._card()._replace(problems=by_year.attrs.get("warnings", ()))


def sigma_r(
    source: RecruitmentLike, estimates: str | None = None, curve: str | None = None, exclude: Years = ()
) -> SigmaAnswer:
    """Estimate σ_R from a table, posterior draws, a Stock Synthesis report, a fit or a posterior.

    Args:
        source: a path, a frame, a fit, a posterior, or a published table: "sardine-wts" or "sardine-cts".
        estimates: "shrunk" or "unshrunk". Reports and fits tell it themselves.
        curve: "hockey-stick", "beverton-holt" or "ricker", for recruitments to vary about instead of their mean.
        exclude: years to leave out, as a list or as "2000-2004".

    Returns:
        `sigma_r`, the `estimate` with its interval, and the `reason` for the rule that was used.

    Example:
        >>> ssbias.variability.sigma_r("sardine-wts").estimates
        'unshrunk'
    """
    if estimates is not None and estimates not in ESTIMATES:
        raise InputError(f"Estimates cannot be {estimates!r}. {suggestion(estimates, ESTIMATES)}")
    series = read_series(source)
    by_year, left_out = _deviations(series, curve, exclude)
    n_parameters = 2 if curve else 1
    candidates: dict[str, SigmaEstimate] = {
        kind: from_estimates(by_year["deviation"], by_year["se"], kind, n_parameters) for kind in ESTIMATES
    }
    chosen = estimates or series.estimates
    about = "" if series.are_deviations else f", about a fitted {curve} curve" if curve else ", about their mean"
    warnings = (*series.warnings, *(_cautions(series, chosen, candidates[chosen]) if chosen else ()))
    ramp = None if series.assumed_sigma is None else _fit_ramp(series, series.assumed_sigma)[0]
    reason = _reason(series, chosen)
    return SigmaAnswer(chosen, candidates, series.basis + about, reason, by_year, left_out, warnings, ramp)


def fit_ramp(source: RecruitmentLike, sigma: float | None = None) -> FittedRamp:
    """Fit Stock Synthesis's five-number bias ramp to the standard errors of recruitment deviations.

    Args:
        source: shrunk estimates, in any form that `sigma_r` takes.
        sigma: the σ_R that the fit assumed. A report holds it; otherwise the fit is taken to be tuned.

    Returns:
        The ramp, and a table of each year's b from its standard error and from the ramp. Doubts about the input are in
        the table's `attrs["warnings"]`.

    Example:
        >>> ramp, by_year = ssbias.variability.fit_ramp(ssbias.fit("example"))
        >>> len(ramp.control_lines())
        5
    """
    series = read_series(source)
    if series.estimates == "unshrunk":
        raise InputError(f"A ramp is for shrunk estimates, and these are unshrunk: {series.evidence}.")
    if sigma is None:
        sigma = series.assumed_sigma or from_estimates(series.logs, series.se, "shrunk").variance ** 0.5
    return FittedRamp(_fit_ramp(series, sigma))


def _fit_ramp(series: RecruitmentSeries, sigma: float) -> tuple[Ramp, pd.DataFrame]:
    used = np.isfinite(series.se) & ~series.eras.get("forecast", np.False_)
    years, se = series.years[used], series.se[used]
    ramp = Ramp.fit(years, se, sigma)
    columns = {"se": se, "b": bias_fractions(se, sigma), "ramp": ramp.fractions(years)}
    by_year = pd.DataFrame(columns, pd.Index(years, name="year"))
    by_year.attrs["warnings"] = series.warnings
    return ramp, by_year


def _deviations(series: RecruitmentSeries, curve: str | None, exclude: Years) -> tuple[pd.DataFrame, LeftOut]:
    faults = series.eras | {"zero": np.isneginf(series.logs), "missing": ~np.isfinite(series.logs + series.se)}
    ssb = None if curve is None else _parents(series, curve)
    if ssb is not None:
        faults["without SSB"] = ~(ssb > 0)
    keep, left_out = sift(series.years, exclude, faults)
    least = 4 if curve else 3
    if keep.sum() < least:
        problem = f"σ_R needs at least {least} years with an estimate and its error, not {keep.sum()}."
        raise InputError(" ".join([problem, *describe_left_out(left_out)]))
    logs = series.logs[keep]
    deviations = CURVES[curve](ssb[keep], logs) if curve and ssb is not None else logs - logs.mean()
    frame = pd.DataFrame({"deviation": deviations, "se": series.se[keep]}, pd.Index(series.years[keep], name="year"))
    return frame, left_out


def _parents(series: RecruitmentSeries, curve: str) -> np.ndarray:
    if curve not in CURVES:
        raise InputError(f"There is no curve {curve!r}. {suggestion(curve, CURVES)}")
    if series.are_deviations:
        raise InputError("The input already holds deviations from expected recruitment, so no curve can be fitted.")
    if series.ssb is None:
        raise InputError("A curve needs a column ssb, with the spawning biomass that produced each row's recruits.")
    return series.ssb


def _reason(series: RecruitmentSeries, chosen: str | None) -> str:
    if chosen is None:
        return _ASK
    evidence = series.evidence if chosen == series.estimates else "you said so"
    return f"The estimates are {chosen}: {evidence}. {_WHY[chosen]}"


def _cautions(series: RecruitmentSeries, chosen: str, estimate: SigmaEstimate) -> list[str]:
    cautions = []
    if series.estimates not in (None, chosen):
        cautions.append(f"The input suggests {series.estimates} estimates: {series.evidence}.")
    if estimate.sigma_r is None:
        cautions.append(
            "The estimates scatter less than their errors alone would make them. Either they were shrunk after all, "
            "the errors are too large or shared between years, or σ_R is too small to see."
        )
    elif chosen == "shrunk" and series.assumed_sigma and abs(estimate.sigma_r - series.assumed_sigma) > _TUNED_WITHIN:
        cautions.append(
            f"The fit assumed σ_R = {series.assumed_sigma:g}, and this estimate leans toward that. Refit with "
            f"{estimate.sigma_r:.2f} and repeat until the two agree; only then does the interval hold."
        )
    return cautions


def _outcome(estimate: SigmaEstimate | None) -> dict[str, Any]:
    if estimate is None:
        return {"sigma_r": None, "method": "undecided", "variance": None, "interval": None}
    return {name: getattr(estimate, name) for name in ("sigma_r", "method", "variance", "interval")}
