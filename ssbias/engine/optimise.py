"""The outer problem: a trust-region Newton method for the fixed effects, within bounds.

The Hessian of the marginal objective has two parts. That of the profiled joint is large, and cheap enough to compute
exactly every few steps. That of the determinant is small and dear, so it is learnt from the steps taken, and measured
only at the end, by differencing exact gradients. Newton steps with the whole Hessian finish.
"""

import numpy as np
from jaxtyping import Array, Bool, Int

from ssbias.engine.curvature import determinant_hessian, period_needed
from ssbias.engine.laplace import Point, blank_profile, evaluate, profile
from ssbias.engine.mode import blank_factor
from ssbias.engine.problem import Fixed, Random
from ssbias.engine.search import EXACT_MODE, FULL_PERIOD, NEARBY, Search, Task
from ssbias.engine.secant import Matrix
from ssbias.engine.steering import direct, namespace, repeat, when
from ssbias.engine.trust_region import is_lost, judge, learn, propose

MAX_STEPS = 400
STEPS_PER_ROUND = 80  # a search that takes longer gets a measured Hessian, and goes on
_MOST_SETTLINGS = 5
_STUCK = 1e-3  # a mode that moves less than this in a whole evaluation is caught, as on a corner of the density


def minimise(task: Task, fixed: Fixed, random: Random, learnt: Matrix | None = None) -> Search:
    """Search from the given values. `learnt`, the `determinant_hessian` of a similar problem, saves steps."""
    return finish(task, _begin(task, fixed, random, learnt))


def finish(task: Task, search: Search) -> Search:
    """Go on to where `minimise` would end, as from an `approach`."""

    def take_round(search: Search) -> Search:
        search = _close_round(_descend(task, search))
        return when(search.unfinished, lambda rested: _measure_hessian(task, rested), search)

    return repeat(lambda now: now.unfinished, take_round, search)


def measure_again(task: Task, search: Search) -> Search:
    """A finished search, with its Hessian measured anew as this task asks, and polished with that."""
    return finish(task, search._replace(drift=np.float64(np.inf), stepping=np.False_, unfinished=np.True_))  # type: ignore[arg-type]


def approach(task: Task, fixed: Fixed, random: Random, learnt: Matrix | None = None) -> Search:
    """The first round of `minimise`, which measures no Hessian: enough for a point that only starts another search."""
    return _descend(task, _begin(task, fixed, random, learnt))


def settle(task: Task, fixed: Fixed, random: Random) -> Random | None:
    """The mode at a start from which it is too far for one evaluation, or None if it has none."""
    for _ in range(_MOST_SETTLINGS):
        point = evaluate(task.problem, fixed, random, task.integrate, np.float64(EXACT_MODE))
        if np.isfinite(point.nll):
            return point.mode
        if np.abs(point.mode - random).max(initial=0) < _STUCK:
            break
        random = point.mode
    return None


def resume(task: Task, fixed: Fixed, random: Random, measured: Matrix) -> Search:
    """The end of an earlier search, from its effects and its `determinant_hessian`."""
    point = evaluate(task.problem, fixed, random, task.integrate, np.float64(EXACT_MODE))
    search = _begin(task, fixed, random, measured)._replace(point=point, profile=profile(task.problem, point))
    return _adopt(search, search.determinant_hessian)


def _descend(task: Task, search: Search) -> Search:
    limits = task._replace(problem=None)  # so that calls cost less

    def take_step(search: Search) -> Search:
        proposal = propose(limits, search)
        trial = evaluate(task.problem, proposal.fixed, proposal.guess, task.integrate, proposal.inner_tolerance)
        judged = judge(limits, search, proposal, trial)
        fresh = when(judged.stale, lambda _: profile(task.problem, judged.point), search.profile)
        return learn(limits, search.point, judged, fresh)

    return repeat(lambda now: now.stepping, take_step, search)


@direct
def _begin(task: Task, fixed: Fixed, random: Random, learnt: Matrix | None) -> Search:
    """A state whose first step has no length, and so evaluates the start."""
    xp = namespace(fixed)
    fixed = xp.where(task.free, xp.clip(fixed, task.lower, task.upper), fixed)
    no, zero, infinite = xp.array(False), xp.zeros((), int), xp.full((), xp.inf, float)
    level, nothing = xp.zeros_like(fixed), xp.zeros((len(fixed), len(fixed)))
    point = Point(fixed, random, infinite, level, level, xp.zeros_like(random), blank_factor(task.problem, xp), zero)
    return Search(
        point=point,
        profile=blank_profile(task.problem, xp),
        determinant_hessian=nothing if learnt is None else xp.where(task.integrate, learnt, nothing),
        hessian=xp.eye(len(fixed)),
        expected_gain=infinite,
        radius=xp.ones((), float),
        damping=xp.zeros(()),
        steps=zero,
        stalls=zero,
        step_limit=zero + STEPS_PER_ROUND,
        drift=infinite,
        age=infinite,
        stale=no,
        stepping=~no,
        unfinished=~no,
    )


@direct
def _close_round(search: Search) -> Search:
    """The search is finished when its Hessian was measured close enough to where it now rests."""
    xp = namespace(search.radius)
    exhausted = search.steps >= MAX_STEPS  # then one last Hessian, and one step too short to outdate it
    unfinished = (search.drift >= NEARBY) & ~is_lost(search)
    return search._replace(
        unfinished=unfinished,
        stepping=unfinished,  # under `vmap` a finished search goes through later rounds, and must not prolong them
        radius=xp.where(exhausted, NEARBY / 10, np.float64(1)),
        damping=xp.zeros(()),
        step_limit=xp.minimum(search.steps + STEPS_PER_ROUND, MAX_STEPS),
    )


def _measure_hessian(task: Task, search: Search) -> Search:
    wanted, period = _scope(task, search.profile.hessian)
    measured = determinant_hessian(task.problem, search.point, search.profile.sensitivity, wanted, period, task.stiff)
    return _adopt(search, measured)


@direct
def _scope(task: Task, profiled: Matrix) -> tuple[Bool[Array, " fixed"], Int[Array, ""]]:
    wanted = task.free & task.integrate
    needed = period_needed(task.problem, profiled, wanted).clip(max=task.period)
    return wanted, namespace(profiled).where(task.period > FULL_PERIOD, task.period, needed)


@direct
def _adopt(search: Search, measured: Matrix) -> Search:
    drift = namespace(measured).zeros(())
    return search._replace(determinant_hessian=measured, hessian=search.profile.hessian + measured, drift=drift)
