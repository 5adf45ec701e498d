"""Figures of a fit. Each draws on the axis it is given; `series` is a label such as `fleet 1` or `index 2`."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from matplotlib import colormaps
from matplotlib.axes import Axes

from ssbias.engine.problem import Fixed, Random
from ssbias.engine.uncertainty import delta_method
from ssbias.inference.by_stock import of_stock
from ssbias.inference.labelling import Z95
from ssbias.inference.result import Fit
from ssbias.model.joint import Joint
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.report import style
from ssbias.report.places import by_place, estimated, stocks_of, titled
from ssbias.report.stock import plot_schedule
from ssbias.report.style import BLUE, GREY, ORANGE


def plot_estimate(axis: Axes, fit: Fit, name: str = "ssb") -> None:
    """`ssb`, `recruitment` or `fbar`, with its 95% interval. Several stocks, or for F regions, have a line each."""
    style.require_choice("series", name, ("ssb", "recruitment", "fbar"))
    series = fit.series
    if f"stock_{name}" in series:
        for (stock, title), look in zip(stocks_of(fit).items(), style.looks(), strict=False):
            style.with_band(axis, of_stock(series, stock), name, look["color"], style.plain(title, 24))
        axis.plot(series["year"], series[name], color="black", linewidth=0.8, label="Total")
    else:
        style.with_band(axis, series, name, GREY if series.sizes.get("region", 1) > 1 and name == "fbar" else BLUE)
    if name == "fbar" and series.sizes.get("region", 1) > 1:
        for (title, own), look in zip(by_place(series["region_fbar"]).items(), style.looks(), strict=False):
            axis.plot(series["year"], own, color=look["color"], linestyle="--", label=style.plain(title, 24))
    if fit.model.truth and name in fit.model.truth:
        axis.plot(series["year"], fit.model.truth[name], ".", color="black", markersize=3, label="Truth")
    if name == "fbar" and (blind := series[name][~CatchRecord.of(fit.model).known_years].dropna("year")).size:
        axis.plot(blind["year"], blind, "x", color=ORANGE, markersize=5, label="Catch unknown")
    style.legend(axis)
    style.from_zero(axis)
    axis.set(ylabel=style.units(series[name]), ylim=(0, min(axis.get_ylim()[1], 2.5 * float(series[name].max()))))
    style.set_title(axis, estimate_title(fit, name))


def plot_totals(axis: Axes, fit: Fit, series: str) -> None:
    """Observed and fitted totals. Those whose CVs count in the likelihood have their 95% intervals."""
    at = _position(fit, series)
    own, years = fit.series.isel(series=at), fit.model.stock.years
    observed, fitted = own["observed_total"], own["predicted_total"]
    axis.plot(years, observed, "o", color="black", markersize=3)
    axis.plot(years, fitted.where(_within(observed.notnull().values) & (fitted > 0)), color=BLUE)
    axis.set_yscale("log")
    if np.asarray(fit.model.joint.totals.present)[at].any():
        (low, high), spread = axis.get_ylim(), np.exp(Z95 * np.sqrt(np.log1p(fit.model.stock.series[at].cv ** 2)))
        axis.vlines(years, observed / spread, observed * spread, color=GREY, linewidth=0.6)
        axis.set_ylim(max(axis.get_ylim()[0], low / 3), min(axis.get_ylim()[1], high * 3))  # a CV can be huge
    style.log_scale(axis)
    style.year_axis(axis)
    _title(axis, fit, at)


def plot_selectivity(axis: Axes, fit: Fit, series: str) -> None:
    """A line for each run of years with the same curve, coloured from early (dark) to late (light)."""
    at, stock = _position(fit, series), fit.model.stock
    curves = estimated(fit)["selectivity"].to_numpy()[at]
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(curves, axis=0)).max(axis=1) > 1e-9))
    few = len(starts) <= 5
    for start, end in zip(starts, [*starts[1:], len(curves)], strict=True):
        label = f"{stock.years[start]}-{stock.years[end - 1]}" if end - start > 1 else str(stock.years[start])
        axis.plot(
            stock.ages,
            np.where(stock.series[at].covered, curves[start], np.nan),
            ".-" if few else "-",
            color=colormaps["viridis"](0.85 * start / starts[-1]) if len(starts) > 1 else BLUE,
            linewidth=1.5 if few else 0.7,
            label=label if few or start in starts[[0, len(starts) // 2, -1]] else None,
        )
    if len(starts) > 1:
        style.legend(axis)
    axis.set_ylim(0, 1.05 * max(1, curves.max()))
    style.age_axis(axis)
    _title(axis, fit, at)


def plot_mortality(axis: Axes, fit: Fit, place: str = "") -> None:
    """Natural mortality as the fit has it. `place` names one of several stocks and regions."""
    places = by_place(estimated(fit)["natural_mortality"])
    style.require_choice("place", place, places)
    plot_schedule(axis, fit.model.stock, places[place].to_numpy(), titled("Natural mortality", place))


def plot_catchability(axis: Axes, fit: Fit, series: str) -> None:
    """An index's q by year, with its 95% interval."""
    style.require_choice("index", series, fit.series["index"].values)
    errors = np.asarray(delta_method(_log_q, fit.task.problem, fit.optimum).standard_error)
    by_index = fit.series[["catchability"]].assign(catchability_log_se=(("index", "year"), errors))
    style.with_band(axis, by_index.sel(index=series), "catchability")
    style.from_zero(axis)
    axis.set_ylabel("Catchability")
    _title(axis, fit, _position(fit, series))


def plot_covariate(axis: Axes, fit: Fit, number: int = 1) -> None:
    """A covariate's observations and its estimated true values, with 95% intervals."""
    style.require_choice("covariate", str(number), range(1, len(fit.model.covariates) + 1))
    observed, name = fit.model.covariates[number - 1], f"covariate_{number}"
    observed = observed.without(fit.model.options.covariate[number - 1].unused)
    years, value, spread = fit.series[f"{name}_year"], fit.series[name], Z95 * fit.series[f"{name}_se"]
    axis.fill_between(years, value - spread, value + spread, color=BLUE, alpha=0.2, linewidth=0)
    axis.plot(years, value, color=BLUE)
    axis.plot(observed.years, observed.values, ".", color="black")
    style.year_axis(axis)
    style.set_title(axis, style.named(f"covariate {number}", observed.source))


def estimate_title(fit: Fit, name: str) -> str:
    stock = fit.model.stock
    titles = {"fbar": style.fbar_title(*stock.fbar_ages), "recruitment": f"Recruitment at age {stock.first_age}"}
    return titles.get(name, style.NAMES[name])


def series_with_totals(fit: Fit) -> list[str]:
    observed = fit.series["observed_total"]
    return observed["series"].values[observed.notnull().any("year")].tolist()


def selective_series(fit: Fit) -> list[str]:
    """The labels of those that have not been left out."""
    curves = fit.series["selectivity"]
    return curves["series"].values[(curves > 0).any(["year", "age"])].tolist()


def varying_indices(fit: Fit) -> list[str]:
    """The labels of those whose catchability changes with time."""
    q = fit.series["catchability"]
    return q["index"].values[q.max("year") > (1 + 1e-9) * q.min("year")].tolist()


def _position(fit: Fit, series: str) -> int:
    style.require_choice("series", series, fit.model.stock.series_labels)
    return fit.model.stock.series_labels.index(series)


def _title(axis: Axes, fit: Fit, at: int) -> None:
    style.set_title(axis, style.named(fit.model.stock.series_labels[at], fit.model.stock.series[at].name))


def _within(observed: np.ndarray) -> np.ndarray:
    """From the first observation to the last; everywhere if there is none."""
    return (observed.cumsum() > 0) & (observed[::-1].cumsum()[::-1] > 0) | ~observed.any()


def _log_q(joint: Joint, fixed: Fixed, random: Random) -> Array:
    log_q = joint.population(joint.layout.unpack(fixed, random)).log_q
    return jnp.broadcast_to(log_q, (len(log_q), joint.shape[-1]))
