"""How far one fit is from the truth. The equations are those of Li et al."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ssbias.experiments.batch import Row
from ssbias.experiments.refit import Refitted
from ssbias.inference.by_stock import apart
from ssbias.inference.labelling import Z95
from ssbias.model.model import Model
from ssbias.model.parameters.catalogue import Elements
from ssbias.model.parameters.links import is_nothing

BY_YEAR = ("recruitment", "ssb")

_FAILURES = {
    "evaluated": "The likelihood could not be evaluated.",
    "attained": "The likelihood has no maximum: it still rises where a parameter meets its limit.",
    "stationary": "The gradient did not reach zero.",
    "minimum": "The Hessian is not positive definite.",
    "determined": "The Hessian is singular in a direction that changes SSB or recruitment.",
}


def errors(log_ratio: Float[np.ndarray, "*point"]) -> dict[str, float]:
    """From log(estimate / truth) in each year."""
    relative, mdlq = np.expm1(log_ratio), np.median(log_ratio)
    return {
        "error": np.median(relative),  # 8
        "rmsr": np.sqrt(np.mean(relative**2)),  # 9
        "sspb": 100 * np.sign(mdlq) * np.expm1(np.abs(mdlq)),  # 10
        "mdlq": mdlq,  # 11
    }


def with_delta_aic(rows: pd.DataFrame, groups: Sequence[Sequence[int]]) -> pd.DataFrame:
    """Equation 13, among the fits of a replicate whose AICs can be compared. `groups` is by scenario and arm."""
    rows = rows.assign(aic_group=np.array(groups)[rows["scenario"], rows.index % len(groups[0])])
    if not rows["kept"].any():
        return rows
    lowest = rows.groupby(["scenario", "replicate", "aic_group"])["aic"].transform("min")
    return rows.assign(delta_aic=(rows["aic"] - lowest).where(rows["kept"]))


def key_parameters(model: Model) -> dict[str, int]:
    """The places in the catalogue of recruitment's level, and of all spreads and correlations but compositions'."""
    catalogue = model.catalogue
    chosen = (catalogue.is_variance & ~catalogue.select("compositions")) | catalogue.select("recruitment", "mean")
    return {catalogue.labels[place]: place for place in np.flatnonzero(chosen & catalogue.is_estimated).tolist()}


def natural_values(model: Model, values: Elements) -> dict[str, float]:
    return dict(zip(model.catalogue.labels, model.catalogue.natural(values).tolist(), strict=True))


class Scorer:
    """Turns the outcomes of one estimation model into rows."""

    def __init__(self, model: Model, true_parameters: Mapping[str, float]) -> None:
        catalogue = model.catalogue
        self._layout, self._leader = model.joint.layout, catalogue.leader
        self._n_fixed = int((catalogue.free & ~catalogue.is_random).sum())
        self._parameters = [
            (label, place, catalogue.links[place], true_parameters.get(label))
            for label, place in key_parameters(model).items()
        ]

    def row(self, outcome: Refitted, truth: Mapping[str, Any]) -> Row:
        """A fit that failed has a reason and no metrics."""
        problem = next((text for check, text in _FAILURES.items() if not getattr(outcome.checks, check)), "")
        row = {"converged": bool(outcome.checks.converged), "problem": problem, "max_gradient": outcome.max_gradient}
        if not row["converged"]:
            return row
        row |= {"n_on_bound": float(outcome.stranded), "nll": outcome.nll, "aic": 2 * (outcome.nll + self._n_fixed)}
        return row | _state_metrics(outcome, truth) | self._parameter_metrics(outcome)

    def _parameter_metrics(self, outcome: Refitted) -> Row:
        values = self._layout.merge(outcome.fixed, outcome.random)
        standard_errors = self._layout.interleave(outcome.fixed_se, np.full(len(outcome.random), np.nan))[self._leader]
        row = {}
        for label, place, link, true in self._parameters:
            lower, row[label], upper = link.natural(
                values[place] + np.array([-Z95, 0, Z95]) * np.nan_to_num(standard_errors[place])
            )
            if true:
                row[f"{label}_error"] = row[label] / true - 1  # 12
            if true is not None and np.isfinite(standard_errors[place]):
                row[f"{label}_coverage"] = float(lower <= true <= upper)
        return row


def _state_metrics(outcome: Refitted, truth: Mapping[str, Any]) -> Row:
    row: Row = {}
    log_means = {f"log_{name}": np.log(mean) for name, mean in outcome.mean_unbiased.items()}
    states, state_se, means, truth = apart(outcome.states), apart(outcome.state_se), apart(log_means), apart(truth)
    for key in dict.fromkeys(["log_recruitment", "log_ssb", "log_fbar", *state_se]):
        name, plain = key.removeprefix("log_"), np.asarray(states[key]) - truth[key]
        log_ratio = means[key] - truth[key] if key in means else plain
        defined = ~is_nothing(truth[key])  # a closed year's F has no relative error
        row |= {f"{name}_{metric}": value for metric, value in errors(log_ratio[defined]).items()}
        row[f"{name}_mean_error"] = np.average(np.expm1(log_ratio[defined]), weights=np.exp(truth[key][defined]))
        row[f"{name}_last_year_error"] = np.expm1(log_ratio[-1]) if defined[-1] else np.nan
        row[f"{name}_coverage"] = np.mean((np.abs(plain) <= Z95 * np.asarray(state_se[key]))[defined])
        if name in BY_YEAR:
            row[f"{name}_by_year"] = np.expm1(log_ratio).round(6)
    estimated, true = (np.asarray(each["log_numbers"])[..., 1:, :] for each in (states, truth))
    older = (estimated - true)[~is_nothing(true) & ~is_nothing(estimated)]
    return row | {f"naa_{metric}": value for metric, value in errors(older).items()}
