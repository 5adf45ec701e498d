"""What the table-only rules for σ_R make of a model's own estimates."""

import jax
import numpy as np
import pandas as pd
import xarray as xr

from ssbias.inference.laplace import solve
from ssbias.inference.ramp import penalised_task
from ssbias.inference.result import Fit
from ssbias.variability.saved import process_deviations
from ssbias.variability.sigma import SigmaEstimate, from_draws, from_shrunk, from_unshrunk

_NO_PENALTY = 10.0  # a σ_R this wide shrinks nothing that the data inform, yet keeps the other years finite
_INFORMED = 1.0  # the largest standard error of a log recruitment that counts as an estimate


def sigma_by_rule(laplace: Fit, draws: xr.Dataset) -> pd.DataFrame:
    """Each gives the marginal sd of the deviations, which exceeds sigma_rec if they are correlated."""
    estimates: dict[str, SigmaEstimate] = {}
    if laplace.converged and laplace.series.sizes["year"] > 4:
        shrunk = laplace.series["recruitment_deviation"], laplace.series["recruitment_deviation_se"]
        estimates["Laplace estimates, adding SE²"] = from_shrunk(*shrunk)
        if draws.attrs["converged"]:
            estimates["Posterior draws, adding SE²"] = from_draws(process_deviations(draws))
        if unshrunk := _unpenalised(laplace):
            estimates["Unpenalised estimates, subtracting SE²"] = unshrunk
    columns = ["years", "putative_variance", "estimation_variance", "variance", "sigma_r", "lower", "upper"]
    rows = {
        rule: [
            each.n_years,
            each.putative_variance,
            each.estimation_variance,
            each.variance,
            each.sigma_r,
            *each.interval,
        ]
        for rule, each in estimates.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns, dtype=float).rename_axis("rule")


def _unpenalised(laplace: Fit) -> SigmaEstimate | None:
    """Bergh's rule needs estimates that nothing has shrunk, so refit with the recruits' penalty all but removed."""
    model, catalogue = laplace.model, laplace.model.catalogue
    bias = laplace.bias * (np.arange(len(laplace.bias)) > 0)[:, None]
    values = np.where(catalogue.find("sigma_rec"), np.log(_NO_PENALTY), laplace.values)
    # Free recruits would leave their curve undetermined.
    curve = np.isin(catalogue.labels, ["mean_recruitment", "alpha", "beta"])[~catalogue.is_random]
    task = penalised_task(model)
    task = task._replace(problem=model.joint.with_bias(bias), free=jax.device_put(np.asarray(task.free) & ~curve))
    solution = solve(task, *model.split(values))
    value, error = (np.asarray(part["recruitment_deviation"]) for part in solution.estimate[:2])
    informed = error < _INFORMED
    return from_unshrunk(value[informed], error[informed]) if solution.checks.converged and informed.sum() > 4 else None
