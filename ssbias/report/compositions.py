"""Observed against fitted age compositions."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import PercentFormatter

from ssbias.engine.compilation import compiled
from ssbias.inference.result import Fit
from ssbias.model.arrays import SeriesAtAge
from ssbias.model.observations.compositions import Compositions
from ssbias.model.observations.observation import Observed
from ssbias.report import style
from ssbias.report.picture import Picture, panel
from ssbias.report.stock import series_titles
from ssbias.report.style import BLUE, GREY

_BARS = "#C4C9CE"


class Shares(NamedTuple):
    """Of the sampled years, over the ages that the likelihood uses. Other ages are NaN."""

    title: str
    years: np.ndarray
    ages: np.ndarray
    observed: Float[np.ndarray, "sample age"]
    fitted: Float[np.ndarray, "sample age"]

    @classmethod
    def of(cls, fit: Fit, series: str) -> "Shares":
        style.require_choice("composition", series, sampled_series(fit))
        stock = fit.model.stock
        at = stock.series_labels.index(series)
        group = next(group for group in fit.model.joint.observed(Compositions) if at in group.series)
        row, samples = group.series.index(at), jax.device_get(group.samples)
        predicted = _predicted(group, np.log(np.maximum(fit.series["predicted_at_age"].values.mT, 1e-300)))
        present = samples.present[row].T
        used, covered = present.any(axis=1), np.flatnonzero(present.any(axis=0))
        ages = slice(covered[0], covered[-1] + 1)
        logs = np.array([samples.log_proportions[row].T, np.asarray(predicted)[row].T])
        amounts = np.exp(np.where(present, logs, np.nan))[:, used, ages]
        shares = amounts / np.nansum(amounts, axis=-1, keepdims=True)
        return cls(series_titles(stock)[at], stock.years[used], stock.ages[ages], *shares)


def sampled_series(fit: Fit) -> list[str]:
    """The labels of the series that have compositions."""
    groups = fit.model.joint.observed(Compositions)
    positions = [
        at for each in groups for at, used in zip(each.series, np.asarray(each.used), strict=True) if any(used)
    ]
    return [fit.model.stock.series_labels[at] for at in sorted(positions)]


def plot_mean_age(axis: Axes, fit: Fit, series: str) -> None:
    """The mean age of each observed composition, and of the fitted one."""
    shares = Shares.of(fit, series)
    axis.plot(shares.years, np.nan_to_num(shares.observed) @ shares.ages, ".", color="black")
    years, fitted = fit.model.stock.years, np.nan_to_num(shares.fitted) @ shares.ages
    unbroken = np.where(np.isin(years, shares.years), np.interp(years, shares.years, fitted), np.nan)
    axis.plot(years, unbroken, "_-", color=BLUE, markersize=3)
    axis.set_ylabel("Mean age")
    style.year_axis(axis)
    style.set_title(axis, shares.title)


def plot_composition(axis: Axes, fit: Fit, series: str) -> None:
    """The average of the observed compositions (bars), and of the fitted ones."""
    shares = Shares.of(fit, series)
    axis.bar(shares.ages, np.nan_to_num(shares.observed).mean(axis=0), color=_BARS)
    axis.plot(shares.ages, np.nan_to_num(shares.fitted).mean(axis=0), ".-", color=BLUE)
    axis.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axis.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    style.age_axis(axis)
    style.set_title(axis, shares.title)


def plot_yearly_compositions(axis: Axes, fit: Fit, series: str) -> None:
    """A small panel for each year. They share one axis, since hundreds of axes would take a minute to draw."""
    shares = Shares.of(fit, series)
    columns, top = _columns(fit), np.nanmax([shares.observed, shares.fitted], axis=(0, 2))[:, None]
    row, column = np.divmod(np.arange(len(shares.years))[:, None], columns)
    step = 0.86 / len(shares.ages)
    within = 0.07 + step * (np.arange(len(shares.ages)) + 0.5)
    x, floor = np.broadcast_arrays(column + within, -row - 1.0)
    observed, fitted = (floor + 0.68 * each / top for each in (np.nan_to_num(shares.observed), shares.fitted))
    left, right = x - 0.42 * step, x + 0.42 * step
    corners = np.array([(left, floor), (left, observed), (right, observed), (right, floor)])
    axis.add_collection(PolyCollection(list(corners.reshape(4, 2, -1).transpose(2, 0, 1)), color=_BARS, linewidth=0))
    curves = [points[np.isfinite(points[:, 1])] for points in np.stack([x, fitted], axis=-1)]
    axis.add_collection(LineCollection(curves, color=BLUE, linewidth=1))
    axis.plot(x.ravel(), fitted.ravel(), ".", color=BLUE, markersize=2.5)
    axis.hlines(floor[:, 0], left[:, 0], right[:, -1], color=GREY, linewidth=0.5)
    for year, across, up in zip(shares.years, right[:, -1], floor[:, 0], strict=True):
        axis.text(across, up + 0.71, str(year), ha="right", fontsize="small", color=GREY, in_layout=False)
    axis.set(xlim=(0, columns), ylim=(floor.min() - 0.05, 0))
    axis.set_axis_off()
    style.set_title(axis, f"{shares.title} (ages {shares.ages[0]} to {shares.ages[-1]})")


def yearly_picture(fit: Fit) -> Picture:
    stock, labels = fit.model.stock, sampled_series(fit)
    samples = {
        label: used.sum()
        for each in fit.model.joint.observed(Compositions)
        for label, used in zip(each.labels(stock), np.asarray(each.used), strict=True)
    }
    heights = [0.4 + 0.7 * -(-samples[label] // _columns(fit)) for label in labels]
    caption = "Each year's composition: observed (bars) and fitted (line), each on its own scale"
    return Picture.column(
        [panel(plot_yearly_compositions, fit, label) for label in labels], heights, caption, folded=True
    )


def _columns(fit: Fit) -> int:
    return 10 if len(fit.model.stock.ages) <= 15 else 5


@compiled
def _predicted(group: Compositions, log_at_age: SeriesAtAge) -> Observed:
    return group.predicted(log_at_age)
