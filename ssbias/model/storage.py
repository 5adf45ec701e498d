"""A model as plain values and named arrays, for keeping inside a saved fit."""

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ssbias.data.netcdf import POSTERIOR, Saved, read_own
from ssbias.data.storage import stock_from_arrays, stock_to_arrays
from ssbias.errors import InputError
from ssbias.model.components.registry import BUILT_IN, Registry, built_in, title
from ssbias.model.model import Model
from ssbias.model.options.stored import current_name, from_stored, to_stored, unregistered
from ssbias.model.origin import Origin
from ssbias.model.processes.covariate_series import CovariateSeries


def model_to_arrays(model: Model) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    stock_facts, stock_arrays = stock_to_arrays(model.source)
    arrays = {f"stock/{name}": array for name, array in stock_arrays.items()}
    arrays |= {f"truth/{name}": array for name, array in (model.truth or {}).items()}
    covariates = [
        [each.source, each.years.tolist(), each.values.tolist(), None if each.se is None else each.se.tolist()]
        for each in model.covariates
    ]
    facts = {"name": model.name, "options": to_stored(model.options), "stock": stock_facts, "covariates": covariates}
    facts |= {"origin": asdict(model.origin)} if model.origin != Origin() else {}
    return facts | {"components": model.components.digests}, arrays


def load_model(path: Path) -> Model:
    saved = read_own(path)
    if saved.kind == POSTERIOR:
        raise InputError(f"{path} holds a posterior, not a fit.")
    try:
        return model_from_saved(saved, path)
    except KeyError:
        raise InputError(f"{path} is a damaged saved fit.") from None


def model_from_saved(saved: Saved, path: Path) -> Model:
    def folder(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): array for name, array in saved.arrays.items() if name.startswith(prefix)}

    covariates = [
        CovariateSeries(source, np.array(years), np.array(values), None if se is None else np.array(se))
        for source, years, values, se in saved.facts["covariates"]
    ]
    stock = stock_from_arrays(saved.facts["stock"], folder("stock/"), str(path))
    truth = {current_name(name): value for name, value in folder("truth/").items()}
    digests = saved.facts.get("components", {})  # version 0.1.0 kept none
    ours = {key: each for key, each in built_in().items() if digests.get(title(*key)) == BUILT_IN}
    theirs = [name for name, code in digests.items() if code != BUILT_IN]
    _require_registered(theirs, path)
    origin = Origin.from_stored(saved.facts["origin"]) if "origin" in saved.facts else Origin()
    options = from_stored(saved.facts["options"], path)
    model = Model(stock, options, saved.facts["name"], covariates, truth or None, ours, origin)
    for name in theirs:
        if model.components.digests.get(name) != digests[name]:
            warnings.warn(
                f"The {name} is not as it was when {path} was saved, or Python's version is not. The estimates are the "
                "saved ones, but whatever is computed from them uses today's code. If you edited it, fit again.",
                stacklevel=2,
            )
    return model


def _require_registered(needed: list[str], path: Path) -> None:
    """A user's component may have taken the name of one of ours, which is then no substitute for it."""
    registered = {
        title(kind, name)
        for kind, registry in Registry.of_kind.items()
        for name, each in registry.items()
        if each != registry.built_in.get(name)
    }
    if missing := [name for name in needed if name not in registered]:
        raise unregistered(path, missing)
