"""One replicate of the loop. The same code is steered from the host, or vmapped on a device."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component
from ssbias.engine.search import Flag
from ssbias.engine.steering import is_traced, repeat
from ssbias.experiments.closed_loop.adviser import Adviser, Appraisal, View, appraise
from ssbias.experiments.closed_loop.assessor import Estimates
from ssbias.experiments.closed_loop.manager import Counsel, Manager, Memory, Safeguards
from ssbias.experiments.closed_loop.monitoring import Records, Step
from ssbias.experiments.closed_loop.world import Histories, Landed, Reality, World, begin, fish, observe

Log = dict[str, Float[Array, " year"]]  # NaN where there is nothing to say
_LOGGED = ("estimated_ssb", "ssb_error", "succeeded", "steps", "measured", "catch", "f", "taken", "f_limit", "ssb_spr")


@component
class Trial:
    """All that a worker needs."""

    world: World
    histories: Histories
    referee: Adviser  # finds the true reference points
    manager: Manager
    seed: ArrayLike


class _Progress(NamedTuple):
    reality: Reality
    truth: Appraisal
    records: Records
    memory: Memory
    log: Log
    fished: Step  # the last year that has been
    until: Step  # the last before the next assessment
    fishing: Flag
    managing: Flag


def run(trial: Trial, number: ArrayLike) -> dict[str, Array]:
    """By year to come."""
    world, manager, yearly = trial.world, trial.manager, trial.referee.of_one_year()

    def fish_a_year(now: _Progress) -> _Progress:
        step, advice = _next_year(now.fished, now.memory.advice)
        reality, landed = fish(world, now.reality, step, advice)
        so_far = _so_far(now.records, step, landed)
        truth = appraise(yearly, View(world.joint, reality.fixed, reality.random), so_far)
        return _after_fishing(now._replace(reality=reality, truth=truth), so_far, landed)

    def cycle(now: _Progress) -> _Progress:
        counsel, memory = manager.counsel(world, now.reality, now.records, now.memory)
        now = repeat(
            lambda state: state.fishing, fish_a_year, _advised(manager.rules, now._replace(memory=memory), counsel)
        )
        return now._replace(records=observe(world, now.reality, now.records, now.fished))

    reality, records = begin(world, trial.histories, trial.seed, number)
    truth = appraise(trial.referee, View(world.joint, reality.fixed, reality.random), records)
    first = _first(reality, truth, records, manager.assessor.start if manager.assessor else None, manager.rules)
    end = repeat(lambda now: now.managing, cycle, first)
    columns = end.log | end.truth._asdict() | {"advice": end.memory.advice}
    del columns["points"]
    # On the host, JAX would compile a program for each slice.
    columns = columns if is_traced(columns) else jax.device_get(columns)
    return {name: by_year[..., world.known :] for name, by_year in columns.items() if by_year is not None}


@compiled
def _first(
    reality: Reality, truth: Appraisal, records: Records, estimates: Estimates | None, rules: Safeguards
) -> _Progress:
    blank, yes = jnp.full(len(records.closed), jnp.nan, float), jnp.array(True)
    log = dict.fromkeys(_LOGGED, blank) | {"ssb_spr": jnp.full_like(blank, truth.points[0, 1])}
    memory = Memory(estimates, blank, rules.first_catch)
    return _Progress(reality, truth, records, memory, log, records.last, records.last, yes, yes)


@compiled
def _advised(rules: Safeguards, now: _Progress, counsel: Counsel) -> _Progress:
    last, end = now.records.last, len(now.records.closed) - 1
    advice, succeeded = rules.applied(counsel, now.memory.standing)
    years = last + 1 + rules.lag + np.arange(len(advice))
    error = jnp.where(succeeded, counsel.assessed_ssb[last] / now.truth.ssb[last] - 1, jnp.nan)
    log = _written(now.log, years, estimated_ssb=jnp.where(succeeded, counsel.ssb, jnp.nan), succeeded=succeeded)
    managing = years[-1] < end
    return now._replace(
        memory=now.memory._replace(advice=now.memory.advice.at[years].set(advice, mode="drop"), standing=advice[-1]),
        log=_written(log, years[0], ssb_error=error, steps=counsel.steps, measured=counsel.measured),
        until=jnp.where(managing, last + len(advice), end),
        fishing=jnp.array(True),
        managing=managing,
    )


@compiled
def _next_year(fished: Step, advice: Float[Array, " year"]) -> tuple[Step, Scalar]:
    return fished + 1, advice[fished + 1]


@compiled
def _so_far(records: Records, step: Step, landed: Landed) -> Records:
    return records._replace(last=step, closed=records.closed.at[step].set(landed.f == 0))


@compiled
def _after_fishing(now: _Progress, so_far: Records, landed: Landed) -> _Progress:
    step, records = so_far.last, now.records._replace(closed=so_far.closed)
    log = _written(now.log, step, **landed._asdict(), f_limit=now.truth.points[0, 0])
    return now._replace(records=records, log=log, fished=step, fishing=step < now.until)


def _written(log: Log, years: Int[Array, "*advised"], **entries: Array) -> Log:
    return log | {name: log[name].at[years].set(own.astype(float), mode="drop") for name, own in entries.items()}
