"""The two layouts of Lowestoft files: one table by year and age, or a list of surveys."""

import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ssbias.data.limits import check_count
from ssbias.data.text import parse_number, parse_words, read_text
from ssbias.errors import InputError

# Whether a table has a row for each year, and a column for each age.
_FORMAT_CODES = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}


class AgeTable(NamedTuple):
    name: str
    years: range
    ages: range
    values: Float[np.ndarray, "year age"]  # NaN where missing

    def on(self, years: range, ages: range) -> Float[np.ndarray, "year age"]:
        """The values on another grid, with NaN where this table has none."""
        grid = np.full((len(years), len(ages)), np.nan)
        _, rows, own_rows = np.intersect1d(years, self.years, return_indices=True)
        _, columns, own_columns = np.intersect1d(ages, self.ages, return_indices=True)
        grid[np.ix_(rows, columns)] = self.values[np.ix_(own_rows, own_columns)]
        return grid

    def carried_to(self, years: range, ages: range) -> Float[np.ndarray, "year age"]:
        """As `on`, but years beyond this table's repeat its nearest."""
        return self.on(self.years, ages)[np.clip(np.array(years) - self.years[0], 0, len(self.years) - 1)]


class Survey(NamedTuple):
    table: AgeTable  # per unit of effort; a negative age marks an index of biomass
    timing: float


class _TextLine(NamedTuple):
    where: str
    text: str

    @property
    def words(self) -> list[str]:
        return self.text.partition("#")[0].split()

    def leading(self, count: int, what: str) -> list[float]:
        """The numbers that start a header line, which may go on with a remark."""
        numbers = [parse_number(word) for word in self.words[:count]]
        if len(numbers) < count or any(number is None or np.isnan(number) for number in numbers):
            raise InputError(f"{self.where}: expected {what}.")
        return numbers  # type: ignore[return-value]

    def span(self, what: str, lowest: int = 0) -> range:
        first, last = self.leading(2, f"the first and last of the {what}")
        if not (first.is_integer() and last.is_integer() and lowest <= first <= last <= 9999):
            raise InputError(f"{self.where}: {first:g} to {last:g} is not a range of {what}.")
        check_count(int(last - first) + 1, what, self.where)
        return range(int(first), int(last) + 1)


def read_age_table(path: Path, notes: list[str]) -> AgeTable:
    lines = (line for line in _body(path) if line.words)
    year_line, age_line, code_line = _header(lines, 3, f"{path}")
    years, ages = year_line.span("years"), age_line.span("ages")
    (code,) = code_line.leading(1, "a format code")
    if code not in _FORMAT_CODES:
        raise InputError(f"{code_line.where}: the format code is {code:g}, but must be 1, 2, 3 or 5.")
    by_year, by_age = _FORMAT_CODES[int(code)]
    values = _rows(lines, len(years) if by_year else 1, len(ages) if by_age else 1, code_line, path.name, notes)
    extra = next(lines, None)
    if extra:
        raise InputError(f"{extra.where}: there are more than the {len(values)} rows that the header announces.")
    return AgeTable(path.name, years, ages, np.broadcast_to(values, (len(years), len(ages))))


def read_surveys(path: Path, notes: list[str]) -> list[Survey]:
    lines, surveys = (line for line in _body(path) if not line.text.startswith("#'")), list[Survey]()
    for title in lines:
        name = " ".join(title.text.lstrip("#").split())
        if surveys and all(parse_number(word) is not None for word in name.split()) and len(title.words) > 1:
            raise InputError(f"{title.where}: {surveys[-1].table.name} has more rows than its years.")
        check_count(len(surveys) + 1, "indices", title.where)
        surveys.append(_survey(name, title, (line for line in lines if line.words), notes))
    if not surveys:
        raise InputError(f"{path} holds no surveys. Remove it if the stock has none.")
    announced = _announced_surveys(path)
    if announced > len(surveys):
        notes.append(f"{path.name} announces {announced} surveys but holds {len(surveys)}; check that it is whole.")
    return surveys


def _survey(name: str, title: _TextLine, lines: Iterator[_TextLine], notes: list[str]) -> Survey:
    year_line, time_line, age_line = _header(lines, 3, title.where)
    years, ages = year_line.span("years"), age_line.span("ages", lowest=-9)
    start, end = time_line.leading(4, "two codes, then the survey's start and end as fractions of the year")[2:]
    if not 0 <= start <= end <= 1:
        raise InputError(f"{time_line.where}: {start:g} to {end:g} is not a part of the year between 0 and 1.")
    rows = _rows(lines, len(years), 1 + len(ages), age_line, name, notes)
    effort, amounts = rows[:, :1], rows[:, 1:]
    values = np.divide(amounts, effort, out=np.full_like(amounts, np.nan), where=(effort > 0) & (amounts >= 0))
    return Survey(AgeTable(name, years, ages, values), (start + end) / 2)


def _rows(
    lines: Iterator[_TextLine], count: int, width: int, before: _TextLine, name: str, notes: list[str]
) -> np.ndarray:
    """`count` rows of `width` values. SAM allows further columns, but only if every row has them."""
    rows = list(takewhile(lambda line: not _is_name(line), islice(lines, count)))
    usual = Counter(len(row.words) for row in rows).most_common(1)[0][0] if rows else width
    for row in rows:
        if len(row.words) != max(usual, width):
            raise InputError(f"{row.where}: the row has {len(row.words)} values; expected {max(usual, width)}.")
    if len(rows) < count:
        raise InputError(f"{(rows or [before])[-1].where}: {name} ends after {len(rows)} of its {count} rows.")
    if usual > width:
        notes.append(f"{name} has {usual} columns where its header announces {width}; the last are ignored, as in SAM.")
    return np.array([parse_words(row.words[:width], row.where) for row in rows])


def _is_name(line: _TextLine) -> bool:
    return line.text[0].isalpha() and parse_number(line.words[0]) is None


def _header(lines: Iterator[_TextLine], count: int, where: str) -> list[_TextLine]:
    header = list(islice(lines, count))
    if len(header) < count:
        raise InputError(f"{header[-1].where if header else where}: the file is cut short within a header.")
    return header


def _lines(path: Path) -> Iterator[_TextLine]:
    numbered = enumerate(io.StringIO(read_text(path)), 1)
    return (_TextLine(f"{path}, line {number}", line.strip()) for number, line in numbered if line.strip())


def _body(path: Path) -> Iterator[_TextLine]:
    """The lines below the title, which may be blank, and the line of file codes."""
    lines = _lines(path)
    start = list(islice(lines, 2))
    if len(start) == 2 and start[0].where.endswith("line 2") and start[0].text.split()[0].isdigit():
        yield start[1]
    yield from lines


def _announced_surveys(path: Path) -> int:
    """The second line holds 100 plus the number of surveys, though SAM never looks at it and many files are wrong."""
    codes = [line.words[0] for line in islice(_lines(path), 1, 2) if line.words]
    return int(codes[0]) - 100 if codes and codes[0] in map(str, range(101, 200)) else 0
