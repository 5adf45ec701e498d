"""Whose are the future weights, maturity and M that a user gives."""

from collections.abc import Iterator, Mapping
from typing import Any

from ssbias.data.stock import Stock
from ssbias.errors import InputError
from ssbias.model.regions.keys import Names


def leading_axes(stock: Stock, name: str) -> tuple[int, ...]:
    """Those of a table of `future` that come before its ages."""
    if not (structure := stock.structure):
        return ()
    return (len(structure.stocks), len(structure.regions))[: 1 + (name == "natural_mortality")]


def by_place(stock: Stock, name: str, given: Any) -> Iterator[tuple[tuple[int, ...], Any]]:
    """Each table, with its place along those axes. M may be given by region within a stock."""
    structure, key = stock.structure, f"future.{name}"
    if not (structure and isinstance(given, Mapping)):
        if structure and len(structure.stocks) > 1:
            raise InputError(
                f"{key} must say whose it is, as {{'stock 1': [...]}}, or {{'all': [...]}} for all stocks."
            )
        yield (), given
        return
    for whose, own in given.items():
        for at in Names.of_stocks(structure).find_all([str(whose)], key):
            if name == "natural_mortality" and isinstance(own, Mapping):
                yield from (((at, Names.of_regions(structure).find(str(where), key)), own[where]) for where in own)
            else:
                yield (at,), own
