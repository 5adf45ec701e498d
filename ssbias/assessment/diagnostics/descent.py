"""A long descent to a mode of the random effects, damped as TMB damps it.

Where the joint has several modes, the damping decides which is reached. This one reaches WHAM's.
"""

import jax.numpy as jnp
import numpy as np

from ssbias.engine import banded
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Problem, Random, Scalar, expand, pattern_of, solve

_MAX_TRIALS = 300
_ARRIVED = 1e-3
_FLOOR = 1e-4  # keeps the trust from sticking at 0 or 1


def descend(problem: Problem, fixed: Fixed, start: Random) -> Random:
    """Levenberg-Marquardt steps. Trust runs from 0 to 1, and the damping is 1 / trust - 1."""
    at, trust = np.asarray(start), 1.0
    for _ in range(_MAX_TRIALS if at.size else 0):
        trust = max(trust, _FLOOR**2)
        value, step = map(np.asarray, _damped_step(problem, fixed, at, np.float64(1 / trust - 1)))  # type: ignore[arg-type]
        if np.abs(step).max() < _ARRIVED:
            break
        if _damped_step(problem, fixed, at + step, np.float64(0))[0] <= value:  # type: ignore[arg-type]
            at, trust = at + step, _FLOOR + (1 - _FLOOR) * np.sqrt(trust)
        else:
            trust = (1 - _FLOOR) * (1 - np.sqrt(1 - trust))
    return at  # type: ignore[return-value]


@compiled
def _damped_step(problem: Problem, fixed: Fixed, at: Random, damping: Scalar) -> tuple[Scalar, Random]:
    """The joint, and a step that is NaN unless the damped Hessian is positive definite."""
    value, gradient, products = expand(problem, fixed, at)
    factor = banded.factorise(pattern_of(problem).assemble(products).damped(damping))
    return value, jnp.where(jnp.isfinite(factor.log_determinant), -solve(problem, factor, gradient), jnp.nan)
