"""What must be true of every stock. All faults are reported together."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from ssbias.data.limits import check_count
from ssbias.data.optional import LANDING_TABLES, SPAWNING_TABLES, given
from ssbias.errors import InputError

if TYPE_CHECKING:
    from ssbias.data.stock import Series, Stock
    from ssbias.data.structure import Structure, Substock

_FAULTS_SHOWN = 20
_ROUNDED_YEAR = 0.011  # three seasons may be typed as 0.33 each
_RULES = {
    "0 or more": lambda values: np.isfinite(values) & (values >= 0),
    "positive": lambda values: np.isfinite(values) & (values > 0),
    "positive, or NaN where missing": lambda values: np.isnan(values) | (np.isfinite(values) & (values > 0)),
    "between 0 and 1": lambda values: (values >= 0) & (values <= 1),
}
_OPTIONAL_RULES = {
    "observation_weight": "positive, or NaN where missing",
    "landed_weight": "0 or more",
    "discard_weight": "0 or more",
}


def freeze(owner: object, kind: type, *fields: str) -> None:
    """Replace fields of a frozen dataclass by read-only copies, which nobody else can change."""
    for field in fields:
        try:
            array: np.ndarray = np.array(getattr(owner, field), dtype=kind, order="C")
        except (TypeError, ValueError):
            raise InputError(f"{type(owner).__name__}.{field} must be a rectangular array of numbers.") from None
        array.flags.writeable = False
        object.__setattr__(owner, field, array)


def validate(stock: Stock) -> None:
    if stock.maturity.ndim != 2 or min(stock.maturity.shape) < 2:
        raise InputError(f"{stock.name}: a stock needs at least 2 years and 2 ages, with maturity for each.")
    if not all(isinstance(value, Integral) for value in (stock.first_year, stock.first_age, *stock.fbar_ages)):
        raise InputError(f"{stock.name}: first_year, first_age and fbar_ages must be whole numbers.")
    sizes = {"years": stock.years, "ages": stock.ages, "fleets": stock.fleets, "indices": stock.indices}
    if structure := stock.structure:
        sizes |= {"stocks": structure.stocks, "regions": structure.regions, "seasons": structure.seasons}
    for what, items in (sizes | {"selectivity blocks": stock.selectivity}).items():
        check_count(len(items), what, stock.name)  # type: ignore[arg-type]
    faults = list(_faults(stock))
    if len(faults) == 1:
        raise InputError(f"{stock.name}: {faults[0]}")
    if faults:
        listed = "".join(f"\n- {fault}" for fault in faults[:_FAULTS_SHOWN])
        raise InputError(f"{stock.name} has {len(faults)} faults:{listed}")


def _faults(stock: Stock) -> Iterator[str]:
    yield from _structure_faults(stock, stock.structure) if stock.structure else _biology_faults(stock, stock)
    yield from _optional_faults(stock, stock, SPAWNING_TABLES)
    if stock.structure and given(stock, SPAWNING_TABLES):
        yield "shares of F and M before spawning by age are not for several stocks, regions or seasons."
    if stock.first_age < 0:
        yield f"the first age is {stock.first_age}, but must be 0 or more."
    youngest, oldest = stock.ages[[0, -1]]
    if len(stock.fbar_ages) != 2 or not youngest <= stock.fbar_ages[0] <= stock.fbar_ages[1] <= oldest:
        yield f"the ages for mean F, {stock.fbar_ages}, must be a first and a last within {youngest}-{oldest}."
    if not stock.fleets:
        yield "there must be at least one fleet."
    for label, series in zip(stock.series_labels, stock.series, strict=True):
        yield from (f"{label} ({series.name}): {fault}" for fault in _series_faults(stock, series))
    yield from _selectivity_faults(stock)


def _biology_faults(stock: Stock, own: Stock | Substock) -> Iterator[str]:
    where = "" if own is stock else "region "
    yield from _array_faults(stock, "natural mortality", own.natural_mortality, f"{where}year age", "0 or more")
    yield from _array_faults(stock, "maturity", own.maturity, "year age", "between 0 and 1")
    yield from _array_faults(stock, "spawning weight", own.spawning_weight, "year age", "0 or more")
    yield from _array_faults(stock, "spawning fraction", own.spawning_fraction, "year", "between 0 and 1")
    if own.initial_numbers is not None:
        yield from _array_faults(stock, "initial numbers", own.initial_numbers, f"{where}age", "0 or more")


def _structure_faults(stock: Stock, structure: Structure) -> Iterator[str]:
    if not (min(structure.seasons, default=0) > 0 and abs(sum(structure.seasons) - 1) < _ROUNDED_YEAR):
        yield f"the seasons' lengths, {list(structure.seasons)}, must be positive and add up to 1."
    for what, names in (("stock", [own.name for own in structure.stocks]), ("region", structure.regions)):
        if len({" ".join(name.lower().split()) for name in names} - {""}) < len(names):
            yield f"each {what} needs a name of its own, but they are {list(names)}."
    for label, own in zip(structure.stock_labels, structure.stocks, strict=True):
        seasons = None if own.spawning_season is None else (own.spawning_season,)
        faults = (*_biology_faults(stock, own), *_place_faults(structure, own.home, seasons, own.spawning_fraction))
        yield from (f"{label} ({own.name}): {fault}" for fault in faults)


def _place_faults(
    structure: Structure | None, region: int, seasons: tuple[int, ...] | None, time: np.ndarray | float | None
) -> Iterator[str]:
    regions, starts = (len(structure.regions), structure.season_starts) if structure else (1, [0.0])
    if region not in range(regions):
        yield f"it is in region {region + 1}, but there are {regions}."
    if seasons is not None and not (seasons and set(seasons) <= set(range(len(starts)))):
        yield f"its seasons, {[season + 1 for season in seasons]}, must be some of 1 to {len(starts)}."
    elif structure and time is not None and np.isfinite(time).all():
        if len(seasons or structure.seasons_at(time)) > 1:
            yield "it has a time of the year, which must lie in one season."
        elif seasons and np.min(time) < starts[seasons[0]] - _ROUNDED_YEAR:
            yield f"its time, {np.min(time):g} of the year, comes before season {seasons[0] + 1} begins."


def _series_faults(stock: Stock, series: Series) -> Iterator[str]:
    yield from _place_faults(stock.structure, series.region, series.seasons, series.timing)
    yield from _array_faults(stock, "total", series.total, "year", "positive, or NaN where missing")
    yield from _array_faults(stock, "CV", series.cv, "year", "positive")
    yield from _array_faults(stock, "composition", series.composition, "year age", "0 or more")
    yield from _array_faults(stock, "sample size", series.sample_size, "year", "0 or more")
    yield from _array_faults(stock, "weight", series.weight, "year age", "0 or more")
    yield from _array_faults(stock, "selectivity block", series.block, "year", "0 or more")
    yield from _array_faults(stock, "covered", series.covered, "age", "0 or more")
    yield from _optional_faults(stock, series, ("observation_weight",))
    yield from _optional_faults(stock, series, LANDING_TABLES)
    if (series.block >= len(stock.selectivity)).any():
        yield f"it uses selectivity block {series.block.max() + 1}, but there are {len(stock.selectivity)}."
    if not series.covered.any():
        yield "it covers no age."
    if isinstance(series.timing, np.ndarray):
        yield from _array_faults(stock, "timing", series.timing, "year", "between 0 and 1")
    elif series.timing is not None and not 0 <= series.timing <= 1:
        yield f"timing is {series.timing:g}, but must be a fraction of the year between 0 and 1."
    if series.initial_scale is not None and not 0 <= series.initial_scale < np.inf:
        yield f"the starting value of F or q is {series.initial_scale:g}, but must be 0 or more."
    if series.total_in_weight and series.total.shape + series.covered.shape == series.weight.shape:
        weightless = np.isfinite(series.total) & ~(series.weight[:, series.covered] != 0).any(axis=1)
        if weightless.any() and series.covered.any():
            yield f"the total in {stock.first_year + weightless.argmax()} is in weight, but every age weighs 0."


def _optional_faults(stock: Stock, owner: Stock | Series, together: tuple[str, ...]) -> Iterator[str]:
    tables = given(owner, together)
    if tables and (lacking := [field for field in together if field not in tables]):
        yield f"{next(iter(tables))} is given, and needs {' and '.join(lacking)} too."
    for field, table in tables.items():
        rule = _OPTIONAL_RULES.get(field, "between 0 and 1")
        yield from _array_faults(stock, field.replace("_", " "), table, "year age", rule)


def _selectivity_faults(stock: Stock) -> Iterator[str]:
    n_ages = len(stock.ages)
    sizes = {"age-specific": n_ages, "logistic": 2, "decreasing-logistic": 2, "double-logistic": 4}
    for number, block in enumerate(stock.selectivity, 1):
        label, upper = f"selectivity block {number}", 1 if block.form == "age-specific" else n_ages
        if block.form not in sizes:
            yield f"{label}: the form {block.form!r} is not one of {', '.join(sizes)}."
        elif len(block.initial) != sizes[block.form]:
            yield f"{label}: {block.form} needs {sizes[block.form]} starting values, not {len(block.initial)}."
        elif not all(0 <= value <= upper for value in block.initial):
            yield f"{label}: starting values must be between 0 and {upper}."
        elif not all(1 <= position <= len(block.initial) for position in block.fixed):
            yield f"{label}: fixed parameters must be between 1 and {len(block.initial)}."


def _array_faults(stock: Stock, what: str, values: np.ndarray, axes: str, rule: str) -> Iterator[str]:
    regions = 1 + np.arange(len(stock.structure.regions) if stock.structure else 1)
    labels = [{"region": regions, "year": stock.years, "age": stock.ages}[axis] for axis in axes.split()]
    shape = tuple(map(len, labels))
    if values.shape != shape:
        yield f"{what} has shape {values.shape}, but needs {shape}: one value for each {' and '.join(axes.split())}."
        return
    wrong = np.argwhere(~_RULES[rule](values))
    if len(wrong):
        place = ", ".join(f"{axis} {label[at]}" for axis, label, at in zip(axes.split(), labels, wrong[0], strict=True))
        value = values[tuple(wrong[0])]
        others = f" ({len(wrong)} such values)" if len(wrong) > 1 else ""
        yield f"{what} at {place} is {'missing' if np.isnan(value) else f'{value:g}'}, but must be {rule}{others}."
