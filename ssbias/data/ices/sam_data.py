"""A stock's data as SAM keeps them: every year that has an observation, and each survey at its own ages."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ssbias.data import defaults
from ssbias.data.ices.files import AgeTable, read_age_table, read_surveys
from ssbias.data.ices.folder import LANDINGS, find_files
from ssbias.data.ices.landings import split_catches
from ssbias.data.ices.series import Grid, assumed_series
from ssbias.data.limits import check_count
from ssbias.data.spans import spans
from ssbias.data.stock import Series, Stock
from ssbias.data.text import read_text
from ssbias.errors import InputError

Table = Float[np.ndarray, "year age"]

_ATTRIBUTE = re.compile(r"^[^\S\n]*#+'[^\S\n]*@(weight|cov|cor|cov-weight)[^\S\n]*$", re.MULTILINE)


class Fleet(NamedTuple):
    """SAM's word for a catch or a survey."""

    table: AgeTable  # a negative age marks an index without ages
    timing: float | None  # None for a catch
    weights: AgeTable | None = None  # of its observations

    @property
    def is_catch(self) -> bool:
        return self.timing is None

    @property
    def has_ages(self) -> bool:
        return self.table.ages[0] >= 0


@dataclass(frozen=True)
class SamData:
    name: str
    fleets: Sequence[Fleet]  # the catches come first
    tables: Mapping[str, Sequence[AgeTable]]  # by the name of the file; those of the catch may be by fleet
    notes: list[str] = field(default_factory=list)

    @property
    def catches(self) -> list[Fleet]:
        return [fleet for fleet in self.fleets if fleet.is_catch]

    @property
    def years(self) -> range:
        return _spanning([fleet.table.years for fleet in self.fleets])

    @property
    def ages(self) -> range:
        return _spanning([fleet.table.ages for fleet in self.fleets if fleet.has_ages])

    def stock(self, ages: range, fished: Bool[np.ndarray, "fleet age"], fbar_ages: tuple[int, int]) -> Stock:
        """A catch at an age that its fleet does not fish is left out."""
        check_count(len(self.years), "years", self.name)
        grid, notes = Grid(self.years, ages), list(self.notes)
        if not (self.ages[0] in ages and self.ages[-1] in ages):
            raise InputError(
                f"The data have ages {spans(self.ages)}, but minAge and maxAge are {ages[0]} and {ages[-1]}. If a "
                "script pools or drops ages before SAM sees them, give the fit that it saves in place of these files."
            )
        maturity = self._biology("mo", grid, notes)
        weight = self._biology("sw", grid, notes)
        weight = np.where((maturity == 0) & ~(weight >= 0), 0.0, weight)
        fleets = [self._catch(at, grid, covered, notes) for at, covered in enumerate(fished)]
        fleets = split_catches(fleets, lambda kind: self.tables.get(kind, ()), grid, notes)
        indices = [_survey(fleet, at, grid, weight) for at, fleet in enumerate(self.fleets) if not fleet.is_catch]
        fishing, natural = (self._biology(kind, grid, notes) for kind in ("pf", "pm"))
        alike = (fishing == natural).all() and (fishing == fishing[:, :1]).all()
        stock = Stock(
            name=self.name,
            first_year=grid.years[0],
            first_age=ages[0],
            natural_mortality=self._biology("nm", grid, notes),
            maturity=maturity,
            spawning_weight=weight,
            spawning_fraction=fishing[:, -1],
            fbar_ages=fbar_ages,
            fleets=tuple(fleets),
            indices=tuple(indices),
            selectivity=(defaults.flat_selectivity(len(ages)),) * len(self.fleets),
            fishing_before_spawning=None if alike else fishing,
            mortality_before_spawning=None if alike else natural,
        )
        # The curves wait for a user who turns to totals and compositions.
        return replace(defaults.with_default_selectivity(stock), notes=tuple(notes))

    def _biology(self, kind: str, grid: Grid, notes: list[str]) -> Table:
        if kind not in self.tables:
            notes.append(f"There is no {kind}.dat, so it is taken as 0.")
            return np.zeros((len(grid.years), len(grid.ages)))
        table, *others = (_on_ages(each, grid.ages, notes) for each in self.tables[kind])
        if any(not np.array_equal(table.values, other.values, equal_nan=True) for other in others):
            raise InputError(f"{table.name} differs between fleets, which ssbias cannot fit.")
        caught = _spanning([fleet.table.years for fleet in self.catches])
        if caught[0] not in table.years or caught[-1] not in table.years:
            raise InputError(f"{table.name} has years {spans(table.years)}, but the catch has {spans(caught)}.")
        if beyond := [year for year in grid.years if year not in table.years]:
            notes.append(
                f"{table.name} lacks {spans(beyond)}, when there is a survey, so its nearest year is repeated."
            )
        return table.carried_to(*grid)

    def _catch(self, at: int, grid: Grid, covered: Bool[np.ndarray, " age"], notes: list[str]) -> Series:
        fleet, given = self.fleets[at], self.tables["cw"]
        weight = defaults.filled_weights(_on_ages(given[at % len(given)], grid.ages, notes).carried_to(*grid))
        numbers = _numbers(fleet, grid)
        if (void := (numbers > 0).any(axis=0) & ~covered).any():
            notes.append(
                f"{fleet.table.name}: age {spans(np.array(grid.ages)[void])} has no F, so its catch is left out."
            )
        total = (numbers * weight)[:, covered].sum(axis=1)
        series = assumed_series("fleet", fleet.table.name, total, numbers, weight, at, covered, True, None)
        nothing = (numbers[:, covered] == 0).all(axis=1)
        return replace(
            series, zero_years=tuple(np.array(grid.years)[nothing]), observation_weight=_weights(fleet, grid)
        )


def read_sam_folder(folder: Path) -> SamData:
    files, notes = find_files(folder), list[str]()
    check_count(len(files["cn"]), "fleets", str(folder))
    for path in files["cn"]:
        if attribute := _ATTRIBUTE.search(read_text(path)):
            raise InputError(f"{path} sets '{attribute[1]}' by R code, which is not run. Give the saved fit instead.")
    tables: dict[str, list[AgeTable]] = {}
    for kind in sorted(files.keys() - {"survey"}):
        try:
            tables[kind] = [read_age_table(path, notes) for path in files[kind]]
        except InputError as error:
            if kind not in LANDINGS:
                raise
            notes.append(f"This is ignored, as no likelihood depends on it: {error}")
    if "sw" not in tables:
        notes.append("There is no sw.dat, so stock weights are taken from the catch weights.")
        tables["sw"] = tables["cw"][:1]
    fleets = [Fleet(table._replace(name=f"catch {at}"), None) for at, table in enumerate(tables.pop("cn"), start=1)]
    fleets += [Fleet(*survey) for survey in (read_surveys(files["survey"][0], notes) if "survey" in files else [])]
    return SamData(folder.resolve().name, fleets, tables, notes)


def _survey(fleet: Fleet, block: int, grid: Grid, weight: Table) -> Series:
    table = fleet.table
    if fleet.has_ages:
        numbers, covered = _numbers(fleet, grid), np.isin(grid.ages, table.ages)
        total = numbers[:, covered].sum(axis=1)
    elif len(table.ages) > 1:
        raise InputError(f"{table.name} has no ages, but {len(table.ages)} columns. It should have one.")
    else:
        numbers, covered = np.zeros_like(weight), np.ones(len(grid.ages), dtype=bool)
        total = table.on(grid.years, table.ages)[:, 0]
    series = assumed_series(
        "index", table.name, total, numbers, weight, block, covered, not fleet.has_ages, fleet.timing
    )
    return replace(series, observation_weight=_weights(fleet, grid))


def _numbers(fleet: Fleet, grid: Grid) -> Table:
    numbers = fleet.table.on(*grid)
    return np.where(numbers >= 0, numbers, np.nan)


def _weights(fleet: Fleet, grid: Grid) -> Table | None:
    if fleet.weights is None:
        return None
    weights = fleet.weights.on(grid.years, grid.ages if fleet.has_ages else fleet.table.ages)
    return np.broadcast_to(weights, (len(grid.years), len(grid.ages)))


def _on_ages(table: AgeTable, ages: range, notes: list[str]) -> AgeTable:
    """SAM reads the first column as the first age, whatever the header says."""
    if table.ages[0] == ages[0] and ages[-1] in table.ages:
        return table
    if len(table.ages) < len(ages):
        raise InputError(f"{table.name} has ages {spans(table.ages)}, but the model has {spans(ages)}.")
    if ages[0] in table.ages and ages[-1] in table.ages:
        notes.append(
            f"{table.name} is read by the ages in its header. SAM would take its first column for age {ages[0]}, "
            "unless a script cuts the table."
        )
        return table
    notes.append(f"{table.name} says ages {spans(table.ages)}, but is read from age {ages[0]} on, as SAM reads it.")
    return table._replace(ages=range(ages[0], ages[0] + len(table.ages)))


def _spanning(ranges: Sequence[range]) -> range:
    return range(min(each[0] for each in ranges), max(each[-1] for each in ranges) + 1)
