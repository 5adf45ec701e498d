"""The inner problem: the random effects that minimise the joint, by a safeguarded Newton method."""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int

from ssbias.engine import banded
from ssbias.engine.problem import Fixed, Problem, Random, Scalar, expand, pattern_of, solve

MAX_ITERATIONS = 60
MAX_STEP = 3.0  # effects are logs or logits, so a longer step leaves the region where the expansion holds
_ROUNDING = 1e-9


class Mode(NamedTuple):
    """The last point at which the joint was expanded, and the Newton step that remains from there."""

    location: Random
    step: Random
    value: Scalar
    factor: banded.Factor
    found: Bool[Array, ""]
    iterations: Int[Array, ""]


def find_mode(problem: Problem, fixed: Fixed, guess: Random, tolerance: ArrayLike) -> Mode:
    """Iterate until the Hessian is positive definite and no element of the step exceeds `tolerance`."""
    pattern = pattern_of(problem)

    def iterate(last: Mode) -> Mode:
        trial = last.location + last.step
        value, gradient, products = expand(problem, fixed, trial)
        factor, damping = _positive_factor(pattern.assemble(products))
        newton = -solve(problem, factor, gradient)
        length = jnp.abs(newton).max()
        improved = (value <= last.value + _ROUNDING * (1 + jnp.abs(value))) & jnp.isfinite(value + length)
        # In a very stiff problem, rounding stops the steps from shrinking any further.
        at_rounding = (length < 1e-7) & (length > jnp.abs(last.step).max() / 2) & (last.iterations > 0)
        return Mode(
            location=jnp.where(improved, trial, last.location),
            step=jnp.where(improved, newton * jnp.minimum(1, MAX_STEP / length), last.step / 4),
            value=jnp.where(improved, value, last.value),
            factor=factor,
            found=improved & (damping == 0) & ((length <= tolerance) | at_rounding),
            iterations=last.iterations + 1,
        )

    def unfinished(mode: Mode) -> Bool[Array, ""]:
        hopeless = (mode.iterations > 0) & jnp.isinf(mode.value)
        return ~mode.found & ~hopeless & (mode.iterations < MAX_ITERATIONS)

    start = Mode(
        guess, jnp.zeros_like(guess), jnp.array(jnp.inf), blank_factor(problem), jnp.array(False), jnp.array(0)
    )
    return jax.lax.while_loop(unfinished, iterate, start)


def blank_factor(problem: Problem, xp: ModuleType = jnp) -> banded.Factor:
    pattern = pattern_of(problem)
    return _blank_factor((*pattern.members.shape, len(pattern.border)), xp)


def _blank_factor(edge: tuple[int, ...], xp: ModuleType = jnp) -> banded.Factor:
    blocks, size, border = edge
    band = xp.zeros((blocks, size, size))
    return banded.Factor(band, band, xp.zeros(edge), xp.zeros((border, border)), xp.zeros(()))


def _positive_factor(hessian: banded.Banded) -> tuple[banded.Factor, Scalar]:
    """Factorise the Hessian plus the least damping, out of 0, 0.1, 1, 10 ..., that makes it positive definite."""

    def attempt(last: tuple[banded.Factor, Scalar]) -> tuple[banded.Factor, Scalar]:
        damping = jnp.where(last[1] < 0, 0.0, jnp.maximum(0.1, 10 * last[1]))
        return banded.factorise(hessian.damped(damping)), damping

    def indefinite(last: tuple[banded.Factor, Scalar]) -> Bool[Array, ""]:
        factor, damping = last
        return (damping < 0) | (~jnp.isfinite(factor.log_determinant) & (damping < 1e12))

    return jax.lax.while_loop(indefinite, attempt, (_blank_factor(hessian.edge.shape), jnp.array(-1.0)))
