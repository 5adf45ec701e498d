"""Draws of every effect of a model, from a fit's normal approximation or from a posterior."""

import json
from typing import Any

import numpy as np
from jaxtyping import Float

from ssbias.engine.problem import dense_inverse
from ssbias.errors import ConvergenceError, InputError
from ssbias.inference.result import Fit
from ssbias.inference.storage import as_dataset

Draws = Float[np.ndarray, "draw element"]
_VAGUE = 3.0  # a standard error on the log or logit scale beyond which a normal draw means nothing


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
    vague = (np.diag(fit.covariance) > _VAGUE**2) & ~on_own_scale
    variances, directions = np.linalg.eigh(fit.covariance)
    root = (directions * np.sqrt(variances.clip(0))) @ directions.T
    outer = rng.standard_normal((count, len(fixed))) @ root * ~vague
    inner = rng.standard_normal((count, len(random))) @ conditional_root(fit).T
    draws = fit.model.joint.layout.merge(fixed + outer, random + outer @ np.asarray(fit.optimum.sensitivity).T + inner)
    return draws, catalogue.labels[~catalogue.is_random][vague].tolist()


def from_posterior(fit: Fit, posterior: Any, count: int, rng: np.random.Generator) -> Draws:
    """No draw is used twice until all have been."""
    try:
        sampled = as_dataset(posterior["posterior"])
    except (KeyError, TypeError, IndexError):
        raise InputError(f"posterior must be the result of ssbias.sample, not a {type(posterior).__name__}.") from None
    if not sampled.attrs.get("converged"):
        problems = " ".join(json.loads(sampled.attrs.get("problems", "[]")))
        raise ConvergenceError(f"Cannot project from chains that failed their checks. {problems}")
    columns: dict[Any, np.ndarray] = {}
    for family, draws in sampled.drop_dims("year").items():
        places = draws[f"{family}_element"].values if draws.ndim == 3 else [None]
        names = [family if place is None else f"{family}[{place}]" for place in places]
        columns |= dict(zip(names, draws.to_numpy().reshape(-1, len(names)).T, strict=True))
    catalogue = fit.model.catalogue
    if different := set(columns) ^ set(catalogue.labels[catalogue.free]):
        raise InputError(f"The posterior is not of this fit's model: only one of them has {min(different)}.")
    chosen = np.resize(rng.permutation(sampled.sizes["chain"] * sampled.sizes["draw"]), count)
    values = np.tile(fit.values, (count, 1))
    for element in np.flatnonzero(catalogue.free):
        values[:, element] = catalogue.links[element].linked(columns[catalogue.labels[element]][chosen])
    return values
