"""Figures of recruitment variability. Each draws on the axis it is given."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ssbias.report.picture import Picture, Pictures, panel
from ssbias.variability.allen import AllenRates
from ssbias.variability.answer import FittedRamp, SigmaAnswer
from ssbias.variability.history import History
from ssbias.variability.match import Match
from ssbias.variability.ramp import Ramp, YearlyRamp
from ssbias.variability.simulator import Simulator
from ssbias.variability.tuning import Tuned

_QUANTILES = (0.025, 0.5, 0.975)
_REPLAYS = 1000


def sigma_pictures(answer: SigmaAnswer) -> Pictures:
    band = ", over the band that should hold 95% of true ones" if answer.sigma_r else ""
    return {"deviations": Picture.grid([panel(deviations, answer)], f"Deviations with 95% intervals{band}.")}


def ramp_pictures(given: Ramp | YearlyRamp) -> Pictures:
    return {"ramp": Picture.grid([panel(fractions, given)], "The share b of σ²/2 that is subtracted in each year.")}


def fitted_ramp_pictures(fitted: FittedRamp) -> Pictures:
    return {"ramp": Picture.grid([panel(ramp, fitted[1])], "Each year's b, and the ramp that is closest to them.")}


def allen_pictures(rates: AllenRates) -> Pictures:
    bars = ", with 95% intervals" if rates.by_year["se"].notna().any() else ""
    return {"rates": Picture.grid([panel(allen, rates)], f"The share of the fishable stock that is new{bars}.")}


def history_pictures(history: History) -> Pictures:
    caption = "Recruitment about its hockey stick, and the log residuals: medians and 95% bands over the draws."
    residuals = panel(by_draw, history.years, history.residuals, "Log residual")
    return {"history": Picture.grid([panel(hockey_sticks, history), residuals], caption, height=3.4)}


def simulator_pictures(simulator: Simulator) -> Pictures:
    caption = "Recruitment simulated at the historical SSB (median and 95% band), and the historical medians (dots)."
    return {"replay": Picture.grid([panel(replay, simulator)], caption)}


def match_pictures(match: Match) -> Pictures:
    shown = [panel(distributions, match), panel(frequencies, match)]
    return {"match": Picture.grid(shown, "Historical and simulated recruitment, bin by bin.", height=3.6)}


def spread_pictures(scores: pd.Series) -> Pictures:
    return {"scores": Picture.grid([panel(spreads, scores)], "How well each common σ reproduces history.")}


def tuning_pictures(tuned: Tuned) -> Pictures:
    return {"trials": Picture.grid([panel(trials, tuned)], "Each fit of the search. A tuned σ_R lies on the diagonal.")}


def deviations(axis: Axes, answer: SigmaAnswer) -> None:
    """The deviations with 95% intervals, over the band in which true deviations should lie."""
    by_year = answer.by_year
    if answer.sigma_r:
        band = 1.96 * answer.sigma_r
        axis.axhspan(-band, band, color="C1", alpha=0.15, lw=0, label=f"±1.96 σ, σ = {answer.sigma_r:.2f}")
    axis.errorbar(by_year.index, by_year["deviation"], 1.96 * by_year["se"], fmt="o", ms=4, lw=1, label="Estimate")
    _legend(axis)
    _by_year(axis, "Log recruitment deviation")


def ramp(axis: Axes, by_year: pd.DataFrame) -> None:
    """The table that `fit_ramp` returns."""
    axis.plot(by_year.index, by_year["b"], "o", ms=4, label="1 − SE²/σ²")
    axis.plot(by_year.index, by_year["ramp"], label="Ramp")
    axis.set_ylim(-0.03, 1.03)
    _legend(axis)
    _by_year(axis, "Bias fraction b")


def distributions(axis: Axes, match: Match) -> None:
    shares = match.frequencies
    edges = np.append(shares.index, shares.index[-1] + shares.index[1])
    axis.stairs(shares["historical"], edges, fill=True, alpha=0.4, label="Historical")
    axis.stairs(shares["simulated"], edges, color="C1", lw=1.5, label="Simulated")
    axis.set(xlabel="Recruitment (the last bin is open)", ylabel="Share of values")
    _legend(axis)


def frequencies(axis: Axes, match: Match) -> None:
    through_origin, squared_correlation = match.statistics.loc[["R² through the origin", "r²"], "simulated"]
    axis.axline((0, 0), slope=1, color="0.6", lw=1)
    axis.plot(match.frequencies["historical"], match.frequencies["simulated"], "o", ms=4)
    axis.text(
        0.05, 0.95, f"R² = {through_origin:.3f}\nr² = {squared_correlation:.3f}", transform=axis.transAxes, va="top"
    )
    axis.set(xlabel="Historical share in a bin", ylabel="Simulated share")


def allen(axis: Axes, rates: AllenRates) -> None:
    by_year = rates.by_year
    axis.axhline(0, color="0.6", lw=1)
    axis.errorbar(by_year.index, by_year["rate"], 1.96 * by_year["se"].fillna(0), fmt="o", ms=4, lw=1)
    _by_year(axis, "Allen's recruitment rate")


def fractions(axis: Axes, given: Ramp | YearlyRamp) -> None:
    if isinstance(given, Ramp):
        years = np.arange(np.floor(given.rise_start) - 2, given.fall_end + 3)
    else:
        years = given.first_year + np.arange(-1, len(given.values) + 1)
    axis.plot(years, given.fractions(years), ".-")
    axis.set_ylim(-0.03, 1.03)
    _by_year(axis, "Bias fraction b")


def hockey_sticks(axis: Axes, history: History) -> None:
    ssb, recruitment = np.median([history.ssb, history.recruitment], axis=1)
    grid = np.linspace(0, 1.05 * ssb.max(), 200)
    low, median, high = np.quantile(history.curve(grid), _QUANTILES, axis=0)
    axis.fill_between(grid, low, high, color="C1", alpha=0.2, lw=0)
    axis.plot(grid, median, color="C1")
    axis.plot(ssb, recruitment, "o", ms=4)
    axis.set(xlabel="Spawning biomass", ylabel="Recruitment", xlim=(0, None), ylim=(0, None))


def by_draw(axis: Axes, years: np.ndarray, draws: np.ndarray, label: str) -> None:
    """With gaps where years were left out."""
    quantiles = pd.DataFrame(np.quantile(draws, _QUANTILES, axis=0).T, years).reindex(range(years[0], years[-1] + 1))
    axis.fill_between(quantiles.index, quantiles[0], quantiles[2], alpha=0.2, lw=0)
    axis.plot(quantiles[1], ".-", ms=3)
    _by_year(axis, label)


def replay(axis: Axes, simulator: Simulator) -> None:
    history = simulator.history
    simulated = simulator.replay(repeats=-(-_REPLAYS // len(history.ssb)))
    by_draw(axis, history.years, simulated.reshape(-1, len(history.years)), "Recruitment")
    axis.plot(history.years, np.median(history.recruitment, axis=0), "o", color="black", ms=4)
    axis.set_ylim(bottom=0)


def spreads(axis: Axes, scores: pd.Series) -> None:
    axis.plot(scores.index, scores.to_numpy())
    axis.plot(scores.idxmax(), scores.max(), "o", color="C1", label=f"Best: σ = {scores.idxmax():g}")
    axis.set(xlabel="σ, as both spread and correction", ylabel="R² through the origin")
    _legend(axis)


def trials(axis: Axes, tuned: Tuned) -> None:
    axis.axline((tuned.sigma, tuned.sigma), slope=1, color="0.6", lw=1)
    axis.plot(pd.Series(tuned.trials, dtype=float).sort_index(), "o-", ms=4, label="A fit")
    axis.axvline(tuned.sigma, color="C1", label=f"{'At a bound' if tuned.at_bound else 'Tuned'}: {tuned.sigma:.3f}")
    axis.set(xlabel="σ_R assumed", ylabel="σ_R given back")
    _legend(axis)


def _by_year(axis: Axes, label: str) -> None:
    axis.set(xlabel="Year", ylabel=label)
    axis.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _legend(axis: Axes) -> None:
    axis.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
