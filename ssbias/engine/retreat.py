"""Backing away from a limit towards which the objective falls without end, to a proper minimum if there is one.

A search can step over such a minimum, or start beyond the hump that shields it. So the limit is moved inwards a little
at a time, with everything else refitted, until the effects that were pressed on it come away by themselves.
"""

import math

import jax
import numpy as np

from ssbias.engine.laplace import Point
from ssbias.engine.optimise import approach
from ssbias.engine.search import Task, pressed_on_bound
from ssbias.engine.uncertainty import Optimum

_MOST_MOVES = 30
_LONG, _SHORT = math.log(3.0), math.log(1.3)  # while the slope is as it was at the limit, and once it changes
_STEEP = 4.0  # times that slope: the objective now climbs for good


def retreat(task: Task, optimum: Optimum) -> Point | None:
    """A point near a minimum inside the limits, or None if the objective falls all the way to `optimum`."""
    point, pressed, learnt = optimum.point, np.asarray(optimum.runaway), None
    runaway, at_limit = pressed, np.where(pressed, point.gradient, 1.0)
    for _ in range(_MOST_MOVES):
        slope = np.asarray(point.gradient) / at_limit
        if not np.isfinite(point.nll) or (slope[pressed] > _STEEP).any():
            return None
        move = np.sign(at_limit) * np.where(np.abs(slope - 1) < 0.05, _LONG, _SHORT)
        limit = np.clip(np.asarray(point.fixed) + move, task.lower, task.upper)
        task = task._replace(
            lower=np.where(pressed & (move > 0), limit, task.lower),  # type: ignore[arg-type]
            upper=np.where(pressed & (move < 0), limit, task.upper),  # type: ignore[arg-type]
        )
        search = approach(task, point.fixed, point.mode, learnt)
        point, learnt = search.point, search.determinant_hessian
        pressed = runaway & pressed_on_bound(*jax.device_get((task, point)))
        if not pressed.any() and np.isfinite(point.nll):
            return point
    return None
