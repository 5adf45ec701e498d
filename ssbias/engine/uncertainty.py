"""Standard errors: of the fixed effects from the Hessian, and of anything else by the delta method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from ssbias.engine.compilation import compiled
from ssbias.engine.dense import eigen, restricted
from ssbias.engine.flattening import flattened
from ssbias.engine.laplace import Point
from ssbias.engine.local import Local, local_slopes
from ssbias.engine.problem import Fixed, Random, Scalar, dense_inverse, solve
from ssbias.engine.search import FLAT, NEARBY, Search, Task, pressed_on_bound
from ssbias.engine.secant import Matrix
from ssbias.engine.sensitivity import formed
from ssbias.engine.steering import direct, namespace

Derived = Callable[[Any, Fixed, Random], PyTree[Array]]

RUNAWAY_SLOPE = 0.1
_NEGLIGIBLE_FALL = 1.0


class Optimum(NamedTuple):
    """The end of a search, with the covariance of the fixed effects that the data determine."""

    point: Point
    sensitivity: Float[Array, "random fixed"]
    covariance: Matrix  # zero for effects that are held or `stranded`, and along ridges
    stranded: Bool[Array, " fixed"]  # on a bound, or on a plateau where the objective no longer changes
    ridges: Matrix  # the projection onto the directions, plateaus included, that leave the objective unchanged
    descents: Matrix  # the projection onto directions in which it curves downwards
    smallest_curvature: Scalar
    gradient: Fixed  # zero for effects that are held or pressed on a bound
    runaway: Bool[Array, " fixed"]  # pressed on a bound beyond which the objective would go on falling
    lost: Bool[Array, ""]  # the search gave up where H is all but singular, and measured no Hessian


class Estimate(NamedTuple):
    value: PyTree[Array]
    standard_error: PyTree[Array]
    ridge_slope: PyTree[Array]  # how fast the value changes along ridges; where it does, the data do not fix it


@direct
def examine(task: Task, search: Search) -> Optimum:
    xp, pressed = namespace(search.radius), pressed_on_bound(task, search.point)
    measured = search.profile.hessian + search.determinant_hessian
    hessian = xp.nan_to_num(measured)
    stranded = task.free & (pressed | (xp.abs(xp.diag(hessian)) < FLAT))
    kept = task.free & ~stranded
    curvatures, directions = eigen(restricted(hessian, kept))
    directions = directions * kept[:, None]

    def along(weights: Fixed) -> Matrix:
        return (directions * weights) @ directions.T

    # A ridge that curves looks slightly concave wherever the gradient is not exactly zero.
    concave = curvatures < -10 * FLAT
    return Optimum(
        point=search.point,
        sensitivity=formed(search.profile.sensitivity),
        covariance=along(xp.where(curvatures > FLAT, 1 / curvatures, 0.0)),
        stranded=stranded,
        ridges=along((curvatures <= FLAT) & ~concave) + xp.diag(stranded & ~pressed),
        descents=along(concave),
        smallest_curvature=xp.where(xp.isfinite(measured).all(), curvatures[0], xp.nan),
        gradient=xp.where(task.free & ~pressed, search.point.gradient, 0.0),
        runaway=pressed & _keeps_falling(search.point.gradient, xp.diag(hessian)),
        lost=search.drift >= NEARBY,
    )


def _keeps_falling(slope: Fixed, curvature: Fixed) -> Bool[Array, " fixed"]:
    """On a log scale, an objective that levels off does so exponentially, and has slope² / curvature left to lose.

    One without a floor is a straight line. Its slope is 1 in a log sd for each observation that is matched exactly.
    """
    return (abs(slope) > RUNAWAY_SLOPE) & (slope**2 > _NEGLIGIBLE_FALL * curvature)


def delta_method(derived: Derived, problem: Any, optimum: Optimum) -> Estimate:
    """Estimate `derived(problem, fixed, random)`, whose variance is g_u H⁻¹ g_uᵀ + G V Gᵀ with G = g_θ + g_u dû/dθ.

    Each new function object compiles anew: pass a module-level one, or a `jax.tree_util.Partial` of it with arrays.
    One that is `Local` costs much less over many steps.
    """
    if not isinstance(derived, jax.tree_util.Partial):  # wrapping one again would hide its arrays from the tracer
        derived = jax.tree_util.Partial(derived)
    return _delta_method(derived, problem, optimum)


@compiled
def _delta_method(derived: Derived, problem: Any, optimum: Optimum) -> Estimate:
    point = optimum.point
    quantities = flattened(lambda fixed, random: derived(problem, fixed, random))
    value = quantities(point.fixed, point.mode)
    unravel = ravel_pytree(value)[1]
    flat = lambda fixed, random: ravel_pytree(quantities(fixed, random))[0]  # noqa: E731
    if isinstance(local := getattr(derived, "func", None), Local) and len(point.factor.gain) > 1:
        steps = np.concatenate([np.ravel(each) for each in jax.tree.leaves(local.steps(problem, value))])
        conditional, total = local_slopes(flat, steps, problem, point, optimum.sensitivity)
    else:
        by_fixed, by_random = jax.jacrev(flat, argnums=(0, 1))(point.fixed, point.mode)
        total = by_fixed + by_random @ optimum.sensitivity
        conditional = (by_random * solve(problem, point.factor, by_random.T).T).sum(axis=1)
    variance = conditional + (total @ optimum.covariance * total).sum(axis=1)
    return Estimate(value, unravel(jnp.sqrt(variance)), unravel(jnp.linalg.norm(total @ optimum.ridges, axis=1)))


def mean_over_random_effects(function: Callable[[Random], PyTree[Array]], problem: Any, point: Point) -> PyTree[Array]:
    """The Laplace approximation to the mean of a function of the random effects, given the data."""

    def slope(at: Random, direction: Random) -> PyTree[Array]:
        return jax.jvp(function, (at,), (direction,))[1]

    def curvature(axis: Random, covariance_row: Random) -> PyTree[Array]:
        return jax.jvp(lambda at: slope(at, axis), (point.mode,), (covariance_row,))[1]

    bends = jax.vmap(curvature)(jnp.eye(len(point.mode)), dense_inverse(problem, point.factor))
    value, shift = jax.jvp(function, (point.mode,), (point.mean_shift,))
    return jax.tree.map(lambda own, moved, bend: own + moved + bend.sum(axis=0) / 2, value, shift, bends)
