"""Draws of every effect of a model, from a fit's normal approximation or from a posterior."""

import json
from typing import Any

import numpy as np
from jaxtyping import Float

from ssbias.engine.problem import dense_inverse
from ssbias.errors import ConvergenceError, InputError
from ssbias.inference.provenance import elements_at, group_of, why_not_own
from ssbias.inference.result import Fit
from ssbias.model.model import Model

Draws = Float[np.ndarray, "draw element"]
_VAGUE = 3.0  # a standard error on the log or logit scale beyond which a normal draw means nothing
# The log numbers away from home follow the log odds of moving, so draws of vague odds would invent fish.
_VAGUE_MOVEMENT = 1.0


def conditional_root(fit: Fit) -> Float[np.ndarray, "random random"]:
    """The Cholesky factor of the random effects' covariance, given the fixed effects."""
    if not fit.n_random:
        return np.zeros((0, 0))
    return np.linalg.cholesky(dense_inverse(fit.task.problem, fit.optimum.point.factor))


def from_fit(fit: Fit, count: int, rng: np.random.Generator) -> tuple[Draws, list[str]]:
    """Also the names of the parameters that are too vague to draw, and so stay at their estimates."""
    catalogue = fit.model.catalogue
    fixed, random = fit.model.split(fit.values)
    on_own_scale = np.isinf(catalogue.lower[~catalogue.is_random])
    most = np.where(np.array(catalogue.families) == "movement", _VAGUE_MOVEMENT, _VAGUE)[~catalogue.is_random]
    vague = (np.diag(fit.covariance) > most**2) & ~on_own_scale
    variances, directions = np.linalg.eigh(fit.covariance)
    root = (directions * np.sqrt(variances.clip(0))) @ directions.T
    outer = rng.standard_normal((count, len(fixed))) @ root * ~vague
    inner = rng.standard_normal((count, len(random))) @ conditional_root(fit).T
    draws = fit.model.joint.layout.merge(fixed + outer, random + outer @ np.asarray(fit.optimum.sensitivity).T + inner)
    return draws, catalogue.labels[~catalogue.is_random][vague].tolist()


def from_posterior(fit: Fit, posterior: Any, count: int, rng: np.random.Generator) -> Draws:
    """No draw is used twice until all have been."""
    check_posterior(fit.model, posterior)
    sampled = group_of(posterior)
    chosen = np.resize(rng.permutation(sampled.sizes["chain"] * sampled.sizes["draw"]), count)
    return np.where(fit.model.catalogue.is_estimated, elements_at(fit.model, sampled, chosen), fit.values)


def check_posterior(model: Model, posterior: Any) -> None:
    """Refuse a posterior that is another model's, or that failed."""
    if reason := why_not_own(model, posterior):
        raise InputError(f"The posterior is not of this fit's model and data: {reason}. Sample {model.name} anew.")
    if not (checks := group_of(posterior).attrs).get("converged"):
        problems = " ".join(json.loads(checks.get("problems", "[]")))
        raise ConvergenceError(f"Cannot project from chains that failed their checks. {problems}")
