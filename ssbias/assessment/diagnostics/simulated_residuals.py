"""Residuals from draws alone, for compositions whose likelihood is not known age by age."""

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float
from scipy import stats

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.model.joint import Joint
from ssbias.model.observations.observation import Observation

_DRAWS = 1000
Logs = Float[np.ndarray, "draw row age column"]


def simulated_residuals(
    joint: Joint, group: Observation, fixed: Fixed, random: Random, rng: np.random.Generator
) -> Float[np.ndarray, "row age column"]:
    """At the given states. Each age's share of itself and all older ones is ranked among draws, the ranks become normal
    scores, and what the younger ages' scores predict is taken out."""
    drawn = _draws(joint, group, fixed, random, rng.integers(2**31))
    logs = np.where(group.present, np.concatenate([np.asarray(group.observed)[None], drawn]), -np.inf)
    scores = stats.norm.ppf(_quantiles(_shares(logs), rng))
    return _decorrelated(scores, group.split().free)


@compiled
def _draws(joint: Joint, group: Observation, fixed: Fixed, random: Random, seed: ArrayLike) -> Array:
    values = joint.layout.unpack(fixed, random)
    log_at_age = joint.log_at_age(joint.population(values))
    keys = jax.random.split(jax.random.key(seed, impl="threefry2x32"), _DRAWS)
    return jax.vmap(lambda key: group.draw(key, values, log_at_age).observed)(keys)


def _shares(logs: Logs) -> Logs:
    """Rounded, so that equal counts tie."""
    from_here = np.logaddexp.accumulate(logs[:, :, ::-1], axis=2)[:, :, ::-1]
    return (logs - np.where(np.isfinite(from_here), from_here, 0.0)).round(9)


def _quantiles(values: Logs, rng: np.random.Generator) -> Logs:
    ranks = np.lexsort((rng.random(values.shape), values), axis=0).argsort(axis=0)
    return (ranks + 0.5) / len(values)


def _decorrelated(scores: Logs, free: Bool[np.ndarray, "row age column"]) -> Float[np.ndarray, "row age column"]:
    """The first draw's, under the covariance of them all."""
    by_composition = np.moveaxis(scores * free, (0, 2), (3, 2))
    lone = np.eye(free.shape[1]) * ~free.mT[..., None]
    factor = np.linalg.cholesky(by_composition @ by_composition.mT / len(scores) + lone)
    return np.linalg.solve(factor, by_composition[..., :1])[..., 0].mT
