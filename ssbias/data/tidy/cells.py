"""The rows of a tidy table, gathered into arrays by year and age."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np

from ssbias.data.limits import check_count
from ssbias.data.optional import SERIES_TABLES, SPAWNING_TABLES
from ssbias.data.table import Table
from ssbias.data.text import quoted
from ssbias.errors import InputError, suggestion

COLUMNS = ("quantity", "series", "year", "age", "value", "unit")
PLACE_COLUMNS = ("stock", "region", "season")  # they count only beside a quantity `OF_STRUCTURE`
OF_STRUCTURE = {"home": "", "season_length": ""}
FORMS = ("age_specific", "logistic", "double_logistic", "decreasing_logistic")
# What each quantity may vary by.
OF_STOCK = {
    "natural_mortality": "year age",
    "maturity": "year age",
    "spawning_weight": "year age",
    "spawning_fraction": "year",
    "fbar_first_age": "",
    "fbar_last_age": "",
    "initial_numbers": "age",
    **dict.fromkeys(SPAWNING_TABLES, "year age"),
}
OF_SERIES = {
    "catch": "year",
    "catch_at_age": "year age",
    "index": "year",
    "index_at_age": "year age",
    "cv": "year",
    "sample_size": "year",
    "weight": "year age",
    "timing": "year",
    "covered": "age",
    "block": "year",
    "initial_scale": "",
    "active": "",
    **dict.fromkeys(SERIES_TABLES, "year age"),
}
_AXES = OF_STOCK | OF_STRUCTURE | OF_SERIES | dict.fromkeys(FORMS, "age")


def name_key(name: str) -> str:
    """Names with the same key differ only as slips of typing do."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def quantity_key(text: str) -> str:
    return "_".join(text.lower().replace("-", " ").split())


def other_columns(table: Table) -> list[str]:
    """One that is nearly the name of an absent column is a slip, and is refused."""
    others = [name for name in table.columns if name and name not in COLUMNS]
    absent = [name for name in COLUMNS if name not in table.columns]
    for name in others:
        if get_close_matches(name, absent):
            raise InputError(f"{table.source}: {quoted(name)} is not a known column. {suggestion(name, absent)}")
    return others


class Cells:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.other_columns = other_columns(table)
        self.values = table.numbers("value")
        self.labels = {axis: self._whole_numbers(axis) for axis in ("year", "age")}
        self.units = [unit.lower() for unit in table.texts("unit")] if table.find("unit") else [""] * len(table)
        self.rows: dict[tuple[str, str], list[int]] = defaultdict(list)
        for row, (quantity, series) in enumerate(zip(table.texts("quantity"), table.texts("series"), strict=True)):
            self.rows[self._quantity(quantity, series, row), series].append(row)
        self.spans = {axis: self._span(axis) for axis in self.labels}
        self.has_structure = any(map(self.has, OF_STRUCTURE))
        if self.has_structure:
            self.other_columns = [name for name in self.other_columns if name not in PLACE_COLUMNS]

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.table.where(row)}: {problem}")

    def has(self, quantity: str, series: str = "") -> bool:
        return (quantity, series) in self.rows

    def array(
        self, quantity: str, series: str = "", default: float | np.ndarray = np.nan, rows: list[int] | None = None
    ) -> np.ndarray:
        """A blank year or age stands for all of them; a row that names one takes precedence."""
        axes = _AXES[quantity].split()
        grid = np.full([len(self.spans[axis]) for axis in axes], np.nan)
        rank, source = np.full(grid.shape, -1), np.zeros(grid.shape, dtype=int)
        rows = self.rows.get((quantity, series), []) if rows is None else rows
        named = {row: [not np.isnan(self.labels[axis][row]) for axis in axes] for row in rows}
        for row in sorted(rows, key=lambda row: -sum(named[row])):
            at = tuple(self._position(axis, row) for axis in axes)
            clashing = source[at][rank[at] == sum(named[row])]
            if clashing.size:
                raise self.error(row, f"this {quantity} is also given on {self.table.places[clashing.flat[0]]}.")
            unset = rank[at] < 0
            for target, value in ((grid, self.values[row]), (source, row), (rank, sum(named[row]))):
                target[at] = np.where(unset, value, target[at])
        return np.where(np.isnan(grid), default, grid)

    def optional(self, quantities: Iterable[str], series: str = "") -> dict[str, Any]:
        """The arrays of those that have rows."""
        return {quantity: self.array(quantity, series) for quantity in quantities if self.has(quantity, series)}

    def _position(self, axis: str, row: int) -> slice:
        label = self.labels[axis][row]
        if np.isnan(label):
            return slice(None)
        return slice(int(label) - self.spans[axis][0], int(label) - self.spans[axis][0] + 1)

    def _whole_numbers(self, axis: str) -> np.ndarray:
        numbers = self.table.numbers(axis)
        for row in np.flatnonzero((numbers % 1 > 0) | (numbers < 0) | (numbers > 9999))[:1]:
            raise self.error(row, f"the {axis} {numbers[row]:g} is not a whole number from 0 to 9999.")
        return numbers

    def _quantity(self, text: str, series: str, row: int) -> str:
        quantity = quantity_key(text)
        if quantity not in _AXES:
            raise self.error(row, f"{quoted(text)} is not a quantity. {suggestion(quantity, _AXES)}")
        if bool(series) == (quantity in OF_STOCK | OF_STRUCTURE):
            raise self.error(row, f"{quantity} {'takes no' if series else 'needs a'} series.")
        for axis, labels in self.labels.items():
            blank = np.isnan(labels[row])
            if not blank and axis not in _AXES[quantity]:
                raise self.error(row, f"{quantity} takes no {axis}.")
            # Unlike an assumption, an observation is never repeated over years or ages.
            if blank and axis in _AXES[quantity] and quantity.startswith(("catch", "index", *FORMS)):
                raise self.error(row, f"{quantity} needs its {axis}.")
        return quantity

    def _span(self, axis: str) -> range:
        rows = [row for (quantity, _), rows in self.rows.items() if quantity not in FORMS for row in rows]
        present = np.unique(self.labels[axis][rows])
        present = present[np.isfinite(present)].astype(int)
        if not len(present):
            raise InputError(f"{self.table.source}: no row names its {axis}.")
        check_count(present[-1] - present[0] + 1, f"{axis}s", self.table.source)
        for gap in np.flatnonzero(np.diff(present) > 1)[:1]:
            before, after = present[gap : gap + 2]
            stray = before if 2 * (gap + 1) < len(present) else after
            problem = (
                f"the {axis}s jump from {before} to {after}. If that is meant, add a blank value for each between."
            )
            raise self.error(next(row for row in rows if self.labels[axis][row] == stray), problem)
        return range(present[0], present[-1] + 1)
