"""Leaving out a stock's early years."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ssbias.data.optional import SERIES_TABLES, SPAWNING_TABLES, given
from ssbias.data.spans import spans
from ssbias.data.stock import Series, Stock
from ssbias.data.structure import BIOLOGY, Substock
from ssbias.errors import InputError


def from_year(stock: Stock, year: int) -> Stock:
    if not isinstance(year, Integral) or not stock.years[0] <= year <= stock.years[-2]:
        raise InputError(f"The first year must be from {stock.years[0]} to {stock.years[-2]}, not {year!r}.")
    if not (dropped := year - stock.first_year):
        return stock

    def later(owner: Stock | Series | Substock, *fields: str) -> dict[str, Any]:
        return {field: table[dropped:] for field, table in given(owner, fields).items()}

    def shortened(series: Series) -> Series:
        zero_years = tuple(each for each in series.zero_years if each >= year)
        return replace(
            series,
            zero_years=zero_years,
            timing=series.timing[dropped:] if isinstance(series.timing, np.ndarray) else series.timing,
            **later(series, "total", "cv", "composition", "sample_size", "weight", "block", *SERIES_TABLES),
        )

    if structure := stock.structure:
        stocks = (
            replace(
                own,
                initial_numbers=None,
                natural_mortality=own.natural_mortality[:, dropped:],
                **later(own, "maturity", "spawning_weight", "spawning_fraction"),
            )
            for own in structure.stocks
        )
        structure = replace(structure, stocks=tuple(stocks))
    return replace(
        stock,
        structure=structure,
        first_year=year,
        fleets=tuple(map(shortened, stock.fleets)),
        indices=tuple(map(shortened, stock.indices)),
        initial_numbers=None,
        notes=(*stock.notes, f"The data of {spans(stock.years[:dropped])} are left out."),
        **later(stock, *BIOLOGY, *SPAWNING_TABLES),
    )
