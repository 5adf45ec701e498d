"""The South African sardine task team (2018). Their posterior draws are not published, so the truth is simulated."""

import warnings

import numpy as np
import pandas as pd

from ssbias.experiments.papers import Exhibit
from ssbias.model.processes.autoregression import ar1_step
from ssbias.variability import MeanShiftWarning, Simulator, fit_history, match_history, search_spread
from ssbias.variability.history import History

PLATEAU, KINK, SIGMA, CORRELATION = 18.0, 100.0, 0.95, 0.3  # only σ is the paper's
YEARS, PEAK_YEARS = np.arange(1984, 2015), range(2000, 2005)


def reproduce(draws: int = 1000, seed: int = 1) -> list[Exhibit]:
    history = fit_history(simulated_draws(draws, seed), exclude=PEAK_YEARS)
    seed += 1  # or the replay would reuse history's own shocks
    best = search_spread(Simulator.of(history), seed, bin_width=2).idxmax()
    recovery = {
        "truth": [PLATEAU, KINK, SIGMA, CORRELATION],
        "median fit": [np.median(each) for each in (*history.curve, history.sigma, history.correlation)],
    }
    return [
        Exhibit(
            f"Hockey sticks for {draws} simulated histories, 1984-1999 and 2005-2014",
            pd.DataFrame(recovery, ["plateau", "kink", "σ", "serial correlation"]),
            "σ and the correlation are low because 26 residuals about a fitted curve understate both.",
        ),
        Exhibit(
            f"The seven statistics at the best common σ, {best:.2f}",
            match_history(Simulator.of(history, spread=best), seed, bin_width=2).statistics,
            "The team chose 0.90 where the residuals gave about 0.95. Their own statistics cannot be recomputed.",
        ),
        Exhibit(
            "Mean simulated recruitment, as a share of the mean with matching σ's",
            mismatches(history, seed),
            "The paper's example gives recruitment 28% too low; the team had seen history 30-40% above simulation.",
        ),
    ]


def simulated_draws(draws: int, seed: int) -> pd.DataFrame:
    """Independent histories from one hockey stick, with peak years five times as strong."""
    random = np.random.default_rng(seed)
    ssb = KINK * np.exp(random.normal(0.5, 0.8, (draws, len(YEARS))))
    shocks = random.standard_normal(ssb.shape)
    for year in range(1, len(YEARS)):
        shocks[:, year] = ar1_step(shocks[:, year - 1], CORRELATION, shocks[:, year])
    curve = PLATEAU * np.minimum(1, ssb / KINK) * np.where(np.isin(YEARS, PEAK_YEARS), 5, 1)
    cells = pd.MultiIndex.from_product([range(draws), YEARS], names=["draw", "year"])
    return pd.DataFrame({"ssb": ssb.ravel(), "recruitment": (curve * np.exp(SIGMA * shocks)).ravel()}, cells)


def mismatches(history: History, seed: int, repeats: int = 20) -> pd.DataFrame:
    expected = Simulator.of(history, spread=0).replay().mean()
    rows = []
    for spread, correction, paper in ((0.95, 0.95, 1.0), (0.5, 0.95, 0.72), (0.95, 0.5, np.nan)):
        with warnings.catch_warnings(action="ignore", category=MeanShiftWarning):
            simulator = Simulator.of(history, spread=spread, simulation_correction=correction)
        shares = pd.Series(simulator.replay(seed, repeats).mean(axis=(1, 2)) / expected)
        rows.append((spread, correction, simulator.sigmas.mean_shift.mean(), shares.mean(), shares.sem(), paper))
    return pd.DataFrame(rows, columns=["spread", "correction", "predicted", "simulated", "± Monte Carlo", "paper"])
