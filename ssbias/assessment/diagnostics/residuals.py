"""One-step-ahead residuals: each observation against its prediction from those before it (Thygesen et al. 2017).

The order is WHAM's: covariates, then totals, then compositions, each year by year with indices before fleets.
Where series are fitted as SAM fits them the fleets come first, as they do there.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats

from ssbias.assessment.diagnostics.diffuse import is_unforeseen, with_vague_start
from ssbias.assessment.diagnostics.partial import Conditioned, Partial, take_away
from ssbias.assessment.diagnostics.predictive import off_mode, quantile_residual
from ssbias.assessment.diagnostics.simulated_residuals import simulated_residuals
from ssbias.assessment.finding import Finding, converged_fit, generator
from ssbias.inference.result import FitLike
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.observations.conditionals import NORMAL
from ssbias.model.observations.lognormal import Lognormal
from ssbias.model.parameters.catalogue import Elements
from ssbias.progress import progress_bar

_LEVEL = 0.05
_ORDER = ["stage", "year", "turn", "age"]
_SAME_MODE = 0.01  # a difference in nll


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(Finding):
    values: pd.DataFrame  # a row an observation, in the order taken: kind, series, name, year, age, residual
    problems: tuple[str, ...] = ()
    fleets: tuple[str, ...] = ()  # the series that are catches

    @property
    def table(self) -> pd.DataFrame:
        """By series: the mean and the sd, and the p-values of tests that they are 0 and 1."""
        table = self.values.groupby(["kind", "series"], sort=False)["residual"].agg(["count", "mean", "std"])
        count, squares = table["count"], (table["count"] - 1) * table["std"] ** 2
        narrow, wide = stats.chi2.cdf(squares, count - 1), stats.chi2.sf(squares, count - 1)
        # Each year's F is fitted to that year's catch, which narrows those residuals even if the model is right.
        is_catch = [kind == "total" and series in self.fleets for kind, series in table.index]
        return table.rename(columns={"std": "sd"}).assign(
            **{
                "p of mean": 2 * stats.norm.sf(table["mean"].abs() * np.sqrt(count)),
                "p of sd": np.where(is_catch, wide, 2 * np.minimum(narrow, wide)),
            }
        )

    @property
    def level(self) -> float:
        """Of each test, allowing for their number."""
        return _LEVEL / (2 * len(self.table))

    @functools.cached_property
    def departs(self) -> pd.Series:
        """By kind and series: whether either test fails."""
        return (self.table[["p of mean", "p of sd"]] < self.level).any(axis=1)

    @property
    def passed(self) -> bool:
        return not self.departs.any()

    @property
    def verdict(self) -> str:
        residuals, failed = self.values["residual"].dropna(), self.table.index[self.departs]
        names = ", ".join(series if kind == "covariate" else f"{series} {kind}s" for kind, series in failed)
        judged = (
            f"These depart from a standard normal: {names}" if names else "No series departs from a standard normal"
        )
        return (
            f"The {len(residuals)} one-step-ahead residuals have mean {residuals.mean():+z.2f} and sd "
            f"{residuals.std():.2f}. {judged} ({_LEVEL:.0%} level over all tests)."
        )

    def summary(self) -> dict[str, Any]:
        return self.values.astype(object).where(self.values.notna(), None).to_dict(orient="list")


def residuals(fit: FitLike, *, seed: int = 0, progress: bool = True) -> Residuals:
    """One-step-ahead residuals, for every observation but each composition's oldest age.

    Args:
        fit: a converged result of `fit` or `fit_ramp`.
        seed: only the residuals of counts depend on it.
        progress: shows a bar in a terminal or notebook.

    Returns:
        The `values`, which are standard normal if the model is right, and a `table` of tests by series.

    Example:
        >>> found = ssbias.residuals(ssbias.fit("example"))
        >>> int(found.table.loc[("total", "index 1"), "count"])
        50
    """
    fit = converged_fit(fit, "compute residuals")
    model = fit.model
    if model.options.estimation.reml:
        model = model.with_options({"estimation.reml": False})  # flat priors predict nothing, so take the estimates
    return residuals_at(model, model.joint.with_bias(fit.bias), fit.values, generator(seed), progress)


def residuals_at(model: Model, joint: Joint, values: Elements, rng: np.random.Generator, progress: bool) -> Residuals:
    """The residuals of the joint's data under any values of the parameters."""
    known = dataclasses.replace(joint, observations=tuple(each for each in joint.observations if each.family))
    table, problems = _one_step_ahead(model, known, values, rng, progress)
    for group in (each for each in joint.observations if not each.family):
        cells = _cells(model, dataclasses.replace(joint, observations=(group,)))
        cells["residual"] = simulated_residuals(joint, group, *model.split(values), rng).ravel()
        table = pd.concat([table, cells[cells["used"]].sort_values(_ORDER, kind="stable")], ignore_index=True)
        problems.append(
            f"The likelihood '{group.name}' is not known age by age, so its residuals are not one step ahead. They "
            "come from draws at the estimated states, which were fitted to the same data, and tend to be too small."
        )
    table = table[["kind", "series", "name", "year", "age", "residual"]].astype({"age": "Int64"})
    return Residuals(table, tuple(problems), tuple(model.stock.series_labels[: len(model.stock.fleets)]))


def _one_step_ahead(
    model: Model, joint: Joint, values: Elements, rng: np.random.Generator, progress: bool
) -> tuple[pd.DataFrame, list[str]]:
    cells, (joint, is_diffuse) = _cells(model, joint), with_vague_start(model, joint, values)
    order = cells[cells["used"]].sort_values(_ORDER, kind="stable")
    fixed, mode = model.split(values)
    rank = pd.Series(np.arange(len(order)), order.index).reindex(cells.index, fill_value=len(cells) + 1)
    amounts = (cells[side].where(cells["used"], 0.0).to_numpy() for side in ("own", "older"))
    problem = jax.device_put(Partial(joint, fixed, rank.to_numpy(), *amounts, np.int64(0)))  # type: ignore
    order = order.reset_index(drop=True)

    found, problems, handed_down = np.full(len(order), np.nan), [], None
    with progress_bar("Residuals", len(order), progress) as advance:
        for _, stage in reversed(list(order.groupby("stage"))):
            kinds = " and ".join(f"{kind}s" for kind in stage["kind"].unique())
            steps = take_away(problem, stage.index[-1] + 1, stage.index[0], mode)
            after = next(steps)
            if handed_down and abs(handed_down.nll - after.nll) > _SAME_MODE:
                problems.append(
                    f"Given only the {kinds}, the states have more than one mode, so some residuals of {kinds} are "
                    "not unique. Judge them with care."
                )
            for cell, before in zip(stage[::-1].itertuples(), steps, strict=True):
                residual = _residual(cell, before, after, rng)
                only_starts = (
                    is_diffuse and cell.family == NORMAL and is_unforeseen(float(after.nll - before.nll), residual)
                )
                found[cell.Index] = np.nan if only_starts else residual
                after = handed_down = before
                advance(1)
    if lost := np.isinf(found).sum():
        problems.append(f"{lost} residuals are missing: the states could not be estimated from the data before them.")
    return order.assign(residual=np.where(np.isinf(found), np.nan, found)), problems


def _residual(cell: Any, before: Conditioned, after: Conditioned, rng: np.random.Generator) -> float:
    """Infinite where the inner problem had no minimum."""
    if not np.isfinite(before.nll + after.nll):
        return np.inf
    if cell.family == NORMAL:
        return off_mode(float(after.nll - before.nll), float(after.slope))
    return quantile_residual(cell.family, before.mean, before.covariance, cell.own, cell.older, rng.random())  # type: ignore[arg-type]


def _cells(model: Model, joint: Joint) -> pd.DataFrame:
    """A row for every cell of `Partial.conditionals`, observed or not."""
    stock, fleets = model.stock, len(model.stock.fleets)
    own_names = [(label, series.name) for label, series in zip(stock.series_labels, stock.series, strict=True)]
    names = {latent.name: series.source for latent, series in zip(joint.covariates, model.covariates, strict=True)}
    first = 0 if model.joint.observed(Lognormal) else fleets  # type: ignore[type-abstract]
    names |= dict(own_names[first:] + own_names[:first])
    turns = {label: turn for turn, label in enumerate(names)}
    frames = []
    for each in joint.observations:
        free, own, older = each.split()
        row, *age, column = np.indices(free.shape).reshape(free.ndim, -1)
        frame = {
            "series": (series := pd.Series(np.array(each.labels(stock))[row])),
            "name": series.map(names),
            "turn": series.map(turns),
            "year": stock.first_year + each.steps[column],
            "age": stock.ages[age[0]] if age else np.nan,
            "used": free.ravel() & (each.steps[column] <= int(joint.last_step)),
            "own": np.broadcast_to(own, free.shape).ravel(),
            "older": np.broadcast_to(older, free.shape).ravel(),
        }
        frames.append(pd.DataFrame(frame).assign(family=each.family, kind=each.kind, stage=each.stage))
    return pd.concat(frames, ignore_index=True)
