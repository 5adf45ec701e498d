"""The figure of `compare`, and its panels."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ssbias.files import PathLike, atomic
from ssbias.inference.comparison import TITLES, Comparison
from ssbias.report.picture import Picture, Pictures, Sheet
from ssbias.report.posterior import mixing_picture, priors_picture

# Okabe and Ito's colours, with dashes so that lines that coincide can both be seen.
_STYLES = {
    "laplace_off": ("#E69F00", "-"),
    "laplace_on": ("#0072B2", (0, (4, 2))),
    "ramp": ("#009E73", (0, (1, 1))),
    "mcmc": ("#CC79A7", "-"),
}
_LABELS = {"ssb": "Spawning biomass", "recruitment": "Recruitment"}


def plot_sigma(axis: Axes, comparison: Comparison) -> None:
    """σ_R by method, with 95% intervals."""
    labels = []
    for row, (method, succeeded) in enumerate(comparison.succeeded.items()):
        labels.append(TITLES[method] if succeeded else f"{TITLES[method]}\n(not converged)")
        if succeeded:
            estimate, lower, upper = comparison.estimates["sigma_rec"].sel(estimator=method).to_numpy()
            axis.plot([lower, upper], [row, row], color=_STYLES[method][0], linewidth=2.5)
            axis.plot(estimate, row, "o", color=_STYLES[method][0], markersize=8)
            axis.annotate(f"{estimate:.2f}", (estimate, row), (0, 8), textcoords="offset points", ha="center")
    if truth := (comparison.truth or {}).get("sigma_rec"):
        axis.axvline(float(truth), color="black", linewidth=0.8, zorder=0)
    axis.set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.5, -0.7))
    axis.set_title("σ_R, with 95% intervals" + (" (line: truth)" if truth else ""), loc="left")


def plot_ramp(axis: Axes, comparison: Comparison) -> None:
    """The share of σ²/2 that each method subtracts."""
    if reason := comparison.left_out.get("ramp"):
        axis.set_axis_off()
        axis.text(0.5, 0.5, textwrap.fill(f"There is no bias ramp. {reason}", 48), ha="center", va="center")
        return
    axis.axhline(1, color="grey", linewidth=0.8)
    if comparison.ramp.converged:
        b = comparison.ramp.b[1:]
        axis.plot(b["year"], b, ".-", color=_STYLES["ramp"][0])
    axis.set(ylim=(-0.03, 1.05), xlabel="Year")
    axis.set_title("The ramp: share b of σ²/2 subtracted", loc="left")


def plot_series(axis: Axes, comparison: Comparison, name: str) -> None:
    """`ssb` or `recruitment` by method, over the posterior's 95% band."""
    years, estimates = comparison.model.stock.years, comparison.estimates[name]
    if comparison.succeeded["mcmc"]:
        band = estimates.sel(estimator="mcmc")[1:]
        axis.fill_between(years, *band, color=_STYLES["mcmc"][0], alpha=0.18, linewidth=0, label="MCMC 95% interval")
    for method in ("mcmc", "laplace_off", "laplace_on", "ramp"):
        if comparison.succeeded.get(method):
            colour, dashes = _STYLES[method]
            axis.plot(years, estimates.sel(estimator=method)[0], color=colour, linestyle=dashes, label=TITLES[method])
    if truth := comparison.truth:
        axis.plot(years, truth[name], ".", color="black", markersize=4, label="Truth")
    axis.set(xlabel="Year", yscale="log")
    decades = np.ptp(np.log10(axis.get_ylim()))
    axis.yaxis.set_major_locator(LogLocator(subs=(1,) if decades > 3 else (1, 2, 5) if decades > 0.8 else range(1, 10)))
    axis.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axis.yaxis.set_minor_formatter(NullFormatter())
    axis.set_title(_LABELS[name], loc="left")


def comparison_pictures(comparison: Comparison) -> Pictures:
    caption = "σ_R, the ramp, recruitment and spawning biomass by method."
    pictures = {"methods": Picture(caption, lambda: comparison_figure(comparison))}
    if (draws := comparison.draws) is not None:
        pictures["chains"] = mixing_picture(draws)
        if comparison.succeeded["mcmc"]:
            pictures["priors"] = priors_picture(draws, comparison.model.catalogue)
    return pictures


def comparison_figure(comparison: Comparison) -> Figure:
    stocks = comparison.stocks or {"": comparison}
    figure = Sheet.new(7 * len(stocks))
    grid = figure.subplots(2 * len(stocks), 2, height_ratios=(2, 3) * len(stocks)).reshape(-1, 4)
    for (name, own), (sigma, ramp, recruitment, ssb) in zip(stocks.items(), grid, strict=True):
        plot_sigma(sigma, own)
        plot_ramp(ramp, own)
        plot_series(recruitment, own, "recruitment")
        plot_series(ssb, own, "ssb")
        for axis in (sigma, ramp, recruitment, ssb) if name else ():
            axis.set_title(f"{name}\n{axis.get_title('left')}", loc="left", parse_math=False)
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    figure.legend(*ssb.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"{comparison.model.name}: does recruitment variance depend on the method?", parse_math=False)
    return figure


def save_comparison_figure(comparison: Comparison, path: PathLike) -> Path:
    with atomic(path) as scratch:
        comparison_figure(comparison).savefig(scratch, dpi=110)
    return Path(path)
