"""Simulation-based calibration of `ssbias.sample` (Talts et al. 2018).

    python benchmarks/calibration.py RESULTS.csv --sets 200

Each data set comes from parameters drawn from the priors. If the sampler is right, the truth's rank among the posterior
draws is uniform. Every set counts, however well its chains mix. Sets that are in RESULTS.csv are not run again.
"""

import argparse
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats

import ssbias
from ssbias.inference.observations import SimulatedModel
from ssbias.inference.posterior import by_label
from ssbias.inference.simulation import Source, draw
from ssbias.inference.storage import as_dataset
from ssbias.model.model import Model

# Medians, and sds on the log or logit scale. They allow variances near zero, and flat and knife-edged curves. The
# default priors would not do: some are centred on the data, and they allow an F of 50.
PRIORS = {
    "sigma_rec": (0.4, 0.8),
    "sigma_naa": (0.15, 0.8),
    "selectivity": (1.5, 0.8),
    "selectivity[k]": (0.4, 1.2),
    "mean_recruitment": (10_000, 0.5),
    "first_year_recruits": (10_000, 0.5),
    "first_year_f": (0.3, 0.5),
    "f": (0.3, 0.4),
    "q": (0.3, 0.5),
    "composition_sigma": (2.0, 0.3),
}
CHECKS = ("divergences", "min_ess_bulk")
QUANTITIES = ("sigma_rec", "sigma_naa", "last_ssb", "log_likelihood")


def small_model(priors: Mapping[str, tuple[float, float]] = PRIORS) -> Model:
    """The last 15 years of the example's design, with random survival."""
    options = {
        "data": {"first_year": 2010},
        "numbers": {"first_year": "equilibrium"},
        "bias_correction": {"process": True},
        "parameters": {name: {"prior": {"median": median, "sd": sd}} for name, (median, sd) in priors.items()},
    }
    return ssbias.read(ssbias.read("example").stock, options=options)


def ranks(model: Model, number: int, **sampling: int) -> dict[str, float]:
    """The share of draws below the truth, for every parameter and state, the last SSB and the log likelihood."""
    catalogue = model.catalogue
    spread = np.where(catalogue.is_state, 0.0, catalogue.prior_sd)
    values = np.random.default_rng(number).normal(catalogue.prior_mean, spread)
    drawn = draw(Source(model.joint, *model.split(values)), np.uint32(0), np.int64(number))
    simulated = SimulatedModel(model, drawn.observations, f"set {number}", {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssbias.ConvergenceWarning)
        result = ssbias.sample(simulated, seed=number, progress=False, **sampling)
    posterior, (likelihood,) = as_dataset(result["posterior"]), result["log_likelihood"].values()

    layout = model.joint.layout
    truth = dict(zip(catalogue.labels, catalogue.natural(layout.merge(drawn.fixed, drawn.random)), strict=True))
    misfits = simulated.joint.observation_nll(layout.unpack(drawn.fixed, drawn.random)).values()
    truth |= {"last_ssb": np.exp(drawn.truth["log_ssb"][-1]), "log_likelihood": -sum(map(np.sum, misfits))}
    draws = by_label(posterior) | {"last_ssb": posterior["ssb"][..., -1], "log_likelihood": likelihood.sum(axis=-1)}
    shares = {name: float(np.mean(np.asarray(each) < float(truth[name]))) for name, each in draws.items()}
    return {"set": number, **{name: posterior.attrs[name] for name in CHECKS}, **shares}


def uniformity(table: pd.DataFrame) -> pd.DataFrame:
    """With the p-value of the Kolmogorov-Smirnov test."""
    shares = table.drop(columns=["set", *CHECKS])
    distance = (shares - 0.5).abs()
    columns = {
        "mean rank": shares.mean(),
        "in 50%": (distance < 0.25).mean(),
        "in 90%": (distance < 0.45).mean(),
        "p": shares.apply(lambda each: scipy.stats.kstest(each, "uniform").pvalue),
    }
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--draws", type=int, default=300, help="a chain")
    given = parser.parse_args()
    rows, model = pd.read_csv(given.results).to_dict("records") if given.results.exists() else [], small_model()
    for number in range(len(rows), given.sets):
        rows.append(ranks(model, number, draws=given.draws, chains=4))
        pd.DataFrame(rows).to_csv(given.results, index=False, float_format="%.4g")
    table = uniformity(pd.DataFrame(rows))
    print(table.loc[list(QUANTITIES)].round(3))
    p, checks = table["p"], pd.DataFrame(rows)[list(CHECKS)]
    print(f"Of all {len(p)} quantities, {(p < 0.05).sum()} have p < 0.05, and the least is {p.min():.2g}.")
    print(checks.describe().round(1))


if __name__ == "__main__":
    main()
