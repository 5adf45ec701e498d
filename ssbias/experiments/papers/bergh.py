"""Bergh (2025): σ_R for two sardine stocks, less the estimation variance."""

import numpy as np
import pandas as pd

from ssbias.experiments.papers import Exhibit
from ssbias.variability import sigma_r
from ssbias.variability.sigma import from_draws, from_unshrunk

_QUANTITIES = ("putative variance", "estimation variance", "corrected variance", "σ_R")
_PUBLISHED = {"WTS": (2.84, 0.571, 2.27, 1.51), "CTS": (1.02, 0.966, 0.25, 0.50)}
_TABLE_3 = {  # by putative σ, for estimation errors 0.55, 0.60, … 1.00; a row ends where the variance turns negative
    0.7: (0.43, 0.36, 0.26, 0.00),
    0.8: (0.58, 0.53, 0.47, 0.39, 0.28, 0.00),
    0.9: (0.71, 0.67, 0.62, 0.57, 0.50, 0.41, 0.30, 0.00),
    1.0: (0.84, 0.80, 0.76, 0.71, 0.66, 0.60, 0.53, 0.44, 0.31, 0.00),
    1.1: (0.95, 0.92, 0.89, 0.85, 0.80, 0.75, 0.70, 0.63, 0.55, 0.46),
    1.2: (1.07, 1.04, 1.01, 0.97, 0.94, 0.89, 0.85, 0.79, 0.73, 0.66),
    1.3: (1.18, 1.15, 1.13, 1.10, 1.06, 1.02, 0.98, 0.94, 0.89, 0.83),
    1.4: (1.29, 1.26, 1.24, 1.21, 1.18, 1.15, 1.11, 1.07, 1.03, 0.98),
    1.5: (1.40, 1.37, 1.35, 1.33, 1.30, 1.27, 1.24, 1.20, 1.16, 1.12),
    1.6: (1.50, 1.48, 1.46, 1.44, 1.41, 1.39, 1.36, 1.32, 1.29, 1.25),
    1.7: (1.61, 1.59, 1.57, 1.55, 1.53, 1.50, 1.47, 1.44, 1.41, 1.37),
    1.8: (1.71, 1.70, 1.68, 1.66, 1.64, 1.61, 1.59, 1.56, 1.53, 1.50),
    1.9: (1.82, 1.80, 1.79, 1.77, 1.75, 1.72, 1.70, 1.67, 1.65, 1.62),
    2.0: (1.92, 1.91, 1.89, 1.87, 1.85, 1.83, 1.81, 1.79, 1.76, 1.73),
}


def reproduce(seed: int = 1) -> list[Exhibit]:
    cells = table_3()
    largest = (cells["ours"] - cells["paper"]).abs().groupby("putative σ").agg(["size", "max"])
    return [
        Exhibit(
            "Sardine recruitment, from standard errors",
            sardine_stocks(),
            "WTS agrees. The paper's CTS figures do not follow from its Table 2, nor from each other: "
            "1.02 - 0.966 is not 0.25, and its putative σ of 1.05 squares to our variance.",
        ),
        Exhibit(
            "Intervals, and the variance taken from draws",
            intervals_and_draws(seed),
            "The paper gives no interval, and does not run its second method. Its chains are not published, "
            "so the draws are simulated from the standard errors.",
        ),
        Exhibit("Table 3", largest.set_axis(["cells", "largest difference"], axis=1), "The paper prints two decimals."),
    ]


def sardine_stocks() -> pd.DataFrame:
    rows = []
    for stock, published in _PUBLISHED.items():
        estimate = sigma_r(f"sardine-{stock.lower()}").candidates["unshrunk"]
        ours = (estimate.putative_variance, estimate.estimation_variance, estimate.variance, estimate.sigma_r)
        rows += [(stock, *row) for row in zip(_QUANTITIES, ours, published, strict=True)]
    return pd.DataFrame(rows, columns=["stock", "quantity", "ours", "paper"])


def intervals_and_draws(seed: int, n_draws: int = 4000) -> pd.DataFrame:
    random, rows = np.random.default_rng(seed), []
    for stock in _PUBLISHED:
        answer = sigma_r(f"sardine-{stock.lower()}")
        deviation, se = answer.by_year.to_numpy().T
        sampled = from_draws(random.normal(deviation, se, (n_draws, len(se))), "unshrunk")
        left_out = sum(map(len, answer.left_out.values()))
        rows.append((stock, len(se), left_out, *answer.candidates["unshrunk"].interval, sampled.sigma_r))
    return pd.DataFrame(rows, columns=["stock", "years", "left out", "2.5%", "97.5%", f"σ_R from {n_draws} draws"])


def table_3() -> pd.DataFrame:
    rows = []
    for putative, published in _TABLE_3.items():
        for column, paper in enumerate(published):
            error = (55 + 5 * column) / 100
            estimate = from_unshrunk([-putative, 0, putative], [error] * 3)  # three values with exactly this scatter
            rows.append((putative, error, round(estimate.variance, 12) ** 0.5, paper))
    return pd.DataFrame(rows, columns=["putative σ", "error", "ours", "paper"]).set_index(["putative σ", "error"])
