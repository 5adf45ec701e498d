"""What a model file's [[movement]] tables mean for each stock in each season."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from ssbias.data.structure import Structure
from ssbias.errors import InputError
from ssbias.model.options.schema import MovementOptions, Options
from ssbias.model.parameters.labels import Place
from ssbias.model.regions.keys import Names, find_seasons


class Crossing(NamedTuple):
    stock: int
    season: int
    origin: int
    destination: int
    forced: bool
    number: int  # of its table
    table: MovementOptions


class Crossings:
    """Those that some fish can make. `seeded` has, by stock, the regions that hold fish without any movement."""

    def __init__(self, structure: Structure, tables: list[MovementOptions], seeded: list[list[int]]) -> None:
        self.structure, self.stocks = structure, Names.of_stocks(structure)
        self._stated = [each for number, table in enumerate(tables, start=1) for each in self._read(number, table)]
        self._refuse_overlaps()
        self.regions = [self._reached(stock, own) for stock, own in enumerate(seeded)]
        self._made = [
            each._replace(forced=any(other.forced for other in self._alternatives(each)))
            for each in self._stated
            if each.origin in self.regions[each.stock]
        ]
        self.idle = sorted({each.number for each in self._stated} - {each.number for each in self._made})
        self.simultaneous = tuple(map(self._is_simultaneous, range(len(seeded))))

    def __iter__(self) -> Iterator[Crossing]:
        return iter(self._made)

    def has_choice(self, crossing: Crossing) -> bool:
        return not crossing.forced or len(self._alternatives(crossing)) > 1

    def place(self, crossing: Crossing, by: Collection[str]) -> Place:
        """The coordinates of a parameter that is split `by` stock or season."""
        same_way = [each for each in self._stated if each[2:4] == crossing[2:4]]
        alone = all(each.stock == crossing.stock for each in same_way if each.number == crossing.number)
        names_stock = alone or "stock" in by
        rivals = (each for each in same_way if each.number != crossing.number)
        clashes = any(each.stock == crossing.stock or not names_stock for each in rivals)
        return {
            **(self.structure.place(crossing.stock) if names_stock else {}),
            "route": f"region {crossing.origin + 1} to region {crossing.destination + 1}",
            **({"season": crossing.season + 1} if "season" in by else {}),
            **({"table": crossing.number} if clashes else {}),
        }

    def effects(self, crossing: Crossing, options: Options) -> tuple[str, ...]:
        """The keys of the covariates' effects on it."""
        keyed = (
            (f"covariate.{number}.effects.{count}", effect)
            for number, covariate in enumerate(options.covariate, start=1)
            for count, effect in enumerate(covariate.effects, start=1)
        )
        return tuple(
            key
            for key, effect in keyed
            if effect.on == "movement"
            and effect.movement in (None, crossing.number)
            and crossing.stock in self.stocks.find_all(effect.stocks, f"{key}.stocks")
            and crossing.season in find_seasons(self.structure, effect.seasons, f"{key}.seasons")
        )

    def _read(self, number: int, table: MovementOptions) -> Iterator[Crossing]:
        key, regions = f"movement.{number}", Names.of_regions(self.structure)
        origin, destination = (regions.find(getattr(table, end), f"{key}.{end}") for end in ("origin", "destination"))
        if origin == destination:
            raise InputError(f"{key}: the origin and the destination are both {regions.title(origin)}.")
        for stock in self.stocks.find_all(table.stocks, f"{key}.stocks"):
            seasons = self._seasons(table.seasons, stock, f"{key}.seasons")
            forced = self._seasons(table.must_leave, stock, f"{key}.must_leave")
            if stray := set(forced) - set(seasons):
                raise InputError(f"{key}.must_leave has season {min(stray) + 1}, which is not among its `seasons`.")
            yield from (Crossing(stock, at, origin, destination, at in forced, number, table) for at in seasons)

    def _seasons(self, given: list[int] | dict[str, list[int]] | None, stock: int, key: str) -> list[int]:
        if isinstance(given, dict):
            key, given = self.stocks.by_position(given, key).get(stock, (key, []))
        return find_seasons(self.structure, given, key)

    def _alternatives(self, crossing: Crossing) -> list[Crossing]:
        return [each for each in self._stated if each[:3] == crossing[:3]]

    def _refuse_overlaps(self) -> None:
        first: dict[tuple[int, ...], int] = {}
        for each in self._stated:
            if (number := first.setdefault(each[:4], each.number)) != each.number:
                raise InputError(
                    f"movement.{number} and movement.{each.number} both move {self.stocks.title(each.stock)} the same "
                    f"way in season {each.season + 1}."
                )

    def _reached(self, stock: int, seeded: list[int]) -> tuple[int, ...]:
        """The first of `seeded`, which is home, stays first."""
        reached = set(seeded)
        for _ in self.structure.regions:
            reached |= {each.destination for each in self._stated if each.stock == stock and each.origin in reached}
        return seeded[0], *sorted(reached - {seeded[0]})

    def _is_simultaneous(self, stock: int) -> bool:
        ways = {each.table.simultaneous: each.number for each in self._made if each.stock == stock}
        if len(ways) > 1:
            raise InputError(
                f"movement.{ways[True]} is simultaneous and movement.{ways[False]} is not, but "
                f"{self.stocks.title(stock)} must move in one way."
            )
        return True in ways
