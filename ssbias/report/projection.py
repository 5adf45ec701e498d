"""Figures of projections."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ssbias.assessment.advice.biology import catch_weight
from ssbias.assessment.advice.interim import Interim
from ssbias.assessment.advice.projection import Projection
from ssbias.inference.by_stock import names_in, stock_names
from ssbias.inference.result import Fit
from ssbias.report import style
from ssbias.report.picture import Picture, Pictures, panels
from ssbias.report.style import BLUE, GREY, ORANGE

_YEARS_SHOWN = 10
_FLEET_TITLES = {"catch_by_fleet": "Catch by fleet", "full_f_by_fleet": "F by fleet"}
_STOCK_TITLES = {
    "stock_ssb": "SSB by stock",
    "stock_catch": "Catch by stock",
    "stock_recruitment": "Recruitment by stock",
}


def projection_pictures(projection: Projection) -> Pictures:
    shown = panels(_plot_quantity, projection, ("ssb", "catch", "full_f", "recruitment"))
    shown += panels(plot_by_stock, projection, [name for name in _STOCK_TITLES if name in projection.paths])
    shown += panels(plot_by_fleet, projection, [name for name in _FLEET_TITLES if name in projection.paths])
    shown += panels(_plot_quantity, projection, [name for name in ("landings", "discards") if name in projection.paths])
    caption = f"{projection.title}. The bands hold 95% of the paths."
    return {"paths": Picture.grid(shown, caption, columns=2, height=2.6)}


def projections_picture(projections: Iterable[Projection], fit: Fit) -> Picture:
    """A row for each."""
    rows = [(each.title, panels(_plot_quantity, each, ("ssb", "catch", "fbar"), fit=fit)) for each in projections]
    caption = "The fit's last years (grey) and each projection, with 95% bands."
    return Picture.groups(rows, caption, columns=3, height=2.0, same_y=True)


def stocks_pictures(projections: Iterable[Projection], fit: Fit) -> list[Picture]:
    """The same by stock, if there are several."""
    rows = [(each.title, panels(plot_by_stock, each, _STOCK_TITLES, fit=fit)) for each in projections]
    caption = "Each stock's last estimates, and the median and 95% band of its paths."
    return [Picture.groups(rows, caption, columns=3, height=2.0, same_y=True)] if stock_names(fit.model) else []


def plot_projection(axis: Axes, projection: Projection, name: str = "ssb", fit: Fit | None = None) -> None:
    """The plug-in path, and the median, mean and 95% band of the stochastic ones, after the last years of `fit`."""
    _draw(axis, projection, name, fit)
    style.legend(axis, ncols=2)
    style.set_title(axis, projection.title)
    axis.set_ylabel(_title(name))


def plot_by_fleet(axis: Axes, projection: Projection, name: str = "catch_by_fleet") -> None:
    """Each fleet's median and 95% band."""
    style.require_choice("projection of", name, [each for each in projection.paths if "fleet" in str(each)])
    paths = projection.paths[name]
    for fleet, look in zip(paths["fleet"].values, style.looks(), strict=False):
        _spread(axis, paths.sel(fleet=fleet), look["color"], fleet.capitalize())
    style.from_zero(axis)
    style.legend(axis, ncols=2)
    style.set_title(axis, _title(name))


def plot_by_stock(axis: Axes, projection: Projection, name: str = "stock_ssb", fit: Fit | None = None) -> None:
    """Each stock's median and 95% band, after the last years of `fit`."""
    style.require_choice("projection of", name, [each for each in _STOCK_TITLES if each in projection.paths])
    start, series = int(projection.paths["year"][0]), Interim.of(fit).fit.series if fit else {}
    for at, (stock, look) in enumerate(zip(names_in(projection.paths), style.looks(), strict=False)):
        _spread(axis, projection.paths[name].isel(stock=at), look["color"], style.plain(stock))
        if name in series:
            past = series[name].isel(stock=at).sel(year=slice(start - _YEARS_SHOWN, start - 1))
            axis.plot(past["year"], past, color=look["color"], linewidth=1)
    style.from_zero(axis)
    if fit:
        style.legend_below(axis)
    else:
        style.legend(axis, ncols=2)
    style.set_title(axis, _STOCK_TITLES[name])


def _plot_quantity(axis: Axes, projection: Projection, name: str, fit: Fit | None = None) -> None:
    """As one of several panels, which share a legend."""
    _draw(axis, projection, name, fit)
    style.legend_below(axis)
    style.set_title(axis, style.fbar_title(*fit.model.stock.fbar_ages) if fit and name == "fbar" else _title(name))


def _draw(axis: Axes, projection: Projection, name: str, fit: Fit | None) -> None:
    style.require_choice("projection of", name, [each for each, own in projection.paths.items() if own.ndim == 2])
    paths, years = projection.paths[name], projection.plug_in["year"]
    if fit is not None:
        _past(axis, Interim.of(fit).fit, name, int(years[0]))
    marker = _spread(axis, paths, BLUE, "Median")
    axis.plot(years, paths.mean("path"), color=BLUE, marker=marker, linestyle="--", label="Mean")
    axis.plot(years, projection.plug_in[name], color="black", marker=marker, linestyle=":", label="Plug-in")
    if name == "ssb" and projection.limit is not None:
        axis.axhline(projection.limit, color=ORANGE, linewidth=1, label="Limit")
    style.from_zero(axis)


def _spread(axis: Axes, paths: xr.DataArray, colour: str, label: str) -> str:
    """The median and the band. Returns the marker that suits so many years."""
    years, (low, median, high) = (
        paths["year"],
        np.quantile(paths.transpose("path", "year"), [0.025, 0.5, 0.975], axis=0),
    )
    marker = "." if len(years) <= 20 else ""
    axis.fill_between(years, low, high, color=colour, alpha=0.2, linewidth=0 if len(years) > 1 else 6)
    axis.plot(years, median, color=colour, marker=marker, label=label)
    style.year_axis(axis)
    return marker


def _past(axis: Axes, fit: Fit, name: str, start: int) -> None:
    stock = fit.model.stock
    shown = (stock.years < start) & (stock.years >= start - _YEARS_SHOWN)
    if name == "catch":
        caught = fit.series["predicted_at_age"].values[: len(stock.fleets)] * catch_weight(stock).mT
        axis.plot(stock.years[shown], caught.sum(axis=(0, 2))[shown], color=GREY)
    elif f"{name}_log_se" in fit.series:
        style.with_band(axis, fit.series.isel(year=shown), name, GREY)


def _title(name: str) -> str:
    return (style.NAMES | _FLEET_TITLES | {"full_f": "F at the most selected age"}).get(name, name.capitalize())
