"""Figures of catch advice: the scenarios, ICES's equilibrium points, and the advice by method."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ssbias.assessment.advice.by_method import AdviceComparison
from ssbias.assessment.advice.ices_points import IcesPoints
from ssbias.assessment.advice.scenarios import CatchScenarios
from ssbias.inference.labelling import short
from ssbias.report import style
from ssbias.report.picture import Picture, Pictures, panel, panels
from ssbias.report.style import BLUE, GREEN, GREY, ORANGE

_MARKS = {
    "fmsy": ("Fmsy", GREEN, "-"),
    "fp05": ("Fp05", "black", ":"),
    "flim": ("Flim", ORANGE, "-"),
    "btrigger": ("MSY Btrigger", GREEN, "--"),
    "blim": ("Blim", ORANGE, "--"),
}
_HEADLINES = ("msy_rule", "abc")
_ACCEPTED_RISK = 0.05


def scenario_pictures(scenarios: CatchScenarios) -> Pictures:
    rows = sum(style.plain(title).count("\n") + 1.15 for title in scenarios.values["title"])
    caption = "Each scenario's catch and the SSB that it leaves, on the plug-in path."
    caption += " A hollow mark is a target that cannot be met." * (not scenarios.values["met"].all())
    shown = panels(plot_scenarios, scenarios, ("catch", "next_ssb"))
    return {"scenarios": Picture.grid(shown, caption, height=1.2 + 0.2 * rows)}


def ices_pictures(points: IcesPoints) -> Pictures:
    shown = [*panels(plot_equilibrium, points, ("yield", "ssb")), panel(plot_risk, points), panel(plot_pairs, points)]
    caption = "The long run at constant F with advice error (medians and 90% bands), and the estimates behind Blim."
    return {"equilibrium": Picture.grid(shown, caption)}


def method_pictures(advice: AdviceComparison) -> Pictures:
    caption = f"{advice.target}: the catch by method (dots), and the range that holds 95% of each one's paths."
    return {"catch": Picture.grid([panel(plot_advice, advice)], caption, height=1.1 + 0.45 * len(advice.values))}


def plot_scenarios(axis: Axes, scenarios: CatchScenarios, name: str = "catch") -> None:
    """`catch` or `next_ssb`, from the least catch to the most."""
    style.require_choice("column", name, ("catch", "next_ssb"))
    values = scenarios.values.sort_values("catch", kind="stable")
    rows, is_headline = np.arange(len(values)), values.index.isin(_HEADLINES)
    colours = np.where(is_headline, BLUE, GREY)
    axis.hlines(rows, 0, values[name], color=colours.tolist(), linewidth=0.8, alpha=0.5)
    axis.scatter(
        values[name],
        rows,
        28,
        np.where(values["met"], colours, "white").tolist(),
        edgecolors=colours.tolist(),
        clip_on=False,
        zorder=3,
    )
    for row, value in enumerate(values[name].fillna(0)):
        axis.annotate(short(value), (value, row), (6, 0), textcoords="offset points", va="center", fontsize="small")
    if name == "next_ssb":
        _mark(axis, scenarios.points, "blim", "btrigger")
        style.legend_below(axis)
    is_beside = name == "next_ssb" and axis is not axis.figure.axes[0]
    axis.set_yticks(rows, [""] * len(rows) if is_beside else map(style.plain, values["title"]), fontsize="small")
    axis.set(xlim=(0, 1.2 * axis.get_xlim()[1]), ylim=(len(rows) - 0.4, -0.6))
    style.plain_x(axis)
    style.set_title(axis, f"Catch in {scenarios.year}" if name == "catch" else f"SSB in {scenarios.year + 1}")


def plot_equilibrium(axis: Axes, points: IcesPoints, name: str = "yield") -> None:
    style.require_choice("curve", name, ("yield", "ssb", "recruitment"))
    low, median, high = points.curves[name].transpose("quantile", "fbar")
    axis.fill_between(median["fbar"], low, high, color=BLUE, alpha=0.2, linewidth=0)
    axis.plot(median["fbar"], median, color=BLUE)
    if name == "ssb":
        _mark(axis, points.values, "blim", "btrigger", level=True)
    _along_f(axis, points)
    style.from_zero(axis)
    if name == "ssb":
        style.legend_below(axis)
    style.set_title(axis, style.NAMES.get(name, "Yield"))


def plot_risk(axis: Axes, points: IcesPoints) -> None:
    axis.plot(points.curves["fbar"], points.curves["risk"], color=BLUE)
    axis.axhline(_ACCEPTED_RISK, color=GREY, linewidth=0.8)
    _along_f(axis, points)
    axis.set_ylim(0, 1.02)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    style.set_title(axis, "Years with SSB below Blim")


def plot_pairs(axis: Axes, points: IcesPoints) -> None:
    ssb, blim = points.pairs["ssb"], points.values["blim"]
    axis.plot(ssb, points.pairs["recruitment"], "o", color=GREY, markersize=3.5)
    if points.curve == "segmented":
        axis.plot([0, blim, 1.03 * max(blim, float(ssb.max()))], [0, points.plateau, points.plateau], color=BLUE)
    _mark(axis, points.values, "blim", "btrigger")
    axis.set(xlabel="SSB", xlim=(0, None))
    style.from_zero(axis)
    style.plain_x(axis)
    style.set_title(axis, "Recruitment" + ", and the segmented regression" * (points.curve == "segmented"))


def plot_advice(axis: Axes, advice: AdviceComparison) -> None:
    values = advice.values
    axis.axvline(values.loc[advice.baseline, "catch"], color=GREY, linewidth=0.8)
    for row, (method, own) in enumerate(values.iterrows()):
        if pd.notna(own["catch"]):
            axis.plot(own[["lower", "upper"]], [row, row], color=BLUE, linewidth=5, alpha=0.25)
            axis.plot(own["catch"], row, "o", color=BLUE)
            change = "" if method == advice.baseline or pd.isna(own["change"]) else f" ({own['change']:+z.1f}%)"
            axis.annotate(short(own["catch"]) + change, (own["catch"], row), (4, 7), textcoords="offset points")
    titles = values["title"].where(values["catch"].notna(), values["title"] + "\n(not converged)")
    axis.set(yticks=range(len(values)), yticklabels=titles, ylim=(len(values) - 0.6, -0.8))
    style.plain_x(axis)
    style.set_title(axis, f"Catch advice for {advice.year}")


def _along_f(axis: Axes, points: IcesPoints) -> None:
    values = points.values
    if np.isfinite(ends := [values["fmsy_lower"], values["fmsy_upper"]]).all():
        axis.axvspan(ends[0], ends[1], color=GREEN, alpha=0.12, linewidth=0, label="Range of Fmsy")
    _mark(axis, values, "fmsy", "fp05", "flim")
    furthest = np.nanmax([0, *(values[name] for name in ("fmsy_uncapped", "fmsy_upper", "flim"))])
    axis.set(xlabel="Fbar", xlim=(0, min(1.4 * furthest or np.inf, float(points.curves["fbar"].max()))))


def _mark(axis: Axes, values: dict[str, float], *names: str, level: bool = False) -> None:
    for name in (name for name in names if np.isfinite(values.get(name, np.nan))):
        label, colour, dashes = _MARKS[name]
        (axis.axhline if level else axis.axvline)(values[name], color=colour, ls=dashes, linewidth=1, label=label)
