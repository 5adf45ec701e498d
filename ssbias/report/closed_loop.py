"""The figures and the report of `mse`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ssbias.display import Verdict
from ssbias.experiments.closed_loop import wording
from ssbias.experiments.closed_loop.result import Evaluation
from ssbias.report import style
from ssbias.report.page import Box, Checklist, Sections, settings_and_versions, unless_empty
from ssbias.report.picture import Picture, Pictures, panel, panels
from ssbias.report.style import BLUE, GREY, ORANGE

_WORMS = 3
_LIMITS = {"ssb": "ssb_limit", "f": "f_limit"}
_PRECAUTIONARY = 0.05  # ICES's bound on risk 3
_MARKERS = "osD^vP<>X"


def evaluation_pictures(study: Evaluation) -> Pictures:
    headings = ("; ".join(filter(None, (truth and f"Truth: {truth}", own))) for truth, own in study.names)
    worms = [
        (heading, [panel(plot_worms, study, at, name) for name in ("ssb", "catch", "f")])
        for at, heading in enumerate(headings)
    ]
    bands = "The bands hold 50% and 90% of the replicates. The thin lines are the same replicates in every arm."
    trade_offs = panels(plot_trade_off, study, ("risk_3", "catch_variability", "overfishing"))
    by_year = panels(plot_by_year, study, ("risk", "error"))
    pictures = {
        "worms": Picture.groups(worms, f"The true stock. {bands}", columns=3, height=2.1, same_y=len(worms) <= 4),
        "trade-offs": Picture.grid(trade_offs, "Yield against its costs, with 95% Monte Carlo intervals.", height=4.2),
        "by year": Picture.grid(by_year, "Risk, and the median error of the assessments behind each year.", height=3.8),
    }
    if count := study.differences["arm"].nunique():
        paired = panels(plot_differences, study, ("catch", "risk_1", "ssb_bias"))
        caption = "Each arm less the baseline of its truth, on the same random numbers, with 95% intervals."
        pictures["differences"] = Picture.grid(paired, caption, height=1.8 + 0.45 * count)
    return pictures


def evaluation_sections(study: Evaluation) -> Sections:
    pictures, intervals = evaluation_pictures(study), "with 95% Monte Carlo intervals"
    rest = tuple(name for name in wording.TITLES if name not in wording.SHOWN)
    against = {study.names[at][1] for at in study.differences["against"]}
    baseline = f"[{against.pop()}]" if len(against) == 1 else "the first arm whose assessment has the true corrections"
    paired = f"Each arm against {baseline}, on the same random numbers, {intervals}."
    checks = [Verdict(problem, None if study.converged else False) for problem in study.problems]
    definitions = (
        "Risk 1 is the chance that SSB is below the limit, averaged over years; risk 3 is that of the worst year; and "
        f"risk 2 that of its happening at all. Overfishing is an F above the true F at {study.settings['spr']:g}% SPR. "
        "The bias is that of an assessment's last SSB."
    )
    return {
        "Verdict": [
            Box([study.answer, f"{study.heading()}."]),
            Checklist(checks or [Verdict("No assessment failed, and every catch was taken.", True)]),
            *unless_empty(study.table, f"Yield and risk, {intervals}."),
            definitions,
        ],
        "Trade-offs": [
            *(pictures[name] for name in ("trade-offs", "differences") if name in pictures),
            *unless_empty(wording.readable(study.differences, study.names), paired),
            *unless_empty(wording.readable(study.performance, study.names, rest), f"Other metrics, {intervals}."),
        ],
        "Trajectories": [pictures["by year"], pictures["worms"]],
        "Settings": settings_and_versions({"name": study.name, "seed": study.seed} | study.settings),
    }


def plot_worms(axis: Axes, study: Evaluation, arm: int = 0, name: str = "ssb") -> None:
    """The median and the bands of `ssb`, `catch` or `f`, and the first few replicates."""
    own = study.arms[arm]
    values, years = own.grid(name), own.grid("year")[0]
    lowest, low, median, high, highest = np.nanquantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    for bottom, top in ((lowest, highest), (low, high)):
        axis.fill_between(years, bottom, top, color=BLUE, alpha=0.16, linewidth=0)
    axis.plot(years, median, color=BLUE, linewidth=2, label="median", marker="o" * (len(years) == 1))
    axis.set_ylim(axis.get_ylim())  # one wild replicate must not flatten the rest
    for at, worm in enumerate(values[:_WORMS]):
        axis.plot(years, worm, color=GREY, linewidth=0.6, label=None if at else "single replicates")
    if name in _LIMITS and np.isfinite(limits := own.grid(_LIMITS[name])).any():
        limit = np.nanmedian(limits, axis=0)
        axis.plot(
            years,
            limit,
            color=ORANGE,
            linestyle="--",
            linewidth=1.2,
            label=f"SSB limit; F at {study.settings['spr']:g}% SPR",
        )
        axis.set_ylim(top=max(axis.get_ylim()[1], 1.05 * limit.max()))
    style.from_zero(axis)
    style.year_axis(axis)
    style.legend_below(axis)
    style.set_title(axis, style.NAMES.get(name, "F"))


def plot_trade_off(axis: Axes, study: Evaluation, cost: str = "risk_3") -> None:
    """Each arm's mean catch against another metric."""
    metrics = study.performance.set_index(["arm", "metric"])[["value", "lower", "upper"]]
    for at, (label, look) in enumerate(_looks(study)):
        (x, *x_ends), (y, *y_ends) = (metrics.loc[at, name].to_numpy() for name in (cost, "catch"))
        look["linestyle"] = ""
        errors: Any = {"xerr": np.abs(np.subtract(x_ends, x))[:, None], "yerr": np.abs(np.subtract(y_ends, y))[:, None]}
        axis.errorbar(x, y, **errors, **look, elinewidth=0.9, label=label)
    if cost == "risk_3":
        axis.axvline(_PRECAUTIONARY, color=GREY, linestyle=":", linewidth=1)
    axis.set_xlim(left=max(axis.get_xlim()[0], -0.02 * axis.get_xlim()[1]))
    axis.xaxis.set_major_formatter(PercentFormatter(1))
    axis.set(xlabel=_title(cost), ylabel="Mean catch")
    style.legend_below(axis)


def plot_differences(axis: Axes, study: Evaluation, metric: str = "catch") -> None:
    """Catch and SSB as shares of the baseline, and the other metrics in points."""
    looks, is_amount = _looks(study), metric in wording.AMOUNTS
    for place, row in enumerate(study.differences[study.differences["metric"] == metric].to_dict("records")):
        (label, look), unit = looks[row["arm"]], (row["baseline"] or np.nan) if is_amount else 1
        value, *ends = (100 * row[name] / unit for name in ("value", "lower", "upper"))
        axis.plot(ends, [-place] * 2, color=look["color"])
        axis.plot(value, -place, **look | {"linestyle": ""}, label=label)
    axis.axvline(0, color=GREY, linestyle=":", linewidth=1)
    axis.margins(y=0.3)
    axis.set(yticks=[], xlabel="Difference, %" if is_amount else "Difference, percentage points")
    axis.spines["left"].set_visible(False)
    style.legend_below(axis)
    style.set_title(axis, _title(metric))


def plot_by_year(axis: Axes, study: Evaluation, name: str = "risk") -> None:
    """`risk`, or the median `error` in the last SSB."""
    for arm, (label, look) in zip(study.arms, _looks(study), strict=True):
        errors = arm.rows.groupby("year")["ssb_error"].median()
        shown = (errors.index, arm.below.mean(axis=0)) if name == "risk" else (errors.dropna().index, errors.dropna())
        axis.plot(*shown, **look, markersize=3, linewidth=1.2, label=label)
    axis.axhline(_PRECAUTIONARY if name == "risk" else 0, color=GREY, linestyle=":", linewidth=1)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    style.year_axis(axis)
    style.legend_below(axis)
    style.set_title(axis, "Chance that SSB is below the limit" if name == "risk" else "Error in the last assessed SSB")


def _title(metric: str) -> str:
    return wording.TITLES[metric][0].upper() + wording.TITLES[metric][1:]


def _looks(study: Evaluation) -> list[tuple[str, dict[str, Any]]]:
    """A colour for each kind of management, and a marker for each truth."""
    truths, kinds = (list(dict.fromkeys(each)) for each in zip(*study.names, strict=True))
    by_kind = dict(zip(kinds, style.looks(), strict=False))
    return [
        (
            style.plain(f"{own}; truth: {truth}" if truth else own, 80),
            by_kind[own] | {"fillstyle": "none", "marker": _MARKERS[truths.index(truth) % len(_MARKERS)]},
        )
        for truth, own in study.names
    ]
