"""How a model file refers to stocks, regions and seasons, and the options that hold for each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from ssbias.data.stock import Stock
from ssbias.data.structure import Structure
from ssbias.errors import InputError
from ssbias.model.components.registry import Components
from ssbias.model.options.overrides import override, validate
from ssbias.model.options.schema import Options, RegionOptions, StockOptions
from ssbias.model.options.series_names import plain

Table = TypeVar("Table")

_BY_STOCK = ("numbers", "recruitment", "mortality")
_NOT_BY_REGION = ("random", "first_year", "first_year_f_age", "decouple_recruitment")


def structure_of(data: Stock) -> Structure:
    assert data.structure
    return data.structure


class Names(NamedTuple):
    """Those of the stocks, or of the regions."""

    kind: str
    labels: Sequence[str]
    own: Sequence[str]

    @classmethod
    def of_stocks(cls, structure: Structure) -> "Names":
        return cls("stock", structure.stock_labels, [each.name for each in structure.stocks])

    @classmethod
    def of_regions(cls, structure: Structure) -> "Names":
        return cls("region", structure.region_labels, structure.regions)

    def find(self, name: str, key: str) -> int:
        """The position meant by `stock 2`, or by a stock's own name."""
        known = {plain(each): at for names in (self.own, self.labels) for at, each in enumerate(names)}
        if plain(name) not in known:
            listed = ", ".join(map(self.title, range(len(self.own))))
            raise InputError(f"{key}: there is no {self.kind} '{name}'. The data have {listed}.")
        return known[plain(name)]

    def find_all(self, names: Iterable[str] | None, key: str) -> list[int]:
        """None is all."""
        if names is None or list(names) == ["all"]:
            return list(range(len(self.own)))
        return sorted({self.find(name, key) for name in names})

    def by_position(self, tables: Mapping[str, Table], key: str) -> dict[int, tuple[str, Table]]:
        """With the key of each."""
        found: dict[int, tuple[str, Table]] = {}
        for name, table in tables.items():
            if (at := self.find(name, key)) in found:
                raise InputError(f"{key}.{name} and {found[at][0]} are the same {self.kind}. Use one name for it.")
            found[at] = f"{key}.{name}", table
        return found

    def title(self, at: int) -> str:
        return self.labels[at] if plain(self.own[at]) == self.labels[at] else f"{self.labels[at]} ({self.own[at]})"


def find_seasons(structure: Structure, numbers: Iterable[int] | None, key: str) -> list[int]:
    """Their positions. None is all."""
    count = len(structure.seasons)
    positions = list(range(count)) if numbers is None else sorted({number - 1 for number in numbers})
    if positions and positions[-1] >= count:
        raise InputError(f"{key} names season {positions[-1] + 1}, but the data have {count}.")
    return positions


class LocalOptions:
    """The model's options, under those of a stock, under those of the stock in a region."""

    def __init__(self, structure: Structure, options: Options, stock: int, components: Components) -> None:
        tables = Names.of_stocks(structure).by_position(options.stocks, "stocks")
        self.key, own = tables.get(stock, (f"stocks.{structure.stock_labels[stock]}", StockOptions()))
        self._regions = Names.of_regions(structure).by_position(own.regions, f"{self.key}.regions")
        self._components = components
        shared = options.model_dump(include={*_BY_STOCK, "bias_correction"}, exclude_unset=True)
        self._content = override(shared, _changes(own))

    @property
    def ages(self) -> dict[int, tuple[str, list[int]]]:
        """By region, where they are stated."""
        return {at: (f"{key}.ages", own.ages) for at, (key, own) in self._regions.items() if own.ages is not None}

    def in_region(self, region: int) -> Options:
        key, own = self._regions.get(region, (self.key, RegionOptions()))
        for name in (name for name in _NOT_BY_REGION if name in own.numbers):
            raise InputError(f"{key}.numbers.{name} holds in all of a stock's regions. Put it in {self.key}.numbers.")
        return validate(override(self._content, _changes(own)), key, self._components)


def _changes(tables: StockOptions | RegionOptions) -> dict[str, Any]:
    return {name: table for name in _BY_STOCK if (table := getattr(tables, name, None))}
