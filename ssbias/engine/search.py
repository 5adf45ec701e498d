"""What a search for the fixed effects is asked to do, and where it stands."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Int

from ssbias.engine.laplace import Point, ProfiledJoint
from ssbias.engine.problem import Fixed, Scalar
from ssbias.engine.secant import Matrix

Flag = Bool[Array, ""]

FLAT = 1e-4  # a curvature this small is a standard error of 100 on the log or logit scale
NEARBY = 1e-2  # a Hessian measured this close is the Hessian here
EXACT_MODE = 1e-9
FULL_PERIOD = np.int64(75)
QUICK_PERIOD = np.int64(11)  # for batches: half the time, and standard errors good to about 0.1%


class Task(NamedTuple):
    """What to minimise, and over which fixed effects."""

    problem: Any  # a `Problem`; callers know which
    free: Bool[Array, " fixed"]
    lower: Fixed
    upper: Fixed
    integrate: Flag  # false gives the penalised fit
    period: Any = FULL_PERIOD  # see `curvature`. Unless it is longer than that, a shorter one is used if it will do
    stiff: Any = np.False_  # small errors in the mode spoil the determinant's gradient, so take no short cuts to it


class Search(NamedTuple):
    point: Point
    profile: ProfiledJoint
    determinant_hessian: Matrix
    hessian: Matrix  # the sum of the two, kept up to date by secant updates between one profile and the next
    expected_gain: Scalar  # of the last step
    radius: Scalar
    damping: Scalar
    steps: Int[Array, ""]
    stalls: Int[Array, ""]  # steps in a row that gained next to nothing
    step_limit: Int[Array, ""]
    drift: Scalar  # how far the fixed effects have moved since `determinant_hessian` was measured
    age: Scalar  # how far they have moved since `profile` was computed
    stale: Flag  # it is to be computed again
    stepping: Flag  # the present round goes on
    unfinished: Flag


def pressed_on_bound(task: Task, point: Point) -> Bool[Array, " fixed"]:
    at_lower = (point.fixed <= task.lower) & (point.gradient > 0)
    at_upper = (point.fixed >= task.upper) & (point.gradient < 0)
    return task.free & (at_lower | at_upper)
