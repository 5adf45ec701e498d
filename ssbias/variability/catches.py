"""Catch at age from a table: a column an age, or rows of year, age and catch."""

import re

import numpy as np
import pandas as pd

from ssbias.data.limits import check_count
from ssbias.data.table import Table, read_table
from ssbias.data.text import parse_number, quoted
from ssbias.errors import InputError
from ssbias.files import PathLike
from ssbias.variability.years import YEAR_COLUMNS, whole_numbers

_AGE = re.compile(r"(?:age|a|x)?[_. ]?(\d{1,3})(?:\+|[_. ]?plus|\.)?")


def read_catch_at_age(source: PathLike | pd.DataFrame) -> pd.DataFrame:
    """A row for every year from first to last, and a column an age. What the table lacks is NaN."""
    table = read_table(source, YEAR_COLUMNS)
    catch = (_long(table) if table.find("age") else _wide(table)).sort_index().sort_index(axis=1)
    ages = catch.columns.to_numpy()
    if len(ages) < 2 or (np.diff(ages) != 1).any():
        raise InputError(f"{table.source} needs two or more consecutive ages, as columns 1, 2, 3… or in a column age.")
    negative = catch.index[(catch < 0).any(axis=1)]
    if len(negative):
        raise InputError(f"{table.source}: a catch in {negative[0]} is negative. Leave a missing value blank.")
    years = pd.RangeIndex(catch.index[0], catch.index[-1] + 1, name="year")
    check_count(len(years), "years", table.source)
    return catch.reindex(years)


def _wide(table: Table) -> pd.DataFrame:
    ages = {column: age for column in table.columns if (age := _age(column)) is not None}
    for column in table.columns:
        # Passing over an age, such as a plus group named ">20", would bias every rate.
        if column not in ages and re.search(r"\d|plus", column):
            raise InputError(f"{table.source}: {quoted(column)} is not an age. Name ages as in 3, age_3 or 20+.")
    years = whole_numbers(table, *YEAR_COLUMNS, unique=True)
    return pd.DataFrame({column: table.numbers(column) for column in ages}, years).rename(columns=ages)


def _long(table: Table) -> pd.DataFrame:
    words = table.texts("age")
    ages = [_age(word) for word in words]
    if None in ages:
        row = ages.index(None)
        raise InputError(f"{table.where(row)}: {quoted(words[row])} is not an age.")
    cells = pd.MultiIndex.from_arrays([whole_numbers(table, *YEAR_COLUMNS), ages])
    if cells.has_duplicates:
        raise InputError(f"{table.where(int(cells.duplicated().argmax()))}: this year and age appear twice.")
    return pd.Series(table.numbers(table.find("catch", "number", "numbers", "value") or "catch"), cells).unstack()


def _age(word: str) -> int | None:
    match = _AGE.fullmatch(word.lower())
    number = float(match[1]) if match else parse_number(word)
    return int(number) if number is not None and number.is_integer() and 0 <= number < 1000 else None
