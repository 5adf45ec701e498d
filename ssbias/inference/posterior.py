"""From the sampler's draws to a labelled posterior that ArviZ takes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float

from ssbias.engine.chains import Draws
from ssbias.engine.problem import Fixed, Random
from ssbias.inference import pointwise
from ssbias.inference.by_draw import SAMPLE, by_draw
from ssbias.inference.by_stock import BY_STOCK, stock_names
from ssbias.inference.conflicts import find_conflicts
from ssbias.inference.descriptions import described
from ssbias.inference.diagnostics import Mixing, diagnose
from ssbias.inference.labelling import place_coordinates
from ssbias.inference.prior_fit import PriorFit
from ssbias.inference.storage import as_arviz
from ssbias.inference.verdict import cautions
from ssbias.model.fingerprint import posterior_fingerprint
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.model.parameters.labels import spell
from ssbias.model.parameters.links import from_log
from ssbias.model.quantities import recruitment_deviations, status

_KEY_BY_STOCK = ("sigma_rec", "sigma_naa", "mean_recruitment", "movement")


def check_mixing(model: Model, joint: Joint, sampled: Draws) -> Mixing:
    """The checks on every free parameter and state, and on SSB."""
    catalogue = model.catalogue
    values = joint.layout.merge(sampled.fixed, sampled.random)[..., catalogue.free]
    ssb = np.exp(by_draw(status, joint, sampled.fixed, sampled.random)["log_ssb"])
    labels = [*catalogue.labels[catalogue.free], *(f"ssb[{year}]" for year in model.stock.years)]
    return diagnose(np.concatenate([values, ssb], axis=-1), labels, int(sampled.statistics["diverging"].sum()))


def labelled_posterior(
    start: PriorFit, sampled: Draws, mixing: Mixing, settings: Mapping[str, Any], predictive: bool = False
) -> Any:
    """ArviZ data. `settings`, which include the seed, go into the attributes."""
    model, joint, catalogue = start.model, start.joint, start.model.catalogue
    values = joint.layout.merge(sampled.fixed, sampled.random)
    posterior = _parameters(model, values).merge(described(_series(model, joint, sampled), model))
    posterior = posterior.assign_coords({name: np.arange(posterior.sizes[name]) for name in SAMPLE})
    posterior.attrs = {
        **mixing._asdict(),
        "problems": json.dumps([*mixing.problems, *cautions(model)]),
        "converged": int(not mixing.problems),
        "name": model.name,
        "fingerprint": json.dumps(posterior_fingerprint(model)),
        "recruitment_age": model.stock.first_age,
        "recruitment_curve": model.options.recruitment.curve,
        "first_year": model.stock.first_year,
        "last_year": int(model.stock.years[~CatchRecord.of(model).ended_years][-1]),
        "priors": json.dumps(_stated_priors(start)),
        "tied": json.dumps(catalogue.labels[catalogue.is_tied & catalogue.is_estimated & ~catalogue.is_state].tolist()),
        "prior_conflicts": json.dumps([conflict._asdict() for conflict in find_conflicts(start)]),
        **settings,
    }
    statistics = {name: (SAMPLE, each) for name, each in sampled.statistics.items()}
    numbered = {name: posterior[name] for name in SAMPLE}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(statistics, numbered),
        "log_likelihood": pointwise.log_likelihood(model, joint, sampled).assign_coords(numbered),
        "observed_data": pointwise.observed_data(model, joint),
    }
    if predictive:
        groups["posterior_predictive"] = pointwise.posterior_predictive(model, joint, sampled, settings["seed"])
    return as_arviz(groups)


def informed(posterior: xr.Dataset) -> xr.Dataset:
    """Without any last years whose data were all left out."""
    return posterior.sel(year=slice(None, posterior.attrs.get("last_year")))


def key_quantiles(posterior: xr.Dataset) -> pd.DataFrame:
    """Medians and 95% intervals of the scalar parameters and of the last year's state."""
    last = informed(posterior).isel(year=-1)
    scalars = {name: draws for name, draws in posterior.items() if draws.ndim == 2}
    if "stock" in posterior.dims:
        scalars |= by_label(posterior[[name for name in (*_KEY_BY_STOCK, "ssb") if name in posterior]])  # type: ignore[arg-type]
    scalars |= {f"{name}[{int(last['year'])}]": last[name] for name in ("ssb", "recruitment", "fbar")}
    for name in (name for name in BY_STOCK if "stock" in posterior.dims):
        by_stock = last[f"stock_{name}"].transpose("stock", ...)
        scalars |= {f"{name}[{own['stock'].item()}, {int(last['year'])}]": own for own in by_stock}
    rows = {name: np.quantile(draws, [0.5, 0.025, 0.975]) for name, draws in scalars.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "2.5%", "97.5%"]).rename_axis("quantity")


def mixing_sentence(posterior: xr.Dataset) -> str:
    checks = posterior.attrs
    return (
        f"NUTS {'converged' if checks['converged'] else 'DID NOT CONVERGE'}: largest R-hat {checks['max_rhat']:.4f}, "
        f"lowest bulk ESS {checks['min_ess_bulk']:.0f}, {checks['divergences']} divergences."
    )


def by_label(posterior: xr.Dataset) -> dict[str, Float[np.ndarray, "chain draw"]]:
    """The draws of each free parameter and state, under its label in the catalogue."""
    draws: dict[str, np.ndarray] = {}
    for family, values in posterior.drop_dims("year").items():
        places = values[f"{family}_element"].values if values.ndim == 3 else [None]
        labels = [str(family) if place is None else f"{family}[{place}]" for place in places]
        draws |= dict(zip(labels, np.moveaxis(np.atleast_3d(values.to_numpy()), -1, 0), strict=True))
    return draws


def _parameters(model: Model, values: Float[np.ndarray, "chain draw element"]) -> xr.Dataset:
    """A variable for each family of estimated parameters, on the natural scale."""
    catalogue = model.catalogue
    natural = catalogue.natural(values)
    variables: dict[str, Any] = {}
    coordinates = {}
    families, places = catalogue.families, np.array([spell(place) for place in catalogue.places])
    for family in dict.fromkeys(families[catalogue.is_estimated].tolist()):
        members = (families == family) & catalogue.is_estimated
        about = {"long_name": f"{catalogue.roles[members][0].capitalize()} parameter of {catalogue.owners[members][0]}"}
        if places[members].tolist() == [""]:
            variables[family] = (SAMPLE, natural[..., members][..., 0], about)
        else:
            variables[family] = ((*SAMPLE, f"{family}_element"), natural[..., members], about)
            coordinates[f"{family}_element"] = places[members].astype(object)
    return xr.Dataset(variables, coordinates)


def _series(model: Model, joint: Joint, sampled: Draws) -> xr.Dataset:
    derived = by_draw(_by_year, joint, sampled.fixed, sampled.random)
    series = {name: from_log(derived[f"log_{name}"]) for name in ("ssb", "recruitment", "fbar")}
    series |= {f"stock_{name}": from_log(derived[f"log_stock_{name}"]) for name in BY_STOCK if stock_names(model)}
    if "recruitment_deviation" in derived:
        series["recruitment_deviation"] = derived["recruitment_deviation"]
    axes = {3: (*SAMPLE, "year"), 4: (*SAMPLE, "stock", "year")}
    coordinates = {"year": model.stock.years} | (place_coordinates(model, "stock") if stock_names(model) else {})
    return xr.Dataset({name: (axes[each.ndim], each) for name, each in series.items()}, coordinates)


def _by_year(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """ArviZ fails on a year of NaN, so the first has a deviation too."""
    series = status(joint, fixed, random)
    if joint.has_random_recruits:
        series["recruitment_deviation"] = recruitment_deviations(joint, fixed, random)
    return series


def _stated_priors(start: PriorFit) -> dict[str, dict[str, float]]:
    catalogue, (mean, sd) = start.model.catalogue, start.priors
    stated = zip(catalogue.labels, catalogue.natural(mean), sd, strict=True)
    return {name: {"median": median, "sd": spread} for name, median, spread in stated if np.isfinite(spread)}
