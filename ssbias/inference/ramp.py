"""The penalised fit with Methot and Taylor's (2011) bias ramp, tuned until it agrees with itself."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ssbias.display import Card, Displayed, Verdict
from ssbias.engine.search import Task
from ssbias.engine.uncertainty import delta_method
from ssbias.errors import ConvergenceWarning, InputError
from ssbias.inference.laplace import Solution, fit, solve
from ssbias.inference.result import Fit
from ssbias.model.model import Model
from ssbias.model.options.model_file import read
from ssbias.model.quantities import deviations
from ssbias.model.sources import ModelLike
from ssbias.variability.ramp import Ramp, YearlyRamp, bias_fractions
from ssbias.variability.sigma import SigmaEstimate, from_shrunk

MAX_ROUNDS = 200
_STABLE = 1e-4  # the change in a round, of log σ_R and of every b


@dataclass(frozen=True, repr=False)
class RampFit(Displayed):
    fit: Fit  # the last penalised fit
    sigma_rec: float
    interval: tuple[float, float]  # 95%, from the scatter and standard errors of the deviations
    rounds: int

    @classmethod
    def not_run(cls, laplace: Fit, reason: str) -> "RampFit":
        start = dataclasses.replace(laplace, method="penalised", problems=())
        return cls(_failed(start, reason), np.nan, (np.nan, np.nan), 0)

    @property
    def converged(self) -> bool:
        return self.fit.converged

    @property
    def b(self) -> xr.DataArray:
        """The recruits' fraction of σ²/2 by year. The first year has no deviation, and so no correction."""
        return self.fit.series["bias_fraction"].fillna(0.0)

    def _heading(self) -> str:
        low, high = self.interval
        tuned = f"σ_R {self.sigma_rec:.3f} ({low:.2f} to {high:.2f}) after {self.rounds} rounds"
        return f"Bias ramp: {tuned}, b up to {float(self.b.max()):.2f}" if self.converged else "Bias ramp: failed"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.fit!r}"

    def _card(self) -> Card:
        card = self.fit._card()
        return card._replace(verdicts=[Verdict(self._heading(), self.converged), *card.verdicts])


def fit_ramp(laplace: ModelLike, ramp: Ramp | YearlyRamp | ArrayLike | None = None) -> RampFit:
    """Fit by penalised likelihood, and tune σ_R and the bias ramp of Methot and Taylor (2011).

    Each round is a penalised fit that sets b = 1 - SE²/σ² for every deviation, and σ_R² = Var(r̂) + mean SE². The
    other variances and correlations stay at their Laplace estimates, since a penalised fit would shrink them to zero.

    Args:
        laplace: a Laplace fit to start from, or anything that `read` takes.
        ramp: sets the recruits' b instead: a `Ramp` or its five numbers, a `YearlyRamp`, or a value for each of the
            model's years. σ_R is still tuned, unless `sigma_rec` is fixed or tied, and so is the b of older ages.

    Returns:
        The tuned `sigma_rec` with its `interval`, `b` by year, and the last penalised `fit`.

    Example:
        >>> tuned = ssbias.fit_ramp("example")
        >>> tuned.converged, tuned.fit.method
        (True, 'penalised')
    """
    model = laplace.model if isinstance(laplace, Fit) else read(laplace)
    require_random_recruitment(model, "The bias ramp")
    given = None if ramp is None else _fractions(ramp, model.stock.years)[1:]
    laplace = laplace if isinstance(laplace, Fit) else fit(model)
    laplace = without_reml(laplace)
    laplace.require_convergence("tune a bias ramp")
    model, catalogue = laplace.model, laplace.model.catalogue
    task = penalised_task(model)
    fixed, random = model.split(laplace.values)
    sigma_at = catalogue.select("recruitment", "spread")[~catalogue.is_random]
    # The rule sees only the recruits, so a σ_R that is tied to other spreads stays at its Laplace estimate with them.
    tuned = model.split(catalogue.free & ~catalogue.is_tied)[0][sigma_at].item()
    limits = task.lower[sigma_at].item(), task.upper[sigma_at].item()

    bias, rounds, change, history = _imposed(given, laplace.bias), 0, np.inf, []
    while change > _STABLE and rounds < MAX_ROUNDS:
        rounds += 1
        task = task._replace(problem=model.joint.with_bias(bias))
        solution = solve(task, fixed, random)
        if not solution.checks.converged:
            break
        fixed, random = np.array(solution.optimum.point.fixed), solution.optimum.point.mode
        new_bias, estimate, marginal_sd = _tune(task, solution)
        new_bias = _imposed(given, new_bias)
        # With correlated deviations the rule gives their marginal sd, of which sigma_rec is a fixed share.
        step = 0.5 * np.log(estimate.variance / marginal_sd**2) if tuned else 0.0
        change = max(abs(step) * (fixed[sigma_at].item() > limits[0]), np.abs(new_bias - bias).max())
        history.append((fixed[sigma_at].item(), step))
        interval = np.exp(fixed[sigma_at].item()) / marginal_sd * np.array(estimate.interval)
        bias, fixed[sigma_at] = new_bias, np.clip(_next_log_sigma(history), *limits)

    result = Fit.of(model, task, *solution)
    if result.converged and change > _STABLE:
        result = _failed(result, f"The ramp did not converge: b or sigma_rec still changed after {rounds} rounds.")
    if not result.converged:
        warnings.warn(" ".join(result.problems), ConvergenceWarning, stacklevel=2)
        return RampFit(result, np.nan, (np.nan, np.nan), rounds)
    return RampFit(result, result.parameters.loc["sigma_rec", "estimate"], tuple(interval.tolist()), rounds)


def require_random_recruitment(model: Model, method: str) -> None:
    if not model.joint.has_random_recruits:
        raise InputError(
            f"{method} needs a recruitment variance, but {model.name} has numbers.random = 'none', "
            "whose recruits are fixed effects. Use 'rec' or 'rec+1'."
        )


def penalised_task(model: Model) -> Task:
    """Minimise the joint over everything but its variances and correlations."""
    free = np.asarray(model.task.free) & ~model.catalogue.is_variance[~model.catalogue.is_random]
    return model.task._replace(free=jax.device_put(free), integrate=jax.device_put(np.bool_(False)))


def _fractions(ramp: Any, years: np.ndarray) -> np.ndarray:
    """b in each year. Values that are labelled by year are matched by their labels."""
    span = f"{years[0]} to {years[-1]}"
    if isinstance(ramp, Ramp | YearlyRamp):
        fractions = ramp.fractions(years)
        if not fractions.any() and np.max(ramp.maximum if isinstance(ramp, Ramp) else ramp.values) > 0:
            raise InputError(f"The ramp lies outside the model's years, {span}.")
        return fractions
    if isinstance(ramp, xr.DataArray) and ramp.ndim == 1:
        ramp = ramp.to_series()
    if isinstance(ramp, pd.Series) and not ramp.index.equals(pd.RangeIndex(len(ramp))):
        if not (ramp.index.is_unique and np.isin(years, ramp.index).all()):
            raise InputError(f"A ramp that is labelled by year needs each of the years {span} once.")
        ramp = ramp.loc[years]
    wanted = f"A ramp is five numbers (four years and a maximum), or one b for each of the {len(years)} years {span}"
    try:
        values = np.asarray(ramp, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, not {ramp!r}.") from None
    if values.shape == (5,) and (len(years) != 5 or values.max() > 1):
        return _fractions(Ramp(*values.tolist()), years)
    if values.shape != years.shape:
        raise InputError(f"{wanted}; this has shape {values.shape}.")
    return YearlyRamp(years[0], tuple(values)).fractions(years)


def _imposed(recruits: np.ndarray | None, bias: np.ndarray) -> np.ndarray:
    return bias if recruits is None else np.vstack([recruits, bias[1:]])


def _tune(task: Task, solution: Solution) -> tuple[np.ndarray, SigmaEstimate, float]:
    value, error, _ = jax.device_get(delta_method(deviations, task.problem, solution.optimum))
    by_age = zip(error["deviation"], value["marginal_sd"][:, 0], strict=True)
    bias = np.array([bias_fractions(se, sd) for se, sd in by_age])
    return bias, from_shrunk(value["deviation"][0], error["deviation"][0]), value["marginal_sd"][0, 0]


def _next_log_sigma(history: list[tuple[float, float]]) -> float:
    """The rule alone creeps when the data are poor; the secant through its last two steps leaps ahead."""
    at, step = history[-1]
    if len(history) < 3 or at == history[-2][0]:
        return at + step
    slope = (step - history[-2][1]) / (at - history[-2][0])
    return at + step + np.clip(step / np.clip(-slope, 0.05, 1.0) - step, -0.5, 0.5)


def without_reml(laplace: Fit) -> Fit:
    """The same point in a model whose only random effects are its states."""
    if not laplace.model.options.estimation.reml:
        return laplace
    model = laplace.model.with_options({"estimation.reml": False})
    return dataclasses.replace(laplace, model=model)


def _failed(result: Fit, reason: str) -> Fit:
    series = result.series.assign_attrs(converged=0)
    return dataclasses.replace(result, converged=False, problems=(reason, *result.problems), series=series)
