"""The table of catch scenarios: the rows of an ICES advice sheet, and an OFL with its P* ABC."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssbias.assessment.advice.advice_year import AdviceYear, InterimTargets, catch_in
from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.benchmarks import OFFICIAL, Benchmarks, official_points
from ssbias.assessment.advice.ices_points import IcesPoints, ices_points
from ssbias.assessment.advice.projection import PATHS
from ssbias.assessment.advice.reference_points import ReferencePoints
from ssbias.assessment.advice.sheet import BIOMASSES, AdviceSheet, ices_rows
from ssbias.assessment.advice.shortfalls import shortfalls
from ssbias.assessment.advice.targets import TargetReader, YearTarget, listed, title_of
from ssbias.assessment.finding import Finding, check_between, converged_fit, short
from ssbias.errors import InputError
from ssbias.inference.result import Fit, FitLike

P_STAR = 0.4
_LONG_PATHS = (250, 2000)  # for ICES's points: fewer cost no less, and many more take minutes


@dataclass(frozen=True, eq=False, repr=False)
class CatchScenarios(Finding):
    """Each row is the plug-in path. Only `risk` comes from the stochastic paths, which all take the row's catch."""

    year: int  # of the advice
    values: pd.DataFrame  # by scenario. Changes are in percent, and `risk` is the chance that `next_ssb` is below Blim
    interim: pd.DataFrame  # by year
    points: dict[str, float]  # F's are Fbar
    equilibrium: IcesPoints | None  # unless official points made it needless
    ofl_sigma: float  # the sd of log OFL behind the ABC
    assumptions: tuple[str, ...]
    problems: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        year, later = self.year, self.year + 1
        titles = {"catch": f"catch {year}", "full_f": "full F", "fbar": "Fbar", "ssb": f"SSB {year}"}
        titles |= {"next_ssb": f"SSB {later}", "ssb_change": "SSB change, %", "advice_change": "advice change, %"}
        titles |= {"risk": f"P(SSB {later} < Blim)"}
        titles |= {name: name.replace("next_ssb", f"SSB {later}") for name in self.values if "next_ssb" in name}
        values = self.values.assign(
            title=self.values["title"].where(self.values["met"], lambda title: title + " (not met)")
        )
        shown = values.set_index("title").drop(columns="met").dropna(axis=1, how="all")
        shown = shown.round({"ssb_change": 1, "advice_change": 1}) + 0.0  # which turns -0 into 0
        return shown.rename(columns=titles).rename_axis("scenario")

    @property
    def verdict(self) -> str:
        catch, parts = self.values["catch"], []
        if "msy_rule" in catch:
            why = f", since even unfished, SSB in {self.year + 1} is below Blim" * (not catch["msy_rule"])
            parts.append(f"the ICES MSY rule gives a catch of {short(catch['msy_rule'])}{why}")
        if "abc" in catch:
            limit = self.values.at["ofl", "title"]
            parts.append(f"the {limit}, is {short(catch['ofl'])} and the ABC {short(catch['abc'])}")
        summary = "; ".join(parts) or f"the same F gives a catch of {short(catch['status_quo'])}"
        return " ".join([f"For {self.year}, {summary}.", *self.assumptions])

    def summary(self) -> dict[str, Any]:
        return {
            "year": self.year,
            "rows": self.values.to_dict(orient="index"),
            "interim": self.interim.reset_index().to_dict(orient="list"),
            "points": self.points,
            "ofl_sigma": self.ofl_sigma,
            "assumptions": self.assumptions,
        }


def catch_scenarios(
    fit: FitLike,
    interim: InterimTargets = None,
    *,
    points: IcesPoints | Mapping[str, float] | None = None,
    reference: ReferencePoints | None = None,
    previous_advice: float | None = None,
    p_star: float = P_STAR,
    ofl_cv: float | None = None,
    extra: Mapping[str, YearTarget] | None = None,
    posterior: Any = None,
    paths: int = PATHS,
    seed: int = 0,
    **assumptions: Any,
) -> CatchScenarios:
    """The catch, F and SSB in the year of advice under each of the usual options.

    Args:
        fit: a fit that converged.
        interim: the targets, as in `project`, of the years between the last known catch and the advice. By default
            one year at the last known F. With `[]`, the advice is for the year after that catch.
        points: the result of `ices_points`, or official ones, as `{"fmsy": 0.31, "blim": 107000}`, with F as Fbar.
            Unless `fmsy` is among them, `ices_points` finds the rest. `fofl` is the full F of the OFL.
        reference: without `fofl` or an official `fmsy`, the OFL is at its F at MSY, or else at X% SPR.
        previous_advice: for the rollover and the change in advice. By default the catch of the year before.
        p_star: the chance of overfishing that the ABC accepts.
        ofl_cv: the CV of the OFL, which is taken as lognormal. By default that of the paths.
        extra: further rows, each a target by its title.
        posterior, paths, seed: as in `project`.
        **assumptions: `project`'s `recent_years`, `recruitment`, `recruitment_years`, `future`, `continued`,
            `first_year` and `rho`.

    Returns:
        The `table`, the same as plain `values`, the `interim` years, and the `points` that were used.

    Example:
        >>> official = {"fmsy": 0.25, "blim": 8000, "btrigger": 12000}
        >>> scenarios = ssbias.catch_scenarios(ssbias.fit("example"), {"catch": 3000}, points=official)
        >>> scenarios.year, scenarios.table.index[0]
        (2026, 'ICES MSY rule')
    """
    fit = converged_fit(fit, "give advice")
    check_options(previous_advice, p_star, ofl_cv)
    timing = AdviceYear.of(fit.model, Assumptions(**assumptions), interim)
    forecast, step, given = timing.forecast(fit, paths, posterior, seed), timing.step, official_points(points)
    if not isinstance(extra := {} if extra is None else extra, Mapping):
        raise InputError(f"extra takes targets by title, as {{'TAC + 15%': {{'catch': 9200}}}}, not {extra!r}.")
    for target in listed([{"f": 0}, *extra.values()], "extra"):  # before any long work
        timing.plan(TargetReader(fit.model.stock, 0), target)
    equilibrium, problems = _equilibrium(fit, points, given, timing.assumed, paths, seed)
    benchmarks = Benchmarks(forecast, reference, official_points(equilibrium) | given)
    sheet, known, year = AdviceSheet(timing, benchmarks), dict(benchmarks.official), int(forecast.years[step])
    leading, before = sheet.plan({"f": 0})[:step], sheet.plug_in({"f": 0}).isel(year=slice(step))
    words = [*(equilibrium.caveats if equilibrium else ()), *[f"Before {year}: {title_of(leading)}."] * bool(step)]
    if previous_advice is None:
        previous_advice = float(before["catch"][-1]) if step else catch_in(fit, year - 1)
        words.append(f"The catch of {year - 1} ({short(previous_advice)}) stands in for the previous advice.")
    official = {} if isinstance(points, IcesPoints) else given
    limits, sigma, about_limits = sheet.overfishing(official, p_star, ofl_cv)
    own = {f"extra_{number}": (str(title), extra[title]) for number, title in enumerate(extra, start=1)}
    rows = ices_rows(known, year, year - 1 if step else forecast.recent.last_year, previous_advice) | limits | own
    values, missed = sheet.tabulate(rows, previous_advice)
    problems += [*benchmarks.problems, *about_limits, *shortfalls(leading, before), *missed]
    words, sentences = words + timing.assumed.in_words(fit.model), dict.fromkeys([*forecast.problems, *problems])
    years = before.drop_dims(["fleet", "stock"], errors="ignore").to_dataframe()
    return CatchScenarios(year, values, years, known, equilibrium, sigma, tuple(words), tuple(sentences))


def check_options(previous_advice: float | None, p_star: float, ofl_cv: float | None) -> None:
    if p_star != 0.5:
        check_between("p_star", p_star, 0, 0.5)
    if previous_advice not in (None, 0):
        check_between("previous_advice", previous_advice, 0, np.inf)
    if ofl_cv is not None:
        check_between("ofl_cv, a ratio and not a percentage,", ofl_cv, 0, 10)


def _equilibrium(
    fit: Fit, points: Any, given: dict[str, float], assumed: Assumptions, paths: int, seed: int
) -> tuple[IcesPoints | None, list[str]]:
    if isinstance(points, IcesPoints):
        return points, list(points.problems)
    if "fmsy" in given:
        lacking = [OFFICIAL[name] for name in ("blim", "btrigger") if name not in given]
        return None, [f"The ICES MSY rule has no row, since the points lack {' and '.join(lacking)}."] * bool(lacking)
    shared = {name: getattr(assumed, name) for name in ("recent_years", "recruitment_years", "future")}
    paths = int(np.clip(paths, *_LONG_PATHS))
    try:
        found = ices_points(fit, **{name: given.get(name) for name in BIOMASSES}, **shared, paths=paths, seed=seed)  # type: ignore[arg-type]
    except InputError as error:
        return None, [f"ICES's reference points could not be found. {error}"]
    return found, list(found.problems)
