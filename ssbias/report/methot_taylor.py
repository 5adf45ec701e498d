"""Our versions of Methot and Taylor's (2011) Figures 5 to 10."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from ssbias.experiments.batch import Batch
from ssbias.experiments.papers.methot_taylor_findings import deviation_draws, mixed, sigma_fits
from ssbias.experiments.papers.methot_taylor_stock import COHORTS, SIGMA, WELL_SEEN
from ssbias.files import PathLike, atomic
from ssbias.report.style import BLUE, GREY, ORANGE, legend, set_title

_INTERVALS = "Medians, with the central 50% and 95% of populations"


def save_figures(parts: Mapping[str, Batch], folder: PathLike) -> None:
    figures = {"estimates": estimates_figure(parts["models"].table, sigma_fits(parts))}
    if "assumed" in parts:
        figures["assumed"] = assumed_figure(parts["assumed"].table)
    if "mcmc" in parts and len(mixed(parts["mcmc"].table)):
        figures["posterior"] = posterior_figure(parts["mcmc"].table)
    for name, figure in figures.items():
        with atomic(Path(folder) / f"{name}.png") as scratch:
            figure.savefig(scratch, dpi=90)


def estimates_figure(fits: pd.DataFrame, sigmas: pd.DataFrame) -> Figure:
    figure = Figure((12, 4.6), layout="constrained")
    *error_axes, sigma_axis = figure.subplots(1, 3, width_ratios=(3, 3, 2))
    for axis, name, title in zip(error_axes, ("b0", "depletion"), ("B0", "final depletion"), strict=True):
        _ratios_by_level(axis, fits, "model", 1 + fits[f"{name}_error"])
        axis.set(xlabel="Bias fraction b", ylabel="Estimate / truth")
        set_title(axis, f"Figure 5: {title}")
    legend(error_axes[0], loc="lower right")
    methods = dict(list(sigmas[sigmas["converged"]].groupby("method")["sigma"]))
    _intervals(sigma_axis, np.arange(len(methods)), list(methods.values()), ORANGE)
    _categories(sigma_axis, list(methods), truth=SIGMA)
    set_title(sigma_axis, "Figure 7: recruitment σ")
    figure.suptitle(_INTERVALS, fontsize="medium")
    return figure


def assumed_figure(fits: pd.DataFrame) -> Figure:
    figure = Figure((6, 4.2), layout="constrained")
    axis = figure.subplots()
    _ratios_by_level(axis, fits, "sigma", fits["variance"] / SIGMA**2)
    axis.set(xlabel=f"Assumed σ (the truth is {SIGMA})", ylabel="(Variance + mean SE²) / true σ²")
    legend(axis, loc="upper left")
    set_title(axis, "Figure 6: the combined variance")
    figure.suptitle(_INTERVALS, fontsize="medium")
    return figure


def posterior_figure(posteriors: pd.DataFrame) -> Figure:
    figure = Figure((12, 8), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(2, 3), squeeze=False)[:, 0]
    draws = deviation_draws(posteriors)
    medians = np.median(draws, axis=1, keepdims=True)
    panels = {"8a: medians": medians, "8b: draws less their median": draws - medians, "8c: all draws": draws}
    for axis, (title, values) in zip(top.subplots(1, 3, sharey=True), panels.items(), strict=True):
        _intervals(axis, COHORTS, list(values.reshape(-1, len(COHORTS)).T), BLUE, width=2.5)
        axis.hlines([-1.96 * SIGMA, 1.96 * SIGMA], COHORTS[0], COHORTS[-1], GREY, "dotted")
        set_title(axis, f"Figure {title}")
    top.supylabel("Recruitment deviation", fontsize="medium")
    left, right = bottom.subfigures(1, 2, width_ratios=(2, 3))
    _partition(left.subplots(), (draws - medians).std(axis=(0, 1)), medians.std(axis=(0, 1)))

    example = mixed(posteriors).iloc[0]
    right.suptitle("Figure 10: one data set's draws, and the penalised fit's normal", fontsize="medium", weight="bold")
    grid = np.linspace(-2.5, 2.5, 200)
    for axis, at in zip(right.subplots(3, 4, sharex=True).flat, range(10, len(COHORTS), 5), strict=True):
        axis.hist(example["draws"][:, at], np.linspace(-2.5, 2.5, 26), density=True, color="0.75")
        axis.plot(grid, norm.pdf(grid, *example["penalised"][:, at]), color=BLUE)
        axis.text(0.03, 0.85, COHORTS[at], transform=axis.transAxes)
        axis.set_yticks([])
    return figure


def _partition(axis: Axes, within: np.ndarray, between: np.ndarray) -> None:
    angle = np.linspace(0, np.pi / 2)
    axis.plot(SIGMA * np.cos(angle), SIGMA * np.sin(angle), ":", color=GREY, label="Theory")
    points = axis.scatter(within, between, c=COHORTS, s=20)
    axis.plot(within[WELL_SEEN].mean(), between[WELL_SEEN].mean(), "x", ms=12, mew=2, color=ORANGE, label="1975-2004")
    axis.set(xlabel="SD within data sets", ylabel="SD between their medians", xlim=0, ylim=0, aspect="equal")
    axis.figure.colorbar(points, ax=axis, shrink=0.7)
    legend(axis, loc="lower left")
    set_title(axis, "Figure 9: the two shares of σ")


def _ratios_by_level(axis: Axes, fits: pd.DataFrame, category: str, ratio: pd.Series) -> None:
    names = fits[category].unique()
    for level, offset, colour in (("poor", -0.15, ORANGE), ("rich", 0.15, BLUE)):
        own = fits["converged"] & (fits["data"] == level)
        samples = [ratio[own & (fits[category] == name)] for name in names]
        _intervals(axis, np.arange(len(names)) + offset, samples, colour, f"Data-{level}")
    _categories(axis, [str(name) for name in names], truth=1)


def _intervals(axis: Axes, at: np.ndarray, samples: list, colour: str, label: str = "", width: float = 7) -> None:
    quantiles = [pd.Series(sample).quantile([0.025, 0.25, 0.5, 0.75, 0.975]) for sample in samples]
    lowest, low, median, high, highest = np.transpose(quantiles)
    axis.vlines(at, lowest, highest, colour, lw=0.8)
    axis.vlines(at, low, high, colour, lw=width, label=label)
    axis.plot(at, median, "_", color="black", ms=1.4 * width)


def _categories(axis: Axes, names: list[str], truth: float) -> None:
    axis.axhline(truth, color=GREY, lw=1, zorder=0)
    axis.set_xticks(range(len(names)), names, rotation=35, ha="right")
