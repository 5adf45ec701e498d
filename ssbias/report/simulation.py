"""Figures of simulated populations and data, against the fit that they came from."""

import xarray as xr
from matplotlib.axes import Axes

from ssbias.inference.simulation import Simulation
from ssbias.report import style
from ssbias.report.fit import estimate_title, series_with_totals
from ssbias.report.picture import Picture, Pictures, panels
from ssbias.report.stock import series_titles

_MOST_LINES, _FEWEST_FOR_BAND = 5, 20


def simulation_pictures(simulation: Simulation) -> Pictures:
    count = len(simulation)
    drawn = f"the first {_MOST_LINES} of {count:,} replicates" if count > _MOST_LINES else "each replicate"
    drawn += " (thin lines)" + ", their median and 95% band" * (count >= _FEWEST_FOR_BAND)
    truth = panels(plot_truth, simulation, ("ssb", "fbar", "recruitment"))
    pictures = {"truth": Picture.grid(truth, f"Simulated populations: {drawn}, and the fit's estimates (dots).")}
    if totals := panels(plot_simulated_totals, simulation, series_with_totals(simulation.fit)):
        pictures["totals"] = Picture.grid(totals, f"Simulated totals: {drawn}, and the real ones (dots).", height=2.7)
    return pictures


def plot_truth(axis: Axes, simulation: Simulation, name: str) -> None:
    _replicates(axis, simulation.truth[name], simulation.fit.series[name])
    style.from_zero(axis)
    style.set_title(axis, estimate_title(simulation.fit, name))


def plot_simulated_totals(axis: Axes, simulation: Simulation, series: str) -> None:
    fit, stock = simulation.fit, simulation.fit.model.stock
    _replicates(axis, simulation.data["total"].sel(series=series), fit.series["observed_total"].sel(series=series))
    style.log_scale(axis)
    style.set_title(axis, series_titles(stock)[stock.series_labels.index(series)])


def _replicates(axis: Axes, drawn: xr.DataArray, real: xr.DataArray) -> None:
    axis.plot(drawn["year"], drawn[:_MOST_LINES].T, color=style.BLUE, linewidth=0.6, alpha=0.7)
    if len(drawn) >= _FEWEST_FOR_BAND:
        style.with_quantiles(axis, drawn)
    axis.plot(real["year"], real, ".", color="black", markersize=4)
    style.year_axis(axis)
