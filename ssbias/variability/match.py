"""How well simulated recruitment matches history: the sardine task team's seven statistics."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssbias.display import Card, Displayed, Verdict, as_html
from ssbias.errors import InputError
from ssbias.frames import PandasResult
from ssbias.variability.simulator import Simulator

_BINS = 90
_LEAST_VALUES = 25_000  # few draws are replayed many times, or noise would pick the best σ


@dataclass(frozen=True, eq=False, repr=False)
class Match(Displayed):
    statistics: pd.DataFrame  # a row a statistic; columns historical and simulated
    frequencies: pd.DataFrame  # the share in each bin, by its lower edge; the last bin is open

    def __repr__(self) -> str:
        return self.statistics.to_string(float_format="{:.4g}".format, na_rep="")

    def _card(self) -> Card:
        (past, replayed), fit = self.statistics.loc["mean"], self.statistics.loc["R² through the origin", "simulated"]
        verdict = f"Simulated recruitment has {replayed / past:.2f} times the historical mean, and R² is {fit:.3f}."
        return Card([Verdict(verdict)], tables=[as_html(self.statistics)])


class SpreadScores(PandasResult, pd.Series):
    """R² through the origin, by σ."""

    def _card(self) -> Card:
        return Card([Verdict(f"History is matched best at σ = {self.idxmax():g}, where R² is {self.max():.3f}.")])


def match_history(simulator: Simulator, seed: int = 0, bin_width: float | None = None) -> Match:
    """Simulate recruitment at the historical SSB, and compare its distribution with history's.

    Args:
        simulator: what replays it.
        seed: of the simulated recruitments.
        bin_width: of the 90 bins of recruitment. By default the last holds the top 0.5% of history.

    Returns:
        The historical and simulated `statistics`, and their `frequencies` by bin.

    Example:
        >>> history = ssbias.variability.fit_history(ssbias.fit("example"))
        >>> list(ssbias.variability.match_history(ssbias.variability.Simulator.of(history)).statistics)
        ['historical', 'simulated']
    """
    history = simulator.history
    width = np.quantile(history.recruitment, 0.995) / (_BINS - 1) if bin_width is None else bin_width
    if not 0 < width < np.inf:
        raise InputError(f"The width of a bin must be a positive number, not {width:g}.")
    simulated = simulator.replay(seed, repeats=-(-_LEAST_VALUES // history.recruitment.size))
    past, replayed = _shares(history.recruitment, width), _shares(simulated, width)
    recovered = np.log(simulated / simulator.median(history.ssb))
    fit = {
        "R² through the origin": (past @ replayed) ** 2 / (past @ past * (replayed @ replayed)),
        "r²": np.corrcoef(past, replayed)[0, 1] ** 2,
    }
    statistics = {
        "historical": _describe(history.recruitment, history.residuals),
        "simulated": _describe(simulated, recovered) | fit,
    }
    edges = pd.Index(width * np.arange(_BINS), name="recruitment")
    return Match(pd.DataFrame(statistics), pd.DataFrame({"historical": past, "simulated": replayed}, edges))


def search_spread(simulator: Simulator, seed: int = 0, bin_width: float | None = None) -> SpreadScores:
    """Score each common σ, used as both spread and correction, by how well it matches history.

    It tries half to one and a half times the empirical σ, all with the same random numbers.

    Args:
        simulator, seed, bin_width: as in `match_history`.

    Returns:
        R² through the origin, by σ. Its `.idxmax()` is the best.

    Example:
        >>> history = ssbias.variability.fit_history(ssbias.fit("example"))
        >>> ssbias.variability.search_spread(ssbias.variability.Simulator.of(history)).index.name
        'sigma'
    """
    typical = float(np.sqrt(np.mean(simulator.sigmas.empirical**2)))

    def score(sigma: float) -> float:
        common = np.full_like(simulator.correlation, sigma)
        trial = replace(simulator, sigmas=simulator.sigmas._replace(spread=common, simulation_correction=common))
        return match_history(trial, seed, bin_width).statistics.loc["R² through the origin", "simulated"]

    sigmas = pd.Index(np.arange(np.ceil(50 * typical), np.ceil(150 * typical) + 1) / 100, name="sigma")
    scores = SpreadScores([score(sigma) for sigma in sigmas], sigmas, name="R² through the origin")
    if scores.argmax() in (0, len(scores) - 1):
        warnings.warn(f"The best σ lies at an end of the range searched, {sigmas[0]} to {sigmas[-1]}.", stacklevel=2)
    return scores


def _describe(recruitment: np.ndarray, residuals: np.ndarray) -> dict[str, float]:
    low, median, high = np.quantile(recruitment, [0.05, 0.5, 0.95])
    return {"σ": np.sqrt(np.mean(residuals**2)), "median": median, "mean": recruitment.mean(), "5%": low, "95%": high}


def _shares(recruitment: np.ndarray, width: float) -> Float[np.ndarray, " bin"]:
    bins = np.minimum(recruitment.ravel() / width, _BINS - 1).astype(int)
    return np.bincount(bins, minlength=_BINS) / recruitment.size
