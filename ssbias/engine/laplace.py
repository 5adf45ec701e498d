"""The Laplace approximation to the marginal likelihood, with its exact gradient.

    nll(θ) = joint(û, θ) + ½ log det H - (n/2) log 2π

Nothing is differentiated through the Newton loop or the factorisation. The derivative of ½ log det H is that of
½ tr(Σ H) with Σ = H⁻¹ held constant, which needs Σ only where H is not zero; its part in u reaches θ through dû/dθ,
at the price of one more solve (Kristensen et al. 2016).
"""

import math
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ssbias.engine import banded
from ssbias.engine.compilation import compiled_inline
from ssbias.engine.flattening import pull_back
from ssbias.engine.mode import blank_factor, find_mode
from ssbias.engine.problem import Fixed, Problem, Random, Scalar, expand, joint_gradients, pattern_of, solve
from ssbias.engine.sensitivity import Implicit, Sensitivity
from ssbias.engine.sparsity import BORDER, probes, unfolded

WORTH_COMPILING = 80  # probes
MOST_FORMED = 200_000  # entries of the sensitivity for fixed effects that have a step


class Point(NamedTuple):
    """The objective at some fixed effects. `nll` is infinite where the inner problem has no minimum."""

    fixed: Fixed
    mode: Random
    nll: Scalar
    gradient: Fixed
    determinant_gradient: Fixed  # the share of `gradient` that comes from ½ log det H
    mean_shift: Random  # E[u] - û, to first order in the skewness of the random effects
    factor: banded.Factor
    inner_iterations: Int[Array, ""]


class ProfiledJoint(NamedTuple):
    """Second derivatives of joint(û(θ), θ), which is the marginal objective but for its determinant."""

    hessian: Float[Array, "fixed fixed"]
    sensitivity: Sensitivity  # dû/dθ


@compiled_inline
def evaluate(problem: Problem, fixed: Fixed, guess: Random, integrate: ArrayLike, tolerance: ArrayLike) -> Point:
    """The marginal objective, or with `integrate` false the penalised one: the joint at its mode."""
    if not guess.size:
        nll, (gradient, _) = joint_gradients(problem, fixed, guess)
        nll = jnp.where(jnp.isfinite(nll + gradient.sum()), nll, jnp.inf)
        return Point(fixed, guess, nll, gradient, jnp.zeros_like(fixed), guess, blank_factor(problem), jnp.array(0))

    mode = find_mode(problem, fixed, guess, tolerance)
    location = mode.location + mode.step
    by_fixed, by_random = jax.lax.cond(
        integrate,
        lambda: _half_log_determinant_gradient(problem, fixed, mode.location, mode.factor),
        lambda: (jnp.zeros_like(fixed), jnp.zeros_like(guess)),
    )
    mean_shift = -solve(problem, mode.factor, by_random)
    (joint, (joint_gradient, _)), (_, (through_mode, _)) = jax.jvp(
        lambda random: joint_gradients(problem, fixed, random), (location,), (mean_shift,)
    )
    # The determinant belongs to the point before the last Newton step; carrying it along saves a factorisation.
    volume = 0.5 * mode.factor.log_determinant + by_random @ mode.step - 0.5 * guess.size * math.log(2 * math.pi)
    nll = joint + jnp.where(integrate, volume, 0.0)
    gradient = joint_gradient + by_fixed + through_mode
    nll = jnp.where(mode.found & jnp.isfinite(nll + gradient.sum()), nll, jnp.inf)
    return Point(fixed, location, nll, gradient, by_fixed + through_mode, mean_shift, mode.factor, mode.iterations)


@compiled_inline
def profile(problem: Problem, point: Point) -> ProfiledJoint:
    """The Schur complement of the joint Hessian."""
    if _is_vast(problem):
        own, products, border = _probed_derivatives(problem, point.fixed, point.mode)
        implicit = Implicit.of(pattern_of(problem), point.factor, _probed_steps(problem), products, border)
        return ProfiledJoint(own - implicit.explained(), implicit)
    own, cross = _second_derivatives(problem, point.fixed, point.mode)
    sensitivity = -solve(problem, point.factor, cross)
    return ProfiledJoint(own + cross.T @ sensitivity, sensitivity)


def blank_profile(problem: Problem, xp: ModuleType) -> ProfiledJoint:
    """With the shapes that `profile` gives, and a mode that does not move."""
    steps = _probed_steps(problem)
    if _is_vast(problem):
        return ProfiledJoint(
            xp.eye(len(steps)), Implicit.blank(pattern_of(problem), blank_factor(problem, xp), steps, xp)
        )
    return ProfiledJoint(xp.eye(len(steps)), xp.zeros((len(problem.steps), len(steps))))


def _is_vast(problem: Problem) -> bool:
    """Only if probes are shared, and so the border's rows are computed by themselves."""
    return len(problem.steps) * int((_probed_steps(problem) != BORDER).sum()) > MOST_FORMED


def _probed_steps(problem: Problem) -> Int[np.ndarray, " fixed"]:
    """Fixed effects that act in distant years share a probe, unless all are put in the border."""
    pattern, steps = pattern_of(problem), np.array(problem.fixed_steps)
    # A random effect in the border meets them all. It gets a probe of its own, if that repays its compiling.
    spared = len(steps) - len(probes(steps, max(pattern.reaches))) - len(pattern.border)
    is_shared = len(pattern.members) > 1 and (not len(pattern.border) or spared >= WORTH_COMPILING)
    return steps if is_shared else np.full_like(steps, BORDER)


def _second_derivatives(
    problem: Problem, fixed: Fixed, random: Random
) -> tuple[Float[Array, "fixed fixed"], Float[Array, "random fixed"]]:
    """The joint Hessian's columns for the fixed effects."""
    pattern, (own, products, border) = pattern_of(problem), _probed_derivatives(problem, fixed, random)
    cross = unfolded(products, pattern.steps, _probed_steps(problem), max(pattern.reaches))
    return own, cross.at[pattern.border].set(border) if len(border) else cross


def _probed_derivatives(
    problem: Problem, fixed: Fixed, random: Random
) -> tuple[Float[Array, "fixed fixed"], Float[Array, "probe random"], Float[Array, "_border fixed"]]:
    """In the fixed effects alone; across to the random ones, by probe; and the border's rows where probes mix them."""
    pattern, steps = pattern_of(problem), _probed_steps(problem)
    reach, border = max(pattern.reaches), pattern.border

    def along(probe: Fixed) -> tuple[Fixed, Random]:
        return jax.jvp(lambda moved: joint_gradients(problem, moved, random)[1], (fixed,), (probe,))[1]

    def across(probe: Random) -> Fixed:
        return jax.jvp(lambda moved: joint_gradients(problem, fixed, moved)[1][0], (random,), (probe,))[1]

    own, products = jax.vmap(along)(jnp.asarray(probes(steps, reach)))
    own, rows = unfolded(own, steps, steps, reach), jnp.zeros((0, len(fixed)))
    if (steps != BORDER).any() and len(border):
        rows = jax.vmap(across)(1.0 * (border[:, None] == np.arange(len(random))))
    return jnp.where((steps == BORDER)[:, None], own.T, own), products, rows


def _half_log_determinant_gradient(
    problem: Problem, fixed: Fixed, random: Random, factor: banded.Factor
) -> tuple[Fixed, Random]:
    pattern = pattern_of(problem)
    covariance = banded.selected_inverse(factor)
    weights = [0.5 * pattern.weights(covariance, term.reach, term.width) for term in problem.terms()]
    return pull_back(lambda *point: expand(problem, *point).products, (fixed, random), weights)
