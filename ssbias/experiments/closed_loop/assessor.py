"""The estimation model, refitted each cycle from its last estimates.

The dear part of a fit is measuring the determinant's Hessian. That is carried from cycle to cycle instead, and measured
only if the search leaves doubt. The gradient and the rest of the Hessian are always exact.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssbias.engine.compilation import compiled
from ssbias.engine.optimise import approach, minimise
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.pytree import component, select
from ssbias.engine.search import QUICK_PERIOD, Flag, Search, Task
from ssbias.engine.secant import Matrix
from ssbias.engine.steering import when
from ssbias.engine.uncertainty import delta_method, examine
from ssbias.experiments.closed_loop.lengthening import ancestors, steps_of
from ssbias.experiments.closed_loop.monitoring import Monitoring, Records, Step
from ssbias.inference.result import Fit
from ssbias.inference.verdict import check
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.parameters.links import NOTHING
from ssbias.model.parameters.priors import Priors
from ssbias.model.quantities import status

_CATCH_ROUNDS, _MOST_RISE = 3, 1.0  # in guessing a new year's log F
_ROUNDING = 1e-6  # of the nll


class Estimates(NamedTuple):
    """Of the last assessment that converged. Its hidden years' states are its forecasts, and so start the next."""

    last: Step
    fixed: Fixed
    random: Random
    learnt: Matrix


class Reassessment(NamedTuple):
    estimates: Estimates
    converged: Flag
    nll: Scalar
    steps: Int[Array, ""]
    retry: Fixed  # where a second search would start
    in_doubt: Flag
    measured: Flag  # it had that second search


class _Calendar(NamedTuple):
    """Of the fixed effects, or of the random ones."""

    steps: Int[Array, " effect"]  # in which a parameter is first informed. States count as always
    is_f: Bool[Array, " effect"]

    def is_shut(self, records: Records) -> Bool[Array, " effect"]:
        return self.is_f & records.closed[self.steps]

    def is_idle(self, records: Records) -> Bool[Array, " effect"]:
        return (self.steps > records.last) | self.is_shut(records)


@component
class Assessor:
    task: Task  # of the lengthened model
    start: Estimates
    fixed: _Calendar
    random: _Calendar
    home: Fixed  # the default starts

    @classmethod
    def of(cls, fit: Fit, longer: Model) -> "Assessor":
        """`fit` is to the real data."""
        catalogue, last = longer.catalogue, len(fit.model.stock.years) - 1
        origin, is_f = ancestors(fit.model.joint.layout, longer.joint.layout), catalogue.select("fishing", "mean")
        steps = np.where(catalogue.roles == "state", 0, steps_of(longer)).clip(0, len(longer.stock.years) - 1)
        values = np.where(is_f & (steps > last), catalogue.start, fit.values[origin])
        rank, is_old = np.cumsum(~fit.model.catalogue.is_random)[origin] - 1, steps <= last
        rank, is_old = longer.split(rank)[0], longer.split(is_old)[0]
        learnt = fit.determinant_hessian[np.ix_(rank, rank)] * np.outer(is_old, is_old)
        start = Estimates(np.int64(last), *longer.split(values), learnt)  # type: ignore[arg-type,call-arg]
        fixed, random = map(_Calendar, longer.split(steps), longer.split(is_f))
        home = longer.split(catalogue.default_start)[0]
        return jax.device_put(cls(longer.task._replace(period=QUICK_PERIOD), start, fixed, random, home))


def reassess(
    assessor: Assessor, monitoring: Monitoring, records: Records, earlier: Estimates, measure: bool = False
) -> Reassessment:
    """If it does not converge, the `earlier` estimates stand. With `measure`, it is checked in full in any case."""
    task, start = pose(assessor, monitoring, records, earlier)
    first = _judge(task, approach(task, start.fixed, start.random, start.learnt), start, assessor.home)
    first = first._replace(in_doubt=np.True_) if measure else first  # type: ignore[arg-type]

    def search_again(doubted: Reassessment) -> Reassessment:
        _, _, random, learnt = doubted.estimates
        return _better(doubted, _judge(task, minimise(task, doubted.retry, random, learnt), start, assessor.home))

    return _or_earlier(when(first.in_doubt, search_again, first), earlier)


@compiled
def pose(assessor: Assessor, monitoring: Monitoring, records: Records, earlier: Estimates) -> tuple[Task, Estimates]:
    """The fit to the data so far, and its start. The parameters of hidden or closed years are held."""
    joint = monitoring.shown(assessor.task.problem, records)
    fixed, random = (
        jnp.where(calendar.is_shut(records), NOTHING, own)
        for calendar, own in zip((assessor.fixed, assessor.random), _with_new_f(joint, earlier), strict=True)
    )
    # REML integrates over F too. Once nothing informs one, only a density of its own integrates to 1.
    idle, priors = assessor.random.is_idle(records), joint.random_priors
    priors = Priors(jnp.where(idle, random, priors.mean), jnp.where(idle, 1.0, priors.sd))
    task = assessor.task._replace(
        problem=dataclasses.replace(joint, random_priors=priors),
        free=assessor.task.free & ~assessor.fixed.is_idle(records),
    )
    return task, Estimates(records.last, fixed, random, earlier.learnt)


def _with_new_f(joint: Joint, earlier: Estimates) -> tuple[Fixed, Random]:
    """The F's that take the new years' catches from the forecast numbers."""
    values, totals = joint.layout.unpack(earlier.fixed, earlier.random), joint.totals
    if joint.fleets.is_random:
        return earlier.fixed, earlier.random
    fleets = len(values["f"])
    is_new = totals.present[:fleets] & (totals.steps > earlier.last)

    def improve(_: int, log_f: Float[Array, "fleet year"]) -> Float[Array, "fleet year"]:
        predicted = totals.log_predicted(joint.log_at_age(joint.population(values | {"f": log_f})))
        return log_f + jnp.where(is_new, jnp.minimum((totals.observed - predicted)[:fleets], _MOST_RISE), 0.0)

    return joint.layout.pack(values | {"f": jax.lax.fori_loop(0, _CATCH_ROUNDS, improve, values["f"])})


def _ends(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """A ridge along which the stock's size is not determined shows in its first year or its last."""
    years = jnp.stack([0, joint.last_step])
    return {name: each[..., years] for name, each in status(joint, fixed, random).items() if name != "log_fbar"}


@compiled
def _judge(task: Task, search: Search, start: Estimates, home: Fixed) -> Reassessment:
    optimum, point = examine(task, search), search.point
    converged = check(optimum, delta_method(_ends, task.problem, optimum)).converged
    # An effect that once ran onto a plateau feels next to no pull from new data, but the sign of the pull is exact.
    recalled = optimum.stranded & ((point.fixed - home) * point.gradient > 0)
    found = select(
        jnp.isfinite(point.nll), Estimates(start.last, point.fixed, point.mode, search.determinant_hessian), start
    )
    retry = jnp.where(recalled, 0.75 * home + 0.25 * found.fixed, found.fixed)
    return Reassessment(found, converged, point.nll, search.steps, retry, ~converged | recalled.any(), jnp.array(False))


@compiled
def _better(first: Reassessment, second: Reassessment) -> Reassessment:
    stands = first.converged & ~(second.converged & (second.nll < first.nll + _ROUNDING))
    better = select(stands, first, second)
    return better._replace(steps=first.steps + second.steps, in_doubt=jnp.array(False), measured=jnp.array(True))


@compiled
def _or_earlier(attempt: Reassessment, earlier: Estimates) -> Reassessment:
    return attempt._replace(estimates=select(attempt.converged, attempt.estimates, earlier))
