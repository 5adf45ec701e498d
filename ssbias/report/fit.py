"""Figures of a fit. Each draws on the axis it is given; `series` is a label such as `fleet 1` or `index 2`."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ssbias.assessment.advice.biology import curve_parameters
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.engine.uncertainty import delta_method
from ssbias.inference.labelling import Z95
from ssbias.inference.result import Fit
from ssbias.model.joint import Joint
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.report import style
from ssbias.report.compositions import plot_mean_age as plot_mean_age
from ssbias.report.compositions import sampled_series as sampled_series
from ssbias.report.population import deviations
from ssbias.report.stock import plot_schedule
from ssbias.report.style import BLUE, GREEN, GREY, ORANGE
from ssbias.variability.ramp import bias_fractions


def plot_estimate(axis: Axes, fit: Fit, name: str = "ssb") -> None:
    """`ssb`, `recruitment` or `fbar`, with its 95% interval."""
    style.require_choice("series", name, ("ssb", "recruitment", "fbar"))
    style.with_band(axis, fit.series, name)
    if fit.model.truth and name in fit.model.truth:
        axis.plot(fit.series["year"], fit.model.truth[name], ".", color="black", markersize=3, label="Truth")
    if name == "fbar" and (unknown := ~CatchRecord.of(fit.model).known_years).any():
        blind = fit.series[name][unknown]
        axis.plot(blind["year"], blind, "x", color=ORANGE, markersize=5, label="Catch unknown")
    style.legend(axis)
    style.from_zero(axis)
    axis.set_ylim(top=min(axis.get_ylim()[1], 2.5 * float(fit.series[name].max())))
    style.set_title(axis, estimate_title(fit, name))


def plot_totals(axis: Axes, fit: Fit, series: str) -> None:
    """Observed totals with the 95% intervals of their given CVs, and the fitted values."""
    at = _position(fit, series)
    own, years = fit.series.isel(series=at), fit.model.stock.years
    observed, spread = own["observed_total"], np.exp(Z95 * np.sqrt(np.log1p(fit.model.stock.series[at].cv ** 2)))
    axis.plot(years, observed, "o", color="black", markersize=3)
    fitted = own["predicted_total"]
    axis.plot(years, fitted.where(_within(observed.notnull().values) & (fitted > 0)), color=BLUE)
    axis.set_yscale("log")
    low, high = axis.get_ylim()
    axis.vlines(years, observed / spread, observed * spread, color=GREY, linewidth=0.6)
    axis.set_ylim(max(axis.get_ylim()[0], low / 3), min(axis.get_ylim()[1], high * 3))  # a CV can be huge
    style.log_scale(axis)
    style.year_axis(axis)
    _title(axis, fit, at)


def plot_selectivity(axis: Axes, fit: Fit, series: str) -> None:
    """A line for each run of years with the same curve, coloured from early (dark) to late (light)."""
    at, stock = _position(fit, series), fit.model.stock
    curves = fit.series["selectivity"].to_numpy()[at]
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(curves, axis=0)).max(axis=1) > 1e-9))
    few = len(starts) <= 5
    for start, end in zip(starts, [*starts[1:], len(curves)], strict=True):
        label = f"{stock.years[start]}-{stock.years[end - 1]}" if end - start > 1 else str(stock.years[start])
        axis.plot(
            stock.ages,
            curves[start],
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


def plot_stock_recruitment(axis: Axes, fit: Fit) -> None:
    """Recruits against the spawners that bore them. The curve takes covariates at their average effect."""
    lag, years = fit.model.stock.first_age, fit.model.stock.years
    ssb, recruits = fit.series["ssb"].to_numpy(), fit.series["recruitment"].to_numpy()
    points = axis.scatter(ssb[: max(len(ssb) - lag, 0)], recruits[lag:], c=years[lag:], s=22)
    axis.figure.colorbar(points, ax=axis, label="Year of recruitment", ticks=MaxNLocator(5, integer=True))
    grid = np.linspace(1e-3, 1.03, 200) * ssb.max()
    curve = np.exp(_curve(fit.model.joint, *fit.model.split(fit.values), np.log(grid)))
    axis.plot(grid, curve, color=ORANGE, label=f"Fitted {'mean' if fit.bias.any() else 'median'}")
    axis.set(xlabel="Spawning biomass", ylabel="Recruits", xlim=(0, None))
    style.from_zero(axis)
    style.plain_x(axis)
    style.legend(axis)
    style.set_title(axis, "Stock and recruitment")


def plot_deviations(axis: Axes, fit: Fit) -> None:
    """Log recruitment deviations about their mean, with 95% intervals."""
    series = fit.series
    axis.axhline(0, color=GREY, linewidth=0.8)
    spread = Z95 * series["recruitment_deviation_se"]
    axis.errorbar(series["year"], series["recruitment_deviation"], spread, fmt=".", color=BLUE, linewidth=0.8)
    style.year_axis(axis)
    style.set_title(axis, "Log recruitment deviations")


def plot_ramp(axis: Axes, fit: Fit) -> None:
    """How much of each recruitment deviation the data explain, beside the b that the fit used."""
    series = fit.series.isel(year=slice(1, None))
    sd = float(deviations(fit)["marginal_sd"][0, 0])
    explained = bias_fractions(series["recruitment_deviation_se"], sd)
    axis.plot(series["year"], explained, ".", color=GREEN, label="1 − SE²/σ²")
    axis.plot(series["year"], series["bias_fraction"], color=GREY, label="b in this fit")
    axis.set_ylim(-0.04, 1.04)
    style.year_axis(axis)
    style.legend(axis)
    style.set_title(axis, "The bias ramp")


def plot_mortality(axis: Axes, fit: Fit) -> None:
    """Natural mortality as the fit has it."""
    plot_schedule(axis, fit.model.stock, fit.series["natural_mortality"].to_numpy(), "Natural mortality")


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


def varying_indices(fit: Fit) -> list[str]:
    """The labels of those whose catchability changes with time."""
    q = fit.series["catchability"]
    return q["index"].values[np.ptp(q.values, axis=1) > 1e-9 * q.values.max(axis=1)].tolist()


def _position(fit: Fit, series: str) -> int:
    style.require_choice("series", series, fit.model.stock.series_labels)
    return fit.model.stock.series_labels.index(series)


def _title(axis: Axes, fit: Fit, at: int) -> None:
    style.set_title(axis, style.named(fit.model.stock.series_labels[at], fit.model.stock.series[at].name))


def _within(observed: np.ndarray) -> np.ndarray:
    """From the first observation to the last; everywhere if there is none."""
    return (observed.cumsum() > 0) & (observed[::-1].cumsum()[::-1] > 0) | ~observed.any()


@compiled
def _curve(joint: Joint, fixed: Fixed, random: Random, log_ssb: Any) -> Array:
    values = joint.layout.unpack(fixed, random)
    effects = joint.population(values).drivers.recruitment_effects
    shifted = {
        name: value + jnp.mean(effects.get(name, 0.0)) for name, value in curve_parameters(joint, values).items()
    }
    return joint.numbers.curve.log_recruits(shifted, log_ssb)


def _log_q(joint: Joint, fixed: Fixed, random: Random) -> Array:
    log_q = joint.population(joint.layout.unpack(fixed, random)).log_q
    return jnp.broadcast_to(log_q, (len(log_q), joint.shape[-1]))
