"""Values that are allowed, but look like a slip of units or a code for a missing value."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from ssbias.data.spans import spans
from ssbias.data.stock import Series, Stock

# Each lies well beyond what the published stocks that we know hold, given in brackets.
_MOST_CV = 4.0  # (2.35)
_MOST_MORTALITY = 5.0  # (1.36)
_MOST_SAMPLE_SIZE = 5000.0  # (200)
_MOST_JUMP = 200.0  # between one total and the next (62)
_MOST_WEIGHT_RATIO = 30.0  # between typical weights at the same age (4.5)
_CODES = (999, 9999, 99999, 999999, 999.9, 999.99, 9999.9, 9999.99)


def slips(stock: Stock) -> list[str]:
    """A question for each. Only values that a fit would use are looked at."""
    found = [
        f"{own.name}: {doubt}" if stock.structure else doubt for own in stock.biologies for doubt in _biology_slips(own)
    ]
    for label, series in zip(stock.series_labels, stock.series, strict=True):
        found += (f"In {label} ({series.name}), {doubt}" for doubt in _series_slips(stock, series))
    return found


def _biology_slips(stock: Stock) -> list[str]:
    mortality, found = stock.natural_mortality, []
    if (high := mortality > _MOST_MORTALITY).any():
        found.append(
            f"Natural mortality is {_told(stock, mortality, high)}, so next to no fish survive the year. "
            "Is it a percentage, or a code for a missing value? It should be a rate, such as 0.2."
        )
    if not mortality.any():
        found.append("Natural mortality is 0 at every age and in every year. Was it left out?")
    found += (f"The spawning weight {doubt}" for doubt in _uneven_weights(stock, stock.spawning_weight))
    return found


def _series_slips(stock: Stock, series: Series) -> Iterator[str]:
    observed, aged, size = np.isfinite(series.total), series.has_composition, series.sample_size
    if (high := observed & (series.cv > _MOST_CV)).any():
        yield (
            f"the CV is {_told(stock, series.cv, high)}, so those totals count for next to nothing. "
            "Is it a percentage or a standard error? A CV of 25% is written 0.25."
        )
    if aged.any() and (size[aged] < 1).all():
        yield f"the sample size is {_told(stock, size, aged)}, less than one fish. Is it a weight or a CV?"
    if (high := aged & ((size > _MOST_SAMPLE_SIZE) | np.isin(size, _CODES))).any():
        yield (
            f"the sample size is {_told(stock, size, high)}. Is it a count of fish, or a code for a missing value? "
            "It should be the effective sample size."
        )
    yield from _odd_totals(stock, series.total)
    if series.total_in_weight or series.composition_in_weight:
        weight = series.weight * series.covered * (observed | aged)[:, None]
        doubts = list(_uneven_weights(stock, weight)) or _unlike_spawning_weight(stock, weight)
        yield from (f"the weight {doubt}" for doubt in doubts)


def _odd_totals(stock: Stock, total: Float[np.ndarray, " year"]) -> Iterator[str]:
    coded = np.isin(total, _CODES)
    others = total[np.isfinite(total) & ~coded]
    # One such total among others of its size is chance.
    if coded.sum() > 1 or (coded.any() and others.size and not others.min() < total[coded][0] < others.max()):
        yield f"the total is {_told(stock, total, coded)}. Is it a code for a missing value? Leave it out, or write 0."
        total = np.where(coded, np.nan, total)
    observed = np.isfinite(total)
    jumps = np.exp(np.abs(np.diff(np.log(total[observed]))))
    if (large := jumps > _MOST_JUMP).any():
        years = spans(stock.years[observed][1:][large])
        yield f"the total changes {jumps.max():,.0f}-fold from the one before, in {years}. Do its units change?"


def _uneven_weights(stock: Stock, weight: Float[np.ndarray, "year age"]) -> Iterator[str]:
    """Weights far from those of other years. Only a whole year counts if they are light, as young fish can be."""
    log_weight = np.ma.log(weight)
    excess = log_weight - np.ma.median(log_weight, axis=0)
    limit = np.log(_MOST_WEIGHT_RATIO)
    heavy = (log_weight > np.ma.median(log_weight.max(axis=1)) + limit).filled(False)
    light = (np.ma.median(excess, axis=1) < -limit).filled(False)[:, None] & (weight > 0)
    if (odd := heavy | light).any():
        yield f"is {_told(stock, weight, odd)}, far from other years'. Do its units change, or is it a code?"


def _unlike_spawning_weight(stock: Stock, weight: Float[np.ndarray, "year age"]) -> list[str]:
    log_ratio = (np.ma.log(weight) - np.ma.log([own.spawning_weight for own in stock.biologies])).compressed()
    if not log_ratio.size or abs(np.median(log_ratio)) < np.log(_MOST_WEIGHT_RATIO):
        return []
    return [f"is about {np.exp(np.median(log_ratio)):.3g} times the spawning weight. Are they in the same units?"]


def _told(stock: Stock, values: Float[np.ndarray, " year *age"], chosen: Bool[np.ndarray, " year *age"]) -> str:
    """`10 to 25 in 1980-1983`."""
    extent = " to ".join(dict.fromkeys(f"{value:g}" for value in (values[chosen].min(), values[chosen].max())))
    return f"{extent} in {spans(stock.years[chosen.reshape(len(chosen), -1).any(axis=1)])}"
