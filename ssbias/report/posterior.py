"""Panels that show how the chains mixed, and what the data did to each prior."""

import itertools
import json
from functools import partial

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes
from scipy import stats

from ssbias.inference.arviz_data import Posterior
from ssbias.inference.conflicts import recorded_conflicts
from ssbias.inference.diagnostics import rhat_and_ess
from ssbias.inference.posterior import by_label, informed
from ssbias.model.parameters.catalogue import Catalogue
from ssbias.model.parameters.links import Link
from ssbias.report import style
from ssbias.report.picture import Picture, Pictures, panel, panels
from ssbias.report.places import by_place
from ssbias.report.style import BLUE, GREEN, GREY, ORANGE, legend, set_title

Chains = Float[np.ndarray, "chain draw"]
_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7")
_RANK_BINS, _TRACE_POINTS, _MOST_TRACES, _MOST_PRIORS = 20, 500, 5, 12


def posterior_pictures(posterior: Posterior) -> Pictures:
    """Chains that failed show their traces, and no estimates."""
    if (draws := posterior.draws) is None:
        return {}
    if not draws.attrs["converged"]:
        return {"chains": mixing_picture(draws)}
    series = panels(plot_posterior_series, informed(draws), ("ssb", "fbar", "recruitment"))
    spreads = [panel(plot_density, draws[name]) for name in draws if draws[name].ndim == 2][:3]
    caption = "Posterior medians with 95% intervals" + (", and the posteriors of key parameters." if spreads else ".")
    return {"estimates": Picture.grid(series + spreads, caption, height=2.6), "chains": mixing_picture(draws)}


def plot_posterior_series(axis: Axes, posterior: xr.Dataset, name: str) -> None:
    by_stock = by_place(posterior.get(f"stock_{name}", posterior[name]))
    for (title, draws), colour in zip(by_stock.items(), itertools.cycle(style.COLOURS)):
        style.with_quantiles(axis, draws, colour, style.plain(title, 24) or None)
    axis.set_ylabel(style.units(posterior[name]))
    legend(axis)
    style.from_zero(axis)
    set_title(axis, style.NAMES[name])


def plot_density(axis: Axes, draws: xr.DataArray) -> None:
    low, median, high = np.quantile(draws, [0.002, 0.5, 0.998])
    axis.stairs(*np.histogram(draws, 30, (low, high)), fill=True, color=BLUE, alpha=0.7)
    axis.axvline(median, color="black", linewidth=1)
    axis.set_yticks([])
    axis.spines["left"].set_visible(False)
    style.plain_x(axis)
    set_title(axis, str(draws.name))


def mixing_picture(posterior: xr.Dataset) -> Picture:
    """For σ_R, the last SSB, and whatever mixed worst in a run that failed."""
    draws = by_label(posterior)
    draws |= {f"ssb[{int(ssb['year'])}]": ssb.to_numpy() for ssb in posterior["ssb"].transpose("year", ...)}
    blamed = []
    if not posterior.attrs["converged"]:
        rhat, ess = rhat_and_ess(np.stack(list(draws.values()), axis=-1))
        blamed = [list(draws)[worst] for worst in (rhat.argmax(), ess.argmin())]
    wanted = dict.fromkeys(["sigma_rec", "sigma_naa", list(draws)[-1], *blamed])
    shown = [label for label in wanted if label in draws][:_MOST_TRACES]
    failed = "" if posterior.attrs["converged"] else " (NOT CONVERGED)"
    traces = [panel(plot, draws[label], label + failed) for label in shown for plot in (plot_trace, plot_ranks)]
    caption = "Each chain in a colour. Where chains have mixed, traces overlap and ranks scatter about the level line."
    return Picture.grid(traces, caption, columns=2, height=2.0)


def priors_picture(posterior: xr.Dataset, catalogue: Catalogue) -> Picture:
    """For the parameters in conflict with their priors, and then the main ones."""
    draws, priors = by_label(posterior), json.loads(posterior.attrs["priors"])
    contested = [label for conflict in recorded_conflicts(posterior.attrs) for label in conflict.parameters[:3]]
    main = [label for label in catalogue.labels[~catalogue.is_detail] if label in priors] or list(priors)
    links = dict(zip(catalogue.labels, catalogue.links, strict=True))
    densities = [
        partial(plot_prior, chains=draws[label], link=links[label], title=title, **priors[label])
        for label in dict.fromkeys([*contested, *main])
        for title in [f"{label}: in conflict" if label in contested else label]
    ]
    caption = "Prior and posterior densities on the scale of estimation, each scaled to the same height."
    return Picture.grid(densities[:_MOST_PRIORS], caption, height=2.0)


def plot_trace(axis: Axes, chains: Chains, label: str) -> None:
    kept = np.arange(0, chains.shape[1], -(-chains.shape[1] // _TRACE_POINTS))
    axis.set_prop_cycle(color=_COLOURS)
    axis.plot(kept, chains[:, kept].T, linewidth=0.5, alpha=0.7)
    axis.set(xlabel="Draw")
    set_title(axis, label)


def plot_ranks(axis: Axes, chains: Chains, label: str) -> None:
    """Where each chain's draws rank among those of all (Vehtari et al. 2021)."""
    edges = np.linspace(0, 1, _RANK_BINS + 1)
    axis.set_prop_cycle(color=_COLOURS)
    for ranks in stats.rankdata(chains).reshape(chains.shape) / chains.size:
        axis.stairs(np.histogram(ranks, edges, density=True)[0], edges, baseline=None, linewidth=1.2)
    axis.axhline(1, color=GREY, linewidth=0.8, zorder=0)
    axis.set(xlabel="Rank, as a share of all draws", xlim=(0, 1), ylim=(0, max(2, axis.get_ylim()[1])))
    set_title(axis, f"Ranks of {label}")


def plot_prior(axis: Axes, chains: Chains, link: Link, median: float, sd: float, title: str) -> None:
    linked, centre = link.linked(chains).ravel(), float(link.linked(median))
    low, high = np.quantile(linked, [0.001, 0.999])
    heights, edges = np.histogram(linked, 30, (low, high))
    axis.stairs(heights / heights.max(), edges, fill=True, color=BLUE, alpha=0.7, label="Posterior")
    ends = min(low, centre - 2.5 * sd), max(high, centre + 2.5 * sd)
    grid = np.union1d(np.linspace(*ends, 100), centre + sd * np.linspace(-2.5, 2.5, 51))
    axis.plot(grid, np.exp(-0.5 * ((grid - centre) / sd) ** 2), color=ORANGE, label="Prior")
    _round_ticks(axis, link, *ends)
    axis.set(yticks=[], ylim=(0, 1.05))
    axis.spines["left"].set_visible(False)
    set_title(axis, title)
    if axis is axis.figure.axes[0]:
        legend(axis)


def _round_ticks(axis: Axes, link: Link, low: float, high: float) -> None:
    """Evenly spread on the link's scale, at natural values with as few digits as will do."""
    even = np.linspace(low, high, 9)[1::2]
    for digits in range(1, 11):
        values = np.array([float(f"{value:.{digits}g}") for value in link.natural(even)])
        if (np.abs(link.linked(values) - even) < (high - low) / 25).all():
            break
    axis.set_xticks(link.linked(values), [f"{value:,.10g}" for value in values])
