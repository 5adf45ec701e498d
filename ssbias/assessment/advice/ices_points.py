"""Stochastic equilibrium reference points, derived as ICES does with EqSim."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.benchmarks import OFFICIAL, official_points
from ssbias.assessment.advice.ices_search import PointSearch
from ssbias.assessment.advice.interim import Interim
from ssbias.assessment.advice.long_run import KEPT_YEARS, QUANTILES, AdviceError, LongRun
from ssbias.assessment.advice.past import exploited, numbers_at_home, numbers_everywhere
from ssbias.assessment.advice.recent import RECENT_YEARS, Recent
from ssbias.assessment.advice.regional.segmented import SegmentedByStock
from ssbias.assessment.advice.segmented import SegmentedFit, stock_recruit_pairs, suggested_blim
from ssbias.assessment.finding import Finding, check_between, check_count, converged_fit, short
from ssbias.errors import InputError, suggestion
from ssbias.inference.result import Fit, FitLike

_GIVEN = "Given"
_Z = 1.645  # the normal 95% point, as ICES rounds it
_LEAST_SIGMA = 0.2  # of log SSB: ICES's default, since an assessment's own is usually too small
_YEARS_AT_FMSY = 5
_TITLES = OFFICIAL | {"fmsy_uncapped": "Fmsy without the cap", "fp05": "Fp05", "bmsy": "Bmsy", "msy": "MSY"}
_BASES = {
    "fmsy": "The lower of the next and Fp05",
    "fmsy_uncapped": "Highest median yield at constant F, with advice error",
    "fmsy_lower": "95% of the yield at Fmsy",
    "fmsy_upper": "95% of the highest yield, and no more than Fp05",
    "fp05": "SSB is below Blim in 5% of years, with the rule and advice error",
    "fpa": "Fp05",
    "flim": "SSB is below Blim in half of years, at constant F without error",
    "bmsy": "Median SSB at Fmsy",
    "msy": "Median yield at Fmsy",
}


@dataclass(frozen=True, eq=False, repr=False)
class IcesPoints(Finding):
    """Every F is an Fbar. A point that does not exist is NaN, and `problems` says why."""

    values: dict[str, float]
    bases: dict[str, str]  # how each was found
    curves: xr.Dataset  # `yield`, `ssb` and `recruitment` by constant `fbar` and `quantile`; the `risk` of SSB < Blim
    pairs: xr.Dataset  # the estimates of `ssb` and `recruitment`, by year of recruitment
    curve: str  # model or segmented
    plateau: float  # of the segmented regression, whose breakpoint is Blim
    full_f_per_fbar: float
    problems: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        rows = {_TITLES[name]: (value, self.bases[name]) for name, value in self.values.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "basis"]).rename_axis("point")

    @property
    def caveats(self) -> list[str]:
        """What must be said wherever the points are used."""
        guess = f"Blim ({short(self.values['blim'])}) is only a first guess, and ICES's other points rest on it."
        return [guess] * (self.bases["blim"] != _GIVEN)

    @property
    def verdict(self) -> str:
        found = {name: short(value) for name, value in self.values.items() if np.isfinite(value)}
        curve = "the model's stock-recruit curve" if self.curve == "model" else "a segmented regression at Blim"
        parts = [f"{_TITLES[name]} is {found[name]}" for name in ("fmsy", "blim", "btrigger") if name in found]
        capped = " Fmsy is capped by Fp05." if self.values["fmsy"] == self.values["fp05"] else ""
        return " ".join([f"With {curve}, {', '.join(parts[:-1])} and {parts[-1]}.{capped}", *self.caveats])

    def summary(self) -> dict[str, Any]:
        curves = {name: each.to_numpy() for name, each in self.curves.variables.items()}
        facts = {"curve": self.curve, "plateau": self.plateau, "full_f_per_fbar": self.full_f_per_fbar}
        return self.values | facts | {"bases": self.bases, "curves": curves}


def ices_points(
    fit: FitLike,
    *,
    blim: float | None = None,
    bpa: float | None = None,
    btrigger: float | None = None,
    curve: str | None = None,
    f_cv: float = 0.212,
    f_phi: float = 0.423,
    ssb_cv: float = 0.0,
    recent_years: int = RECENT_YEARS,
    recruitment_years: Sequence[int] | None = None,
    future: Mapping[str, Any] | None = None,
    paths: int = 2000,
    years: int = 200,
    noise: float = 1.0,
    seed: int = 0,
) -> IcesPoints:
    """Fmsy and its range, Fp05, Flim, Blim, Bpa and MSY Btrigger, from long stochastic runs over a range of F.

    Args:
        fit: a fit that converged.
        blim, bpa, btrigger: your own. By default they follow from the estimates, by ICES's usual rules.
        curve: "model", or a "segmented" regression with its breakpoint at Blim. By default the model's, unless its
            recruits do not depend on SSB or `recruitment_years` are given.
        f_cv, f_phi, ssb_cv: advice error, as EqSim's Fcv, Fphi and SSBcv.
        recent_years: each year takes its biology and its selectivity at random from this many of the last.
        recruitment_years: the first and last to which the segmented regression is fitted, or a longer list.
        future: as in `project`. The last year of each table holds.
        paths, years, seed: of the runs. The last 50 years count.
        noise: from 0 to 1, it scales all that is random. At 0 the points are the deterministic ones.

    Returns:
        The points as a `table` and as `values`, with F as Fbar, and the equilibrium `curves`.

    Example:
        >>> points = ssbias.ices_points(ssbias.fit("example"), blim=8000, paths=250)
        >>> points.values["fmsy"] <= points.values["fp05"] < points.values["flim"]
        True
    """
    fit = converged_fit(fit, "compute reference points")
    given = {"blim": blim, "bpa": bpa, "btrigger": btrigger}
    values = official_points({name: value for name, value in given.items() if value is not None})
    bases, error = dict.fromkeys(values, _GIVEN), AdviceError(f_cv, f_phi, ssb_cv)
    _check(error, paths, years, noise, seed)
    assumed = Assumptions(recent_years=recent_years, recruitment_years=recruitment_years, future=future)
    recent, schedule, interim = Recent.of(fit.model, recent_years), assumed.life_history(fit), Interim.of(fit)
    fit, problems = interim.fit, [*interim.problems, *recent.problems]
    curve = _curve(fit, curve, assumed, problems)
    pairs = stock_recruit_pairs(fit)
    if "blim" not in values:
        values["blim"], reason = suggested_blim(pairs)
        if values[lowest := min(values, key=values.__getitem__)] < values["blim"]:
            raise InputError(f"{OFFICIAL[lowest]} ({short(values[lowest])}) cannot be below Blim. {reason}")
        bases["blim"] = "From the estimates of SSB and recruitment"
        problems.append(reason)
    pairs = pairs.isel(year=np.isin(pairs["year"], fit.model.stock.years[assumed.recruited(fit.model)]))
    regression = SegmentedByStock if "stock" in pairs.dims else SegmentedFit
    segmented = regression.of(pairs, values["blim"]) if curve == "segmented" else None
    if "stock" in pairs.dims:
        problems.append("ICES's points are for the total of the stocks, and do not protect each of them by itself.")
    run = LongRun(fit, schedule, segmented, error, values["blim"], paths, years, noise, seed)
    search = PointSearch(run)
    peak = search.peak()

    sigma = noise * max(float(fit.series["ssb_log_se"][-1]), _LEAST_SIGMA)
    values.setdefault("bpa", values["blim"] * np.exp(_Z * sigma))
    bases.setdefault("bpa", f"Blim × exp(1.645 × {sigma:.2g})")
    if "btrigger" not in values:
        values["btrigger"], bases["btrigger"] = _trigger(fit, recent, run, peak, values["bpa"], sigma)
    values |= _rates(search, peak, values["btrigger"], problems)
    order = [*list(_BASES)[:-2], "blim", "bpa", "btrigger", "bmsy", "msy"]
    plateau = segmented.plateau if segmented else np.nan
    found = {name: float(values[name]) for name in order}
    return IcesPoints(found, _BASES | bases, _curves(search), pairs, curve, plateau, run.full_f_per_fbar, (*problems,))


def _check(error: AdviceError, paths: int, years: int, noise: float, seed: int) -> None:
    check_count("paths", paths, 1, 100_000)
    check_count("years", years, KEPT_YEARS + 10, 2000)
    check_count("seed", seed, 0, 2**32 - 1)
    check_between("f_phi", error.f_phi, -1, 1)
    for name, value in (("f_cv", error.f_cv), ("ssb_cv", error.ssb_cv), ("noise", noise)):
        if value not in (0, 1):
            check_between(name, value, 0, 1)


def _curve(fit: Fit, given: str | None, assumed: Assumptions, problems: list[str]) -> str:
    joint, choices = fit.model.joint, ("model", "segmented")
    if given is not None and given not in choices:
        raise InputError(f"There is no curve '{given}' for these points. {suggestion(str(given), choices)}")
    has_curve = exploited(joint).has_msy and joint.has_random_recruits
    whose = "Some stocks'" if any(each.curve.uses_ssb for each in numbers_at_home(joint)) else "The model's"
    lack = f"{whose} recruits do not depend on SSB, so they say nothing of the F at which the stock fails"
    if given == "model" and not has_curve:
        raise InputError(f"{lack}. Use curve='segmented'.")
    if given == "model" and assumed.chooses_recruits:
        raise InputError("The model's curve is fitted to all years, so recruitment_years need curve='segmented'.")
    if given is None and not has_curve:
        problems.append(f"{lack}. As at ICES, a segmented regression with its breakpoint at Blim stands in.")
    curve = given or choices[not has_curve or assumed.chooses_recruits]
    replaced = [
        own.fields[0]
        for own in numbers_at_home(joint)
        if curve == "segmented" and own.fields and not own.fields[0].sigmas[1:]
    ]
    used = [each for own in numbers_everywhere(joint) for each in own.fields if each not in replaced]
    if not all(each.process.is_stationary for each in used):
        raise InputError("The deviations in numbers wander without limit, so the stock has no equilibrium.")
    return curve


def _trigger(fit: Fit, recent: Recent, run: LongRun, peak: float, bpa: float, sigma: float) -> tuple[float, str]:
    if not (fit.series["fbar"].to_numpy()[recent.years.known][-_YEARS_AT_FMSY:] <= peak).all():
        return bpa, f"Bpa, since the last {_YEARS_AT_FMSY} years were not all fished at Fmsy or less"
    lows = {
        "The 5th percentile of SSB at Fmsy": run.at(peak, with_error=False).ssb[0],
        "The 5th percentile of the last SSB": float(fit.series["ssb"][-1]) * np.exp(-_Z * sigma),
    }
    basis = min(lows, key=lows.__getitem__)
    return (lows[basis], basis) if lows[basis] > bpa else (bpa, f"Bpa, which is above {basis[0].lower()}{basis[1:]}")


def _rates(search: PointSearch, peak: float, trigger: float, problems: list[str]) -> dict[str, float]:
    fp05, flim, unfished = search.at_limit(0, True, trigger), search.at_limit(1, False), search.run.at(0.0)
    never_safe, highest = unfished.ssb[0] <= search.run.limit, f"an Fbar of {short(search.most)}"
    fmsy = np.nan if never_safe else np.fmin(peak, fp05)
    if np.isnan(peak):
        problems.append(f"The median yield has no maximum below {highest}, so only Fp05 can set Fmsy.")
    if never_safe:
        problems.append(
            f"Even unfished, SSB is below Blim in {unfished.risk:.0%} of years, so no F is precautionary: there is no "
            "Fp05, and no Fmsy to advise on. Reconsider Blim."
        )
    elif missing := [name for name, value in (("Fp05", fp05), ("Flim", flim)) if np.isnan(value)]:
        problems.append(f"There is no {' or '.join(missing)}: SSB stays too far above Blim up to {highest}.")
    at_fmsy = search.run.at(fmsy) if np.isfinite(fmsy) else None
    return {
        "fmsy": fmsy,
        "fmsy_uncapped": peak,
        "fmsy_lower": search.range_about(fmsy, upper=False),
        "fmsy_upper": np.nan if never_safe else np.fmin(search.range_about(peak, upper=True), fp05),
        "fp05": fp05,
        "fpa": fp05,
        "flim": flim,
        "bmsy": at_fmsy.ssb[1] if at_fmsy else np.nan,
        "msy": at_fmsy.harvest[1] if at_fmsy else np.nan,
    }


def _curves(search: PointSearch) -> xr.Dataset:
    *by_quantile, risk = map(np.array, zip(*map(search.run.at, search.grid), strict=True))
    variables = zip(("ssb", "yield", "recruitment"), by_quantile, strict=True)
    return xr.Dataset(
        {name: (("fbar", "quantile"), each) for name, each in variables} | {"risk": ("fbar", risk)},  # type: ignore[operator]
        {"fbar": search.grid, "quantile": list(QUANTILES)},
    )
