"""The parameters on which no data bear, once some observations are hidden."""

from collections import defaultdict
from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import Bool, Int

from ssbias.data.stock import Stock
from ssbias.model.observations.observation import Observation
from ssbias.model.parameters.catalogue import Catalogue, Flags
from ssbias.model.parameters.labels import Place
from ssbias.model.parameters.links import is_nothing

Coverage = Bool[np.ndarray, "series year"]


def coverage(stock: Stock, observations: Iterable[Observation]) -> Coverage:
    """Where any of these has a value."""
    covered = np.zeros((len(stock.series), len(stock.years)), dtype=bool)
    for each in jax.device_get(list(observations)):
        if each.is_of_series(stock):
            covered[list(each.series)] |= each.used
    return covered


def idle_elements(stock: Stock, catalogue: Catalogue, observations: Iterable[Observation], last_year: int) -> Flags:
    """Those that act only after `last_year`, or only on data that are not among these. States are never idle."""
    by_owner: dict[str, list[Observation]] = defaultdict(list)
    for each in observations:
        for owner in {"", f"{each.kind}s", each.plural, *["catchability"] * each.sets_scale}:
            by_owner[owner].append(each)
    covered = {owner: coverage(stock, own) for owner, own in by_owner.items()}
    # A fleet's selectivity shapes the stock whether or not its catch is seen.
    acting = covered[""] | np.outer(_fishes(stock, catalogue), stock.years <= last_year)
    blocks = {at + 1 for series, years in zip(stock.series, acting, strict=True) for at in series.block[years]}
    rows = {label: row for row, label in enumerate(stock.series_labels)}

    def is_idle(owner: str, place: Place) -> bool:
        if "block" in place:
            return place["block"] not in blocks
        if owner == "fishing" or place.get("series") not in rows:
            return False
        years = covered.get(owner, covered[""])[rows[str(place["series"])]]
        return not (years[year - stock.first_year] if isinstance(year := place.get("year"), int) else years.any())

    served = zip(catalogue.owners, catalogue.served, strict=True)
    unseen = np.array([all(is_idle(owner, place) for place in places) for owner, places in served])
    later = catalogue.select(role="mean", year=stock.years[stock.years > last_year])
    for each in by_owner[""]:
        unread = stock.first_year + each.steps[~np.asarray(each.used).any(axis=0)]
        later |= catalogue.select(f"{each.kind} error", "spread", series=each.labels(stock), year=unread)
    return catalogue.in_whole_ties((unseen | later) & (catalogue.roles != "state"))


def unintegrated(catalogue: Catalogue, years: Int[np.ndarray, " hidden"]) -> list[str]:
    """A caution if states of these hidden years do not integrate out."""
    if not (families := dict.fromkeys(catalogue.families[catalogue.is_edited & catalogue.select(year=years)])):
        return []
    return [
        f"Some of {', '.join(families)} are held, tied or penalised in the years that are left out. Their density "
        "still bears on the spread of their process, so the result is not quite that of a shorter series."
    ]


def _fishes(stock: Stock, catalogue: Catalogue) -> Bool[np.ndarray, " series"]:
    """True of each fleet, unless its F is held at 0 throughout."""
    at_zero = ~catalogue.is_estimated & is_nothing(catalogue.start)
    rates = (catalogue.select("fishing", "mean", series=[label]) for label in stock.series_labels[: len(stock.fleets)])
    return np.array([not (own.any() and at_zero[own].all()) for own in rates] + [False] * len(stock.indices))
