"""Figures of several fits."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ssbias.assessment.diagnostics.sensitivity import Sensitivity, by_run
from ssbias.inference.by_stock import of_stock, stock_names
from ssbias.inference.result import Fit
from ssbias.report import style
from ssbias.report.picture import Picture, Pictures, failure, panel, panels
from ssbias.report.places import estimated
from ssbias.report.stock import series_titles

_SERIES = ("ssb", "fbar", "recruitment")


def sensitivity_pictures(runs: Sensitivity) -> Pictures:
    converged = {name: fit for name, fit in runs.fits.items() if fit.converged}
    return runs_pictures(runs.fits) | {"selectivity": selectivity_picture(converged)}


def runs_pictures(fits: Mapping[str, Fit]) -> Pictures:
    """The overlay of totals, and one for each of several stocks, which are matched by name."""
    pictures = overlay_pictures(by_run(fits))
    for name in dict.fromkeys(name for fit in fits.values() if fit.converged for name in stock_names(fit.model)):
        own = {
            label: dataclasses.replace(fit, series=of_stock(fit.series, stock_names(fit.model).index(name)))
            for label, fit in fits.items()
            if name in stock_names(fit.model)
        }
        picture = overlay_pictures(by_run(own))["estimates"]
        pictures[f"estimates of {name}"] = dataclasses.replace(picture, caption=f"{name} alone. {picture.caption}")
    return pictures


def overlay_pictures(series: xr.Dataset) -> Pictures:
    """From `ssb`, `fbar`, `recruitment` and their `_log_se`, by run and year. A run that failed is NaN."""
    if not (drawn := _converged(series)):
        return failure("NOT CONVERGED: none of the fits has estimates to draw", ())
    shown, caption = panels(plot_runs, series, _SERIES), f"Estimates by fit, over the 95% intervals of '{drawn[0]}'"
    if len(drawn) > 1:
        shown += panels(plot_runs, series, _SERIES, relative=True)
        caption += ", and below, their differences from it"
    legend = 0.04 * sum(len(str(run)) + 9 for run in series["run"].values) / 13
    return {"estimates": Picture.grid(shown, f"{caption}.", height=min(2.9 + legend, 4.5))}


def plot_runs(axis: Axes, series: xr.Dataset, name: str, relative: bool = False) -> None:
    drawn = _converged(series)
    first = series.sel(run=drawn[0])
    if relative:
        series = series.assign({name: series[name] / first[name].where(first[name] > 0) - 1})
    else:
        style.with_band(axis, first, name, style.GREY)
    looks = _looks()
    for run in series["run"].values:
        if run in drawn:
            axis.plot(series["year"], series[name].sel(run=run), label=style.plain(run, 56), **next(looks))
        else:
            axis.plot([], [], "x", color=style.GREY, label=style.plain(f"{run} (not converged)", 56))
    if relative:
        axis.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        axis.set_ylabel(style.units(series[name]))
        style.from_zero(axis)
        axis.set_ylim(top=min(axis.get_ylim()[1], 2.5 * float(series[name].max())))
    style.year_axis(axis)
    style.legend_below(axis)
    style.set_title(axis, f"{style.NAMES[name]}{': difference' * relative}".replace("Spawning biomass:", "SSB:"))


def selectivity_picture(fits: Mapping[str, Fit]) -> Picture:
    titles = dict.fromkeys(title for fit in fits.values() for title in series_titles(fit.model.stock))
    return Picture.grid(
        panels(plot_selectivities, fits, titles), "Selectivity at age in each fit's last year.", height=2.7
    )


def plot_selectivities(axis: Axes, fits: Mapping[str, Fit], title: str) -> None:
    for (name, fit), look in zip(fits.items(), _looks(), strict=False):
        titles = series_titles(fit.model.stock)
        curve = estimated(fit)["selectivity"][titles.index(title), -1].to_series() if title in titles else pd.Series()
        axis.plot(curve, label=style.plain(name, 56), **look)
    style.from_zero(axis)
    style.age_axis(axis)
    style.legend_below(axis)
    style.set_title(axis, title)


def aic_pictures(table: pd.DataFrame) -> Pictures:
    if not {"delta_aic", "weight"} <= set(table):
        return {}
    caption = "AIC above the lowest, with each model's Akaike weight. Models within 2 (dotted) are hard to tell apart."
    return {"aic": Picture.grid([panel(plot_aic, table)], caption, height=1 + 0.36 * len(table))}


def plot_aic(axis: Axes, table: pd.DataFrame) -> None:
    rows, delta = np.arange(len(table)), table["delta_aic"].to_numpy()
    axis.hlines(rows, 0, delta, color=style.BLUE)
    axis.plot(delta, rows, "o", color=style.BLUE, clip_on=False)
    for row, gap, weight in zip(rows, delta, table["weight"], strict=True):
        text, colour = ("not converged", style.ORANGE) if np.isnan(gap) else (f"{gap:.1f}  ({weight:.0%})", "black")
        axis.annotate(text, (np.nan_to_num(gap), row), (8, 0), textcoords="offset points", va="center", color=colour)
    axis.axvline(2, color=style.GREY, linestyle=":", linewidth=0.8, zorder=0)
    axis.set_yticks(rows, [style.plain(name) for name in table.index])
    axis.set(xlim=(0, 1.2 * max(4, np.nan_to_num(delta).max(initial=0))), ylim=(len(table) - 0.4, -0.6))
    style.set_title(axis, "AIC above the lowest")


def _looks() -> Iterator[dict[str, Any]]:
    """The first fit is black."""
    yield {"color": "black", "linewidth": 1.8}
    yield from ({"linewidth": 1.2, **look} for look in style.looks())


def _converged(series: xr.Dataset) -> list[str]:
    return series["run"].values[series["ssb"].notnull().any("year")].tolist()
