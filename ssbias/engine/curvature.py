"""The Hessian of ½ log det H in the fixed effects, by differencing its exact gradient.

Its entries fade with the time between two effects. So effects `period` steps apart are moved together, and each
change in the gradient is put down to the nearest of them. A period as long as the series makes no approximation.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ssbias.engine.laplace import Point, evaluate
from ssbias.engine.problem import Fixed, Problem, Random, Scalar
from ssbias.engine.search import FLAT
from ssbias.engine.sensitivity import Sensitivity
from ssbias.engine.sparsity import BORDER, rank_within
from ssbias.engine.steering import direct, namespace, repeat

# The difference, and the tolerance of the mode. Rounding swamps so small a difference in a stiff problem.
_USUAL, _STIFF = np.array([1e-6, 1e-8]), np.array([1e-4, 1e-11])
# An error in the mode is divided by the difference, so the centre is evaluated twice more to polish it.
_POLISHES = 2
_LEAST_REACH = 5  # steps


class _Plan(NamedTuple):
    centre: Fixed
    sensitivity: Sensitivity
    turn: Float[Array, " fixed"]  # when each effect is moved; NaN for never
    share: Float[Array, "fixed fixed"]  # of each entry, the part that is read from its own row
    difference: Scalar
    tolerance: Scalar


class _Sweep(NamedTuple):
    unfinished: Bool[Array, ""]
    turn: Int[Array, ""]  # negative while polishing
    fixed: Fixed  # where to evaluate next
    guess: Random
    centre_mode: Random
    centre_gradient: Fixed
    rows: Float[Array, "fixed fixed"]


def determinant_hessian(
    problem: Problem,
    point: Point,
    sensitivity: Sensitivity,
    wanted: Bool[Array, " fixed"],
    period: Int[Array, ""],
    stiff: ArrayLike = np.False_,
) -> Float[Array, "fixed fixed"]:
    """Its rows and columns for the `wanted` effects. Predicting û linearly leaves the inner problem nothing to do."""
    plan, start = _begin(problem, point.fixed, point.mode, sensitivity, wanted, period, stiff)

    def measure(sweep: _Sweep) -> _Sweep:
        moved = evaluate(problem, sweep.fixed, sweep.guess, np.bool_(True), plan.tolerance)
        return _record(plan, sweep, moved.mode, moved.determinant_gradient)

    rows = repeat(lambda sweep: sweep.unfinished, measure, start).rows
    return _symmetrise(rows, plan.share)


def period_needed(
    problem: Problem, profiled: Float[Array, "fixed fixed"], wanted: Bool[Array, " fixed"]
) -> Int[Array, ""]:
    """In assessments the determinant's entries fade as the profiled joint's do, and are several times smaller."""
    xp, steps = namespace(profiled), np.array(problem.fixed_steps)
    yearly = wanted & (steps != BORDER)
    felt = yearly[:, None] & yearly & ~(xp.abs(profiled) < FLAT)
    return 2 * xp.where(felt, np.abs(steps[:, None] - steps), 0).max(initial=_LEAST_REACH) + 1


@direct
def _begin(
    problem: Problem,
    centre: Fixed,
    mode: Random,
    sensitivity: Sensitivity,
    wanted: Bool[Array, " fixed"],
    period: Int[Array, ""],
    stiff: ArrayLike,
) -> tuple[_Plan, _Sweep]:
    xp, steps = namespace(centre), np.array(problem.fixed_steps)
    slot, apart = rank_within(steps), np.abs(steps[:, None] - steps)
    alike = (slot[:, None] == slot) & ((steps == BORDER)[:, None] == (steps == BORDER))
    both = wanted[:, None] & wanted & bool(problem.steps)
    together = both & alike & (apart % period == 0)
    leader = xp.argmax(together, axis=1)
    leads = together.any(axis=1) & (leader == np.arange(len(steps)))
    turn = xp.where(wanted, (xp.cumsum(leads) - 1)[leader], xp.nan)

    alone = together.sum(axis=1) == 1
    readable = 1.0 * (both & (alone[:, None] | (~alone & (apart <= period // 2))))
    share = readable / xp.maximum(1, readable + readable.T)
    first = xp.full((), -_POLISHES, int)
    start = _Sweep(leads.any(), first, centre, mode, mode, xp.zeros_like(centre), xp.zeros_like(share))
    return _Plan(centre, sensitivity, turn, share, *xp.where(stiff, _STIFF, _USUAL)), start


@direct
def _record(plan: _Plan, sweep: _Sweep, mode: Random, gradient: Fixed) -> _Sweep:
    xp = namespace(mode)
    centre_mode = xp.where(sweep.turn < 0, mode, sweep.centre_mode)
    centre_gradient = xp.where(sweep.turn < 0, gradient, sweep.centre_gradient)
    step = xp.where(plan.turn == sweep.turn + 1, plan.difference, 0.0)
    return _Sweep(
        unfinished=(plan.turn > sweep.turn).any(),
        turn=sweep.turn + 1,
        fixed=plan.centre + step,
        guess=centre_mode + xp.asarray(plan.sensitivity @ step),
        centre_mode=centre_mode,
        centre_gradient=centre_gradient,
        rows=xp.where((plan.turn == sweep.turn)[:, None], (gradient - centre_gradient) / plan.difference, sweep.rows),
    )


@direct
def _symmetrise(rows: Float[Array, "fixed fixed"], share: Float[Array, "fixed fixed"]) -> Float[Array, "fixed fixed"]:
    half = namespace(rows).where(share > 0, share * rows, 0.0)
    return half + half.T
