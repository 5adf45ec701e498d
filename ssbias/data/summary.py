"""What was read, what counts as missing and what was ignored, as plain data and sentences."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from jaxtyping import Bool

from ssbias.data.at_age import observed_numbers
from ssbias.data.slips import slips
from ssbias.data.spans import spans
from ssbias.data.stock import Series, Stock


def describe(
    stock: Stock,
    unknown: Bool[np.ndarray, "fleet year"] | None = None,
    at_age: Collection[int] = (),
    aggregate: Collection[int] = (),
) -> dict[str, Any]:
    """Values that JSON can hold. `missing`, `cautions` and `notes` are lists of sentences.

    `unknown` marks the catches that a model takes as unknown; by default, all that have no total. `at_age` and
    `aggregate` are the positions of the series that it fits in those ways, and so with errors that it estimates.
    """
    rows, missing = [], list[str]()
    for at, (label, series) in enumerate(zip(stock.series_labels, stock.series, strict=True)):
        row, gaps = _series(stock, label, series), _gaps(stock, series)
        if at in at_age:
            seen = observed_numbers(stock, at)[:, series.covered] > 0
            row |= {"years": spans(stock.years[seen.any(axis=1)]), "totals": None, "compositions": None}
            row |= {"total_unit": None}
            gaps = _gaps_at_age(stock, seen)
        rows.append(row | ({"median_cv": None, "median_sample_size": None} if at in (*at_age, *aggregate) else {}))
        missing += (f"{label} ({series.name}): {gap}" for gap in gaps)
    return {
        "name": stock.name,
        "years": stock.years[[0, -1]].tolist(),
        "ages": stock.ages[[0, -1]].tolist(),
        "fbar_ages": [int(age) for age in stock.fbar_ages],
        "series": rows,
        "selectivity": [
            {"block": number, "form": block.form, "initial": list(block.initial), "fixed": list(block.fixed)}
            for number, block in enumerate(stock.selectivity, 1)
        ],
        "missing": missing,
        "cautions": [*slips(stock), *_cautions(stock), *_unknown_catches(stock, unknown)],
        "notes": [*_places(stock), *stock.notes],
    }


def _places(stock: Stock) -> Iterator[str]:
    if not (structure := stock.structure):
        return
    yield f"There are {structure}."
    for at, (label, name) in enumerate(zip(structure.region_labels, structure.regions, strict=True)):
        homed = zip(structure.stock_labels, structure.stocks, strict=True)
        within = [f"the spawners of {stock} ({own.name})" for stock, own in homed if own.home == at]
        within += (series for series, each in zip(stock.series_labels, stock.series, strict=True) if each.region == at)
        yield f"{label.capitalize()} ({name}) has {', '.join(within) or 'no spawners, fleets or indices'}."


def _series(stock: Stock, label: str, series: Series) -> dict[str, Any]:
    observed, aged = np.isfinite(series.total), series.has_composition
    return {
        "label": label,
        "name": series.name,
        "years": spans(stock.years[observed | aged]),
        "ages": spans(stock.ages[series.covered]),
        "totals": int(observed.sum()),
        "compositions": int(aged.sum()),
        "total_unit": "weight" if series.total_in_weight else "numbers",
        "composition_unit": "weight" if series.composition_in_weight else "numbers",
        "timing": None if series.timing is None else float(np.median(series.timing)),
        "median_cv": float(np.median(series.cv[observed])) if observed.any() else None,
        "median_sample_size": float(np.median(series.sample_size[aged])) if aged.any() else None,
        "blocks": (np.unique(series.block) + 1).tolist(),
    }


def _gaps(stock: Stock, series: Series) -> Iterator[str]:
    observed, aged = np.isfinite(series.total), series.has_composition
    positive = series.composition[:, series.covered] > 0
    if not observed.all():
        yield f"no positive total in {spans(stock.years[~observed])}."
    if not positive.any() or series.covered.sum() == 1:
        yield "no compositions."
        return
    count = positive.sum(axis=1)
    reasons = {
        "no composition": observed & (count == 0),
        "the composition has only one positive age, and is not used,": count == 1,
        "the composition has no sample size, and is not used,": (count > 1) & ~aged,
    }
    yield from (f"{reason} in {spans(stock.years[years])}." for reason, years in reasons.items() if years.any())
    if not positive[aged].all():
        yield f"{(~positive[aged]).sum()} of the {positive[aged].size} values in the compositions used are zero."


def _gaps_at_age(stock: Stock, seen: Bool[np.ndarray, "year _covered"]) -> Iterator[str]:
    sampled = seen.any(axis=1)
    if not sampled.all():
        yield f"no numbers at age in {spans(stock.years[~sampled])}."
    if not seen[sampled].all():
        yield f"{(~seen[sampled]).sum()} of the {seen[sampled].size} numbers at age in its years are zero or missing."


def _cautions(stock: Stock) -> Iterator[str]:
    if not any(np.isfinite(index.total).any() for index in stock.indices):
        yield "There is no index of abundance, so recent stock size will be poorly determined."
    if not all((own.maturity * own.spawning_weight).any(axis=1).all() for own in stock.biologies):
        yield "SSB is zero in some years, as no age has both maturity and weight."


def _unknown_catches(stock: Stock, unknown: Bool[np.ndarray, "fleet year"] | None) -> Iterator[str]:
    unknown = np.isnan([fleet.total for fleet in stock.fleets]) if unknown is None else unknown
    for fleet, years in zip(stock.fleets, unknown, strict=True):
        if years.any():
            yield (
                f"{fleet.name} has no catch total in {spans(stock.years[years])}. That is read as unknown, not as a "
                "closed fishery, unless data.closed says so."
            )
