"""Stocks, regions and seasons in a tidy table, which then has columns for them."""

from collections.abc import Iterable

import numpy as np

from ssbias.data.limits import check_count
from ssbias.data.structure import Structure, Substock
from ssbias.data.text import quoted
from ssbias.data.tidy.cells import OF_SERIES, PLACE_COLUMNS, Cells, name_key
from ssbias.errors import InputError, suggestion

# The columns that each quantity may fill. Any row of a series may name its region.
_PLACES = dict.fromkeys(OF_SERIES, ("region",)) | {
    "home": ("stock", "region", "season"),
    "season_length": ("season",),
    "active": ("region", "season"),
    "natural_mortality": ("stock", "region"),
    "initial_numbers": ("stock", "region"),
    "maturity": ("stock",),
    "spawning_weight": ("stock",),
    "spawning_fraction": ("stock",),
}


class Places:
    """Where and when each row applies."""

    def __init__(self, cells: Cells) -> None:
        self.cells, table = cells, cells.table
        self.texts = {name: table.texts(name) if table.find(name) else [""] * len(table) for name in PLACE_COLUMNS}
        self.season_numbers = table.numbers("season") if table.find("season") else np.full(len(table), np.nan)
        for (quantity, _), rows in cells.rows.items():
            for column in (name for name in PLACE_COLUMNS if name not in _PLACES.get(quantity, ())):
                for row in filter(self.texts[column].__getitem__, rows):
                    raise cells.error(row, f"{quantity} takes no {column}.")
        self.homes = cells.rows.get(("home", ""), [])
        self.stocks, self.regions = self._names("stock", self.homes), self._names("region", range(len(table)))
        self.seasons = self._season_lengths()
        for row, name in enumerate(self.texts["stock"]):
            if name and name not in self.stocks:
                raise cells.error(row, f"{quoted(name)} has no row of `home`. {suggestion(name, self.stocks)}")

    def structure(self) -> Structure:
        if len(self.homes) > len(self.stocks):
            raise self.cells.error(self.homes[-1], "each stock takes one row of `home`, under a name of its own.")
        if not self.homes and len(self.regions) > 1:
            raise InputError(f"{self.cells.table.source} needs a row of `home`, for the region in which fish spawn.")
        stocks = map(self._substock, self.stocks, [*self.homes, None])
        return Structure(tuple(stocks), tuple(self.regions), self.seasons)

    def of_series(self, name: str) -> tuple[int, tuple[int, ...] | None]:
        """Its region and its seasons."""
        cells = self.cells
        rows = [row for quantity in OF_SERIES for row in cells.rows.get((quantity, name), [])]
        active = cells.rows.get(("active", name), [])
        for row in (row for row in active if cells.values[row] not in (0, 1)):
            raise cells.error(row, "`active` is 1 in the seasons in which a series is taken, and may be 0 in others.")
        seasons = tuple(sorted({self._season(row) for row in active if cells.values[row]}))
        return self._region(name, rows), seasons if active else None

    def _substock(self, name: str, home: int | None) -> Substock:
        def by_region(quantity: str) -> np.ndarray:
            return np.array([self._array(quantity, name, region) for region in self.regions])

        guess = by_region("initial_numbers")
        return Substock(
            name=name,
            home=0 if home is None else self._region(name, [home]),
            natural_mortality=by_region("natural_mortality"),
            maturity=self._array("maturity", name),
            spawning_weight=self._array("spawning_weight", name),
            spawning_fraction=self._array("spawning_fraction", name)
            if self.cells.has("spawning_fraction")
            else np.zeros(len(self.cells.spans["year"])),
            spawning_season=self._season(home) if home is not None and self.texts["season"][home] else None,
            initial_numbers=None if np.isnan(guess).all() else np.nan_to_num(guess),
        )

    def _array(self, quantity: str, stock: str, region: str = "") -> np.ndarray:
        """A blank stock or region stands for all. A row that names one takes precedence, and a stock over a region."""
        found: float | np.ndarray = np.nan
        for place in dict.fromkeys([("", ""), ("", region), (stock, ""), (stock, region)]):
            rows = self.cells.rows.get((quantity, ""), [])
            own = [row for row in rows if (self.texts["stock"][row], self.texts["region"][row]) == place]
            found = self.cells.array(quantity, default=found, rows=own)
        return np.asarray(found)

    def _names(self, column: str, rows: Iterable[int]) -> list[str]:
        spellings: dict[str, str] = {}
        for row in filter(self.texts[column].__getitem__, rows):
            name = self.texts[column][row]
            if (usual := spellings.setdefault(name_key(name), name)) != name:
                raise self.cells.error(row, f"{quoted(name)} is also spelt {quoted(usual)}. Use one spelling.")
        check_count(len(spellings), f"{column}s", self.cells.table.source)
        return list(spellings.values()) or [f"{column} 1"]

    def _region(self, name: str, rows: list[int]) -> int:
        named = {self.texts["region"][row]: row for row in rows if self.texts["region"][row]}
        if len(named) > 1:
            first, second = list(named)[:2]
            raise self.cells.error(
                named[second], f"{quoted(name)} is in {quoted(first)}, and cannot be in two regions."
            )
        if not named and len(self.regions) > 1:
            raise self.cells.error(rows[0], f"{quoted(name)} needs a region.")
        return self.regions.index(next(iter(named))) if named else 0

    def _season_lengths(self) -> tuple[float, ...]:
        rows = sorted(self.cells.rows.get(("season_length", ""), []), key=self.season_numbers.__getitem__)
        for expected, row in enumerate(rows, start=1):
            if self.season_numbers[row] != expected:
                raise self.cells.error(row, f"expected the length of season {expected}. Number them from 1.")
        return tuple(self.cells.values[rows]) or (1.0,)

    def _season(self, row: int) -> int:
        if self.season_numbers[row] not in range(1, len(self.seasons) + 1):
            raise self.cells.error(row, f"the season must be a number from 1 to {len(self.seasons)}.")
        return int(self.season_numbers[row]) - 1
