"""Pooling a stock's oldest ages."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ssbias.data.defaults import catch_numbers, numbers_at_age
from ssbias.data.optional import SPAWNING_TABLES, given
from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.data.structure import Substock
from ssbias.errors import InputError


def with_plus_group(stock: Stock, age: int) -> Stock:
    """Pool `age` and older. Amounts are summed, and the rest averaged over each year's catch in numbers."""
    if not isinstance(age, Integral) or not stock.ages[1] <= age <= stock.ages[-1]:
        raise InputError(f"The plus group must be an age from {stock.ages[1]} to {stock.ages[-1]}, not {age!r}.")
    if age == stock.ages[-1]:
        return stock
    at = age - stock.first_age
    mix = _mix(catch_numbers(stock)[:, at:], np.ones_like(stock.maturity[:, at:]))
    notes = [f"Ages {age}-{stock.ages[-1]} are pooled into a plus group."]
    notes += [
        f"{series.name} covers only part of the plus group, but is compared with all of it."
        for series in stock.series
        if series.covered[at:].any() and not series.covered[at:].all()
    ]
    fbar_ages = (min(stock.fbar_ages[0], age), min(stock.fbar_ages[1], age))
    if fbar_ages != stock.fbar_ages:
        notes.append(f"Mean F is therefore taken over ages {fbar_ages[0]}-{fbar_ages[1]}.")
    if structure := stock.structure:
        stocks = (replace(own, **_pooled_biology(own, at, _mix_at_home(stock, own, mix))) for own in structure.stocks)
        biology = replace(structure, stocks=tuple(stocks)).as_fields()
    else:
        biology = _pooled_biology(stock, at, mix)
    before_spawning: dict[str, Any] = {
        field: _averaged(table, mix).clip(max=1) for field, table in given(stock, SPAWNING_TABLES).items()
    }
    return replace(
        stock,
        **biology,
        fbar_ages=fbar_ages,
        fleets=tuple(_pooled_series(fleet, at, mix) for fleet in stock.fleets),
        indices=tuple(_pooled_series(index, at, mix) for index in stock.indices),
        selectivity=tuple(_pooled_block(block, at) for block in stock.selectivity),
        notes=(*stock.notes, *notes),
        **before_spawning,
    )


def _pooled_biology(own: Stock | Substock, at: int, mix: np.ndarray) -> dict[str, Any]:
    return {
        "natural_mortality": _averaged(own.natural_mortality, mix),
        "maturity": _averaged(own.maturity, mix).clip(max=1),
        "spawning_weight": _averaged(own.spawning_weight, _mix(mix * own.maturity[:, at:], mix)),
        "initial_numbers": None if own.initial_numbers is None else _summed(own.initial_numbers, at),
    }


def _mix_at_home(stock: Stock, own: Substock, everywhere: np.ndarray) -> np.ndarray:
    """A catch is not known by stock, so that of a stock's home region stands for it."""
    caught = (numbers_at_age(fleet)[:, -everywhere.shape[1] :] for fleet in stock.fleets if fleet.region == own.home)
    return _mix(sum(caught, np.zeros_like(everywhere)), everywhere)


def _mix(numbers: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Each year's shares of the pooled ages. A year with no fish takes the shares of all years together."""
    usual = numbers.sum(axis=0) if numbers.any() else otherwise
    filled = np.where(numbers.any(axis=1, keepdims=True), numbers, usual)
    return filled / filled.sum(axis=1, keepdims=True)


def _averaged(values: np.ndarray, mix: np.ndarray) -> np.ndarray:
    at = values.shape[-1] - mix.shape[1]
    return np.concatenate([values[..., :at], (values[..., at:] * mix).sum(axis=-1, keepdims=True)], axis=-1)


def _summed(values: np.ndarray, at: int) -> np.ndarray:
    return np.add.reduceat(values, np.arange(at + 1), axis=-1)


def _pooled_series(series: Series, at: int, mix: np.ndarray) -> Series:
    own = _mix(numbers_at_age(series)[:, at:], mix)
    return replace(
        series,
        composition=_summed(series.composition * series.covered, at),
        weight=_averaged(series.weight, own),
        covered=_summed(series.covered, at) > 0,
        **_pooled_tables(series, at, own),
    )


def _pooled_tables(series: Series, at: int, mix: np.ndarray) -> dict[str, Any]:
    """Landings and discards keep their totals. The plus group has the observation weight of its youngest age."""
    pooled = {field: table[:, : at + 1] for field, table in given(series, ["observation_weight"]).items()}
    if (landed := series.landed_fraction) is not None:
        pooled["landed_fraction"] = _averaged(landed, mix).clip(max=1)
        for field, share in (("landed_weight", landed), ("discard_weight", 1 - landed)):
            pooled[field] = _averaged(getattr(series, field), _mix(mix * share[:, at:], mix))
    return pooled


def _pooled_block(block: SelectivityBlock, at: int) -> SelectivityBlock:
    if block.form != "age-specific":
        return replace(block, initial=tuple(min(value, at + 1) for value in block.initial))
    # An age held above 0 may be all that sets the curve's level, so the plus group inherits it.
    held = [block.initial[position - 1] for position in block.fixed if position > at]
    stays_fixed = any(held) or len(held) == len(block.initial) - at
    value = max(held if stays_fixed else block.initial[at:])
    fixed = [position for position in block.fixed if position <= at] + [at + 1] * stays_fixed
    return SelectivityBlock(block.form, (*block.initial[:at], value), tuple(fixed))
