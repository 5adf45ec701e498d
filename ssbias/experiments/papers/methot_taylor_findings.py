"""Our results for Methot and Taylor's (2011) age-structured experiment, beside those that their text states."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.stats import skew
from scipy.stats.mstats import mjci

from ssbias.experiments.batch import Batch
from ssbias.experiments.papers import Exhibit
from ssbias.experiments.papers.methot_taylor_stock import (
    COHORTS,
    PRINTED_LOG_R0,
    SIGMA,
    SIGMA_BOUNDS,
    WELL_SEEN,
    calibrated_log_r0,
    depletions,
)
from ssbias.inference.diagnostics import MAX_RHAT, MIN_ESS

_WEAK, _CONSTANT = ("below -20", "almost 30"), ("9 or more in size",) * 2
_PAPER_ERRORS = {  # of B0 and of depletion, in percent
    ("poor", "ramp to 0.52"): ("-1.3", "-2.2"),
    ("poor", "ramp to 0.72"): ("", "1.2"),
    ("rich", "ramp to 0.72"): ("-0.1", "3.1"),
    ("rich", "ramp to 1"): ("", "-1.1"),
}
_PAPER_BY_MODEL = {"0, weight 0.01": _WEAK, "0, weight 0.1": _WEAK, "0": _CONSTANT, "1": _CONSTANT}
_PAPER_B = {"poor": 0.52, "rich": 0.72}
_PAPER_WEAK_SCATTER = {"poor": 0.80, "rich": 0.78}
_PAPER_METHODS = {"1": "about unbiased, but variable", "2": "the worst", "3": "the best", "4": ""}
_PERIODS = ((1945, 1960), (1961, 1974), (1975, 2004), (2005, 2010))


def findings(parts: Mapping[str, Batch]) -> dict[str, Exhibit]:
    fits = parts["models"].table
    found = {"stock": stock(fits), "errors": errors(fits), "scatter": scatter(fits), "sigma": sigmas(sigma_fits(parts))}
    if "assumed" in parts:
        found |= {"assumed": assumed(parts["assumed"].table), "shares": shares(parts["assumed"].table)}
    if "mcmc" in parts and len(mixed(posteriors := parts["mcmc"].table)):
        found["posterior"] = posterior(posteriors)
    if "mcmc" in parts and "max_rhat" in posteriors:
        found["sampler"] = sampler(posteriors)
    seconds = [(part, batch.table["replicate"].nunique(), batch.cpu_seconds) for part, batch in parts.items()]
    cost = pd.DataFrame(seconds, columns=["part", "populations", "CPU seconds"])
    return found | {"cost": Exhibit("Cost, compiling included", cost.round(0))}


def sigma_fits(parts: Mapping[str, Batch]) -> pd.DataFrame:
    return pd.concat([parts["sigma"].table, parts["laplace"].table])


def mixed(posteriors: pd.DataFrame) -> pd.DataFrame:
    """The data sets whose chains pass every check."""
    checks = posteriors.reindex(columns=["max_rhat", "min_ess_bulk", "divergences"])
    return posteriors[
        (checks["max_rhat"] < MAX_RHAT) & (checks["min_ess_bulk"] > MIN_ESS) & (checks["divergences"] == 0)
    ]


def deviation_draws(posteriors: pd.DataFrame) -> Float[np.ndarray, "population draw cohort"]:
    return np.stack(mixed(posteriors)["draws"].tolist())


def stock(fits: pd.DataFrame) -> Exhibit:
    rows = [("paper", PRINTED_LOG_R0, 33.0, 13.0, 46.0, 72.0)]
    for name, log_r0 in (("ours, as printed", PRINTED_LOG_R0), ("ours, calibrated", calibrated_log_r0())):
        percent = 100 * depletions(log_r0)
        median, lower, upper = np.quantile(percent.min(axis=1), [0.5, 0.05, 0.95])
        rows.append((name, log_r0, median, lower, upper, np.median(percent[:, -1])))
    table = pd.DataFrame(rows, columns=["source", "log R0", "median lowest", "5%", "95%", "median in 2010"])
    return Exhibit(
        "The simulated stock: SSB as a percentage of B0",
        table.round(2),
        "The printed R0 cannot give the printed catches, so R0 is set to give the stated median lowest SSB. Nothing "
        "else is calibrated. Populations drawn again because they still could not give the catch: "
        f"{fits.groupby('replicate')['redraws'].first().sum()}.",
    )


def errors(fits: pd.DataFrame) -> Exhibit:
    rows = []
    for (level, model), group in fits.groupby(["data", "model"], sort=False):
        kept = group[group["converged"]]
        paper = _PAPER_ERRORS.get((level, model), _PAPER_BY_MODEL.get(model, ("", "")))
        b0, depletion = (_median(100 * kept[name]) for name in ("b0_error", "depletion_error"))
        rows.append((level, model, len(kept), len(group) - len(kept), *b0, paper[0], *depletion, paper[1]))
    columns = ["data", "b", "fits", "failed", "B0", "± B0", "B0 paper", "depletion", "± depletion", "depletion paper"]
    return Exhibit(
        "Figure 5: median relative error in percent, ± Monte Carlo error",
        pd.DataFrame(rows, columns=columns).round(1),
        "The paper's ramp rises to 0.52 for poor data and 0.72 for rich. Failed fits are left out.",
    )


def scatter(fits: pd.DataFrame) -> Exhibit:
    rows = []
    uncorrected = fits[fits["converged"] & fits["model"].str.startswith("0")]
    for (level, model), group in uncorrected.groupby(["data", "model"], sort=False):
        sd, se = group["scatter"], group["se"].mean()
        if model == "0":
            rows.append((level, model, sd.mean(), np.nan, se, (sd**2).mean() / SIGMA**2, _PAPER_B[level]))
        else:
            rows.append((level, model, sd.mean(), _PAPER_WEAK_SCATTER[level], se, np.nan, np.nan))
    table = pd.DataFrame(rows, columns=["data", "b", "SD", "SD paper", "SE", "SD²/σ²", "SD²/σ² paper"])
    return Exhibit(
        "Figure 3: mean scatter (SD) and standard error (SE) of the deviations of 1975-2004",
        table.round(3),
        "The paper gives the weak penalty's weight as both 0.1 and 0.01, so we run both.",
    )


def assumed(fits: pd.DataFrame) -> Exhibit:
    rows = []
    for (level, sigma), group in fits.groupby(["data", "sigma"]):
        ratio = group.loc[group["converged"], "variance"] / SIGMA**2
        rows.append(
            (level, sigma, len(ratio), len(group) - len(ratio), *_median(ratio), *ratio.quantile([0.025, 0.975]))
        )
    return Exhibit(
        "Figure 6: the deviations' variance plus their mean squared standard error, over the true σ_R²",
        pd.DataFrame(rows, columns=["data", "assumed σ_R", "fits", "failed", "median", "±", "2.5%", "97.5%"]).round(3),
        f"In the paper the ratio is nearest 1 at the true value, {SIGMA}.",
    )


def shares(fits: pd.DataFrame) -> Exhibit:
    rows = []
    for level, group in fits[fits["converged"] & (fits["sigma"] == SIGMA)].groupby("data"):
        b0, multiplier = 1 + group["b0_error"], 1 + group["multiplier_error"]
        rows.append(
            (level, *(each for ratio in (b0, b0 * multiplier, 1 / multiplier) for each in _median(100 * ratio - 100)))
        )
    columns = ["data", "B0", "± B0", "recruitment", "± recruitment", "correction", "± correction"]
    return Exhibit(
        "Where the matching ramp's error in B0 comes from: medians in percent",
        pd.DataFrame(rows, columns=columns).round(1),
        "Recruitment is the error in the average of 1965-2004. Correction is what the ramp adds to it by subtracting "
        "too little, or too much, in those years.",
    )


def sigmas(fits: pd.DataFrame) -> Exhibit:
    rows = []
    for method, group in fits.groupby("method"):
        sigma = group.loc[group["converged"], "sigma"]
        bounded = np.isclose(sigma.to_numpy()[:, None], SIGMA_BOUNDS).any(axis=1).sum()
        spread = (*sigma.quantile([0.025, 0.975]), ((sigma - SIGMA) ** 2).mean() ** 0.5)
        counts = (len(sigma), len(group) - len(sigma), bounded)
        rows.append((method, *counts, *_median(sigma), *spread, _PAPER_METHODS[method[0]]))
    columns = ["method", "fits", "failed", "at a bound", "median", "±", "2.5%", "97.5%", "RMSE", "paper"]
    return Exhibit(
        f"Figure 7: σ_R from the data-poor sets; the true value is {SIGMA}",
        pd.DataFrame(rows, columns=columns).round(3),
    )


def posterior(posteriors: pd.DataFrame) -> Exhibit:
    draws = deviation_draws(posteriors)
    medians = np.median(draws, axis=1, keepdims=True)
    by_year = np.array([each.std(axis=(0, 1)) for each in (medians, draws - medians, draws)])
    skewness, rows = skew(draws, axis=1), []
    for first, last in _PERIODS:
        chosen = (first <= COHORTS) & (last >= COHORTS)
        rows.append((f"{first}-{last}", *by_year[:, chosen].mean(axis=1), SIGMA, skewness[:, chosen].mean()))
    strong = skewness[(medians[:, 0] > SIGMA) & WELL_SEEN]
    return Exhibit(
        "Figures 8-10: standard deviations of the posterior draws of recruitment deviations, with b = 1",
        pd.DataFrame(rows, columns=["years", "between", "within", "combined", "combined paper", "skewness"]).round(3),
        "Between is among the data sets' medians, and within is about them. The paper finds a left skew after 1960, "
        f"above all in strong years; ours averages {strong.mean():.2f} in those of 1975-2004 with medians above σ_R.",
    )


def sampler(posteriors: pd.DataFrame) -> Exhibit:
    run, passed = posteriors.dropna(subset="max_rhat"), mixed(posteriors)
    columns = {
        "largest R-hat": run["max_rhat"],
        "smallest bulk ESS": run["min_ess_bulk"],
        "divergences": run["divergences"],
        "error of median B0, %": 100 * passed["b0_error"],
        "error of median depletion, %": 100 * passed["depletion_error"],
    }
    rows = [(name, *_median(values), values.min(), values.max()) for name, values in columns.items()]
    return Exhibit(
        "The chains, across data sets",
        pd.DataFrame(rows, columns=["quantity", "median", "±", "least", "most"]).round(3),
        f"{len(passed)} of {len(posteriors)} data sets pass the checks (R-hat below {MAX_RHAT}, bulk ESS above "
        f"{MIN_ESS}, no divergence). The others are left out of the errors and of Figures 8-10.",
    )


def _median(values: pd.Series) -> tuple[float, float]:
    """With its Maritz-Jarrett standard error."""
    return values.median(), mjci(values.to_numpy(float), [0.5]).item() if len(values) > 2 else np.nan
