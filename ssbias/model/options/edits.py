"""Changes that a model file makes to its data, so that the data file can stay as it was published."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from ssbias.data.stock import Series, Stock
from ssbias.errors import InputError
from ssbias.model.options.closures import closed_years
from ssbias.model.options.schema import DataOptions
from ssbias.model.options.series_names import find_series, find_years


def apply_edits(stock: Stock, options: DataOptions) -> Stock:
    first_age, last_age = options.fbar_ages or stock.fbar_ages
    if not stock.ages[0] <= first_age <= last_age <= stock.ages[-1]:
        raise InputError(
            f"data.fbar_ages is {options.fbar_ages}, but the ages are {stock.ages[0]} to {stock.ages[-1]}."
        )
    series = list(stock.series)
    for number, edit in enumerate(options.edits, start=1):
        key = f"data.edits.{number}"
        span = find_years(stock, edit.years, f"{key}.years")
        if edit.field == "cv" and edit.value == 0:
            raise InputError(f"{key}.value: a CV must be positive.")
        for position in find_series(stock, edit.series, f"{key}.series"):
            own = series[position]
            if edit.field == "total" and edit.value == 0:
                series[position] = _with_zeros(own, stock, span)
            else:
                edited = np.where(span, edit.value, getattr(own, edit.field))
                series[position] = dataclasses.replace(own, **{edit.field: edited})  # type: ignore[arg-type]
    fleets, indices = tuple(series[: len(stock.fleets)]), tuple(series[len(stock.fleets) :])
    stock = dataclasses.replace(stock, fleets=fleets, indices=indices, fbar_ages=(first_age, last_age))
    closed = (
        dataclasses.replace(_with_zeros(fleet, stock, years), sample_size=fleet.sample_size * ~years)
        for fleet, years in zip(fleets, closed_years(stock, options), strict=True)
    )
    return dataclasses.replace(stock, fleets=tuple(closed))


def _with_zeros(series: Series, stock: Stock, years: Bool[np.ndarray, " year"]) -> Series:
    zero_years = tuple(stock.years[years | series.is_zero(stock.years)])
    return dataclasses.replace(series, total=np.where(years, np.nan, series.total), zero_years=zero_years)
