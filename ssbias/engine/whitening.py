"""Coordinates in which a posterior is close to a standard normal, found from its Laplace approximation.

Whitening by the joint covariance removes correlations, but not the funnel between
a variance and its random effects. So each direction of the random effects is also rescaled as the variances move, by
as much as its curvature changes with them: not at all where the data fix it, fully where only its own density does.
The change of variables is exact, with its Jacobian; the approximation affects only how fast a sampler mixes.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Bool, Float

from ssbias.engine.laplace import evaluate
from ssbias.engine.problem import Fixed, Problem, Random, Scalar, dense_inverse, joint_nll
from ssbias.engine.pytree import component
from ssbias.engine.search import Task
from ssbias.engine.uncertainty import Optimum

Position = Float[Array, " coordinate"]
_NUDGE = 0.1  # in standard errors


@component
class Whitened:
    problem: Problem
    centre: Float[Array, " effect"]  # the fixed effects, then the random ones
    shift: Float[Array, "effect free"]
    basis: Float[Array, "random random"]
    variance_shift: Float[Array, "variance free"]  # the rows of `shift` that belong to variances
    stretch: Float[Array, "variance random"]  # the slope of each direction's log scale in each variance

    @property
    def size(self) -> int:
        return self.shift.shape[1] + len(self.basis)

    def place(self, position: Position) -> tuple[Fixed, Random, Scalar]:
        """The effects at a position, and the log Jacobian up to a constant."""
        outer, inner = jnp.split(position, [self.shift.shape[1]])
        fixed, mode = jnp.split(self.centre + self.shift @ outer, [len(self.centre) - len(self.basis)])
        # A share of each direction's precision follows the variance as 1/σ² does; the rest belongs to the data.
        share, moved = jnp.minimum(1, jnp.abs(self.stretch)), self.variance_shift @ outer[:, None]
        precision = jnp.where(self.stretch > 0, jnp.exp(-2 * moved), jnp.exp(2 * moved))
        log_scale = -0.5 * jnp.log(1 - share + share * precision).sum(axis=0)
        return fixed, mode + self.basis @ (jnp.exp(log_scale) * inner).astype(self.basis.dtype), log_scale.sum()

    def potential(self, position: Position) -> Scalar:
        fixed, random, log_jacobian = self.place(position)
        return joint_nll(self.problem, fixed, random) - log_jacobian


def whiten(task: Task, optimum: Optimum, is_variance: Bool[np.ndarray, " fixed"]) -> Whitened:
    point, free = optimum.point, np.asarray(task.free)
    covariance, sensitivity = np.asarray(optimum.covariance), np.asarray(optimum.sensitivity)
    root = np.zeros((len(free), free.sum()))
    root[free] = _symmetric_root(covariance[np.ix_(free, free)])
    centre, shift = np.concatenate([point.fixed, point.mode]), np.concatenate([root, sensitivity @ root])
    variances = np.flatnonzero(free & is_variance)
    basis, slopes = _funnels(task, optimum, variances)
    return Whitened(task.problem, *jax.device_put((centre, shift, basis, root[variances], slopes.T[variances])))


def _symmetric_root(covariance: Float[np.ndarray, "free free"]) -> Float[np.ndarray, "free free"]:
    """Each coordinate stays as near to one parameter as it can, so that adapting a diagonal mass matrix helps."""
    sd = np.sqrt(np.diag(covariance))
    sd = np.where(sd > 0, sd, 1.0)
    variances, directions = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * (directions * np.sqrt(np.where(variances > 1e-12, variances, 1.0))) @ directions.T


def _funnels(task: Task, optimum: Optimum, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root of the random effects' covariance, and how each column's log scale follows each fixed effect."""
    point, errors = optimum.point, np.sqrt(np.diag(optimum.covariance))
    slopes = np.zeros(optimum.sensitivity.shape)
    if not point.mode.size:
        return np.zeros((0, 0)), slopes
    root = np.linalg.cholesky(dense_inverse(task.problem, point.factor))
    changes = {}
    for variance in variances[errors[variances] > 0]:
        step = _NUDGE * errors[variance] * (np.arange(len(errors)) == variance)
        guess = np.asarray(point.mode) + np.asarray(optimum.sensitivity) @ step
        moved = evaluate(task.problem, np.asarray(point.fixed) + step, guess, task.integrate, np.float64(1e-6))
        if np.isfinite(moved.nll):
            half = scipy.linalg.solve_triangular(root, dense_inverse(task.problem, moved.factor), lower=True)
            changes[variance] = scipy.linalg.solve_triangular(root, half.T, lower=True)
    if not changes:
        return root, slopes
    # One rotation makes the widest funnel exactly diagonal, and the others as nearly so as it happens.
    widest = max(changes.values(), key=lambda change: np.linalg.norm(change - np.eye(len(root))))
    rotation = np.linalg.eigh(widest)[1]
    for variance, change in changes.items():
        slopes[:, variance] = 0.5 * np.log((rotation * (change @ rotation)).sum(axis=0)) / (_NUDGE * errors[variance])
    return root @ rotation, slopes
