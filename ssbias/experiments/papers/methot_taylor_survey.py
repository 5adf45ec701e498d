"""Methot and Taylor's (2011) simple experiment, in which a survey sees each recruitment deviation with error."""

from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssbias.experiments.papers import Exhibit
from ssbias.variability.sigma import ESTIMATES, from_estimates
from ssbias.variability.tuning import tune_sigma

SIGMA, YEARS = 0.7, 50
_TABLE_3 = {0.1: (0.691, 0.098), 0.5: (0.560, 0.403), 0.9: (0.431, 0.547), 5.0: (0.097, 0.686)}  # SD and SE

Surveys = Float[np.ndarray, "*replicate year"]
Error = float | Float[np.ndarray, " year"]


def reproduce(replicates: int = 100, seed: int = 1) -> list[Exhibit]:
    return [
        Exhibit(
            "Table 3: scatter (SD) and standard error (SE) of the estimated deviations",
            table_3(replicates, seed),
            "The standard errors are 1% below the prediction because the deviations sum to zero, as the paper guessed.",
        ),
        Exhibit(
            f"Each rule in each setting; the true σ_R is {SIGMA}",
            rules_by_setting(10 * replicates, seed),
            "Subtracting suits unshrunk estimates only, and adding suits shrunk ones only. The interval for "
            "adding allows for tuning, so it is wider than needed here, where the fit is given the true σ_R.",
        ),
        Exhibit(
            f"Tuning σ_R by refitting; the true value is {SIGMA}",
            tuning(replicates, seed),
            "The paper tunes its age-structured model, not this one, and also finds the scatter alone to be worse.",
        ),
    ]


def survey(error: Error, replicates: int, random: np.random.Generator) -> Surveys:
    return random.normal(random.normal(0, SIGMA, (replicates, YEARS)), error)


def penalised_fit(seen: Surveys, error: Error, sigma: float = SIGMA, centred: bool = False) -> tuple[Surveys, Surveys]:
    """The minimum of equation 14 and its standard errors. `centred` makes the deviations sum to zero."""
    kept = sigma**2 / (sigma**2 + error**2)
    se = np.full_like(seen, error * np.sqrt(kept))
    if centred:
        return kept * (seen - seen.mean(axis=-1, keepdims=True)), se * np.sqrt(1 - 1 / seen.shape[-1])
    return kept * seen, se


def table_3(replicates: int, seed: int) -> pd.DataFrame:
    random, rows = np.random.default_rng(seed), []
    for error, (paper_sd, paper_se) in _TABLE_3.items():
        deviations, se = penalised_fit(survey(error, replicates, random), error, centred=True)
        scatter, total = pd.Series(deviations.std(axis=1, ddof=1)), np.hypot(SIGMA, error)
        sd_columns = (scatter.mean(), scatter.sem(), paper_sd, SIGMA**2 / total)
        rows.append((error, *sd_columns, se.mean(), paper_se, SIGMA * error / total))
    columns = ["survey error", "SD", "± Monte Carlo", "SD paper", "SD predicted", "SE", "SE paper", "SE predicted"]
    return pd.DataFrame(rows, columns=columns)


def rules_by_setting(replicates: int, seed: int) -> pd.DataFrame:
    """Both rules on the same surveys, taken as they are and shrunk. Errors run from 0.3 to 0.9 over the years."""
    errors = np.linspace(0.3, 0.9, YEARS)
    seen = survey(errors, replicates, np.random.default_rng(seed))
    settings = {"unshrunk": (seen, np.broadcast_to(errors, seen.shape)), "shrunk": penalised_fit(seen, errors)}
    rows = []
    for setting, (values, se) in settings.items():
        for assumed in ESTIMATES:
            results = [from_estimates(*pair, assumed) for pair in zip(values, se, strict=True)]
            variances = pd.Series([each.variance for each in results])
            covered = np.mean([each.interval[0] <= SIGMA <= each.interval[1] for each in results])
            median = variances.clip(lower=0).median() ** 0.5
            negative = (variances < 0).mean()
            rows.append((setting, results[0].method, variances.mean(), variances.sem(), median, negative, covered))
    columns = ["estimates", "rule", "mean variance", "± Monte Carlo", "median σ_R", "share negative", "coverage"]
    return pd.DataFrame(rows, columns=columns)


def tuning(replicates: int, seed: int, error: float = 0.5) -> pd.DataFrame:
    surveys, rows = survey(error, replicates, np.random.default_rng(seed)), []
    for rule in ("scatter", "scatter+se"):
        results = [tune_sigma(partial(penalised_fit, seen, error), rule) for seen in surveys]
        quantiles = np.quantile([each.sigma for each in results], [0.5, 0.025, 0.975])
        rows.append((rule, *quantiles, np.mean([each.at_bound for each in results])))
    return pd.DataFrame(rows, columns=["rule", "median", "2.5%", "97.5%", "share at a bound"])
