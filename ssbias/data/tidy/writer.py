"""A stock as a tidy table, which also serves as a template."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ssbias.data.optional import SERIES_TABLES
from ssbias.data.stock import Series, Stock
from ssbias.data.structure import BIOLOGY, Structure
from ssbias.data.table import write_csv
from ssbias.data.tidy.cells import COLUMNS, OF_SERIES, OF_STOCK, PLACE_COLUMNS, name_key
from ssbias.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

_Row = tuple[str, str, int | None, int | None, float, str]
_Place = tuple[str, str, int | None]


def write_tidy(stock: Stock, path: PathLike) -> None:
    write_csv(path, stock_to_frame(stock))


def stock_to_frame(stock: Stock) -> pd.DataFrame:
    """Everything but the stock's name and notes. Series whose names clash have their labels added."""
    import pandas as pd

    if stock.structure:
        rows = [(*row, *place) for place, own in _placed_rows(stock, stock.structure) for row in own]
        frame = pd.DataFrame(rows, columns=[*COLUMNS, *PLACE_COLUMNS]).astype({"season": "Int64"})
    else:
        frame = pd.DataFrame(_stock_rows(stock), columns=list(COLUMNS))
    return frame.astype({"year": "Int64", "age": "Int64", "value": float})


def _placed_rows(stock: Stock, structure: Structure) -> Iterator[tuple[_Place, Iterable[_Row]]]:
    """M comes first, since the regions are read in the order in which they appear."""

    def single(quantity: str, series: str = "", value: float = 1.0) -> list[_Row]:
        return [(quantity, series, None, None, value, "")]

    for at, own in enumerate(structure.stocks):
        for position, region in enumerate(structure.regions):
            for quantity in ("natural_mortality", "initial_numbers"):
                yield (own.name, region, None), _rows(stock, quantity, "", getattr(stock.part(at, position), quantity))
        season = None if own.spawning_season is None else own.spawning_season + 1
        yield (own.name, structure.regions[own.home], season), single("home")
        for quantity in ("maturity", "spawning_weight", "spawning_fraction"):
            yield (own.name, "", None), _rows(stock, quantity, "", getattr(own, quantity))
    for season, length in enumerate(structure.seasons, start=1):
        yield ("", "", season), single("season_length", value=length)
    named = dict(zip(distinct_names(stock), stock.series, strict=True))
    for name, series in named.items():
        yield from ((("", "", season + 1), single("active", name)) for season in series.seasons or ())
    for row in _stock_rows(stock, left_out=BIOLOGY):
        yield ("", structure.regions[named[row[1]].region] if row[0] in OF_SERIES else "", None), [row]


def distinct_names(stock: Stock) -> Iterator[str]:
    names = [" ".join(series.name.split()) for series in stock.series]
    keys = [name_key(name) for name in names]
    for name, label in zip(names, stock.series_labels, strict=True):
        yield name if name and keys.count(name_key(name)) == 1 else f"{name} ({label})".strip()


def _stock_rows(stock: Stock, left_out: Collection[str] = ()) -> Iterator[_Row]:
    fbar = dict(zip(("fbar_first_age", "fbar_last_age"), stock.fbar_ages, strict=True))
    for quantity in (each for each in OF_STOCK if each not in left_out):
        yield from _rows(stock, quantity, "", fbar[quantity] if quantity in fbar else getattr(stock, quantity))
    for name, series in zip(distinct_names(stock), stock.series, strict=True):
        yield from _series_rows(stock, "catch" if series in stock.fleets else "index", name, series)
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
    for setting in ("cv", "sample_size", "weight", "timing", "covered", "initial_scale", *SERIES_TABLES):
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
