"""From numbers at age, which SAM fits one by one, to a total and a composition a year."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssbias.data import defaults
from ssbias.data.ices.files import AgeTable, Survey
from ssbias.data.spans import spans
from ssbias.data.stock import Series
from ssbias.errors import InputError


class Grid(NamedTuple):
    years: range
    ages: range


def fleet_series(catch: AgeTable, weights: AgeTable, number: int, grid: Grid, notes: list[str]) -> Series:
    numbers, weight = catch.on(*grid), weights.on(*grid)
    numbers[numbers < 0] = np.nan
    unweighed = np.argwhere((numbers > 0) & ~(weight >= 0))
    if len(unweighed):
        year, age = unweighed[0]
        raise InputError(f"{weights.name} has no weight for the catch of age {grid.ages[age]} in {grid.years[year]}.")
    weight = defaults.filled_weights(weight)
    name = f"catch {number + 1}"
    covered = np.isin(grid.ages, catch.ages)
    total = _total(numbers * weight, covered, name, grid, notes)
    fleet = assumed_series("fleet", name, total, numbers, weight, number, covered, True, None)
    return replace(fleet, zero_years=tuple(np.array(grid.years)[total == 0]))


def survey_series(
    survey: Survey,
    block: int,
    grid: Grid,
    weight: np.ndarray,
    mature_weight: np.ndarray,
    spawning_time: float,
    notes: list[str],
) -> Series | None:
    table = survey.table
    outside = [year for year in table.years if year not in grid.years]
    if outside:
        notes.append(f"{table.name}: {spans(outside)} is outside the years of the catch, and is left out.")
    if table.ages[0] < 0:
        notes.append(f"{table.name} has no ages, and is taken as an index of spawning biomass, as SAM does by default.")
        total = table.on(grid.years, table.ages)[:, 0]
        covered = np.ones(len(grid.ages), dtype=bool)
        nothing = np.zeros_like(weight)
        series = assumed_series(
            "index", table.name, total, nothing, mature_weight, block, covered, True, float(spawning_time)
        )
    else:
        numbers = _on_stock_ages(table, grid, notes)
        covered = _usually_present(numbers, table.name, grid, notes)
        total = _total(numbers, covered, table.name, grid, notes)
        series = assumed_series("index", table.name, total, numbers, weight, block, covered, False, survey.timing)
    if np.isnan(series.total).all():
        notes.append(f"{table.name} has no usable year, and is left out.")
        return None
    return series


def assumed_series(
    kind: str,
    name: str,
    total: np.ndarray,
    numbers: np.ndarray,
    weight: np.ndarray,
    block: int,
    covered: np.ndarray,
    total_in_weight: bool,
    timing: float | None,
) -> Series:
    composition = np.nan_to_num(numbers) * covered
    return Series(
        name=name,
        total=np.where(total > 0, total, np.nan),
        cv=np.full(len(total), defaults.CV[kind]),
        composition=composition,
        sample_size=defaults.SAMPLE_SIZE[kind] * (composition.any(axis=1) & (covered.sum() > 1)),
        weight=weight,
        block=np.full(len(total), block),
        covered=covered,
        total_in_weight=total_in_weight,
        composition_in_weight=False,
        timing=timing,
    )


def _on_stock_ages(table: AgeTable, grid: Grid, notes: list[str]) -> np.ndarray:
    numbers = table.on(*grid)
    younger = [age for age in table.ages if age < grid.ages[0]]
    if younger:
        notes.append(f"{table.name}: age {spans(younger)} is younger than any in the catch, and is left out.")
    if table.ages[-1] > grid.ages[-1]:
        pooled = range(max(grid.ages[-1], table.ages[0]), table.ages[-1] + 1)
        old = table.on(grid.years, pooled)
        numbers[:, -1] = np.where(np.isnan(old).all(axis=1), np.nan, np.nansum(old, axis=1))
        notes.append(f"{table.name}: ages {spans(pooled)} are summed into the plus group.")
    return numbers


def _usually_present(numbers: np.ndarray, name: str, grid: Grid, notes: list[str]) -> np.ndarray:
    """A missing age costs that year its total, so an age that is missing in most years is better left out."""
    present = np.isfinite(numbers)
    years = present.sum(axis=0)
    covered = 2 * years > years.max()
    dropped = np.array(grid.ages)[~covered & (years > 0)]
    if len(dropped):
        notes.append(f"{name}: age {spans(dropped)} is missing in half the years or more, and is left out.")
    return covered


def _total(amounts: np.ndarray, covered: np.ndarray, name: str, grid: Grid, notes: list[str]) -> np.ndarray:
    total = amounts[:, covered].sum(axis=1)
    partial = np.array(grid.years)[np.isnan(total) & (amounts[:, covered] > 0).any(axis=1)]
    if len(partial):
        notes.append(f"{name}: some ages are missing in {spans(partial)}, so those years have a composition only.")
    return total
