"""What `data.without` names, and how `Model.without` writes it."""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Bool

from ssbias.data.spans import runs, spans
from ssbias.data.stock import Stock
from ssbias.errors import InputError
from ssbias.model.options.schema.data import Closure, DataOptions, Edit, Omission
from ssbias.model.options.series_names import find_series, find_years


def named_cells(stock: Stock, omission: Omission, key: str) -> Bool[np.ndarray, "series year"]:
    series = np.isin(range(len(stock.series)), find_series(stock, omission.series, f"{key}.series"))
    return np.outer(series, find_years(stock, omission.years, f"{key}.years"))


def in_words(omissions: Sequence[Omission]) -> str:
    """As `index 2; the compositions of fleet 1 in 2020-2022`."""

    def phrase(each: Omission) -> str:
        series = {"all": "all series", "fleets": "the fleets", "indices": "the indices"}.get(each.series, each.series)
        years = f" in {spans(range(each.years[0], each.years[-1] + 1))}" if each.years else ""
        return f"the {each.kind}s of {series}{years}" if each.kind else series + years

    return "; ".join(map(phrase, omissions))


def as_tables(stock: Stock, series: Any, years: Any, kind: str | None) -> list[dict[str, Any]]:
    """One for each series and each run of years."""
    if series is None and years is None and kind is None:
        raise InputError('Say what to leave out, as in without("index 2") or without(years=2020).')
    names = _listed("all" if series is None else series)
    if not names or not all(isinstance(name, str) for name in names):
        hint = " For years, write without(years=...)." * any(isinstance(name, Integral) for name in names)
        raise InputError(f'series takes labels or names, as "index 2" or a list of them, not {series!r}.{hint}')
    for name in names:
        find_series(stock, name, "series")
    periods = [None] if years is None else [[run[0], run[-1]] for run in runs(_years(stock, years))]
    return [{"series": name, "years": period, "kind": kind} for name in names for period in periods]


def keys_from(data: DataOptions, year: int) -> dict[str, Any]:
    """Those that change once the data begin in this year."""

    def later(tables: Iterable[Edit | Closure | Omission]) -> Iterator[Any]:
        for table in tables:
            if not table.years or table.years[0] >= year:
                yield table
            elif table.years[-1] >= year:
                yield table.model_copy(update={"years": [year, table.years[-1]]})

    return {"first_year": year} | {key: list(later(getattr(data, key))) for key in ("edits", "closed", "without")}


def _years(stock: Stock, given: Any) -> list[int]:
    years = _listed(given)
    if not years or not all(isinstance(year, Integral) for year in years):
        raise InputError(f"years takes a year, or a list or range of them, not {given!r}.")
    if isinstance(given, tuple) and len(years) == 2 and years[1] > years[0] + 1:
        first, last = years
        raise InputError(
            f"years={given} could mean two years or a span. Write [{first}, {last}], or range({first}, {last + 1})."
        )
    years = sorted(set(map(int, years)))
    if outside := [year for year in years if year not in stock.years]:
        raise InputError(f"years names {spans(outside)}, but the data run from {stock.years[0]} to {stock.years[-1]}.")
    return years


def _listed(given: Any) -> list[Any]:
    given = given.values.tolist() if hasattr(given, "dims") else given  # as taken from a result's coordinates
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
