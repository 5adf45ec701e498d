"""One step of the search: propose it, judge it, and learn from it."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Array, Bool

from ssbias.engine.dense import restricted, solve_definite
from ssbias.engine.laplace import Point, ProfiledJoint
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.search import EXACT_MODE, FLAT, NEARBY, Flag, Search, Task, pressed_on_bound
from ssbias.engine.secant import Matrix, Secant
from ssbias.engine.steering import direct, either, namespace, repeat

SEARCH_TOLERANCE = 1e-5  # on the gradient; the Newton step that follows squares it
MAX_RADIUS = 2.0
_ROUGH_MODE, _STIFF_MODE = 1e-3, 1e-7  # the loosest tolerances of the inner problem
_ROUNDING = 1e-8
_NEGLIGIBLE = 1e-6
_STALLED = 4  # from then on the search stops following a flat valley, and only finds its floor


class Proposal(NamedTuple):
    fixed: Fixed
    guess: Random
    inner_tolerance: Scalar
    expected_gain: Scalar
    damping: Scalar


def _moving(task: Task, search: Search) -> Bool[Array, " fixed"]:
    """Effects that have run onto a plateau are left there once the Hessian is measured: they would run for ever."""
    xp = namespace(search.radius)
    settled = (xp.abs(xp.diag(search.hessian)) < FLAT) & (xp.abs(search.point.gradient) < SEARCH_TOLERANCE)
    return task.free & ~pressed_on_bound(task, search.point) & ~(settled & xp.isfinite(search.drift))


def _steepest(task: Task, search: Search) -> Scalar:
    xp = namespace(search.radius)
    return xp.abs(xp.where(_moving(task, search), search.point.gradient, 0.0)).max()


def is_lost(search: Search) -> Flag:
    """At a point that cannot be evaluated, or sliding into one where H is singular and the objective has no floor."""
    xp = namespace(search.radius)
    sliding = (search.radius < 1e-4) & (xp.abs(search.point.determinant_gradient).max() > 1e3)
    return ~xp.isfinite(search.point.nll) | sliding


@direct
def propose(task: Task, search: Search) -> Proposal:
    """The Newton step, damped just enough to be downhill and within the radius."""
    xp = namespace(search.radius)
    # Under `vmap` a search that has stopped is still evaluated, which is quickest where it stands.
    moving = _moving(task, search) & search.stepping
    hessian = restricted(search.hessian, moving)
    gradient = xp.where(moving, search.point.gradient, 0.0)
    identity = xp.eye(len(gradient))

    def damp(last: tuple[Fixed, Scalar]) -> tuple[Fixed, Scalar]:
        damping = 3 * last[1]
        return -solve_definite(hessian + damping * identity, gradient), damping

    def unacceptable(last: tuple[Fixed, Scalar]) -> Flag:
        return ~(xp.abs(last[0]).max() <= search.radius) & (last[1] < 1e20)

    floor = xp.where(search.stalls >= _STALLED, 1e-2 * 2.0 ** xp.minimum(search.stalls - _STALLED, 10), 1e-8)
    least = xp.maximum(xp.minimum(search.damping / 100, 1e-3 * xp.abs(gradient).max()), floor)
    step, damping = repeat(unacceptable, damp, (xp.full_like(gradient, xp.inf), least))
    fixed = xp.where(moving, xp.clip(search.point.fixed + step, task.lower, task.upper), search.point.fixed)
    step = fixed - search.point.fixed
    expected_gain = -gradient @ step - 0.5 * step @ hessian @ step
    # On an exponential plateau Newton's steps stay the same length for ever. The other effects have already been
    # moved as if it were crossed, so cross it faster.
    crossing = (damping < FLAT) & (xp.abs(xp.diag(hessian)) < 100 * FLAT) & (xp.abs(step) > 0.45) & (step * fixed > 0)
    return Proposal(
        fixed=xp.where(crossing, xp.clip(fixed + 2 * step, task.lower, task.upper), fixed),
        guess=search.point.mode + xp.asarray(search.profile.sensitivity @ step),
        inner_tolerance=xp.clip(
            1e-3 * xp.abs(expected_gain), EXACT_MODE, xp.where(task.stiff, _STIFF_MODE, _ROUGH_MODE)
        ),
        expected_gain=expected_gain,
        damping=damping,
    )


@direct
def judge(task: Task, search: Search, proposal: Proposal, trial: Point) -> Search:
    """Accept or refuse a step, and resize the trust region."""
    xp = namespace(search.radius)
    step = trial.fixed - search.point.fixed
    length = xp.abs(step).max()
    gain = search.point.nll - trial.nll
    accepted = xp.isfinite(trial.nll) & (gain > -_ROUNDING)
    agreement = (gain + _ROUNDING) / (xp.abs(proposal.expected_gain) + _ROUNDING)
    grown = xp.where(agreement > 0.6, xp.clip(2.5 * length, search.radius, MAX_RADIUS), search.radius)

    closing_in = proposal.expected_gain < search.expected_gain / 2
    search = search._replace(
        point=either(accepted, lambda: trial, search.point),
        radius=xp.where(accepted & (agreement > 0.2), grown, xp.minimum(length, search.radius) / 3),
        damping=proposal.damping,
        expected_gain=xp.where(xp.isfinite(search.point.nll), proposal.expected_gain, xp.inf),
        steps=search.steps + 1,
        stalls=xp.where(gain > _NEGLIGIBLE, 0, search.stalls + (xp.abs(proposal.expected_gain) < 10 * _NEGLIGIBLE)),
        drift=search.drift + xp.where(accepted, length, 0.0),
        age=search.age + xp.where(accepted, length, 0.0),
    )
    steepest = _steepest(task, search)
    polishing = search.drift < NEARBY
    arrived = steepest < SEARCH_TOLERANCE * xp.where(search.stalls >= _STALLED, 20, 1)
    stuck = is_lost(search) | ~(search.radius > 1e-10) | (search.stalls > 5 * _STALLED)
    stepping = ~arrived & ~stuck & (search.steps < search.step_limit)
    # While full Newton steps converge fast, the profile is good enough to steer by, though not to report.
    converging = closing_in & (proposal.damping < FLAT) & (agreement > 0.2)
    allowance = xp.where(stepping, xp.where(converging, 3.0, 1e-3), xp.where(polishing, 3e-4, 1e-5))
    return search._replace(stepping=stepping, stale=(search.age > allowance) & xp.isfinite(search.point.nll))


@direct
def learn(task: Task, before: Point, search: Search, new: ProfiledJoint) -> Search:
    """Update the determinant's Hessian so that it explains how its gradient changed over the last step."""
    xp = namespace(search.radius)
    step = search.point.fixed - before.fixed

    # As an effect runs onto a plateau its derivatives fade together; what was learnt of it must fade too.
    def faded() -> Matrix:
        now, earlier = (xp.linalg.norm(each.hessian, axis=1).clip(1e-24, 1) for each in (new, search.profile))
        fade = xp.sqrt(xp.minimum(1, now / earlier))
        return search.determinant_hessian * xp.outer(fade, fade)

    def change(of: Callable[[Point], Fixed]) -> Fixed:
        return xp.where(task.free, of(search.point) - of(before), 0.0)

    secant = Secant(step, xp.where(step != 0, -before.gradient, 0.0), change(lambda at: at.gradient), search.damping)
    informative = (xp.abs(step).max() > 1e-7) & (secant.downhill @ step > 0) & (search.drift >= NEARBY)
    kept = either(search.stale, faded, search.determinant_hessian)
    surprise = change(lambda at: at.determinant_gradient) - kept @ step
    learnt = either(informative, lambda: kept + secant.update(new.hessian + kept, surprise), kept)

    def whole_updated() -> Matrix:
        return search.hessian + secant.update(search.hessian, secant.change - search.hessian @ step)

    without_profile = either(informative & ~search.stale, whole_updated, search.hessian)
    return search._replace(
        profile=new,
        determinant_hessian=learnt,
        hessian=either(search.stale, lambda: new.hessian + learnt, without_profile),
        age=xp.where(search.stale, 0.0, search.age),
    )
