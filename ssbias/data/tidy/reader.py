"""What the rows of a tidy table mean for a stock."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ssbias.data import defaults
from ssbias.data.limits import MAX_COUNT, check_count
from ssbias.data.optional import SERIES_TABLES, SPAWNING_TABLES
from ssbias.data.spans import spans
from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.data.table import Table
from ssbias.data.text import quoted
from ssbias.data.tidy.cells import FORMS, OF_SERIES, Cells, name_key
from ssbias.data.tidy.structure import Places
from ssbias.errors import InputError, suggestion

_QUANTITY = {"fleet": "catch", "index": "index"}
_IN_WEIGHT = {"weight": True, "biomass": True, "numbers": False, "number": False}


def read_tidy(table: Table) -> Stock:
    cells, notes = Cells(table), list[str]()
    for quantity in ("natural_mortality", "maturity", "spawning_weight"):
        if not cells.has(quantity):
            raise InputError(f"{table.source} has no rows of {quantity}.")
    if not cells.has("spawning_fraction") and not cells.optional(SPAWNING_TABLES):
        notes.append("No spawning_fraction is given, so spawning is taken to be at the start of the year.")
    if cells.other_columns:
        notes.append(f"These columns are ignored: {', '.join(cells.other_columns)}.")
    years, ages = cells.spans["year"], cells.spans["age"]
    groups: dict[str, list[Series]] = {"fleet": [], "index": []}
    places, n_blocks = Places(cells) if cells.has_structure else None, 0
    biology = places.structure().as_fields() if places else _biology(cells)
    stocks = biology["structure"].stocks if places else ()
    weights = [own.spawning_weight for own in stocks] or [biology["spawning_weight"]]
    for kind, name in _series_names(cells):
        series = _series(cells, kind, name, n_blocks, weights, notes)
        if places:
            region, seasons = places.of_series(name)
            series = replace(series, region=region, seasons=seasons)
        elif cells.has("active", name):
            raise cells.error(cells.rows["active", name][0], "there are no seasons without rows of season_length.")
        groups[kind].append(series)
        n_blocks = max(n_blocks, series.block.max() + 1)
    curves = _curves(cells)
    has_fbar = cells.has("fbar_first_age") or cells.has("fbar_last_age")
    stock = Stock(
        name=Path(table.source).stem,
        first_year=years[0],
        first_age=ages[0],
        fbar_ages=_fbar_ages(cells) if has_fbar else (ages[0], ages[-1]),
        fleets=tuple(groups["fleet"]),
        indices=tuple(groups["index"]),
        selectivity=(defaults.flat_selectivity(len(ages)),) * max([n_blocks, *curves]),
        notes=tuple(notes),
        **biology,
        **cells.optional(SPAWNING_TABLES),
    )
    stock = stock if has_fbar else defaults.with_default_fbar(stock)
    if len(curves) < len(stock.selectivity):
        stock = defaults.with_default_selectivity(stock)
    return replace(stock, selectivity=tuple(curves.get(n, block) for n, block in enumerate(stock.selectivity, 1)))


def _biology(cells: Cells) -> dict[str, Any]:
    return {name: cells.array(name) for name in ("natural_mortality", "maturity", "spawning_weight")} | {
        "spawning_fraction": cells.array("spawning_fraction", default=np.nan if cells.has("spawning_fraction") else 0),
        "initial_numbers": cells.array("initial_numbers") if cells.has("initial_numbers") else None,
    }


def _series_names(cells: Cells) -> list[tuple[str, str]]:
    """Fleets and then indices, each in the order in which they first appear."""
    names = {
        kind: list(dict.fromkeys(name for quantity, name in cells.rows if quantity.startswith(word)))
        for kind, word in _QUANTITY.items()
    }
    check_count(len(names["fleet"]), "fleets", cells.table.source)
    check_count(len(names["index"]), "indices", cells.table.source)
    known = names["fleet"] + names["index"]
    spellings: dict[str, str] = {}
    for (quantity, name), rows in cells.rows.items():
        if quantity in OF_SERIES and (usual := spellings.setdefault(name_key(name), name)) != name:
            raise cells.error(rows[0], f"{quoted(name)} is also spelt {quoted(usual)}. Use one spelling.")
        if quantity in OF_SERIES and name not in known:
            raise cells.error(rows[0], f"{quoted(name)} has no catch or index rows. {suggestion(name, known)}")
        if quantity.startswith("index") and name in names["fleet"]:
            raise cells.error(rows[0], f"{quoted(name)} is both a fleet and an index. Give them different names.")
        if quantity == "timing" and name in names["fleet"]:
            raise cells.error(rows[0], "a fleet fishes all year, and takes no timing.")
    return [(kind, name) for kind, group in names.items() for name in group]


def _series(
    cells: Cells, kind: str, name: str, next_block: int, spawning_weights: list[np.ndarray], notes: list[str]
) -> Series:
    totals, at_age = _QUANTITY[kind], f"{_QUANTITY[kind]}_at_age"
    amounts = cells.array(at_age, name)
    amounts[amounts < 0] = np.nan
    seen = np.isfinite(amounts).any(axis=0)
    covered = cells.array("covered", name, seen if seen.any() and not cells.has("covered", name) else 1) != 0
    if not covered.all() and not cells.has("covered", name):
        notes.append(f"{name} is taken to cover only ages {spans(np.array(cells.spans['age'])[covered])}.")
    weight = cells.array("weight", name) if cells.has("weight", name) else spawning_weights[0]
    composition_in_weight = _in_weight(cells, at_age, name, default=False)
    if cells.has(totals, name):
        total = cells.array(totals, name)
        total_in_weight = _in_weight(cells, totals, name, default=True if kind == "fleet" else None)
    else:
        total_in_weight = kind == "fleet" or composition_in_weight
        total = (amounts * (weight if total_in_weight and not composition_in_weight else 1))[:, covered].sum(axis=1)
        notes.append(f"{name}: totals are summed from the values at age, in the years that have every age.")
    if not cells.has("weight", name) and (total_in_weight or composition_in_weight):
        if not all(np.array_equal(weight, other, equal_nan=True) for other in spawning_weights):
            raise InputError(
                f"{cells.table.source}: {quoted(name)} needs rows of weight, as the stocks' weights differ."
            )
        notes.append(f"{name}: no weight is given, so the spawning weights are used.")
    if kind == "index" and not cells.has("timing", name):
        notes.append(f"{name}: no timing is given, so it is taken as the average over the year.")
    composition = np.nan_to_num(amounts)
    timing, scale = cells.array("timing", name), float(cells.array("initial_scale", name))
    aged = composition.any(axis=1)
    return Series(
        name=name,
        total=np.where(total > 0, total, np.nan),
        cv=_precision(cells, "cv", name, total > 0, defaults.CV[kind], defaults.CV[kind], notes),
        composition=composition,
        sample_size=_precision(cells, "sample_size", name, aged, defaults.SAMPLE_SIZE[kind], 0, notes),
        weight=weight,
        block=_blocks(cells, name, next_block),
        covered=covered,
        total_in_weight=total_in_weight,
        composition_in_weight=composition_in_weight,
        timing=None if np.isnan(timing).all() else timing if np.ptp(timing) else float(timing[0]),
        initial_scale=None if np.isnan(scale) else scale,
        zero_years=tuple(np.array(cells.spans["year"])[total == 0]) if kind == "fleet" else (),
        **cells.optional(SERIES_TABLES, name),
    )


def _precision(
    cells: Cells, quantity: str, name: str, needed: np.ndarray, assumed: float, idle: float, notes: list[str]
) -> np.ndarray:
    values = cells.array(quantity, name)
    if quantity == "cv":
        values[~needed & (values <= 0)] = np.nan  # files often put 0 beside a missing total
    lacking = np.array(cells.spans["year"])[needed & np.isnan(values)]
    if len(lacking):
        notes.append(f"{name}: a {quantity} of {assumed:g} is assumed in {spans(lacking)}.")
    return np.where(np.isnan(values), np.where(needed, assumed, idle), values)


def _in_weight(cells: Cells, quantity: str, name: str, default: bool | None) -> bool:
    rows = cells.rows.get((quantity, name), [])
    stated = [row for row in rows if cells.units[row]]
    for row in stated:
        if cells.units[row] not in _IN_WEIGHT:
            raise cells.error(row, f"the unit {quoted(cells.units[row])} must be 'weight' or 'numbers'.")
        if _IN_WEIGHT[cells.units[row]] != _IN_WEIGHT[cells.units[stated[0]]]:
            raise cells.error(row, f"the unit differs from that on {cells.table.places[stated[0]]}.")
    if stated:
        return _IN_WEIGHT[cells.units[stated[0]]]
    if default is None:
        raise cells.error(rows[0], f"{quoted(name)} needs a unit, 'weight' or 'numbers'.")
    return default


def _blocks(cells: Cells, name: str, next_block: int) -> np.ndarray:
    if not cells.has("block", name):
        return np.full(len(cells.spans["year"]), next_block)
    blocks = cells.array("block", name)
    if not np.isin(blocks, np.arange(MAX_COUNT["selectivity blocks"]) + 1).all():
        raise cells.error(cells.rows["block", name][0], f"{quoted(name)} needs a block, from 1 up, for every year.")
    return blocks - 1


def _fbar_ages(cells: Cells) -> tuple[int, int]:
    first, last = (float(cells.array(f"fbar_{end}_age")) for end in ("first", "last"))
    if not (first.is_integer() and last.is_integer()):
        raise InputError(f"{cells.table.source}: fbar_first_age and fbar_last_age must both be whole numbers.")
    return int(first), int(last)


def _curves(cells: Cells) -> dict[int, SelectivityBlock]:
    """The selectivity blocks that the table spells out, by their numbers."""
    curves: dict[int, SelectivityBlock] = {}
    numbers = {str(number + 1) for number in range(MAX_COUNT["selectivity blocks"])}
    for (form, block), unordered in cells.rows.items():
        if form not in FORMS:
            continue
        rows = sorted(unordered, key=lambda row: cells.labels["age"][row])
        first = cells.spans["age"][0] if form == "age_specific" else 1
        if block not in numbers or int(block) in curves:
            raise cells.error(rows[0], "the series of a selectivity curve is its block's number, used for one curve.")
        for expected, row in enumerate(rows, first):
            if cells.labels["age"][row] != expected or cells.units[row] not in ("", "fixed"):
                raise cells.error(row, f"expected age {expected} of block {block}, with the unit blank or 'fixed'.")
        fixed = tuple(position for position, row in enumerate(rows, 1) if cells.units[row])
        curves[int(block)] = SelectivityBlock(form.replace("_", "-"), tuple(cells.values[rows]), fixed)
    return curves
