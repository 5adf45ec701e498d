"""A procedure at work: from what is known in one cycle to the catches that it calls for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.engine.search import Flag
from ssbias.experiments.closed_loop.adviser import Adviser, Appraisal, Policy, View, appraise, forecast
from ssbias.experiments.closed_loop.assessor import Assessor, Estimates, reassess
from ssbias.experiments.closed_loop.monitoring import Records, Step, amounts
from ssbias.experiments.closed_loop.procedures import Evidence, consult, index_trend
from ssbias.experiments.closed_loop.world import Reality, World

TARGET = "target"  # the key of a procedure's one policy
_NO_SEARCH: Any = np.True_, np.int64(0), np.False_
_NO_CATCH = 1e-9  # of the last known catch


class Counsel(NamedTuple):
    """What a cycle's information gives, before any cap."""

    catch: Float[Array, " advised"]
    ssb: Float[Array, " advised"]
    assessed_ssb: Float[Array, " year"]
    converged: Flag
    steps: Int[Array, ""]  # of the assessment's search
    measured: Flag


class Safeguards(NamedTuple):
    """What happens to counsel on its way to the fleets."""

    first_catch: Scalar  # the last known, which stands for the advice before there is any
    max_change: Scalar  # as a share of the advice before; infinite for no cap
    fallback: Scalar  # after a failure, the advice is this share of the one before
    lag: Int[Array, ""]

    def applied(self, counsel: Counsel, standing: Scalar) -> tuple[Float[Array, " advised"], Flag]:
        """The advice, and whether it is the procedure's own."""

        def cap(before: Scalar, catch: Scalar) -> tuple[Scalar, Scalar]:
            room = jnp.where(before > 0, self.max_change * before, jnp.inf)  # or a closure would last for ever
            return (jnp.clip(catch, before - room, before + room),) * 2

        succeeded = counsel.converged & jnp.isfinite(counsel.catch).all()
        capped = jax.lax.scan(
            cap, standing, jnp.where(counsel.catch < _NO_CATCH * self.first_catch, 0.0, counsel.catch)
        )
        return jnp.where(succeeded, capped[1], self.fallback * standing), succeeded


class Memory(NamedTuple):
    """What a manager keeps from one cycle to the next."""

    estimates: Estimates | None
    advice: Float[Array, " year"]  # NaN where none has been given
    standing: Scalar  # the latest


@component
class Manager:
    rules: Safeguards
    adviser: Adviser
    policies: dict[str, Policy]  # for a function, by the kind of its answer
    first_year: Int[Array, ""]
    assessor: Assessor | None = None  # without one, the manager is told the truth
    is_shortcut: ArrayLike = np.False_  # with noise
    indices: Bool[Array, " series"] | None = None  # that an index rule follows
    function: Callable[[Evidence], Any] | None = static(default=None)

    def counsel(self, world: World, reality: Reality, records: Records, memory: Memory) -> tuple[Counsel, Memory]:
        if self.indices is not None:
            observed = amounts(world.monitoring, world.joint, records)
            return _by_index(self.adviser, observed, self.indices, memory.standing), memory
        if self.assessor is None or memory.estimates is None:
            error = _shortcut_error(reality, records.last, self.is_shortcut)
            view, search = View(world.joint, reality.fixed, reality.random, error), _NO_SEARCH
        else:
            attempt = reassess(self.assessor, world.monitoring, records, memory.estimates)
            memory, search = (
                memory._replace(estimates=attempt.estimates),
                (attempt.converged, attempt.steps, attempt.measured),
            )
            view = View(self.assessor.task.problem, attempt.estimates.fixed, attempt.estimates.random)
        appraisal, kind, amount = appraise(self.adviser, view, records), TARGET, np.float64(1)
        if self.function:
            observed = amounts(world.monitoring, world.joint, records)
            evidence = _evidence(self.adviser, appraisal, observed, records.last, self.first_year, memory.standing)
            kind, amount = consult(self.function, evidence)
        catch, ssb = forecast(self.adviser, self.policies[kind], view, records, appraisal.points, amount, memory.advice)
        return Counsel(catch, ssb, appraisal.ssb, *search), memory


@compiled
def _by_index(
    adviser: Adviser, observed: Float[Array, "series year"], chosen: Bool[Array, " series"], standing: Scalar
) -> Counsel:
    catch = jnp.full(adviser.timetable.interval, standing * index_trend(observed, chosen))
    return Counsel(catch, jnp.nan * catch, jnp.nan * observed[0], *map(jnp.asarray, _NO_SEARCH))


@compiled
def _shortcut_error(reality: Reality, last: Step, is_shortcut: ArrayLike) -> Scalar:
    return jnp.where(is_shortcut, reality.shortcut_error[last], 0.0)


@compiled
def _evidence(
    adviser: Adviser,
    appraisal: Appraisal,
    observed: Float[Array, "series year"],
    last: Step,
    first_year: Int[Array, ""],
    standing: Scalar,
) -> Evidence:
    def so_far(by_year: Array) -> Array:
        return jnp.roll(jnp.where(np.arange(by_year.shape[-1]) <= last, by_year, jnp.nan), -1 - last, axis=-1)

    catches, indices = jnp.split(observed, [len(adviser.request.schedule.catch_weight)])
    series = map(so_far, (appraisal.ssb, appraisal.recruitment, appraisal.fbar, catches, indices))
    return Evidence(first_year + last, *series, *appraisal.points[0, :2], standing)  # type: ignore[call-arg]
