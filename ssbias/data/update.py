"""Adding a year of data to a stock."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ssbias.data.defaults import implied_totals
from ssbias.data.spans import spans
from ssbias.data.stock import Series, Stock
from ssbias.data.table import Table, read_table
from ssbias.data.text import quoted
from ssbias.data.tidy.cells import name_key, other_columns, quantity_key
from ssbias.data.tidy.reader import read_tidy
from ssbias.data.tidy.writer import stock_to_frame
from ssbias.errors import InputError, suggestion
from ssbias.files import PathLike

_TOTALS = ("catch", "index")
_AT_AGE = ("catch_at_age", "index_at_age")
_OBSERVED = (*_TOTALS, *_AT_AGE)
_ROUNDING = 0.01


def with_rows(stock: Stock, source: PathLike | pd.DataFrame) -> Stock:
    """Tidy rows add years or revise values. In a new year, all but the observations repeat unless they are given."""
    table, old = read_table(source, ("quantity",), ("value",)), stock_to_frame(stock).assign(place="the earlier data")
    others = ", ".join(name for name in other_columns(table) if name not in old)
    notes = [f"These columns of the added rows are ignored: {others}."] * bool(others)
    new = _spread_over_ages(_rows(table, stock, old), old)
    added = range(stock.years[-1] + 1, new["year"].max() + 1)
    if skipped := sorted(set(added) - set(new["year"])):
        raise InputError(f"{table.source}: the data end in {stock.years[-1]}, and no row is for {skipped[0]}.")
    keys = [name for name in old if name not in ("value", "unit", "place")]
    rows = pd.concat([old, new], ignore_index=True)
    rows = rows[~rows.duplicated(keys, keep="last") | (rows.index >= len(old))]
    for year in added:
        repeated = _assumptions(rows[rows["year"] < year]).assign(year=year)
        given = pd.concat([rows, repeated]).duplicated(keys).to_numpy()[len(rows) :]
        rows = pd.concat([rows, repeated[~given]], ignore_index=True)
    merged = replace(read_table(rows.drop(columns="place")), source=table.source, places=tuple(rows["place"]))
    updated = _with_sums(stock, read_tidy(merged), new, notes)
    return replace(updated, name=stock.name, notes=(*stock.notes, *notes, *_notes(stock, updated, new)))


def _rows(table: Table, stock: Stock, old: pd.DataFrame) -> pd.DataFrame:
    """In the columns and the spelling of the old ones."""
    new = pd.DataFrame({"place": table.places})
    for name in old.columns.drop("place"):
        read, blank = (table.numbers, np.nan) if pd.api.types.is_numeric_dtype(old[name]) else (table.texts, "")
        new[name] = read(name) if table.find(name) or name in ("quantity", "year", "value") else blank
    names = old.loc[old["quantity"].isin(_TOTALS), "series"].unique()
    known = {name_key(name): name for name in ("", *names)} | dict(zip(stock.series_labels, names, strict=True))
    for row, (series, year, age) in enumerate(new[["series", "year", "age"]].itertuples(index=False)):
        if name_key(series) not in known:
            raise InputError(f"{table.where(row)}: there is no series {quoted(series)}. {suggestion(series, names)}")
        if not (year.is_integer() and stock.first_year <= year <= 9999):
            raise InputError(f"{table.where(row)}: the row needs a year, from {stock.first_year} on.")
        if not (np.isnan(age) or age in stock.ages):
            raise InputError(f"{table.where(row)}: the model's ages are {spans(stock.ages)}, so it has no {age:g}.")
    new = new.assign(quantity=new["quantity"].map(quantity_key), series=new["series"].map(name_key).map(known))
    if "region" in old:  # a series stays where it is
        regions = old[old["quantity"].isin(_TOTALS)].groupby("series")["region"].first()
        new["region"] = new["series"].map(regions).fillna(new["region"])
    return new.astype({"year": "Int64", "age": "Int64"})


def _spread_over_ages(new: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """An assumption without an age is for all ages, and so must replace the old row of each that is not given."""
    ages = old.loc[old["age"].notna() & ~old["quantity"].isin(_OBSERVED), ["quantity", "age"]].drop_duplicates()
    for_all = new["age"].isna() & new["quantity"].isin(ages["quantity"])
    named, spread = new[~for_all], new[for_all].drop(columns="age").merge(ages, on="quantity")
    keys = [name for name in new if name not in ("value", "unit", "place")]
    is_named = spread.merge(named[keys].drop_duplicates(), on=keys, how="left", indicator=True)["_merge"] == "both"
    return pd.concat([named, spread[~is_named.to_numpy()]], ignore_index=True)


def _assumptions(rows: pd.DataFrame) -> pd.DataFrame:
    """The latest of each. A CV beside no total, and a sample size of 0, only stand in for none."""
    rows = rows[rows["year"].notna()].sort_values("year", kind="stable")
    seen = rows[rows["quantity"].isin(_TOTALS) & (rows["value"] > 0)].set_index(["series", "year"]).index
    stands_in = (rows["quantity"] == "cv") & ~rows.set_index(["series", "year"]).index.isin(seen)
    stands_in |= (rows["quantity"] == "sample_size") & (rows["value"] == 0)
    ranked = pd.concat([rows[stands_in], rows[~stands_in & ~rows["quantity"].isin(_OBSERVED)]])
    return ranked.drop_duplicates(
        [name for name in rows if name not in ("year", "value", "unit", "place")], keep="last"
    )


def _with_sums(stock: Stock, updated: Stock, new: pd.DataFrame, notes: list[str]) -> Stock:
    """Where the earlier totals are sums of the values at age, so are those of the years that the rows give at age."""
    series, is_added = list(updated.series), updated.years > stock.years[-1]
    for at, (old, own) in enumerate(zip(stock.series, updated.series, strict=True)):
        rows = new[new["series"] == own.name]
        aged = rows.loc[rows["quantity"].isin(_AT_AGE) & (rows["value"] >= 0), ["year", "age"]]
        whole = aged[aged["age"].isin(stock.ages[own.covered])].groupby("year").size() == own.covered.sum()
        chosen = np.where(is_added, np.isin(updated.years, whole.index[whole]), own.total > 0)
        chosen &= np.isin(updated.years, np.setdiff1d(aged["year"], rows.loc[rows["quantity"].isin(_TOTALS), "year"]))
        if _has_sums(old) and (chosen := chosen & own.has_composition & ~_are_shares(own, old)).any():
            series[at] = replace(own, total=np.where(chosen, implied_totals(own), own.total))
            notes.append(f"{own.name}: the total of {spans(updated.years[chosen])} is summed from the values at age.")
    return replace(updated, fleets=tuple(series[: len(stock.fleets)]), indices=tuple(series[len(stock.fleets) :]))


def _has_sums(series: Series) -> bool:
    both = (series.total > 0) & series.has_composition
    return bool(both.any()) and np.allclose(implied_totals(series)[both], series.total[both], rtol=_ROUNDING, atol=0)


def _are_shares(series: Series, old: Series) -> Bool[np.ndarray, " year"]:
    """The years that add up to 1 or 100, as none did before."""
    sums, earlier = series.composition.sum(axis=1), old.composition.sum(axis=1)[old.has_composition]
    is_round = np.isclose(sums[:, None], [1, 100], rtol=2 * _ROUNDING).any(axis=1)
    return is_round & ((sums < earlier.min()) | (sums > earlier.max()))


def _notes(stock: Stock, updated: Stock, new: pd.DataFrame) -> list[str]:
    notes, count = [], len(stock.years)
    if revised := sorted(set(new["year"]) & set(stock.years)):
        notes.append(f"Some data of {spans(revised)} were revised.")
    if added := spans(updated.years[count:]):
        notes.append(f"Data were added for {added}. Biology, weights and precisions that were not given repeat.")
        for label, series in zip(updated.series_labels, updated.series, strict=True):
            if series.has_composition[count:].any() and np.isnan(series.total[count:]).all():
                notes.append(f"{label.capitalize()} has values at age in {added}, but no total.")
    return notes
