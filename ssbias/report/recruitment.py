"""Figures of a fit's recruitment. `stock` is the position of one of several."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.inference.labelling import Z95
from ssbias.inference.result import Fit
from ssbias.model.joint import Joint
from ssbias.model.regions.joint import RegionalJoint
from ssbias.report import style
from ssbias.report.places import estimated, stocks_of, titled
from ssbias.report.population import deviations, numbers_of
from ssbias.report.style import BLUE, GREEN, GREY, ORANGE
from ssbias.variability.ramp import bias_fractions


def plot_stock_recruitment(axis: Axes, fit: Fit, stock: int | None = None) -> None:
    """Recruits against the spawners that bore them. The curve takes covariates at their average effect."""
    series, lag, numbers = estimated(fit, stock), fit.model.stock.first_age, numbers_of(fit.model.joint)[stock or 0]
    years, ssb, recruits = (series[name].to_numpy() for name in ("year", "ssb", "recruitment"))
    points = axis.scatter(ssb[: max(len(ssb) - lag, 0)], recruits[lag:], c=years[lag:], s=22)
    ticks = MaxNLocator(5, integer=True, steps=[1, 2, 5, 10])
    axis.figure.colorbar(points, ax=axis, label="Year of recruitment", ticks=ticks, pad=0.02, format="{x:.0f}")
    grid = np.linspace(1e-3, 1.03, 200) * ssb.max()
    if not numbers.fields:
        axis.axhline(np.exp(np.log(recruits[1:]).mean()), color=ORANGE, label="Geometric mean")
    elif not numbers.curve.follows_recruits:
        curve = np.exp(_curves(fit.model.joint, *fit.model.split(fit.values), np.log(grid))[stock or 0])
        axis.plot(grid, curve, color=ORANGE, label=f"Fitted {centre(fit, stock)}")
    axis.set(xlabel=style.labelled("SSB", series["ssb"]), ylabel=style.labelled("Recruits", series["recruitment"]))
    axis.set_xlim(left=0)
    style.from_zero(axis)
    style.plain_x(axis)
    style.legend(axis)
    style.set_title(axis, titled("Stock and recruitment", stocks_of(fit).get(stock, "")))


def plot_deviations(axis: Axes, fit: Fit, stock: int | None = None) -> None:
    """Log recruitment deviations about their mean, with 95% intervals."""
    series = estimated(fit, stock)
    axis.axhline(0, color=GREY, linewidth=0.8)
    spread = Z95 * series["recruitment_deviation_se"]
    axis.errorbar(series["year"], series["recruitment_deviation"], spread, fmt=".", color=BLUE, linewidth=0.8)
    style.year_axis(axis)
    style.set_title(axis, titled("Log recruitment deviations", stocks_of(fit)[stock]))


def plot_ramp(axis: Axes, fit: Fit, stock: int | None = None) -> None:
    """How much of each recruitment deviation the data explain, beside the b that the fit used."""
    series = estimated(fit, stock).isel(year=slice(1, None))
    sd = float(deviations(fit)["marginal_sd"][_row(fit, stock), 0])
    explained = bias_fractions(series["recruitment_deviation_se"], sd)
    axis.plot(series["year"], explained, ".", color=GREEN, label="1 − SE²/σ²")
    axis.plot(series["year"], series["bias_fraction"], color=GREY, label="b in this fit")
    axis.set_ylim(-0.04, 1.04)
    style.year_axis(axis)
    style.legend(axis)
    style.set_title(axis, titled("The bias ramp", stocks_of(fit)[stock]))


def centre(fit: Fit, stock: int | None) -> str:
    """What the curve is of recruitment: its mean, median or mode."""
    sign = np.sign(np.asarray(fit.task.problem.numbers.b_in_effect)[_row(fit, stock)].sum())
    return {1: "mean", 0: "median", -1: "mode"}[int(sign)]


def _row(fit: Fit, stock: int | None) -> int:
    return int(np.atleast_1d(fit.model.joint.recruit_rows)[stock or 0])


@compiled
def _curves(joint: Joint, fixed: Fixed, random: Random, log_ssb: Any) -> list[Any]:
    """By stock, or None for one without a curve. Where the level changes by period, it is that of the last."""
    values = joint.layout.unpack(fixed, random)
    drivers: Any = joint.population(values).drivers
    if isinstance(joint, RegionalJoint):
        years = drivers.years
    else:
        years = [joint.numbers.years(values, drivers.rates.natural, drivers.recruitment_effects)]
    curves = []
    for numbers, year in zip(numbers_of(joint), years, strict=True):
        typical = {name: jnp.mean(own if numbers.periods is None else own[-1]) for name, own in year.curve.items()}
        is_curve = numbers.fields and not numbers.curve.follows_recruits
        curves.append(numbers.curve.log_recruits(typical, log_ssb) if is_curve else None)
    return curves
