"""Fitting by Laplace marginal likelihood."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ssbias.engine.optimise import minimise
from ssbias.engine.search import Search, Task
from ssbias.engine.secant import Matrix
from ssbias.engine.uncertainty import Estimate, Optimum, delta_method, examine
from ssbias.errors import ConvergenceWarning
from ssbias.inference.result import Fit
from ssbias.inference.verdict import Checks, check
from ssbias.model.catalogue import Elements
from ssbias.model.model import Model
from ssbias.model.model_file import read
from ssbias.model.quantities import headline

_TIME_VARYING = ("selectivity", "mortality", "q")


class Solution(NamedTuple):
    """A search and its examination, still as arrays."""

    search: Search
    optimum: Optimum
    estimate: Estimate
    checks: Checks


def fit(model: Any, options: Mapping[str, Any] | None = None, *, start: Fit | None = None) -> Fit:
    """Fit a model, or anything that `read` takes. `start` is a fit of a similar model to begin from.

    A fit that fails is returned with a warning, `converged` false and the reasons in `problems`.
    """
    model = read(model, options=options)
    result = (_fit_restricted if model.options.estimation.reml else _fit)(model, start)
    if not result.converged:
        warnings.warn(" ".join(result.problems), ConvergenceWarning, stacklevel=2)
    return result


def _fit(model: Model, start: Fit | None) -> Fit:
    return Fit.of(model, model.task, *solve_with_restarts(model, model.task, start))


def _fit_restricted(model: Model, start: Fit | None) -> Fit:
    """Over a parameter in which the likelihood levels off the integral diverges, and REML has at best a local optimum.

    So it starts from maximum likelihood, and stops integrating over such parameters if it finds no optimum from there.
    """
    plain = _fit(model.with_options({"estimation.reml": False}), start)
    risky = model.catalogue.free & model.catalogue.levels_off
    if model.options.estimation.reml_full is None and risky.any():
        if np.isfinite(plain.standard_errors[risky]).all():
            solution = solve(model.task, *model.split(plain.values))
            if solution.checks.converged:
                return Fit.of(model, model.task, *solution)
        model = model.with_options({"estimation.reml_full": False})
    return _fit(model, plain)


def solve(task: Task, fixed: Any, random: Any, learnt: Matrix | None = None) -> Solution:
    """One search from the given values, with standard errors and a verdict. It can run under `vmap`."""
    search = minimise(task, fixed, random, learnt)
    optimum = examine(task, search)
    estimate = delta_method(headline, task.problem, optimum)
    return Solution(search, optimum, estimate, check(optimum, estimate))


def solve_with_restarts(model: Model, task: Task, start: Fit | None = None) -> Solution:
    """The first search that converges, or else the best of those that failed."""
    failures = []
    for values in _starts(model, task, start):
        solution = solve(task, *model.split(values))
        if solution.checks.converged:
            return solution
        failures.append(solution)
    # Where H is close to singular the approximation falls without limit, so a low objective alone means little.
    return min(failures, key=lambda failure: (not failure.checks.stationary, float(failure.optimum.point.nll)))


def _starts(model: Model, task: Task, start: Fit | None) -> Iterator[Elements]:
    catalogue = model.catalogue
    if start is not None:
        known = dict(zip(start.model.catalogue.labels, start.values, strict=True))
        borrowed = [known.get(label, own) for label, own in zip(catalogue.labels, model.start(), strict=True)]
        yield np.where(catalogue.free, borrowed, catalogue.start)
    yield model.start()
    if (late := np.isin(catalogue.processes, _TIME_VARYING)).any():
        yield _first_phase(model, task, late)
    if (catalogue.has_start & catalogue.free).any():
        yield model.start(as_told=False)
    yield model.start(f_multiplier=3.0, as_told=False)
    yield model.start(f_multiplier=1 / 3, as_told=False)


def _first_phase(model: Model, task: Task, held: np.ndarray) -> Elements:
    """Processes that compete for the same variance mislead each other until the rest of the model is near its place."""
    point = minimise(task._replace(free=task.free & ~model.split(held)[0]), *model.split(model.start())).point
    return model.joint.layout.merge(point.fixed, point.mode)
