"""What a model needs and some formats do not say: precision, reporting ages, selectivity and starting values."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from ssbias.data.stock import SelectivityBlock, Series, Stock

CV = {"fleet": 0.1, "index": 0.3}
SAMPLE_SIZE = {"fleet": 100.0, "index": 50.0}
TYPICAL_F = 0.3
# Catchability absorbs the level of an index's selectivity. Holding the likely peak below 1 leaves room for another
# age to turn out higher, where holding it at 1 would push that age onto its bound.
_PEAK = 0.5

SELECTIVITY_NOTE = (
    "Selectivity is assumed logistic for fleets. For an index it is estimated at each age covered, relative to the "
    f"best-sampled age, which is held at {_PEAK}; without compositions it is 1 at those ages."
)


def numbers_at_age(series: Series) -> Float[np.ndarray, "year age"]:
    """A series' composition as numbers that add up to its total; zeros in years that lack either."""
    return _as_numbers(series) * _ratio(np.nan_to_num(series.total), implied_totals(series))[:, None]


def implied_totals(series: Series) -> Float[np.ndarray, " year"]:
    """What the values at age add up to, in the totals' unit."""
    return (_as_numbers(series) * (series.weight if series.total_in_weight else 1)).sum(axis=1)


def _as_numbers(series: Series) -> Float[np.ndarray, "year age"]:
    amounts = series.composition * series.covered
    return _ratio(amounts, series.weight) if series.composition_in_weight else amounts


def filled_weights(weight: Float[np.ndarray, "year age"]) -> Float[np.ndarray, "year age"]:
    """Missing or negative weights replaced by their age's mean: a model predicts fish even where none were weighed."""
    known = weight > 0
    return np.where(weight >= 0, weight, _ratio(np.where(known, weight, 0).sum(axis=0), known.sum(axis=0)))


def catch_numbers(stock: Stock) -> Float[np.ndarray, "year age"]:
    return np.sum([numbers_at_age(fleet) for fleet in stock.fleets], axis=0)


def rough_numbers(stock: Stock, years: Bool[np.ndarray, " year"] | None = None) -> Float[np.ndarray, " age"]:
    """The steady population that yields the mean catch of `years`, by Pope's (1972) cohort analysis."""
    catch = catch_numbers(stock)
    aged = catch.any(axis=1)
    chosen = aged & years if years is not None and (aged & years).any() else aged
    mean = catch[chosen].mean(axis=0) if chosen.any() else np.ones(len(stock.ages))
    mean = np.maximum(mean, 1e-6 * mean.max())
    mortality = np.mean([own.natural_mortality.mean(axis=0) for own in stock.biologies], axis=0)
    mortality = mortality.clip(max=5)  # an absurd M must not overflow a guess
    numbers = np.empty_like(mean)
    survivors = mean[-1] * (1 + mortality[-1] / TYPICAL_F)  # as many join the plus group as die in it
    numbers[-1] = survivors / -np.expm1(-TYPICAL_F - mortality[-1])
    for age in reversed(range(len(mean) - 1)):
        survivors = numbers[age] = survivors * np.exp(mortality[age]) + mean[age] * np.exp(mortality[age] / 2)
    return numbers


def with_default_fbar(stock: Stock) -> Stock:
    """Report F over the ages that make up the middle half of the catch's weight."""
    weight = np.sum([numbers_at_age(fleet) * fleet.weight for fleet in stock.fleets], axis=(0, 1))
    share = np.cumsum(weight if weight.any() else np.ones_like(weight))
    first, last = stock.ages[np.searchsorted(share / share[-1], [0.25, 0.75])].tolist()
    note = f"Mean F is taken over ages {first}-{last}, which make up the middle half of the catch's weight."
    return replace(stock, fbar_ages=(first, last), notes=(*stock.notes, note))


def flat_selectivity(n_ages: int) -> SelectivityBlock:
    return SelectivityBlock("age-specific", (1.0,) * n_ages, tuple(range(1, n_ages + 1)))


def with_default_selectivity(stock: Stock) -> Stock:
    """Give every block a curve that suits the series using it. Flat-topped fleets anchor the scale of old ages."""
    blocks = list(stock.selectivity)
    for fleet in stock.fleets:
        for block in np.unique(fleet.block):
            blocks[block] = _fleet_curve(stock, fleet, fleet.block == block)
    for index in stock.indices:
        blocks[index.block[0]] = _index_curve(stock, index)
    return replace(stock, selectivity=tuple(blocks), notes=(*stock.notes, SELECTIVITY_NOTE))


def _relative_catchability(stock: Stock, series: Series, years: np.ndarray) -> Float[np.ndarray, " age"]:
    amounts = series.composition * series.covered
    numbers = (_ratio(amounts, series.weight) if series.composition_in_weight else amounts)[years]
    shares = _ratio(numbers, numbers.sum(axis=1, keepdims=True)).sum(axis=0)
    catchability = shares / rough_numbers(stock, years)
    return _ratio(catchability, catchability.max())


def _fleet_curve(stock: Stock, fleet: Series, years: np.ndarray) -> SelectivityBlock:
    n_ages, aged = len(stock.ages), years & fleet.has_composition
    if not aged.any() or n_ages < 3:  # nothing, or too little, to estimate two parameters from
        return flat_selectivity(n_ages)
    half_selected = np.argmax(_relative_catchability(stock, fleet, aged) >= 0.5) + 0.5
    return SelectivityBlock("logistic", (float(half_selected), 0.5))


def _index_curve(stock: Stock, index: Series) -> SelectivityBlock:
    positions = np.arange(1, len(stock.ages) + 1)
    if not index.has_composition.any():
        return SelectivityBlock("age-specific", tuple(index.covered), tuple(positions))
    relative = _relative_catchability(stock, index, index.has_composition)
    fixed = ~index.covered | (positions == relative.argmax() + 1)
    initial = index.covered * np.maximum(_PEAK * relative, 0.01).round(3)
    return SelectivityBlock("age-specific", tuple(initial), tuple(positions[fixed]))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)
