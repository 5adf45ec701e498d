"""ArviZ's groups that have a value for each observation. Missing observations have no place in them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Bool, Float

from ssbias.engine.compilation import compiled
from ssbias.engine.nuts import Draws
from ssbias.engine.problem import Fixed, Random
from ssbias.inference.by_draw import SAMPLE, by_draw
from ssbias.inference.observations import observations_of
from ssbias.model.joint import Joint
from ssbias.model.model import Model

PREDICTIVE_DRAWS = 1000  # over all chains; each holds every proportion at age


class _Table(NamedTuple):
    """An array of the model's, of which some cells are observations."""

    kind: str
    used: Bool[np.ndarray, "series *age year"]
    axes: dict[str, Any]

    def cells(self) -> pd.DataFrame:
        places = zip(self.axes.items(), np.nonzero(self.used), strict=True)
        return pd.DataFrame({name: np.asarray(labels)[at] for (name, labels), at in places})


def log_likelihood(model: Model, joint: Joint, sampled: Draws) -> xr.Dataset:
    """Given the states. It is one variable, since `az.loo` takes no more, and a year's composition is one value."""
    tables = dict(_terms(model, joint))
    used = {name: np.flatnonzero(table.used) for name, table in tables.items()}
    values = by_draw(jax.tree_util.Partial(_log_densities, used), joint, sampled.fixed, sampled.random)
    cells = pd.concat(tables[name].cells().assign(kind=tables[name].kind) for name in sorted(tables))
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


def _terms(model: Model, joint: Joint) -> Iterator[tuple[str, _Table]]:
    """What `Joint.observation_nll` returns."""
    series, years = np.array(model.stock.series_labels), model.stock.years
    yield "totals", _Table("total", np.asarray(joint.totals.used), {"series": series, "year": years})
    for group in joint.compositions:
        axes = {"series": series[list(group.series)], "year": years}
        yield group.likelihood, _Table("composition", np.asarray(group.samples.used), axes)
    for each in joint.covariates:
        axes = {"series": np.array([each.name]), "year": years[0] - each.lead + np.arange(len(each.used))}
        yield f"{each.name} observations", _Table("covariate", np.asarray(each.used)[None], axes)


def _log_densities(used: dict[str, Array], joint: Joint, fixed: Fixed, random: Random) -> Float[Array, " observation"]:
    terms = joint.observation_nll(joint.layout.unpack(fixed, random))
    return -jnp.concatenate([terms[name].ravel()[used[name]] for name in sorted(used)])


@compiled
def _observed(joint: Joint) -> dict[str, Array]:
    log_totals, log_proportions, covariates = observations_of(joint)
    by_name = {each.name: values[None] for each, values in zip(joint.covariates, covariates, strict=True)}
    return {"log_total": log_totals, "proportion": jnp.exp(log_proportions)} | by_name


def _observed_anew(joint: Joint, fixed: Fixed, random: Random, key: Array) -> dict[str, Array]:
    typed_key = jax.random.wrap_key_data(key, impl="threefry2x32")
    return _observed(joint.draw_observations(typed_key, joint.layout.unpack(fixed, random)))


def _labelled(model: Model, joint: Joint, leading: tuple[str, ...], arrays: dict[str, Any]) -> xr.Dataset:
    terms = dict(_terms(model, joint))
    sampled = np.zeros(joint.totals.unit.shape, dtype=bool)
    for group in joint.compositions:
        sampled[list(group.series)] = group.samples.present
    at_age = {"series": model.stock.series_labels, "age": model.stock.ages, "year": model.stock.years}
    tables = {"log_total": terms["totals"], "proportion": _Table("proportion", sampled, at_age)}
    tables |= {each.name: terms[f"{each.name} observations"] for each in joint.covariates}
    variables = {}
    coordinates: dict[str, Any] = {}
    for name, table in tables.items():
        if table.used.any():
            variable = name.replace(" ", "_")
            variables[variable] = ((*leading, f"{variable}_element"), np.asarray(arrays[name])[..., table.used])
            coordinates |= _coordinates(f"{variable}_element", table.cells(), f"{variable}_")
    return xr.Dataset(variables, coordinates)


def _coordinates(dimension: str, cells: pd.DataFrame, prefix: str = "") -> dict[str, Any]:
    """A label for each cell, such as `total, index 1, 1990`, and its parts, by which to select or group."""
    words = cells.assign(age="age " + cells["age"].astype(str)) if "age" in cells else cells
    labels = [", ".join(map(str, row)) for row in words.itertuples(index=False)]
    parts = {f"{prefix}{name}": (dimension, column.to_numpy()) for name, column in cells.items()}
    return {dimension: np.array(labels, dtype=object)} | parts
