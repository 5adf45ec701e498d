"""One replicate of each part of Methot and Taylor's (2011) age-structured experiment, as rows for the batch runner."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike

from ssbias.experiments.batch import Batch, Row
from ssbias.experiments.papers.methot_taylor_fits import Estimator, Fitted
from ssbias.experiments.papers.methot_taylor_stock import (
    COHORTS,
    SAMPLE_SIZES,
    SIGMA,
    SIGMA_BOUNDS,
    WELL_SEEN,
    DataSet,
    simulate,
    status,
)
from ssbias.variability.ramp import Ramp
from ssbias.variability.tuning import Rule, tune_sigma


class EstimationModel(NamedTuple):
    bias: ArrayLike
    weight: float = 1.0


def ramp(maximum: float) -> np.ndarray:
    return Ramp(1965, 1975, 2004, 2008, maximum).fractions(COHORTS)


# Table 2. The weak penalty's weight is 0.01 there and 0.1 in the text.
MODELS = {
    "0, weight 0.01": EstimationModel(0.0, 0.01),
    "0, weight 0.1": EstimationModel(0.0, 0.1),
    "0": EstimationModel(0.0),
    "ramp to 0.52": EstimationModel(ramp(0.52)),
    "ramp to 0.72": EstimationModel(ramp(0.72)),
    "ramp to 1": EstimationModel(ramp(1.0)),
    "1": EstimationModel(1.0),
}
MATCHED = {"poor": "ramp to 0.52", "rich": "ramp to 0.72"}
RULES: dict[str, Rule] = {"2, tuned to scatter": "scatter", "3, tuned to scatter and SE": "scatter+se"}
ASSUMED_SIGMAS = (0.5, 0.6, SIGMA, 0.8, 0.9)
_SEEN = (COHORTS >= 1965) & (COHORTS <= 2004)


def estimation_models(log_r0: float, seed: int, number: int) -> list[Row]:
    """Every model starts afresh, as in the paper. The matching ramp is left to `assumed_sigmas`."""
    rows = []
    for level in SAMPLE_SIZES:
        data = simulate(level, log_r0, seed, number)
        for name, model in MODELS.items():
            if name != MATCHED[level]:
                fitted = Estimator(data.model, log_r0).penalised(*model)
                rows.append({"data": level, "model": name, "redraws": data.redraws} | _errors(data, fitted))
    return rows


def with_matching_ramps(models: Batch, assumed: Batch) -> Batch:
    """The rows of every estimation model. Those that version 0.1.0 stored have the matching ramp already."""
    right = assumed.table[assumed.table["sigma"] == SIGMA]
    right = right.assign(model=right["data"].map(MATCHED)).reindex(columns=models.table.columns)
    keys, names = ["replicate", "data", "model"], [*SAMPLE_SIZES, *MODELS]
    table = pd.concat([models.table, right]).drop_duplicates(keys)
    table = table.sort_values(keys, key=lambda key: key if key.name == "replicate" else key.map(names.index))
    table = table.reset_index(drop=True)
    each = table.groupby("replicate")
    redraws, kept = each["redraws"].transform("first").astype(int), each["converged"].transform("all")
    return models._replace(table=table.assign(redraws=redraws, kept=kept))


def penalised_sigmas(log_r0: float, seed: int, number: int) -> list[Row]:
    """The paper's three methods, on data-poor sets."""
    estimator = Estimator(simulate("poor", log_r0, seed, number).model, log_r0)
    bias = MODELS[MATCHED["poor"]].bias
    fits = [estimator.penalised(bias)]

    @functools.cache
    def refit(sigma: float) -> Fitted:
        fits.append(estimator.at_sigma(sigma, min(fits, key=lambda known: abs(known.sigma - sigma))))
        return fits[-1]

    def tuned(rule: Rule) -> Row:
        used = []

        def well_seen(sigma: float) -> tuple[np.ndarray, np.ndarray]:
            used.append(refit(sigma))
            return used[-1].deviations[WELL_SEEN], used[-1].se[WELL_SEEN]

        sigma = tune_sigma(well_seen, rule, SIGMA_BOUNDS, tolerance=0.02).sigma
        return {"sigma": sigma, "converged": all(each.converged for each in used)}

    free = estimator.penalised(bias, start=fits[0].elements, estimate_sigma=True)
    rows = [{"method": "1, as a parameter", "sigma": free.sigma, "converged": free.converged}]
    return rows + [{"method": name} | tuned(rule) for name, rule in RULES.items()]


def assumed_sigmas(log_r0: float, seed: int, number: int) -> list[Row]:
    """The matching ramp under right and wrong values of σ_R."""
    rows = []
    for level, model in MATCHED.items():
        data = simulate(level, log_r0, seed, number)
        estimator, bias = Estimator(data.model, log_r0), MODELS[model].bias
        right = estimator.penalised(bias)
        for sigma in ASSUMED_SIGMAS:
            fitted = right if sigma == SIGMA else estimator.at_sigma(sigma, right)
            variance = fitted.deviations[WELL_SEEN].var(ddof=1) + np.mean(fitted.se[WELL_SEEN] ** 2)
            # Recruitment is R0 times these multipliers, so B0 is low by as much as they are too high.
            estimated = np.exp(fitted.deviations - bias * sigma**2 / 2)[_SEEN].mean()
            true = np.exp(np.asarray(data.truth["deviation"]) - SIGMA**2 / 2)[_SEEN].mean()
            row = {"data": level, "sigma": sigma, "variance": variance, "multiplier_error": estimated / true - 1}
            rows.append(row | _errors(data, fitted))
    return rows


def laplace_sigma(log_r0: float, seed: int, number: int) -> list[Row]:
    estimator = Estimator(simulate("poor", log_r0, seed, number).model, log_r0)
    fitted = estimator.laplace(estimator.posterior_mode().elements)
    return [{"method": "4, Laplace", "sigma": fitted.sigma, "converged": fitted.converged}]


def _errors(data: DataSet, fitted: Fitted) -> Row:
    both = status(data.model, data.truth), status(fitted.task.problem, fitted.values)  # type: ignore[arg-type]
    true, estimated = ({name: np.asarray(value) for name, value in each.items()} for each in both)
    return {
        "converged": fitted.converged,
        "b0_error": estimated["b0"] / true["b0"] - 1,
        "depletion_error": estimated["depletion"][-1] / true["depletion"][-1] - 1,
        "scatter": fitted.deviations[WELL_SEEN].std(ddof=1),
        "se": fitted.se[WELL_SEEN].mean(),
    }
