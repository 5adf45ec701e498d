"""What stored results keep of their model, so that they are never taken for those of another."""

import hashlib
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ssbias.data.optional import LANDING_TABLES
from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.data.structure import Substock
from ssbias.files import to_json
from ssbias.formats import differences
from ssbias.model.model import Model
from ssbias.model.options.stored import without_files, without_implied
from ssbias.model.processes.covariate_series import CovariateSeries

Fingerprint = dict[str, Any]  # digests of the `data` and `components`, and the `options` that are not implied

# Version 0.1.0 kept no `zero_years` or landings, and its fits must still match the files that they were read from.
_NOT_COMPARED = ("name", "notes", "zero_years", *LANDING_TABLES)
_NOT_IN_POSTERIOR = (
    "fbar_ages",
    "initial_numbers",
    "stocks.initial_numbers",
    "fleets.initial_scale",
    "indices.initial_scale",
)


def fingerprint(model: Model, **left_out: Any) -> Fingerprint:
    """Without the names and places of files. `left_out` names options, as pydantic's `exclude` does."""
    data, options = _digests(model.source, model.covariates), without_files(model.options, **left_out)
    return {"data": data, "options": options, "components": model.components.digests}


def posterior_fingerprint(model: Model) -> Fingerprint:
    """Only what a posterior depends on: not starting values, the way of fitting, or the process correction."""
    catalogue, digests = model.catalogue, _digests(model.stock, model.covariates)
    in_stock = {"file", "plus_group", "first_year", "fbar_ages", "edits", "closed", "units"}
    options = without_files(model.options, data=in_stock, bias_correction={"process"}, estimation=True, parameters=True)
    held, stated = catalogue.has_start & ~catalogue.is_estimated, catalogue.free & np.isfinite(catalogue.prior_sd)
    start, median = catalogue.natural(np.stack([catalogue.start, catalogue.prior_mean])).tolist()
    options["parameters"] = {
        catalogue.labels[at]: {"start": start[at]}
        if held[at]
        else {"prior": {"median": median[at], "sd": float(catalogue.prior_sd[at])}}
        for at in np.flatnonzero(held | stated)
    }
    data = {name: digests[name] for name in digests if name not in _NOT_IN_POSTERIOR}
    return {"data": data, "options": options, "components": model.components.digests}


def changes(held: Fingerprint, wanted: Fingerprint) -> list[str]:
    """The dotted keys that differ. A field or component that only one of them knows is no evidence either way."""

    def differing(part: str) -> list[str]:
        return [name for name, own in wanted[part].items() if held.get(part, {}).get(name, own) != own]

    data = [f"data.{name}" for name in differing("data")] + [
        f"the code of the {name}" for name in differing("components")
    ]
    return data + differences(*({"options": without_implied(each.get("options", {}))} for each in (held, wanted)))


def _digests(stock: Stock, covariates: Sequence[CovariateSeries]) -> dict[str, str]:
    """One for each field, so that a refusal can say what changed, and a new field changes none of the others."""
    parts = {field.name: getattr(stock, field.name) for field in fields(Stock) if field.name not in _NOT_COMPARED}
    for group, kind in (("fleets", Series), ("indices", Series), ("selectivity", SelectivityBlock)):
        members, names = parts.pop(group), [field.name for field in fields(kind) if field.name not in _NOT_COMPARED]
        parts |= {f"{group}.{name}": [getattr(member, name) for member in members] for name in names}
    if structure := parts.pop("structure"):
        names = [field.name for field in fields(Substock) if field.name not in _NOT_COMPARED]
        parts |= {f"stocks.{name}": [getattr(own, name) for own in structure.stocks] for name in names}
        parts["seasons"] = structure.seasons
    parts["covariates"] = [(each.years, each.values, each.se) for each in covariates]
    return {name: _digest(part) for name, part in parts.items()}


def _digest(content: Any) -> str:
    """In single precision, since the last bits of computed data depend on the processor and on libraries' versions."""
    return hashlib.sha256(to_json(_rounded(content)).encode()).hexdigest()[:16]


def _rounded(content: Any) -> Any:
    if isinstance(content, list | tuple):
        return [_rounded(each) for each in content]
    return np.asarray(content, dtype=np.float32) + 0 if np.asarray(content).dtype.kind in "fiub" else content
