"""What the table-only rules for σ_R make of a model's own estimates."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from ssbias.errors import ConvergenceError, InputError
from ssbias.inference.by_stock import of_stock
from ssbias.inference.laplace import solve
from ssbias.inference.ramp import penalised_task, without_reml
from ssbias.inference.result import Fit
from ssbias.variability.saved import process_deviations
from ssbias.variability.sigma import SigmaEstimate, from_draws, from_shrunk, from_unshrunk

_NO_PENALTY = 10.0  # a σ_R this wide shrinks nothing that the data inform, yet keeps the other years finite
_INFORMED = 1.0  # the largest standard error of a log recruitment that counts as an estimate
_FEWEST_YEARS = 5


class Rules(NamedTuple):
    table: pd.DataFrame
    left_out: dict[str, str]  # the reason, by rule


def apply_rules(laplace: Fit, draws: xr.Dataset | None, stock: int | None = None) -> Rules:
    """Each gives the marginal sd of the deviations, which exceeds sigma_rec if they are correlated."""
    rules = {
        "Laplace estimates, adding SE²": partial(_shrunk, laplace, stock),
        "Posterior draws, adding SE²": partial(_sampled, draws),
        "Unpenalised estimates, subtracting SE²": partial(_unpenalised, laplace, stock),
    }
    fields = ["putative_variance", "estimation_variance", "variance", "sigma_r"]
    rows, left_out = {}, {}
    for name, rule in rules.items():
        try:
            estimate = rule()
        except (ConvergenceError, InputError) as error:
            left_out[name] = str(error)
        else:
            rows[name] = [estimate.n_years, *(getattr(estimate, field) for field in fields), *estimate.interval]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["years", *fields, "lower", "upper"], dtype=float)
    return Rules(table.rename_axis("rule"), left_out)


def _require_converged(laplace: Fit) -> None:
    if not laplace.converged:
        raise ConvergenceError("The Laplace fit with the correction on did not converge.")


def _shrunk(laplace: Fit, stock: int | None) -> SigmaEstimate:
    _require_converged(laplace)
    series = of_stock(laplace.series, stock)
    return from_shrunk(series["recruitment_deviation"], series["recruitment_deviation_se"])


def _sampled(draws: xr.Dataset | None) -> SigmaEstimate:
    if draws is None or not draws.attrs["converged"]:
        raise ConvergenceError("MCMC could not run." if draws is None else "The chains failed their checks.")
    return from_draws(process_deviations(draws))


def _unpenalised(laplace: Fit, stock: int | None) -> SigmaEstimate:
    """Bergh's rule needs estimates that nothing has shrunk, so refit with the recruits' penalty all but removed."""
    _require_converged(laplace)
    model = without_reml(laplace).model  # REML would leave the curve among the random effects, which cannot be held
    catalogue = model.catalogue
    spreads = catalogue.select("recruitment", "spread")
    if (catalogue.with_ties(spreads) & ~spreads).any():
        raise InputError("sigma_rec is tied to another parameter, so the recruits' penalty cannot be removed alone.")
    bias = laplace.bias * ~np.isin(np.arange(len(laplace.bias)), model.joint.recruit_rows)[:, None]
    values = np.where(spreads, np.log(_NO_PENALTY), laplace.values)
    # Free recruits would leave their curve undetermined.
    curve = catalogue.select("recruitment", "mean")[~catalogue.is_random]
    task = penalised_task(model)
    task = task._replace(problem=model.joint.with_bias(bias), free=jax.device_put(np.asarray(task.free) & ~curve))
    solution = solve(task, *model.split(values))
    value, error = (np.atleast_2d(part["recruitment_deviation"])[stock or 0] for part in solution.estimate[:2])
    informed = error < _INFORMED
    if not solution.checks.converged:
        raise ConvergenceError("The refit with next to no penalty on the recruits did not converge.")
    if informed.sum() < _FEWEST_YEARS:
        raise InputError(
            f"It needs {_FEWEST_YEARS} years whose recruitment has a standard error below {_INFORMED:g} without a "
            f"penalty, but there are {informed.sum()}."
        )
    return from_unshrunk(value[informed], error[informed])
