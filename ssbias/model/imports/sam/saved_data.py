"""The `data` and `conf` of a fit that SAM saved."""

import numpy as np

from ssbias.data.ices.files import AgeTable
from ssbias.data.ices.sam_data import Fleet, SamData
from ssbias.data.limits import check_count
from ssbias.data.r.entry import Entry
from ssbias.model.imports.sam.settings import Setting

_TABLES = {"mo": "propMat", "sw": "stockMeanWeight", "nm": "natMor", "pf": "propF", "pm": "propM"}
_TABLES |= {"cw": "catchMeanWeight", "lf": "landFrac", "lw": "landMeanWeight", "dw": "disMeanWeight"}
_READ = ("fleetTypes", "years", "aux", "logobs", "weight", "sampleTimes", "sampleTimesStart", "sampleTimesEnd")
# The first follow from the rest, and the others act only through what is refused.
_IMPLIED = ("noFleets", "noYears", "nobs", "minAgePerFleet", "maxAgePerFleet", "fleetCovarianceSize", "idx1", "idx2")
_IDLE = ("idxCor", "minWeek", "maxWeek", "sumKey", "TAC", "Mcovariate", "auxData")
_CATCH, _SURVEY, _WITHOUT_AGES = 0, 2, 3
_UNBUILT_FLEETS = {1: "catches with effort", 5: "tags", 6: "surveys of a stock's components", 7: "summed catches"}


def settings_of(conf: Entry) -> dict[str, Setting]:
    return {name: _setting(entry) for name, entry in conf.items() if entry.kind != "null"}


def data_of(data: Entry, first_age: int, name: str) -> SamData:
    types = data["fleetTypes"].integers(None)
    check_count(len(types), "indices", name)
    for at, code in enumerate(types.tolist(), start=1):
        if code not in (_CATCH, _SURVEY, _WITHOUT_AGES):
            what = _UNBUILT_FLEETS.get(code, "a kind of data")
            raise data["fleetTypes"].error(f"is {code} for fleet {at}, which stands for {what} that ssbias cannot fit.")
    if types[:1].tolist() != [_CATCH] or (np.diff(types != _CATCH).sum() > 1):
        raise data["fleetTypes"].error("must list the catches first.")
    for key, entry in data.items():
        if entry.size and key not in (*_READ, *_IMPLIED, *_IDLE, *_TABLES.values()):
            what = "correlations given with the observations" if key == "corList" else "data"
            raise entry.error(f"holds {what} that ssbias cannot use.")

    aux = data["aux"].numbers(None, None, missing=True)[:, :3]
    if aux.shape[1] < 3 or not ((np.abs(aux) < 10_000) & (aux % 1 == 0)).all():
        raise data["aux"].error("must give each observation's year, fleet and age.")
    with np.errstate(over="ignore"):
        observed = np.exp(data["logobs"].numbers(len(aux), missing=True))
    weights = data["weight"].numbers(len(aux), missing=True) if data.get("weight") else np.full(len(aux), np.nan)
    named = data.attribute("fleetNames")
    names = named.strings(len(types)) if named and named.size == len(types) else [""] * len(types)
    fleets = []
    for at, timing in enumerate(_timings(data, types)):
        own, called = aux[:, 1] == at + 1, names[at] or f"fleet {at + 1} of SAM"
        if not own.any() or (aux[own, 2] < 0).any() != (types[at] == _WITHOUT_AGES):
            raise data["aux"].error(f"has no observations that suit the type of fleet {at + 1}.")
        used = np.where(np.isnan(observed), np.nan, weights)[own]  # that of a missing value only overrides a link
        used = np.where(weights[own] > 0, weights[own], used)
        table, weight = (_table(called, aux[own].astype(int), each, data) for each in (observed[own], used))
        fleets.append(Fleet(table, timing, None if np.isnan(used).all() else weight))
    given = {kind: entry for kind, key in _TABLES.items() if (entry := data.get(key)) and entry.size}
    tables = {kind: _by_year(entry, first_age, int(aux[:, 0].min())) for kind, entry in given.items()}
    if lacking := [_TABLES[kind] for kind in ("mo", "sw", "nm", "cw") if kind not in tables]:
        raise data.error(f"lacks {lacking[0]}.")
    return SamData(name, fleets, tables)


def _setting(entry: Entry) -> Setting:
    if not entry.size:
        return np.zeros(0)
    if entry.kind == "character" or "factor" in entry.classes:
        return np.array([word or "NA" for word in entry.strings(entry.size, missing=True)])
    return np.atleast_1d(entry.numbers(missing=True))


def _timings(data: Entry, types: np.ndarray) -> list[float | None]:
    is_catch = types == _CATCH
    if data.get("sampleTimesStart"):
        start, end = (data[key].numbers(len(types)) for key in ("sampleTimesStart", "sampleTimesEnd"))
        if np.where(is_catch, (start != 0) | (end != 1), start != end).any():
            raise data["sampleTimesEnd"].error("must have catches last all year, and each survey take one moment.")
    else:
        start = data["sampleTimes"].numbers(len(types))
    return [None if catch else float(time) for catch, time in zip(is_catch, start, strict=True)]


def _table(name: str, places: np.ndarray, values: np.ndarray, data: Entry) -> AgeTable:
    years, ages = (range(own.min(), own.max() + 1) for own in (places[:, 0], places[:, 2]))
    for span, what in ((years, "years"), (ages, "ages")):
        check_count(len(span), what, name)
    if len(np.unique(places, axis=0)) < len(places):
        raise data["aux"].error(f"has two observations of {name} for one year and age.")
    table = np.full((len(years), len(ages)), np.nan)
    table[places[:, 0] - years[0], places[:, 2] - ages[0]] = values
    return AgeTable(name, years, ages, table)


def _by_year(entry: Entry, first_age: int, first_year: int) -> list[AgeTable]:
    """A table for each fleet. SAM's likelihood goes by position, from the first year and age."""
    values = entry.numbers(missing=True)
    if values.ndim not in (2, 3):
        raise entry.error("must be a table by year and age.")
    years, ages = range(first_year, first_year + len(values)), range(first_age, first_age + values.shape[1])
    return [AgeTable(entry.path, years, ages, own) for own in np.moveaxis(np.atleast_3d(values), 2, 0)]
