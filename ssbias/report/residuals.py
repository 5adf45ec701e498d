"""Figures of one-step-ahead residuals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from ssbias.assessment.diagnostics.residuals import Residuals
from ssbias.inference.labelling import Z95
from ssbias.report import style
from ssbias.report.picture import Picture, Pictures, panel, panels
from ssbias.report.style import BLUE, GREEN, GREY, ORANGE

_BUBBLE = 45  # the area for a residual of 1, in square points


def residual_pictures(residuals: Residuals) -> Pictures:
    values, pictures = residuals.values, {}
    kinds = panels(plot_quantiles, residuals, values["kind"].unique())
    of_totals = "Residuals of totals, each predicted from the earlier data. The band should hold 95% of them."
    of_ages = "Residuals at age: blue is more than predicted, and orange less."
    of_ages += " The oldest age of a composition has none." * bool((values["kind"] == "composition").any())

    def flagged(own: pd.DataFrame) -> str:
        fails = residuals.departs[pd.MultiIndex.from_frame(own[["kind", "series"]])].any()
        return " A series in orange type fails its test." if fails else ""

    totals = panels(plot_residuals, residuals, _in_order(residuals, values[values["age"].isna()]))
    aged = values[values["age"].notna()]
    bubbles = panels(plot_bubbles, residuals, labels := _in_order(residuals, aged))
    pictures["summary"] = Picture.grid(
        [panel(plot_moments, residuals)],
        "The mean and sd of each series' residuals, with 95% intervals. They should be 0 and 1"
        + (", though fitting F narrows those of catch totals." if (values["kind"] == "total").any() else ".")
        + " Crosses fail the test." * (not residuals.passed),
        height=1.1 + 0.23 * len(residuals.table),
    )
    if totals:
        pictures["totals"] = Picture.grid(totals, of_totals + flagged(values[values["age"].isna()]), height=2.3)
    if bubbles:
        spans = aged.groupby("series")["age"].agg(np.ptp)
        heights = [min(1.15 + 0.2 * spans[label], 6) for label in labels]
        pictures["at age"] = Picture.column(bubbles, heights, of_ages + flagged(aged))
    return pictures | {"quantiles": Picture.grid(kinds, "If the model is right, the residuals lie along the line.")}


def tests_in_order(residuals: Residuals) -> pd.DataFrame:
    """Its table, with each kind's series in the stock's order rather than in that of their first years."""
    by_kind = residuals.values.groupby("kind", sort=False)
    return residuals.table.loc[[(kind, series) for kind, own in by_kind for series in _in_order(residuals, own)]]


def plot_moments(axis: Axes, residuals: Residuals) -> None:
    """Each series' mean and sd, which should be 0 and 1."""
    table = tests_in_order(residuals)
    departs = residuals.departs[table.index].to_numpy()
    rows, error = np.arange(len(table)), Z95 / np.sqrt(table["count"].to_numpy())
    for name, target, scale, colour in (("mean", 0, 1, BLUE), ("sd", 1, table["sd"].to_numpy() / np.sqrt(2), GREEN)):
        values, level = table[name].to_numpy(), rows + 0.3 * target - 0.15
        axis.axvline(target, color=colour, linewidth=0.8)
        axis.hlines(level, values - scale * error, values + scale * error, color=colour, linewidth=1)
        fails = departs & (table[f"p of {name}"] < residuals.level).to_numpy()
        axis.plot(values[~fails], level[~fails], "o", color=colour, markersize=4, label=name.replace("mean", "Mean"))
        axis.plot(values[fails], level[fails], "X", color=ORANGE, markersize=8)
    names = residuals.values.groupby("series")["name"].first()
    labels = [style.plain(f"{style.named(series, names[series])} ({kind})", 90) for kind, series in table.index]
    axis.set_yticks(rows, labels, fontsize="small")
    axis.set_ylim(len(table) - 0.4, -0.6)
    style.legend(axis, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    style.set_title(axis, "Residuals")


def plot_residuals(axis: Axes, residuals: Residuals, series: str) -> None:
    """The residuals of a series' totals, or of a covariate, over the band that should hold 95% of them."""
    own = _of_series(residuals.values.query("age.isna()"), series)
    axis.axhspan(-Z95, Z95, color=GREY, alpha=0.1, linewidth=0)
    axis.axhline(0, color=GREY, linewidth=0.8)
    axis.vlines(own["year"], 0, own["residual"], color=_by_sign(own["residual"]), linewidth=1)
    axis.scatter(own["year"], own["residual"], 12, _by_sign(own["residual"]))
    style.year_axis(axis)
    _title(axis, residuals, own)


def plot_bubbles(axis: Axes, residuals: Residuals, series: str) -> None:
    """The residuals of a series at age. Area is size; blue is above the prediction and orange below."""
    own = _of_series(residuals.values.query("age.notna()"), series)
    ages, look = own["age"].astype(int), {"alpha": 0.65, "linewidths": 0}
    axis.scatter(own["year"], ages, _BUBBLE * own["residual"].abs(), _by_sign(own["residual"]), **look)  # type: ignore[arg-type]
    for size in (2, 1, -1, -2):
        axis.scatter([], [], _BUBBLE * abs(size), BLUE if size > 0 else ORANGE, label=f"{size:+d}", **look)  # type: ignore[arg-type]
    years = residuals.values.query("age.notna()")["year"]
    axis.set(ylim=(ages.min() - 0.6, ages.max() + 0.6), xlim=(years.min() - 1, years.max() + 1))
    style.age_axis(axis, "y")
    style.legend(axis, loc="center left", bbox_to_anchor=(1, 0.5))
    style.year_axis(axis)
    _title(axis, residuals, own)


def plot_quantiles(axis: Axes, residuals: Residuals, kind: str = "composition") -> None:
    """The residuals of one kind against the quantiles of a standard normal."""
    style.require_choice("kind", kind, residuals.values["kind"].unique())
    found = np.sort(residuals.values.loc[residuals.values["kind"] == kind, "residual"].dropna())
    axis.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axis.plot(stats.norm.ppf((np.arange(len(found)) + 0.5) / len(found)), found, ".", color=BLUE, markersize=4)
    axis.set(xlabel="Standard normal quantile", ylabel="Residual")
    style.set_title(axis, f"All {kind}s")


def _of_series(values: pd.DataFrame, series: str) -> pd.DataFrame:
    style.require_choice("series", series, values["series"].unique())
    return values[values["series"] == series]


def _by_sign(residuals: pd.Series) -> list[str]:
    return [BLUE if residual > 0 else ORANGE for residual in residuals]


def _title(axis: Axes, residuals: Residuals, own: pd.DataFrame) -> None:
    kind, series, name = own[["kind", "series", "name"]].iloc[0]
    style.set_title(axis, style.named(series, name), ORANGE if residuals.departs[kind, series] else "black")


def _in_order(residuals: Residuals, values: pd.DataFrame) -> list[str]:
    """Fleets first, and `index 10` after `index 9`."""
    return sorted(values["series"].unique(), key=lambda label: (label not in residuals.fleets, len(label), label))
