"""From the sampler's draws to a labelled posterior that ArviZ takes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from ssbias.engine.nuts import Draws
from ssbias.inference.by_draw import by_draw
from ssbias.inference.diagnostics import Mixing, diagnose
from ssbias.inference.labelling import from_second_year
from ssbias.inference.storage import as_arviz
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.quantities import headline, status

_SAMPLE = ("chain", "draw")


def check_mixing(model: Model, joint: Joint, sampled: Draws) -> Mixing:
    """The checks on every free parameter and state, and on SSB."""
    catalogue = model.catalogue
    values = joint.layout.merge(sampled.fixed, sampled.random)[..., catalogue.free]
    ssb = np.exp(by_draw(status, joint, sampled.fixed, sampled.random)["log_ssb"])
    labels = [*catalogue.labels[catalogue.free], *(f"ssb[{year}]" for year in model.stock.years)]
    return diagnose(np.concatenate([values, ssb], axis=-1), labels, int(sampled.statistics["diverging"].sum()))


def labelled_posterior(model: Model, joint: Joint, sampled: Draws, mixing: Mixing, settings: Mapping[str, Any]) -> Any:
    """ArviZ data. `joint` is the one that was sampled, with its priors, and `settings` go into the attributes."""
    values = joint.layout.merge(sampled.fixed, sampled.random)
    posterior = _parameters(model, values).merge(_series(model, joint, sampled))
    posterior = posterior.assign_coords({name: np.arange(posterior.sizes[name]) for name in _SAMPLE})
    posterior.attrs = {
        **mixing._asdict(),
        "problems": json.dumps(mixing.problems),
        "converged": int(not mixing.problems),
        "name": model.name,
        "recruitment_age": model.stock.first_age,
        "priors": json.dumps(_stated_priors(model, joint)),
        **settings,
    }
    statistics = {name: (_SAMPLE, each) for name, each in sampled.statistics.items()}
    sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in _SAMPLE})
    return as_arviz({"posterior": posterior, "sample_stats": sample_stats})


def key_quantiles(posterior: xr.Dataset) -> pd.DataFrame:
    """Medians and 95% intervals of the scalar parameters and of the last year's state."""
    last = posterior.isel(year=-1)
    scalars = {name: draws for name, draws in posterior.items() if draws.ndim == 2}
    scalars |= {f"{name}[{int(last['year'])}]": last[name] for name in ("ssb", "recruitment", "fbar")}
    rows = {name: np.quantile(draws, [0.5, 0.025, 0.975]) for name, draws in scalars.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "2.5%", "97.5%"]).rename_axis("quantity")


def _parameters(model: Model, values: Float[np.ndarray, "chain draw element"]) -> xr.Dataset:
    """A variable for each family of free parameters, on the natural scale."""
    catalogue = model.catalogue
    natural = catalogue.natural(values)
    variables: dict[str, Any] = {}
    coordinates = {}
    families, _, places = np.array([label.removesuffix("]").partition("[") for label in catalogue.labels]).T
    for family in dict.fromkeys(families[catalogue.free].tolist()):
        members = (families == family) & catalogue.free
        if places[members].tolist() == [""]:
            variables[family] = (_SAMPLE, natural[..., members][..., 0])
        else:
            variables[family] = ((*_SAMPLE, f"{family}_element"), natural[..., members])
            coordinates[f"{family}_element"] = places[members].astype(object)
    return xr.Dataset(variables, coordinates)


def _series(model: Model, joint: Joint, sampled: Draws) -> xr.Dataset:
    derived = by_draw(headline, joint, sampled.fixed, sampled.random)
    series = {name: np.exp(derived[f"log_{name}"]) for name in ("ssb", "recruitment", "fbar")}
    if "recruitment_deviation" in derived:
        series["recruitment_deviation"] = from_second_year(derived["recruitment_deviation"])
    return xr.Dataset({name: ((*_SAMPLE, "year"), each) for name, each in series.items()}, {"year": model.stock.years})


def _stated_priors(model: Model, joint: Joint) -> dict[str, dict[str, float]]:
    fixed, random = joint.fixed_priors, joint.random_priors
    mean, sd = joint.layout.merge(fixed.mean, random.mean), joint.layout.merge(fixed.sd, random.sd)
    stated = zip(model.catalogue.labels, model.catalogue.natural(mean), sd, strict=True)
    return {name: {"median": median, "sd": spread} for name, median, spread in stated if np.isfinite(spread)}
