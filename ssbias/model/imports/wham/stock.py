"""The years, ages, biology and seasons of an input, which with its series make a `Stock`."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.data.structure import BIOLOGY, Structure, Substock
from ssbias.model.imports.wham.numbers import curves_of
from ssbias.model.imports.wham.saved import SavedInput
from ssbias.model.imports.wham.series import FLEETS, INDICES, weights
from ssbias.model.imports.wham.translation import Translation, tidy
from ssbias.model.population.recruitment import CURVES

Fields = dict[str, Any]


def years_of(saved: SavedInput) -> Int[np.ndarray, " year"]:
    entry = saved.source["years"]
    years = entry.integers(saved.all_years, low=0, high=9999)
    if (np.diff(years) != 1).any():
        raise entry.error("should be consecutive years.")
    return years[: saved.size["year"]]


def ages_of(saved: SavedInput, notes: list[str]) -> Int[np.ndarray, " age"]:
    """To WHAM ages are only labels, and recruits always come from the spawners of the year before."""
    positions, labels = np.arange(saved.size["age"]), saved.source.get("ages.lab")
    texts = labels.strings(missing=True) if labels and labels.kind == "character" else []
    stated = [int(found[1]) for text in texts if (found := re.fullmatch(r"(\d{1,2})\+?", text or ""))]
    if not stated or stated[0] == 1 or not np.array_equal(stated, stated[0] + positions):
        return positions + 1
    if any(curve and CURVES[curve].uses_ssb for curve in curves_of(saved)):
        notes.append(
            f"Ages are counted from 1, not from {stated[0]}, since WHAM's recruits come from the spawners of the year "
            "before, whatever their age is called."
        )
        return positions + 1
    return positions + stated[0]


def build_stock(
    into: Translation,
    fleets: list[Fields],
    indices: list[Fields],
    blocks: list[SelectivityBlock],
    mortality: Float[np.ndarray, "stock region year age"],
) -> Stock:
    saved = into.saved
    lengths, fishing = saved.numbers("fracyr_seasons"), saved.flags("fleet_seasons")
    starts = np.cumsum([0.0, *lengths[:-1]])
    # Seasons make no difference to one stock in one region, if every fleet fishes in all.
    is_plain = mortality.shape[:2] == (1, 1) and fishing.all() and abs(lengths.sum() - 1) < 1e-9
    is_plain &= "extra_mortality" not in into.content

    for fleet, seasons in zip(fleets, fishing, strict=True):
        fleet |= {"timing": None, "seasons": None if seasons.all() else tuple(np.flatnonzero(seasons))}
    times, seasons = saved.numbers("fracyr_indices", missing=True).T, saved.positions("index_seasons", len(lengths))
    for index, within, season in zip(indices, times, seasons, strict=True):
        used = np.isfinite(index["total"]) | (index["sample_size"] > 0)
        timing = _timing(tidy(starts[season] + within.clip(min=0)), used)
        index |= {"timing": timing, "seasons": None if is_plain else (season,)}
    for group, entries in ((fleets, FLEETS), (indices, INDICES)):
        for series, region in zip(group, saved.positions(entries.regions, saved.size["region"]).tolist(), strict=True):
            series["region"] = region

    stocks = _stocks(into, mortality, starts)
    if is_plain:
        biology = {name: getattr(stocks[0], name) for name in BIOLOGY} | {"natural_mortality": mortality[0, 0]}
        biology["initial_numbers"] = None if stocks[0].initial_numbers is None else stocks[0].initial_numbers[0]
    else:
        biology = Structure(stocks, _distinct(saved.names("region_names", "region")), tuple(lengths)).as_fields()
    return Stock(
        name=Path(saved.data.file).stem,
        first_year=int(into.years[0]),
        first_age=int(into.ages[0]),
        fbar_ages=_fbar_ages(into),
        fleets=tuple(Series(**each) for each in fleets),
        indices=tuple(Series(**each) for each in indices),
        selectivity=tuple(blocks),
        **biology,
    )


def _timing(times: Float[np.ndarray, " year"], used: Bool[np.ndarray, " year"]) -> Any:
    """One number, unless it differs between years with data."""
    known = times[used] if used.any() else np.nan_to_num(times[:1]).clip(max=1)
    return float(known[0]) if (known == known[0]).all() else np.where(used, times, np.median(known))


def _stocks(
    into: Translation, mortality: Float[np.ndarray, "stock region year age"], starts: Float[np.ndarray, " season"]
) -> tuple[Substock, ...]:
    saved, always = into.saved, np.full(len(into.years), True)
    seasons, within = saved.positions("spawn_seasons", len(starts)).tolist(), saved.numbers("fracyr_SSB")
    guesses = tidy(np.exp(saved.par("log_N1").value) * saved.flags("NAA_where"), 6)
    are_numbers = (saved.integers("N1_model") != 1) & np.isfinite(guesses).all(axis=(1, 2))
    return tuple(
        Substock(
            name=name,
            home=into.homes[at],
            natural_mortality=mortality[at],
            maturity=saved.numbers("mature")[at],
            spawning_weight=weights(into, "waa_pointer_ssb", at, always),
            spawning_fraction=tidy(starts[seasons[at]] + within[:, at].clip(min=0)),
            spawning_season=seasons[at],
            initial_numbers=guesses[at] if are_numbers[at] else None,
        )
        for at, name in enumerate(_distinct(saved.names("stock_names", "stock")))
    )


def _distinct(names: list[str]) -> tuple[str, ...]:
    are_distinct = len({name.lower() for name in names}) == len(names)
    return tuple(name if are_distinct else f"{name} {number}" for number, name in enumerate(names, start=1))


def _fbar_ages(into: Translation) -> tuple[int, int]:
    ages = into.ages[into.saved.positions("Fbar_ages", len(into.ages))].tolist() or into.ages.tolist()
    first, last = min(ages), max(ages)
    if sorted(ages) != list(range(first, last + 1)):
        into.notes.append(f"Mean F is taken over all of ages {first}-{last}, whereas data$Fbar_ages lists only some.")
    return first, last
