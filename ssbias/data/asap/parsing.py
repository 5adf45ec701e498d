"""From the text of an ASAP3 file to its fields.

Numbers are taken in order, as ASAP takes them, since writers word their comments differently. Line ends and
comments serve as checks, so that a lost or extra value is reported where it is and nothing is read shifted.
"""

import io
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ssbias.data.asap.layout import END_MARKER, SIZES, Item, fields
from ssbias.data.limits import MAX_COUNT, check_count
from ssbias.data.text import parse_words
from ssbias.errors import InputError

_END = re.compile(rf"^[^\S\n]*{END_MARKER}(\.0*)?[^\S\n]*([#,;].*)?$", re.MULTILINE)
_VERSION = re.compile(r"^\s*#\s*ASAP\s*(?:VERSION\s*)?([24])\b", re.IGNORECASE | re.MULTILINE)
_FEWEST = {"years": 2, "ages": 2, "indices": 0, "first_year": 0}


class _Line(NamedTuple):
    number: int
    words: list[str]
    comments: int  # how many comment lines stand just above it


@dataclass
class AsapFile:
    """The fields of a file by their keys in the layout, and the lines they came from."""

    source: str
    values: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    places: dict[str, list[tuple[Item, list[int]]]] = field(default_factory=lambda: defaultdict(list))
    names: list[str] = field(default_factory=list)  # of fleets, then indices

    def __getitem__(self, key: str) -> np.ndarray:
        return self.values[key][0]

    def error(self, key: str, problem: str, position: int = 0, number: int = 0) -> InputError:
        """An error about the value at a flat position in a field."""
        entry, lines = self.places[key][number]
        return InputError(f"{self.source}, line {lines[position]} ({entry.label}): {problem}")

    def code(self, key: str, position: int, low: int, high: int, number: int = 0) -> int:
        value = self.values[key][number][position]
        if not (low <= value <= high and value.is_integer()):
            raise self.error(key, f"{value:g} must be a whole number from {low} to {high}.", position, number)
        return int(value)


def parse(text: str, source: str) -> AsapFile:
    try:
        return _parse(text, source)
    except InputError:
        # Asked only now, since a file that was converted may have kept its old heading.
        heading = _VERSION.search(text[:2000])
        if not (heading or _begins_as_asap4(text)):
            raise
        version, evidence = (heading[1], "heading") if heading else (4, "first fields")
        raise InputError(
            f"{source} is an ASAP{version} file, by its {evidence}, and only ASAP3's layout can be read. "
            "Enter the data in ASAP3, or as a tidy table."
        ) from None


def _begins_as_asap4(text: str) -> bool:
    """ASAP4 has five sizes, then M, a flag, a count of M's covariates and a row of them for each year.

    ASAP3 with a size lost begins alike, but there a fraction stands for the count, and a row of maturity follows.
    """
    lines = (line.words for line in _lines(text))
    try:
        (years,), _, (ages,), _, _ = ([int(word) for word in words] for words in itertools.islice(lines, 5))
        widths = {len(words) for words in itertools.islice(lines, years)}
        _, (covariates,), design = itertools.islice(lines, 3)
        return widths == {ages} and len(design) == int(covariates)
    except ValueError:
        return False


def _parse(text: str, source: str) -> AsapFile:
    ends = list(_END.finditer(text))
    reader = _Reader(text[: ends[-1].start()] if ends else text, source)
    file, size = AsapFile(source), dict[str, int]()
    for entry in fields(size):
        values, lines = reader.take(entry)
        file.values[entry.key].append(values)
        file.places[entry.key].append((entry, lines))
        if entry.key in SIZES or entry.key in MAX_COUNT:
            try:
                size[entry.key] = file.code(entry.key, 0, _FEWEST.get(entry.key, 1), 10**9)
            except InputError as error:
                raise reader.doubt or error from None
            if entry.key in MAX_COUNT:
                check_count(size[entry.key], entry.key, f"{source}, line {lines[0]}")
    reader.finish(size["fleets"])
    if not ends:
        last = text.rstrip().count("\n") + 1
        raise InputError(f"{source}, line {last}: the file is cut short, without its closing value {END_MARKER}.")
    file.names = _names(text[ends[-1].end() :])
    return file


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.lines = _lines(text)
        self.next = next(self.lines, None)
        self.last_line = 1
        self.previous: Item | None = None
        self.comments: list[int] = []  # how many comment lines came before each field
        self.doubt: InputError | None = None  # the first sign that a field has the wrong number of lines
        self.out_of_step = False
        self.bare_comment: int | None = None  # the last comment, since a table, that has no values of its own

    def take(self, entry: Item) -> tuple[np.ndarray, list[int]]:
        """A field's values, and the line of each."""
        needed, count, lines = math.prod(entry.shape), 0, []
        while count < needed and self.next:
            lines.append(self.next)
            count += len(self.next.words)
            self.last_line, self.next = self.next.number, next(self.lines, None)
        earlier = self.doubt
        self._check_comments(entry, lines)
        try:
            self._check_lengths(entry, lines, count)
            values = [value for line in lines for value in parse_words(line.words, self._where(line.number, entry))]
        except InputError as error:
            cause = self.doubt if self.doubt and (earlier or not _ragged(entry, lines)) else error
            # One-line fields can stand in for each other, so the loss of one shows only further down.
            hint = f" If a line was lost, look near line {self.bare_comment}." if self.bare_comment else ""
            raise InputError(f"{cause}{hint}") from None
        self.previous = entry
        if len(entry.shape) == 2 and not self.doubt:
            self.bare_comment = None
        return np.reshape(values, entry.shape), [line.number for line in lines for _ in line.words]

    def finish(self, n_fleets: int) -> None:
        """Raise a doubt that the rest of the file bears out, even though every field could be filled."""
        if not self.next or np.mean(np.array(self.comments) > 0) < 0.7:
            return
        # What is left are 16 settings, one for each fleet, and 5 for each projected year.
        left = len(self.next.words) + sum(len(line.words) for line in self.lines)
        miscounted = (left - 16 - n_fleets) % 5
        # A row lost from one table and gained by another leaves that count right, but not the comments.
        if self.doubt and (miscounted or self.out_of_step):
            raise self.doubt
        if miscounted and max(self.comments[-2:]) > 1:
            raise InputError(f"{self.source}, line {self.bare_comment}: a line of starting values seems to be lost.")

    def _where(self, line: int, entry: Item) -> str:
        return f"{self.source}, line {line} ({entry.label})"

    def _check_comments(self, entry: Item, lines: list[_Line]) -> None:
        """Comments may stand anywhere, but one inside a field is the best clue if the reading goes wrong later."""
        if not lines:
            return
        self.comments.append(lines[0].comments)
        if self.previous and lines[0].comments > 1 and not self.doubt:
            self.bare_comment = lines[0].number - 2
        inside = next((at for at, line in enumerate(lines) if at and line.comments), None)
        ends_well = self.next is None or self.next.comments
        if inside and not ends_well:
            self.out_of_step = True
        if self.doubt or not all(self.comments[:-1]):
            return
        if not lines[0].comments and self.previous:
            problem = f"there are more than the expected {_amount(self.previous)}."
            self.doubt = InputError(f"{self._where(lines[0].number, self.previous)}: {problem}")
        elif inside and (not ends_well or _looks_like_other_fields(lines, inside)):
            found = sum(len(line.words) for line in lines[:inside])
            problem = f"expected {_amount(entry)}, but the next comment comes after value {found}."
            self.doubt = InputError(f"{self._where(lines[inside - 1].number, entry)}: {problem}")

    def _check_lengths(self, entry: Item, lines: list[_Line], count: int) -> None:
        needed = math.prod(entry.shape)
        if count < needed:
            raise InputError(f"{self._where(self.last_line, entry)}: the data end here; the file is cut short.")
        if count == needed and (len(entry.shape) == 1 or _evenly_wrapped(lines, entry.shape[1])):
            return
        odd = _ragged(entry, lines) or lines[0]
        problem = f"the line has {len(odd.words)} values; expected {_amount(entry)}."
        raise InputError(f"{self._where(odd.number, entry)}: {problem}")


def _looks_like_other_fields(lines: list[_Line], inside: int) -> bool:
    """Whether each line after a comment has a comment of its own, as when a short field swallows one-line fields."""
    return all(line.comments for line in lines[inside:])


def _amount(entry: Item) -> str:
    if len(entry.shape) == 2:
        return f"{entry.shape[0]} rows of {entry.shape[1]}"
    return "1 value" if entry.shape == (1,) else f"{entry.shape[0]} values"


def _ragged(entry: Item, lines: list[_Line]) -> _Line | None:
    """The first line, before any comment, whose length differs from a table's width or from a list's other lines."""
    end = next((at for at, line in enumerate(lines) if at and line.comments), len(lines))
    lengths = Counter(len(line.words) for line in lines[:end])
    if not lengths:
        return None
    usual = entry.shape[1] if len(entry.shape) == 2 else lengths.most_common(1)[0][0]
    return next((line for line in lines[:end] if len(line.words) != usual), None)


def _evenly_wrapped(lines: list[_Line], width: int) -> bool:
    """Whether lines hold whole rows, or all rows are wrapped alike, or the whole table is wrapped at one length."""
    lengths = [len(line.words) for line in lines]
    if all(length % width == 0 for length in lengths):
        return True
    rows = sum(lengths) // width
    return lengths == lengths[: len(lengths) // rows] * rows or (
        len(lengths) > 2 and len(set(lengths[:-1])) == 1 and lengths[-1] <= lengths[0]
    )


def _lines(text: str) -> Iterator[_Line]:
    comments = 0
    for number, line in enumerate(io.StringIO(text), 1):
        data, mark, _ = line.partition("#")
        words = data.split()
        if words:
            yield _Line(number, words, comments)
        comments = 0 if words else comments + bool(mark)


def _names(tail: str) -> list[str]:
    lines = [line.strip() for line in tail.split("\n")]
    marked = [line[2:].lstrip("#").strip() for line in lines if line.startswith("#$")]
    return marked or [line for line in lines if line and not line.startswith("#")]
