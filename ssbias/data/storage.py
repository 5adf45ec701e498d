"""A stock as plain values and named arrays, for keeping inside a saved fit."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.data.structure import Structure, Substock
from ssbias.errors import InputError
from ssbias.formats import Format, from_later_version

FORMAT: Format[dict[str, Any]] = Format()  # of values and arrays together, by name
_GROUPS = ("fleets", "indices")


def stock_to_arrays(stock: Stock) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Values that JSON can hold, and arrays under names such as `maturity` and `fleets_0_total`."""
    arrays: dict[str, np.ndarray] = {}
    meta = _split(stock, "", arrays)
    for group in _GROUPS:
        meta[group] = [_split(series, f"{group}_{n}_", arrays) for n, series in enumerate(getattr(stock, group))]
    meta["selectivity"] = [_plain(asdict(block)) for block in stock.selectivity]
    if structure := meta.pop("structure"):
        stocks = [_split(own, f"stocks_{n}_", arrays) for n, own in enumerate(structure.stocks)]
        meta["structure"] = {"stocks": stocks, "regions": list(structure.regions), "seasons": list(structure.seasons)}
    return {"format_version": FORMAT.version, **meta}, arrays


def stock_from_arrays(meta: Mapping[str, Any], arrays: Mapping[str, Any], source: str = "The stock") -> Stock:
    """A field that was added after the stock was saved takes its default."""
    stored = {**meta, **arrays}
    version = stored.pop("format_version", None)
    stored = FORMAT.upgraded(stored, version, source)
    try:
        for group in _GROUPS:
            stored[group] = [
                _build(Series, series | _take(stored, f"{group}_{n}_"), source)
                for n, series in enumerate(stored[group])
            ]
        stored["selectivity"] = [_build(SelectivityBlock, block, source) for block in stored["selectivity"]]
        if structure := stored.get("structure"):
            numbered = enumerate(structure["stocks"])
            stocks = [_build(Substock, own | _take(stored, f"stocks_{n}_"), source) for n, own in numbered]
            stored["structure"] = _build(Structure, structure | {"stocks": stocks}, source)
        return _build(Stock, stored, source)
    except (KeyError, TypeError) as error:
        raise InputError(f"{source} is incomplete or damaged: {error}.") from None


def _split(owner: Stock | Series | Substock, prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    values = {field.name: getattr(owner, field.name) for field in fields(owner)}
    arrays.update({prefix + name: value for name, value in values.items() if isinstance(value, np.ndarray)})
    return {name: _plain(value) for name, value in values.items() if not isinstance(value, np.ndarray)}


def _take(stored: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): stored.pop(name) for name in list(stored) if name.startswith(prefix)}


def _build(kind: Any, values: Mapping[str, Any], source: str) -> Any:
    if unknown := values.keys() - {field.name for field in fields(kind)}:
        raise from_later_version(source, f"its data include {min(unknown)}, which this one would ignore")
    return kind(**values)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
