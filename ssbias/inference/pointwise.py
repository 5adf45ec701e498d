"""ArviZ's groups that have a value for each observation. Missing observations have no place in them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, ArrayLike, Bool, Float

from ssbias.engine.chains import Draws
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.inference.by_draw import SAMPLE, by_draw
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.observations.observation import Observation

PREDICTIVE_DRAWS = 1000  # over all chains; each holds every proportion at age


def log_likelihood(model: Model, joint: Joint, sampled: Draws) -> xr.Dataset:
    """Given the states. It is one variable, since `az.loo` takes no more, and a year's composition is one value."""
    by_name = {each.name: each for each in jax.device_get(joint.observations)}
    used = {name: np.flatnonzero(each.used) for name, each in by_name.items()}
    values = by_draw(jax.tree_util.Partial(_log_densities, used), joint, sampled.fixed, sampled.random)
    cells = pd.concat(_cells(model, each, each.used).assign(kind=each.kind) for _, each in sorted(by_name.items()))
    coordinates = _coordinates("observation", cells[["kind", "series", "year"]])
    return xr.Dataset({"observations": ((*SAMPLE, "observation"), values)}, coordinates)


def observed_data(model: Model, joint: Joint) -> xr.Dataset:
    return _labelled(model, joint, (), _observed(joint))


def posterior_predictive(model: Model, joint: Joint, sampled: Draws, seed: int) -> xr.Dataset:
    """New observations of the same population, for evenly spaced draws."""
    chains, length = sampled.fixed.shape[:2]
    kept = np.arange(0, length, -(-chains * length // PREDICTIVE_DRAWS))
    keys = np.random.default_rng(seed).integers(2**32, size=(chains, len(kept), 2), dtype=np.uint32)
    drawn = by_draw(_observed_anew, joint, sampled.fixed[:, kept], sampled.random[:, kept], keys)
    return _labelled(model, joint, SAMPLE, drawn).assign_coords(chain=np.arange(chains), draw=kept)


def _cells(model: Model, observation: Observation, chosen: Bool[ArrayLike, "row *age column"]) -> pd.DataFrame:
    """The series, perhaps the age, and the year of each, in the order of `chosen`, and indexed by series."""
    rows, *ages, columns = np.asarray(chosen).nonzero()
    stock = model.stock
    places = {"series": np.array(observation.labels(stock))[rows]} | ({"age": stock.ages[ages[0]]} if ages else {})
    years = stock.first_year + observation.steps[columns]
    return pd.DataFrame(places | {"year": years}, np.array(observation.series)[rows])


def _log_densities(used: dict[str, Array], joint: Joint, fixed: Fixed, random: Random) -> Float[Array, " observation"]:
    terms = joint.observation_nll(joint.layout.unpack(fixed, random))
    return -jnp.concatenate([terms[name].ravel()[used[name]] for name in sorted(used)])


@compiled
def _observed(joint: Joint) -> list[dict[str, Array]]:
    return [dict([each.for_arviz()]) for each in joint.observations]


def _observed_anew(joint: Joint, fixed: Fixed, random: Random, key: Array) -> list[dict[str, Array]]:
    typed_key = jax.random.wrap_key_data(key, impl="threefry2x32")
    return _observed(joint.draw_observations(typed_key, joint.layout.unpack(fixed, random)))


def _labelled(model: Model, joint: Joint, leading: tuple[str, ...], arrays: list[dict[str, Any]]) -> xr.Dataset:
    """Observations that share a variable are merged in the order of their series."""
    parts: dict[str, list[tuple[pd.DataFrame, np.ndarray]]] = {}
    for each, named in zip(joint.observations, arrays, strict=True):
        ((variable, array),), present = named.items(), np.asarray(each.present)
        if present.any():
            parts.setdefault(variable, []).append((_cells(model, each, present), np.asarray(array)[..., present]))
    variables = {}
    coordinates: dict[str, Any] = {}
    for variable, shared in parts.items():
        cells, values = pd.concat(own for own, _ in shared), np.concatenate([own for _, own in shared], axis=-1)
        order = np.argsort(cells.index, kind="stable")
        variables[variable] = ((*leading, f"{variable}_element"), values[..., order])
        coordinates |= _coordinates(f"{variable}_element", cells.iloc[order], f"{variable}_")
    return xr.Dataset(variables, coordinates)


def _coordinates(dimension: str, cells: pd.DataFrame, prefix: str = "") -> dict[str, Any]:
    """A label for each cell, such as `total, index 1, 1990`, and its parts, by which to select or group."""
    words = cells.assign(age="age " + cells["age"].astype(str)) if "age" in cells else cells
    labels = [", ".join(map(str, row)) for row in words.itertuples(index=False)]
    parts = {f"{prefix}{name}": (dimension, column.to_numpy()) for name, column in cells.items()}
    return {dimension: np.array(labels, dtype=object)} | parts
