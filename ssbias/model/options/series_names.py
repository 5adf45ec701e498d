"""How a model file refers to fleets, indices and years."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from ssbias.data.stock import Stock
from ssbias.errors import InputError


def find_series(stock: Stock, name: str, key: str) -> list[int]:
    """The positions meant by `index 2`, by a series' own name, or by `fleets`, `indices` or `all`."""
    everything = list(range(len(stock.series)))
    known: dict[str, list[int]] = {}
    for position, series in enumerate(stock.series):
        known.setdefault(plain(series.name), []).append(position)
    if len(known.get(plain(name), [])) > 1:
        raise InputError(f"{key}: several series are called '{name}'. Refer to one by number, as 'index 2'.")
    known |= {label: [position] for position, label in enumerate(stock.series_labels)}
    known |= {"all": everything, "fleets": everything[: len(stock.fleets)], "indices": everything[len(stock.fleets) :]}
    if plain(name) not in known:
        raise InputError(f"{key}: there is no series '{name}'. In use are {', '.join(stock.series_labels)}.")
    return known[plain(name)]


def tables_by_series(
    stock: Stock, tables: Sequence[Any], key: str, allowed: Collection[int], what: str
) -> dict[int, tuple[str, Any]]:
    """The key and the table of each series that one names, in order. A name for several covers those `allowed`."""
    chosen: dict[int, tuple[str, Any]] = {}
    for number, table in enumerate(tables, start=1):
        own = f"{key}.{number}"
        positions = [at for at in find_series(stock, table.series, f"{own}.series") if at in allowed]
        if not positions:
            raise InputError(f"{own}.series must name {what}, which '{table.series}' does not.")
        for at in positions:
            if chosen.setdefault(at, (own, table))[0] != own:
                raise InputError(f"{own}.series: {stock.series_labels[at]} has two tables.")
    return dict(sorted(chosen.items()))


def find_years(stock: Stock, span: list[int] | None, key: str) -> Bool[np.ndarray, " year"]:
    """Those meant by `[first, last]` or `[year]`, or all."""
    first, last = (span[0], span[-1]) if span else stock.years[[0, -1]]
    if not stock.years[0] <= first <= last <= stock.years[-1]:
        raise InputError(f"{key} is {span}, but the data run from {stock.years[0]} to {stock.years[-1]}.")
    return (stock.years >= first) & (stock.years <= last)


def series_title(stock: Stock, position: int) -> str:
    """As `fleet 1 (Trawl)`."""
    label, name = stock.series_labels[position], stock.series[position].name
    return label if name.lower() == label else f"{label} ({name})"


def plain(name: str) -> str:
    return " ".join(name.lower().split())
