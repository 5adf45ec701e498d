"""Fleets and indices. WHAM's likelihood reads the observations from `obsvec`, and so do we."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ssbias.data.defaults import CV, filled_weights
from ssbias.data.spans import spans
from ssbias.model.imports.wham.compositions import CompositionEntries, read_compositions
from ssbias.model.imports.wham.translation import Translation, tidy

_IN_WEIGHT = 1  # WHAM's code for units; the other is numbers
_ABSENT = -1


class SeriesEntries(NamedTuple):
    """What WHAM calls the entries of one kind of series."""

    kind: str
    names: str
    total: str
    used: str
    kept: str
    sigma: str
    scale: str
    weights: str
    blocks: str
    regions: str
    compositions: CompositionEntries


FLEETS = SeriesEntries(
    "fleet",
    "fleet_names",
    "agg_catch",
    "use_agg_catch",
    "keep_C",
    "agg_catch_sigma",
    "log_catch_sig_scale",
    "waa_pointer_fleets",
    "selblock_pointer_fleets",
    "fleet_regions",
    CompositionEntries(
        "fleets", "catch_paa", "use_catch_paa", "keep_Cpaa", "catch_Neff", "age_comp_model_fleets", "catch_paa_pars"
    ),
)
INDICES = SeriesEntries(
    "index",
    "index_names",
    "agg_indices",
    "use_indices",
    "keep_I",
    "agg_index_sigma",
    "log_index_sig_scale",
    "waa_pointer_indices",
    "selblock_pointer_indices",
    "index_regions",
    CompositionEntries(
        "indices", "index_paa", "use_index_paa", "keep_Ipaa", "index_Neff", "age_comp_model_indices", "index_paa_pars"
    ),
)


def read_series(
    into: Translation, entries: SeriesEntries, unselected: Bool[np.ndarray, "block age"]
) -> list[dict[str, Any]]:
    """For each series, the fields of a `Series` but for its place and time."""
    saved, is_fleet = into.saved, entries is FLEETS
    for name in (entries.used, entries.compositions.used):
        if saved.data[name].numbers(None, None)[len(into.years) :].any():
            raise saved.data[name].error("uses years that years_use leaves out, which ssbias cannot follow.")
    blocks = saved.positions(entries.blocks, saved.size["block"]).T
    compositions = read_compositions(into, entries.compositions, entries.kind, unselected[blocks])
    stated = saved.numbers(entries.total, missing=True)
    logs = observed(into, entries.total, entries.used, entries.kept, np.log(stated))
    totals = np.where(np.isclose(np.exp(logs), stated, rtol=1e-12, atol=0), stated, np.exp(logs))
    count = saved.size[entries.kind]
    in_weight = np.full(count, True) if is_fleet else saved.integers("units_indices") == _IN_WEIGHT
    aged_in_weight = np.full(count, False) if is_fleet else saved.integers("units_index_paa", -9) == _IN_WEIGHT

    series = []
    for at, name in enumerate(saved.names(entries.names, entries.kind)):
        total, (composition, sample_size) = totals[:, at], compositions[at]
        weighed = (np.isfinite(total) & in_weight[at]) | ((sample_size > 0) & aged_in_weight[at])
        series.append(
            {
                "name": name,
                "total": total,
                "cv": _cv(into, entries, at, np.isfinite(total)),
                "composition": composition,
                "sample_size": sample_size,
                "weight": weights(into, entries.weights, at, weighed),
                "block": blocks[at],
                "covered": np.full(len(into.ages), True),
                "total_in_weight": bool(in_weight[at]),
                "composition_in_weight": bool(aged_in_weight[at]),
                "zero_years": tuple(into.years[np.isnan(total) & (stated[:, at] == 0) & is_fleet]),
            }
        )
    return series


def observed(
    into: Translation, name: str, used: str, kept: str, stated: Float[np.ndarray, "year series"]
) -> Float[np.ndarray, "year series"]:
    """What `obsvec` holds for a table of observations, and NaN where none is used."""
    saved = into.saved
    vector, is_used = saved.numbers("obsvec", missing=True), saved.flags(used)
    positions = saved.integers(kept, low=_ABSENT, missing=_ABSENT)
    values = np.where(is_used, np.append(vector, np.nan)[positions.clip(max=len(vector))], np.nan)
    if (lacking := is_used & ~np.isfinite(values)).any():
        at = ", ".join(map(str, np.argwhere(lacking)[0] + 1))
        raise saved.data[used].error(f"is 1 at [{at}], where obsvec has no value. Run wham:::set_osa_obs(input).")
    if stale := (is_used & ~np.isclose(values, stated, rtol=1e-9)).sum():
        into.notes.append(
            f"data${name} differs from data$obsvec in {stale} of its values. WHAM fits obsvec, and so does ssbias. "
            "To make the edit count, run wham:::set_osa_obs(input)."
        )
    return values


def weights(
    into: Translation, pointers: str, at: int, needed: Bool[np.ndarray, " year"]
) -> Float[np.ndarray, "year age"]:
    """Where no likelihood needs them, inputs may hold anything."""
    tables, entry = into.saved.numbers("waa", missing=True), into.saved.data[pointers]
    stated: Int[np.ndarray, " _series"] = entry.integers(None, missing=0)
    if not (at < len(stated) and 1 <= stated[at] <= len(tables)):
        if needed.any():
            raise entry.error(f"should point at one of the {len(tables)} tables in waa at [{at + 1}].")
        return np.ones(tables.shape[1:])
    table = tables[stated[at] - 1]
    if (unknown := needed & ~(table >= 0).all(axis=1)).any():
        raise into.saved.data["waa"].error(f"is NA or negative in table {stated[at]}, in {spans(into.years[unknown])}.")
    return filled_weights(table)


def _cv(into: Translation, entries: SeriesEntries, at: int, used: Bool[np.ndarray, " year"]) -> np.ndarray:
    """A multiplier that is held becomes part of the CVs."""
    saved, label = into.saved, f"{entries.kind} {at + 1}"
    sigma, scale = saved.numbers(entries.sigma, missing=True)[:, at], saved.par(entries.scale)[at]
    if not scale.is_free:
        sigma = sigma * np.exp(scale.value)
    elif used.any():
        into.content.setdefault("observation", {}).setdefault("estimate_error", []).append(label)
        into.bind("error_multiplier", scale, series=label)
    cv = np.sqrt(np.expm1(sigma**2))
    proper = (sigma > 0) & (cv > 0) & np.isfinite(cv)
    if (wrong := used & ~proper).any():
        raise saved.data[entries.sigma].error(f"should be between 0 and 26 for {label} in {spans(into.years[wrong])}.")
    return np.asarray(tidy(np.where(proper, cv, CV[entries.kind])))
