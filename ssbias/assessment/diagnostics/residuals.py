"""One-step-ahead residuals: each observation against its prediction from those before it (Thygesen et al. 2017).

The order is WHAM's: covariates, then totals, then compositions, each year by year with indices before fleets.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int
from scipy import stats

from ssbias.assessment.diagnostics.conditionals import (
    NORMAL,
    cell_nll,
    conditionals,
    families,
    free_ages,
    observed_split,
)
from ssbias.assessment.diagnostics.descent import descend
from ssbias.assessment.diagnostics.predictive import off_mode, quantile_residual
from ssbias.assessment.finding import Finding, converged_fit, generator
from ssbias.engine.compilation import compiled
from ssbias.engine.laplace import evaluate
from ssbias.engine.problem import Fixed, Narrow, Random, Scalar, Term, ThroughStates, solve
from ssbias.engine.pytree import component
from ssbias.engine.sparsity import BORDER
from ssbias.model.arrays import AtAge
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.parameters.catalogue import Elements
from ssbias.progress import progress_bar

KINDS = ("covariate", "total", "composition")
_TOLERANCE = 1e-4  # on the states; `evaluate` corrects for what is left to first order
_LEVEL = 0.05
_SAME_MODE = 0.01  # a difference in nll


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(Finding):
    values: pd.DataFrame  # a row an observation, in the order taken: kind, series, name, year, age, residual
    problems: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """By series: the mean and the sd, and the p-values of tests that they are 0 and 1."""
        table = self.values.groupby(["kind", "series"], sort=False)["residual"].agg(["count", "mean", "std"])
        count, squares = table["count"], (table["count"] - 1) * table["std"] ** 2
        narrow, wide = stats.chi2.cdf(squares, count - 1), stats.chi2.sf(squares, count - 1)
        # Each year's F is fitted to that year's catch, which narrows those residuals even if the model is right.
        is_catch = [kind == "total" and series.startswith("fleet") for kind, series in table.index]
        return table.rename(columns={"std": "sd"}).assign(
            **{
                "p of mean": 2 * stats.norm.sf(table["mean"].abs() * np.sqrt(count)),
                "p of sd": np.where(is_catch, wide, 2 * np.minimum(narrow, wide)),
            }
        )

    @property
    def verdict(self) -> str:
        residuals, tests = self.values["residual"].dropna(), self.table[["p of mean", "p of sd"]]
        failed = tests.index[(tests < _LEVEL / tests.size).any(axis=1)]
        names = ", ".join(series if kind == "covariate" else f"{series} {kind}s" for kind, series in failed)
        judged = (
            f"These depart from a standard normal: {names}" if names else "No series departs from a standard normal"
        )
        return (
            f"The {len(residuals)} one-step-ahead residuals have mean {residuals.mean():+.2f} and sd "
            f"{residuals.std():.2f}. {judged} ({_LEVEL:.0%} level over all tests)."
        )

    def summary(self) -> dict[str, Any]:
        return self.values.astype(object).where(self.values.notna(), None).to_dict(orient="list")


def residuals(fit: Any, *, seed: int = 0, progress: bool = True) -> Residuals:
    """A residual for every observation but each composition's oldest age. Only those of counts depend on `seed`."""
    fit = converged_fit(fit, "compute residuals")
    model = fit.model
    if model.options.estimation.reml:
        model = model.with_options({"estimation.reml": False})  # flat priors predict nothing, so take the estimates
    return residuals_at(model, model.joint.with_bias(fit.bias), fit.values, generator(seed), progress)


def residuals_at(model: Model, joint: Joint, values: Elements, rng: np.random.Generator, progress: bool) -> Residuals:
    """The residuals of the joint's data under any values of the parameters."""
    cells = _cells(model, joint)
    order = cells[cells["used"]].sort_values(["stage", "year", "turn", "age"], kind="stable")
    fixed, mode = model.split(values)
    rank = pd.Series(np.arange(len(order)), order.index).reindex(cells.index, fill_value=len(cells) + 1)
    amounts = (cells[side].where(cells["used"], 0.0).to_numpy() for side in ("own", "older"))
    problem = jax.device_put(Partial(joint, fixed, rank.to_numpy(), *amounts, np.int64(0)))  # type: ignore
    order = order.reset_index(drop=True)

    found, problems, handed_down = np.full(len(order), np.nan), [], None
    with progress_bar("Residuals", len(order), progress) as advance:
        for kind in reversed(order["kind"].unique()):
            stage = order[order["kind"] == kind]
            steps = _take_away(problem, stage.index[-1] + 1, stage.index[0], mode)
            after = next(steps)
            if handed_down and abs(handed_down.nll - after.nll) > _SAME_MODE:
                problems.append(
                    f"Given only the {kind}s, the states have more than one mode, so some residuals of {kind}s are "
                    "not unique. Judge them with care."
                )
            for cell, before in zip(stage[::-1].itertuples(), steps, strict=True):
                found[cell.Index] = _residual(cell, before, after, rng)
                after = handed_down = before
                advance(1)
    if lost := np.isinf(found).sum():
        problems.append(f"{lost} residuals are missing: the states could not be estimated from the data before them.")
    table = order[["kind", "series", "name", "year", "age"]].astype({"age": "Int64"})
    return Residuals(table.assign(residual=np.where(np.isinf(found), np.nan, found)), tuple(problems))


@component
class Partial:
    """The joint with only its first `count` observations. Its one fixed effect is added to the last of them."""

    joint: Joint
    fixed: Fixed
    rank: Int[Array, " cell"]  # the place of each cell in the order
    own: Float[Array, " cell"]
    older: Float[Array, " cell"]
    count: Int[Array, ""]

    @property
    def steps(self) -> tuple[int, ...]:
        return self.joint.steps

    @property
    def fixed_steps(self) -> tuple[int, ...]:
        return (BORDER,)

    def terms(self) -> list[Term]:
        """As the joint's own: the process, then the observations, unless they are one term."""
        joint, (*first, last) = self.joint, self.joint.terms()

        def process(_: Fixed, random: Random) -> Scalar:
            parts = joint.process_nll(joint.layout.unpack(self.fixed, random))
            return sum(parts.values(), joint.prior_nll(self.fixed, random))

        if not first:
            return [Term(lambda *effects: process(*effects) + self._observations(*effects), last.reach)]
        observations: Any = self._observations
        if isinstance(through := last.nll, ThroughStates):
            observations = ThroughStates(
                lambda _, random: through.states(self.fixed, random),
                lambda shift, log_numbers: self._observations(shift, jnp.zeros(len(self.steps)), log_numbers),
            )
        return [Term(Narrow(process, first[0].width), first[0].reach), Term(observations, last.reach)]

    def _observations(self, shift: Fixed, random: Random, log_numbers: AtAge | None = None) -> Scalar:
        total, end = jnp.zeros(()), 0
        parts = conditionals(self.joint, self.joint.layout.unpack(self.fixed, random), log_numbers)
        for family, part in zip(families(self.joint), parts, strict=True):
            cells = slice(end, end := end + part.first.size)
            rank, own, older = (flat[cells].reshape(part.first.shape) for flat in (self.rank, self.own, self.older))
            own = jnp.where(rank == self.count - 1, shift[0], 0.0) if family == NORMAL else own
            total += jnp.where(rank < self.count, cell_nll(family, part, own, older), 0.0).sum()
        return total


class Step(NamedTuple):
    nll: Scalar  # of the observations so far
    slope: Scalar  # of `nll` in the last of them
    mode: Random
    mean: Float[Array, " 2"]  # of the next observation's `Conditional`
    covariance: Float[Array, "2 2"]


@compiled
def _step(problem: Partial, count: Int[Array, ""], guess: Random) -> Step:
    problem = dataclasses.replace(problem, count=count)
    point = evaluate(problem, jnp.zeros(1), guess, jnp.array(True), jnp.array(_TOLERANCE))
    if set(families(problem.joint)) == {NORMAL}:
        return Step(point.nll, point.gradient[0], point.mode, jnp.zeros(2), jnp.zeros((2, 2)))

    def upcoming(random: Random) -> Float[Array, " 2"]:
        parts = conditionals(problem.joint, problem.joint.layout.unpack(problem.fixed, random))
        both = jnp.concatenate([jnp.stack(part).reshape(2, -1) for part in parts], axis=1)
        return jnp.where(problem.rank == count, both, 0.0).sum(axis=1)

    mean, pull_back = jax.vjp(upcoming, point.mode)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(2))
    return Step(point.nll, point.gradient[0], point.mode, mean, slopes @ solve(problem, point.factor, slopes.T))


def _take_away(problem: Partial, most: int, fewest: int, mode: Random) -> Iterator[Step]:
    """A step for each number of observations. Going backwards from the fit, as TMB does, keeps to one mode."""
    guess = descend(dataclasses.replace(problem, count=np.int64(most)), np.zeros(1), mode)  # type: ignore[arg-type]
    for count in range(most, fewest - 1, -1):
        for start in (guess, mode):
            step = Step(*map(np.asarray, _step(problem, np.int64(count), start)))  # type: ignore[arg-type]
            if np.isfinite(step.nll):
                guess = step.mode
                break
        yield step


def _residual(cell: Any, before: Step, after: Step, rng: np.random.Generator) -> float:
    """Infinite where the inner problem had no minimum."""
    if not np.isfinite(before.nll + after.nll):
        return np.inf
    if cell.family == NORMAL:
        return off_mode(float(after.nll - before.nll), float(after.slope))
    return quantile_residual(cell.family, before.mean, before.covariance, cell.own, cell.older, rng.random())  # type: ignore[arg-type]


def _cells(model: Model, joint: Joint) -> pd.DataFrame:
    """A row for every cell of `conditionals`, observed or not."""
    stock = model.stock
    parts: list[dict[str, Any]] = []
    labels, names = np.array(stock.series_labels), np.array([series.name for series in stock.series], dtype=object)
    turn = (np.arange(len(labels)) - len(stock.fleets)) % len(labels)

    def of_series(at: np.ndarray) -> dict[str, np.ndarray]:
        return {"series": labels[at], "name": names[at], "turn": turn[at], "year": stock.years}

    for number, (covariate, source) in enumerate(zip(joint.covariates, model.covariates, strict=True)):
        years = stock.first_year - covariate.lead + np.arange(len(covariate.used))
        who = {"series": covariate.name, "name": source.source, "turn": number}
        parts.append({"stage": 0, "used": covariate.used, "year": years} | who)
    parts.append({"stage": 1, "used": joint.totals.used} | of_series(np.arange(len(labels))[:, None]))
    for group in joint.compositions:
        own, older = observed_split(group)
        part: dict[str, Any] = {"stage": 2, "used": free_ages(jax.device_get(group)), "own": own, "older": older}
        parts.append(part | {"age": stock.ages[:, None]} | of_series(np.array(group.series)[:, None, None]))

    frames = []
    for family, part in zip(families(joint), parts, strict=True):
        part = {"own": 0.0, "older": 0.0, "age": np.nan} | part
        columns = dict(zip(part, map(np.ravel, np.broadcast_arrays(*part.values())), strict=True))
        frames.append(pd.DataFrame(columns).assign(family=family, kind=KINDS[part["stage"]]))
    return pd.concat(frames, ignore_index=True)
