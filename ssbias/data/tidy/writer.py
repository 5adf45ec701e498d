"""A stock as a tidy table, which also serves as a template."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ssbias.data.stock import Series, Stock
from ssbias.data.table import write_csv
from ssbias.data.tidy.cells import COLUMNS, OF_SERIES, OF_STOCK, name_key
from ssbias.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

_Row = tuple[str, str, int | None, int | None, float, str]


def write_tidy(stock: Stock, path: PathLike) -> None:
    write_csv(path, stock_to_frame(stock))


def stock_to_frame(stock: Stock) -> pd.DataFrame:
    """Everything but the stock's name and notes. Series whose names clash have their labels added."""
    import pandas as pd

    frame = pd.DataFrame(_stock_rows(stock), columns=list(COLUMNS))
    return frame.astype({"year": "Int64", "age": "Int64", "value": float})


def _stock_rows(stock: Stock) -> Iterator[_Row]:
    fbar = dict(zip(("fbar_first_age", "fbar_last_age"), stock.fbar_ages, strict=True))
    for quantity in OF_STOCK:
        yield from _rows(stock, quantity, "", fbar[quantity] if quantity in fbar else getattr(stock, quantity))
    names = [" ".join(series.name.split()) for series in stock.series]
    keys = [name_key(name) for name in names]
    for name, label, series in zip(names, stock.series_labels, stock.series, strict=True):
        unique = name if name and keys.count(name_key(name)) == 1 else f"{name} ({label})".strip()
        yield from _series_rows(stock, "catch" if series in stock.fleets else "index", unique, series)
    for number, block in enumerate(stock.selectivity, 1):
        shift = stock.first_age - 1 if block.form == "age-specific" else 0
        for position, value in enumerate(block.initial, 1):
            unit = "fixed" if position in block.fixed else ""
            yield block.form.replace("-", "_"), str(number), None, position + shift, value, unit


def _series_rows(stock: Stock, quantity: str, name: str, series: Series) -> Iterator[_Row]:
    total_unit, unit = (
        "weight" if each else "numbers" for each in (series.total_in_weight, series.composition_in_weight)
    )
    for year, total in zip(stock.years, np.where(series.is_zero(stock.years), 0.0, series.total), strict=True):
        yield quantity, name, year, None, total, total_unit
    aged = series.composition.any(axis=1)
    for year, amounts in zip(stock.years[aged], series.composition[aged], strict=True):
        for age, amount in zip(stock.ages, amounts, strict=True):
            yield f"{quantity}_at_age", name, year, age, amount, unit
    if not aged.any():  # a blank value still carries the unit, and names the oldest age
        yield f"{quantity}_at_age", name, stock.first_year, stock.ages[-1], np.nan, unit
    for setting in ("cv", "sample_size", "weight", "timing", "covered", "initial_scale"):
        yield from _rows(stock, setting, name, getattr(series, setting))
    yield from _rows(stock, "block", name, series.block + 1)


def _rows(stock: Stock, quantity: str, name: str, content: Any) -> Iterator[_Row]:
    """A quantity's rows, with the year left blank if it is the same in all years."""
    if content is None:
        return
    axes = (OF_STOCK | OF_SERIES)[quantity]
    ages = stock.ages.tolist() if "age" in axes else [None]
    values = np.reshape(content, (-1, len(ages)))
    years = [None] if (values == values[0]).all() else stock.years.tolist()
    for year, row in zip(years, values, strict=False):
        yield from ((quantity, name, year, age, value, "") for age, value in zip(ages, row, strict=True))
