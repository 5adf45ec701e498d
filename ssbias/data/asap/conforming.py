"""The nearest stock that an ASAP3 file can hold, and an account of the differences."""

from dataclasses import replace

import numpy as np

from ssbias.data.defaults import numbers_at_age
from ssbias.data.stock import SelectivityBlock, Series, Stock


def conform(stock: Stock) -> tuple[Stock, list[str], list[str]]:
    """The stock, remarks on differences that leave the model as it is, and the changes that do not."""
    remarks: list[str] = []
    changes: list[str] = []
    shift = 1 - stock.first_age
    if shift:
        remarks.append(f"ASAP3 counts ages from 1, so age {stock.first_age} is written as age 1.")
    if stock.initial_numbers is None or not all(series.initial_scale for series in stock.series):
        remarks.append("Starting values of numbers, F and catchability that the stock lacks are rough guesses.")
    if not stock.indices:
        remarks.append("ASAP3 needs an index, so a placeholder is written and flagged as not used.")
    if any(index.timing is None for index in stock.indices):
        remarks.append("Indices averaged over the year get month -1, which ASAP accepts but WHAM does not.")
    if any(block.form == "decreasing-logistic" for block in stock.selectivity):
        remarks.append("Decreasing-logistic selectivity gets option 4, which WHAM accepts but ASAP does not.")
    if any((np.isnan(fleet.total) & ~fleet.is_zero(stock.years)).any() for fleet in stock.fleets):
        remarks.append("ASAP3 has no blanks, so an unknown catch is written as 0.")
    fraction = stock.spawning_fraction
    if np.ptp(fraction):
        fraction = np.full_like(fraction, fraction.mean())
        changes.append(f"The spawning fraction differs by year; its mean, {fraction[0]:.4g}, is written.")

    blocks, indices = _own_blocks(stock, changes)
    fleets = [_in_fleet_units(fleet, changes) for fleet in stock.fleets]
    series = [*fleets, *indices]
    unmasked = [_unmasked(each, series, blocks, remarks, changes) for each in series]
    held = replace(
        stock,
        first_age=1,
        fbar_ages=(stock.fbar_ages[0] + shift, stock.fbar_ages[1] + shift),
        spawning_fraction=fraction,
        fleets=tuple(unmasked[: len(fleets)]),
        indices=tuple(unmasked[len(fleets) :]),
        selectivity=tuple(blocks),
    )
    return held, remarks, changes


def _own_blocks(stock: Stock, changes: list[str]) -> tuple[list[SelectivityBlock], list[Series]]:
    """The fleets' blocks followed by one for each index, and the indices that point to them."""
    last_of_fleets = max(fleet.block.max() for fleet in stock.fleets)
    blocks = list(stock.selectivity[: max(last_of_fleets + 1, len(stock.selectivity) - len(stock.indices))])
    indices = []
    for index in stock.indices:
        if np.ptp(index.block) or any(index.block[0] in other.block for other in stock.series if other is not index):
            changes.append(f"{index.name} shares or changes its selectivity block; it gets a copy of its first.")
        timing = index.timing
        if isinstance(timing, np.ndarray):
            timing = float(timing.mean())
            changes.append(f"The timing of {index.name} differs by year; its mean, {timing:.4g}, is written.")
        indices.append(replace(index, block=np.full_like(index.block, len(blocks)), timing=timing))
        blocks.append(stock.selectivity[index.block[0]])
    return blocks, indices


def _in_fleet_units(fleet: Series, changes: list[str]) -> Series:
    if fleet.timing is not None:
        changes.append(f"{fleet.name} fishes at one time of year; it is written as fishing all year.")
    if fleet.total_in_weight and not fleet.composition_in_weight:
        return fleet
    if not fleet.composition_in_weight:
        changes.append(f"{fleet.name} has totals in numbers; its weights are written as 1, so yields are in numbers.")
        return replace(fleet, weight=np.ones_like(fleet.weight), total_in_weight=True)
    changes.append(f"{fleet.name} has compositions in weight; they are converted to numbers.")
    in_numbers = replace(fleet, composition=numbers_at_age(fleet), composition_in_weight=False, timing=None)
    return _in_fleet_units(in_numbers, changes)


def _unmasked(
    series: Series, everyone: list[Series], blocks: list[SelectivityBlock], remarks: list[str], changes: list[str]
) -> Series:
    """WHAM ignores age ranges, so ages that a series does not cover get a selectivity of 0 in `blocks`."""
    if series.covered.all():
        return series
    hidden = set((np.flatnonzero(~series.covered) + 1).tolist())
    for number in np.unique(series.block):
        block = blocks[number]
        alike = all((other.covered == series.covered).all() for other in everyone if number in other.block)
        if block.form == "age-specific" and alike:
            initial = tuple(np.multiply(block.initial, series.covered))
            blocks[number] = SelectivityBlock(block.form, initial, tuple(sorted(hidden | set(block.fixed))))
            remarks.append(f"{series.name}: the ages that it does not cover have their selectivity fixed at 0.")
        else:
            changes.append(f"{series.name} covers only some ages, but block {number + 1} is written for all ages.")
    return replace(series, composition=series.composition * series.covered, covered=np.ones_like(series.covered))
