"""Short digests of a model's data, by which stored results are told from those of other data."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.files import to_json
from ssbias.model.covariate_series import CovariateSeries

Digests = dict[str, str]

_WORDS = ("name", "notes")


def data_digests(stock: Stock, covariates: Sequence[CovariateSeries]) -> Digests:
    """One for each field, so that a refusal can say what changed, and a new field changes none of the others."""
    parts = {field.name: getattr(stock, field.name) for field in fields(Stock) if field.name not in _WORDS}
    for group, kind in (("fleets", Series), ("indices", Series), ("selectivity", SelectivityBlock)):
        members, names = parts.pop(group), [field.name for field in fields(kind) if field.name not in _WORDS]
        parts |= {f"{group}.{name}": [getattr(member, name) for member in members] for name in names}
    parts["covariates"] = [(each.years, each.values, each.se) for each in covariates]
    return {name: digest(part) for name, part in parts.items()}


def changed_data(held: Mapping[str, str], wanted: Mapping[str, str]) -> list[str]:
    """A field that only one of them knows is no evidence either way."""
    return [f"data.{name}" for name in wanted if held.get(name, wanted[name]) != wanted[name]]


def digest(content: Any) -> str:
    """In single precision, since the last bits of computed data depend on the processor and on libraries' versions."""
    return hashlib.sha256(to_json(_rounded(content)).encode()).hexdigest()[:16]


def _rounded(content: Any) -> Any:
    if isinstance(content, list | tuple):
        return [_rounded(each) for each in content]
    return np.asarray(content, dtype=np.float32) + 0 if np.asarray(content).dtype.kind in "fiub" else content
