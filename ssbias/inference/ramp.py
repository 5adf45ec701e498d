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
from ssbias.inference.by_stock import of_stock, stock_names
from ssbias.inference.laplace import fit, solve
from ssbias.inference.result import Fit
from ssbias.inference.spreads import Spread
from ssbias.model.model import Model
from ssbias.model.options.model_file import read
from ssbias.model.population.recruitment import Curve
from ssbias.model.quantities import deviations
from ssbias.model.sources import ModelLike
from ssbias.variability.ramp import Ramp, YearlyRamp, bias_fractions

MAX_ROUNDS = 200
_STABLE = 1e-4  # the change in a round, of log σ_R and of every b


@dataclass(frozen=True, repr=False)
class RampFit(Displayed):
    """With several stocks, `sigma_rec` and the ends of `interval` are arrays by stock."""

    fit: Fit  # the last penalised fit
    sigma_rec: Any
    interval: tuple[Any, Any]  # 95%, from the scatter and standard errors of the deviations
    rounds: int
    stock: int | None = None  # the position of the one stock that it speaks of

    @classmethod
    def of(cls, result: Fit, estimates: ArrayLike, rounds: int) -> "RampFit":
        """`estimates` has each stock's σ_R and the ends of its interval."""
        count = len(stock_names(result.model))
        by_bound = np.broadcast_to(estimates, (count or 1, 3)).T
        sigma, lower, upper = by_bound if count else by_bound[:, 0].tolist()
        return cls(result, sigma, (lower, upper), rounds)

    @property
    def stocks(self) -> dict[str, "RampFit"]:
        """The same for each of several stocks, by name."""
        names, (lower, upper) = stock_names(self.fit.model) if self.stock is None else [], self.interval
        return {
            name: RampFit(self.fit, self.sigma_rec[at], (lower[at], upper[at]), self.rounds, at)
            for at, name in enumerate(names)
        }

    @classmethod
    def not_run(cls, laplace: Fit, reason: str) -> "RampFit":
        start = dataclasses.replace(laplace, method="penalised", problems=())
        return cls.of(_failed(start, reason), np.nan, 0)

    @property
    def converged(self) -> bool:
        return self.fit.converged

    @property
    def b(self) -> xr.DataArray:
        """The recruits' fraction of σ²/2 by year. The first year has no deviation, and so no correction."""
        return of_stock(self.fit.series, self.stock)["bias_fraction"].fillna(0.0)

    def _heading(self) -> str:
        if self.stocks and self.converged:
            return ". ".join(f"{name}: {own._heading()}" for name, own in self.stocks.items())
        if not self.converged:
            return "Bias ramp: failed"
        low, high = self.interval
        tuned = f"σ_R {self.sigma_rec:.3f} ({low:.2f} to {high:.2f}) after {self.rounds} rounds"
        return f"Bias ramp: {tuned}, b up to {float(self.b.max()):.2f}"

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
        The tuned `sigma_rec` with its `interval`, `b` by year, and the last penalised `fit`. Several stocks each
        have their own, in `stocks`; those whose σ_R is tied are tuned together.

    Example:
        >>> tuned = ssbias.fit_ramp("example")
        >>> tuned.converged, tuned.fit.method
        (True, 'penalised')
    """
    model = laplace.model if isinstance(laplace, Fit) else read(laplace)
    require_random_recruitment(model, "The bias ramp")
    if reason := why_no_ramp(model):
        raise InputError(f"{model.name} has no bias ramp. {reason}")
    given = None if ramp is None else _fractions(ramp, model.stock.years)[1:]
    laplace = laplace if isinstance(laplace, Fit) else fit(model)
    laplace = without_reml(laplace)
    laplace.require_convergence("tune a bias ramp")
    model, catalogue = laplace.model, laplace.model.catalogue
    task = penalised_task(model)
    fixed, random = model.split(laplace.values)
    spreads, recruits = Spread.all_of(model), np.atleast_1d(model.joint.recruit_rows)

    bias, rounds, change = _imposed(given, laplace.bias, recruits), 0, np.inf
    while change > _STABLE and rounds < MAX_ROUNDS:
        rounds += 1
        task = task._replace(problem=model.joint.with_bias(bias))
        solution = solve(task, fixed, random)
        if not solution.checks.converged:
            break
        fixed, random = np.array(solution.optimum.point.fixed), solution.optimum.point.mode
        value, error, _ = jax.device_get(delta_method(deviations, task.problem, solution.optimum))
        deviation, se, marginal_sd = value["deviation"], error["deviation"], value["marginal_sd"]
        new_bias = _imposed(given, np.array(list(map(bias_fractions, se, marginal_sd[:, 0]))), recruits)
        bias, change = new_bias, np.abs(new_bias - bias).max()
        for each in spreads:
            fixed[each.at], step = each.tune(fixed[each.at], deviation[recruits], se[recruits], marginal_sd[recruits])
            change = max(change, step)

    result = Fit.of(model, task, *solution)
    if result.converged and change > _STABLE:
        result = _failed(result, f"The ramp did not converge: b or sigma_rec still changed after {rounds} rounds.")
    if not result.converged:
        warnings.warn(" ".join(result.problems), ConvergenceWarning, stacklevel=2)
        return RampFit.of(result, np.nan, rounds)
    sigma = catalogue.natural(result.values)[catalogue.select("recruitment", "spread")]
    relative = {stock: (1.0, *each.interval) for each in spreads for stock in each.stocks}
    return RampFit.of(result, sigma[:, None] * [relative[stock] for stock in sorted(relative)], rounds)


def require_random_recruitment(model: Model, method: str) -> None:
    if not model.joint.has_random_recruits:
        raise InputError(
            f"{method} needs a recruitment variance, but {model.name} has numbers.random = 'none', "
            "whose recruits are fixed effects. Use 'rec' or 'rec+1'."
        )


def why_no_ramp(model: Model) -> str:
    """Empty if the ramp has a meaning in this model."""
    curves = [each for each in model.components.values() if isinstance(each, Curve) and each.follows_recruits]
    if not curves:
        return ""
    return (
        "The ramp keeps poorly known recruitments at the mean of their curve, but here each follows the year before, "
        "and σ_R is the spread of that step."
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


def _imposed(given: np.ndarray | None, bias: np.ndarray, recruits: np.ndarray) -> np.ndarray:
    return bias if given is None else np.where(np.isin(np.arange(len(bias)), recruits)[:, None], given, bias)


def without_reml(laplace: Fit) -> Fit:
    """The same point in a model whose only random effects are its states."""
    if not laplace.model.options.estimation.reml:
        return laplace
    model = laplace.model.with_options({"estimation.reml": False})
    return dataclasses.replace(laplace, model=model)


def _failed(result: Fit, reason: str) -> Fit:
    series = result.series.assign_attrs(converged=0)
    return dataclasses.replace(result, converged=False, problems=(reason, *result.problems), series=series)
