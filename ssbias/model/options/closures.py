"""The years in which a model file says that a fleet did not fish."""

import numpy as np
from jaxtyping import Bool

from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.errors import InputError
from ssbias.model.options.schema import DataOptions
from ssbias.model.options.series_names import find_series, find_years, series_title

ByFleet = Bool[np.ndarray, "fleet year"]


def closed_years(stock: Stock, options: DataOptions) -> ByFleet:
    closed = np.zeros((len(stock.fleets), len(stock.years)), dtype=bool)
    for number, closure in enumerate(options.closed, start=1):
        key = f"data.closed.{number}"
        positions = [at for at in find_series(stock, closure.series, f"{key}.series") if at < len(stock.fleets)]
        if not positions:
            raise InputError(f"{key}.series: only a fleet can be closed, and '{closure.series}' is not one.")
        span = find_years(stock, closure.years, f"{key}.years")
        for at in positions:
            caught = span & (stock.fleets[at].total > 0)
            if closure.years and caught.any():
                raise InputError(
                    f"{key}: {stock.series_labels[at]} has a catch in {spans(stock.years[caught])}, so it was not "
                    "closed. If that catch only stands for none, set its total to 0 in data.edits."
                )
            closed[at] |= span if closure.years else stock.fleets[at].is_zero(stock.years)
    return closed


def describe_closures(stock: Stock, closed: ByFleet) -> str:
    if not closed.any():
        return "data.closed closes nothing, as no total of its fleets is 0. To close years left blank, give `years`."
    return f"Closed, with an F of 0 and no compositions: {name_years(stock, closed)}."


def name_years(stock: Stock, chosen: ByFleet) -> str:
    """As `fleet 1 (Trawl) in 2024 and fleet 2 in 1990-1993, 2024`."""
    return " and ".join(
        f"{series_title(stock, at)} in {spans(stock.years[years])}" for at, years in enumerate(chosen) if years.any()
    )
