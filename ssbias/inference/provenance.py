"""Whether a posterior was sampled from a given model, and its draws as that model's effects."""

import json
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar, joint_nll
from ssbias.errors import InputError
from ssbias.formats import listed
from ssbias.inference.posterior import by_label
from ssbias.inference.storage import as_dataset
from ssbias.model.fingerprint import changes, posterior_fingerprint
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.options.stored import current_name
from ssbias.model.quantities import status

_TRIED = 9  # draws that are recomputed, if there is no fingerprint
_ROUNDING = 1e-3  # of a log density; the sampler places its draws in single precision


def group_of(posterior: Any, name: str = "posterior") -> xr.Dataset:
    try:
        return as_dataset(posterior[name])
    except (KeyError, TypeError, IndexError):
        raise InputError(f"posterior must be the result of ssbias.sample, not a {type(posterior).__name__}.") from None


def why_not_own(model: Model, posterior: Any) -> str | None:
    """None if the posterior is the model's."""
    sampled = group_of(posterior)
    stored = sampled.attrs.get("fingerprint")
    if stored and (changed := changes(json.loads(stored), posterior_fingerprint(model))):
        return f"they differ in {listed(changed)}"
    if not np.array_equal(sampled["year"], model.stock.years):
        return "they cover different years"
    if different := _columns(sampled).keys() ^ set(model.catalogue.labels[model.catalogue.is_estimated]):
        return f"only one of them has {min(different)}"
    return None if stored else _why_not_recomputed(model, posterior)


def elements_at(model: Model, sampled: xr.Dataset, chosen: np.ndarray) -> Float[np.ndarray, "draw element"]:
    """On the scales of estimation. `chosen` counts through one chain after another."""
    catalogue, columns = model.catalogue, _columns(sampled)
    values = np.tile(catalogue.start, (len(chosen), 1))
    for element in np.flatnonzero(catalogue.is_estimated):
        values[:, element] = catalogue.links[element].linked(columns[catalogue.labels[element]][chosen])
    return values


def _columns(sampled: xr.Dataset) -> dict[str, np.ndarray]:
    return {current_name(label): draws.ravel() for label, draws in by_label(sampled).items()}


def _why_not_recomputed(model: Model, posterior: Any) -> str | None:
    """Each draw came with its SSB and its log density, which only the same biology, data and model give again."""
    sampled, catalogue = group_of(posterior), model.catalogue
    mean, sd = np.zeros(len(catalogue.labels)), np.full(len(catalogue.labels), np.inf)
    priors = {current_name(name): prior for name, prior in json.loads(sampled.attrs.get("priors", "{}")).items()}
    for element in np.flatnonzero(np.isin(catalogue.labels, list(priors))):
        prior = priors[catalogue.labels[element]]
        mean[element], sd[element] = catalogue.links[element].linked(prior["median"]), prior["sd"]
    joint = model.joint.with_bias(1.0).with_priors(mean, sd)

    count = sampled.sizes["chain"] * sampled.sizes["draw"]
    chosen = np.linspace(0, count - 1, _TRIED, dtype=int)
    results = [_recompute(joint, *model.split(values)) for values in elements_at(model, sampled, chosen)]
    nll, log_ssb = map(np.array, zip(*results, strict=True))
    # Medians, since a draw far out on a logit scale does not survive being stored on the natural one.
    if not np.median(np.abs(log_ssb - np.log(sampled["ssb"].values.reshape(count, -1)[chosen])).max(axis=1)) < 1e-6:
        return "its draws give another SSB with this biology"
    if priors and "sample_stats" in posterior and "lp" in (statistics := group_of(posterior, "sample_stats")):
        lp = xr.align(statistics["lp"], sampled, join="right")[0].to_numpy().ravel()[chosen]
        if not np.median(np.abs(lp + nll)) < _ROUNDING:
            return "its draws have another likelihood with these data and options"
    return None


@compiled
def _recompute(joint: Joint, fixed: Fixed, random: Random) -> tuple[Scalar, Any]:
    return joint_nll(joint, fixed, random), status(joint, fixed, random)["log_ssb"]
