"""Letting a posterior follow the values of its curves, and not their parameters.

The data see a curve only through its values. Those are often close to normal while its parameters are anything but:
many pairs give much the same flat or knife-edged logistic, along thin arms that run far out into the prior.
"""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ssbias.engine.compilation import compiled
from ssbias.engine.differences import expansion, gradients, in_batches
from ssbias.engine.problem import Fixed, Scalar
from ssbias.engine.pytree import component
from ssbias.engine.target import Effects, nll_at, split_effects
from ssbias.engine.uncertainty import Optimum

Values = Float[Array, " value"]  # of all curves, one after another

_REACH = 3.0  # in standard errors: how far from the mode a curve's bending is measured
_LEAST_BENDING = 0.65  # in standard errors
_LEAST_CURVATURE = 0.1  # where the Laplace approximation has 1


@runtime_checkable
class WithCurves(Protocol):
    """What a `Problem` adds if a few of its fixed effects act only through the points of a curve."""

    def curve_values(self, fixed: Fixed) -> Float[Array, "curve point"]: ...

    def with_curves_moved(self, offsets: Float[Array, "curve point"]) -> Any: ...

    def fixed_prior_nll(self, fixed: Fixed) -> Scalar: ...


class BentCurve(NamedTuple):
    members: Int[np.ndarray, " member"]  # its free fixed effects
    points: Bool[np.ndarray, " value"]
    bending: float  # how far the posterior of its members departs from a straight line, in standard errors


def bent_curves(problem: Any, optimum: Optimum) -> list[BentCurve]:
    """The curves for whose parameters a normal approximation will not do, the least bent first."""
    if not isinstance(problem, WithCurves):
        return []
    centre, covariance = np.asarray(optimum.point.fixed), np.asarray(optimum.covariance)
    uncertain = np.diag(covariance) > 0
    at_centre, *nudged = _values(problem, np.vstack([centre, centre + np.diag(1e-6 * uncertain)]))
    jacobians = np.moveaxis(nudged - at_centre, 0, -1) / 1e-6
    curves = []
    for number, jacobian in enumerate(jacobians):
        if not (members := np.flatnonzero(jacobian.any(axis=0))).size:
            continue
        variances, axes = np.linalg.eigh(covariance[np.ix_(members, members)])
        root = np.zeros((len(centre), len(members)))
        root[members] = axes * np.sqrt(variances.clip(0))
        ends = _values(problem, centre + _REACH * np.outer([-1, 1], root[:, -1]))[:, number]
        sagitta = np.linalg.lstsq(jacobian @ root, ends.mean(axis=0) - at_centre[number])[0]
        points = np.repeat(np.arange(len(jacobians)) == number, len(jacobian))
        curves.append(BentCurve(members, points, float(np.linalg.norm(sagitta))))
    return sorted((curve for curve in curves if curve.bending > _LEAST_BENDING), key=lambda curve: curve.bending)


@component
class Following:
    """The change of variables by which all other effects follow the curves."""

    problem: WithCurves
    centre: Values
    slopes: Float[Array, "effect value"]
    curvature: Float[Array, "value value"]  # of the joint in the values, when the others follow

    def __call__(self, effects: Effects) -> tuple[Effects, Scalar]:
        return effects + self.slopes @ self.departure(split_effects(self.problem, effects)[0]), jnp.zeros(())

    def departure(self, fixed: Fixed) -> Values:
        return self.problem.curve_values(fixed).ravel() - self.centre


def follow_curves(
    problem: Any, curves: list[BentCurve], centre: Float[np.ndarray, " effect"], root: Float[np.ndarray, "effect other"]
) -> Following:
    """`root` is that of the covariance of the effects that are to follow."""
    values, count = _values(problem, centre[None, : len(problem.fixed_steps)])[0], root.shape[1]
    axes = scipy.linalg.block_diag(root, np.diag(_points(curves)))
    _, hessian = expansion(Partial(_nll_with_offsets, problem), np.pad(centre, (0, values.size)), axes)
    curvatures, turned = np.linalg.eigh(hessian[:count, :count])
    slopes = -(turned / curvatures.clip(_LEAST_CURVATURE)) @ turned.T @ hessian[:count, count:]
    curvatures, turned = np.linalg.eigh(hessian[count:, count:] + hessian[count:, :count] @ slopes)
    return jax.device_put(Following(problem, values.ravel(), root @ slopes, (turned * curvatures.clip(0)) @ turned.T))


def mean_slope(following: Following, curves: list[BentCurve], draws: Float[np.ndarray, "draw effect"]) -> Values:
    """Of the joint in the values at their centre, when the others follow. Its slope at the mode would miss the pull of
    the others' volume, so `draws` should be typical of the posterior."""
    problem: Any = following.problem
    centre, slopes, curvature = jax.device_get((following.centre, following.slopes, following.curvature))
    points = np.pad(draws, ((0, 0), (0, len(centre))))
    along = gradients(Partial(_nll_with_offsets, problem), points) @ np.vstack([slopes, np.diag(_points(curves))])
    departures = _values(problem, draws[:, : len(problem.fixed_steps)]).reshape(len(draws), -1) - centre
    return jax.device_put(np.nanmean(along - departures @ curvature, axis=0))


def _points(curves: list[BentCurve]) -> Float[np.ndarray, " value"]:
    return np.sum([curve.points for curve in curves], axis=0, dtype=float)


def _values(problem: WithCurves, fixed: Float[np.ndarray, "draw fixed"]) -> Float[np.ndarray, "draw curve point"]:
    return in_batches(lambda batch: _batch_values(problem, batch), fixed)


@compiled
def _batch_values(problem: WithCurves, fixed: Float[ArrayLike, "draw fixed"]) -> Float[Array, "draw curve point"]:
    return jax.vmap(problem.curve_values)(jnp.asarray(fixed))


def _nll_with_offsets(problem: Any, point: Float[Array, " effect_or_value"]) -> Scalar:
    effects, offsets = jnp.split(point, [len(problem.fixed_steps) + len(problem.steps)])
    shape = jax.eval_shape(problem.curve_values, split_effects(problem, effects)[0]).shape
    return nll_at(problem.with_curves_moved(offsets.reshape(shape)), effects)
