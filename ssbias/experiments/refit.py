"""One estimation model fitted to one draw. The same code is steered from the host, or vmapped on a device."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.pytree import component, select, static
from ssbias.engine.search import QUICK_PERIOD, Task
from ssbias.engine.secant import Matrix
from ssbias.engine.uncertainty import Optimum
from ssbias.inference.by_stock import stock_names
from ssbias.inference.epsilon import mean_unbiased
from ssbias.inference.laplace import solve
from ssbias.inference.result import Fit
from ssbias.inference.simulation import Draw, states
from ssbias.inference.verdict import Checks
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.observations.observed import observing


class Start(NamedTuple):
    """Where a fit ended. Another with the same parameters and data needs half the steps from there."""

    usable: Bool[Array, ""]
    fixed: Fixed
    random: Random
    learnt: Matrix


@component
class Arm:
    """An estimation model, and how to start it from the truth."""

    task: Task
    start: Float[Array, " element"]
    origin: Int[Array, " element"]  # the place in `_true_values` of a better start, or -1
    is_variance: Bool[Array, " fixed"]
    learnt: Matrix
    epsilon: bool = static()

    @classmethod
    def of(cls, model: Model, truth: Model, operating: Fit) -> "Arm":
        catalogue, theirs = model.catalogue, truth.catalogue
        order = np.argsort(theirs.is_random, kind="stable")
        known = [(theirs.labels[at], theirs.links[at]) for at in order]
        places = {key: place for place, key in enumerate(known)}
        origin = np.array([places.get(key, -1) for key in zip(catalogue.labels, catalogue.links, strict=True)])
        stock = model.stock
        regions = len(stock.structure.regions) if stock.structure else 1
        shape = (len(stock_names(model)) or 1, regions, len(stock.ages), len(stock.years))
        for element in np.flatnonzero(catalogue.select("numbers")):
            at = catalogue.places[element]
            cell = int(at.get("stock", 1)) - 1, int(at.get("region", 1)) - 1, int(at["age"]) - stock.first_age
            origin[element] = len(known) + np.ravel_multi_index((*cell, int(at["year"]) - stock.first_year), shape)
        origin[~catalogue.free] = -1
        lacks_a_scale = (origin < 0) & catalogue.free & ~catalogue.is_variance
        start = model.start() if lacks_a_scale.any() else catalogue.start

        fixed = catalogue.labels[~catalogue.is_random]
        alike = np.array_equal(fixed, operating.model.split(theirs.labels)[0])
        learnt = operating.determinant_hessian if alike else np.zeros((len(fixed), len(fixed)))
        task, is_variance = model.task._replace(period=QUICK_PERIOD), catalogue.is_variance[~catalogue.is_random]
        return jax.device_put(cls(task, start, origin, is_variance, learnt, model.options.estimation.epsilon))  # type: ignore[arg-type]

    def no_start(self, *batch: int) -> Start:
        """What the first fit of a replicate is handed, so that it runs the same program as the others."""
        fixed = len(self.learnt)
        shapes = (fixed,), (len(self.start) - fixed,), (fixed, fixed)
        return Start(np.zeros(batch, dtype=bool), *(np.zeros(batch + shape) for shape in shapes))  # type: ignore[arg-type]


class Refitted(NamedTuple):
    """The little of a fit that its metrics need."""

    checks: Checks
    nll: Scalar
    max_gradient: Scalar
    stranded: Int[Array, ""]  # parameters on a bound or a plateau
    fixed: Fixed
    fixed_se: Fixed
    random: Random
    states: dict[str, Array]
    state_se: dict[str, Array]
    mean_unbiased: dict[str, Array]  # empty without the epsilon method


def refit(arm: Arm, drawn: Draw, earlier: Start) -> tuple[Refitted, Start]:
    task, start = _begin(arm, drawn, earlier)
    search, optimum, estimate, checks = solve(task, start.fixed, start.random, start.learnt)
    outcome, usable = _condense(arm, optimum, estimate.standard_error, checks)
    end = Start(usable, outcome.fixed, outcome.random, search.determinant_hessian)
    if arm.epsilon:
        outcome = outcome._replace(mean_unbiased=mean_unbiased(task.problem, optimum))  # type: ignore[arg-type]
    return outcome, end


@compiled
def _begin(arm: Arm, drawn: Draw, earlier: Start) -> tuple[Task, Start]:
    joint: Joint = arm.task.problem  # type: ignore[assignment]
    values = jnp.where(arm.origin < 0, arm.start, _true_values(drawn)[arm.origin])
    truth = Start(jnp.array(True), values[~joint.layout.is_random], values[joint.layout.is_random], arm.learnt)
    earlier = earlier._replace(fixed=jnp.where(arm.task.free, earlier.fixed, truth.fixed))
    return arm.task._replace(problem=observing(joint, drawn.observations)), select(earlier.usable, earlier, truth)


def _true_values(drawn: Draw) -> Float[Array, " value"]:
    return jnp.concatenate([drawn.fixed, drawn.random, drawn.truth["log_numbers"].ravel()])


@compiled
def _condense(arm: Arm, optimum: Optimum, errors: dict[str, Array], checks: Checks) -> tuple[Refitted, Bool[Array, ""]]:
    point = optimum.point
    # A spread that has collapsed might not recover, and the next model would inherit this one's verdict on it.
    usable = checks.converged & ~(optimum.stranded & arm.is_variance).any()
    outcome = Refitted(
        checks=checks,
        nll=point.nll,
        max_gradient=jnp.abs(optimum.gradient).max(),
        stranded=optimum.stranded.sum(),
        fixed=point.fixed,
        fixed_se=jnp.sqrt(jnp.diag(optimum.covariance)),
        random=point.mode,
        states=states(arm.task.problem, point.fixed, point.mode),  # type: ignore[arg-type]
        state_se={name: errors[name] for name in errors if name.startswith("log_")},
        mean_unbiased={},
    )
    return outcome, usable
