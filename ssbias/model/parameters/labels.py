"""What parameters are called. A label is spelt from a family and a place, and only what a user types is read back."""

import functools
import re
from collections.abc import Mapping
from typing import Self

Coordinate = int | str
Place = Mapping[str, Coordinate]  # by dimension, as {"series": "fleet 1", "year": 1990}
_SPAN = re.compile(r"(?:(?P<dimension>[a-z]+?)s? )?(?P<first>\d{1,9})(?: ?- ?(?P<last>\d{1,9}))?")


class Label(str):
    """`Label("numbers", age=2, year=1990)` is the text `numbers[age 2, 1990]`, and keeps what it was spelt from."""

    family: str
    place: Place

    def __new__(cls, family: str, /, **place: Coordinate) -> Self:
        label = super().__new__(cls, f"{family}[{spell(place)}]" if place else family)
        label.family, label.place = str(family), place
        return label

    @classmethod
    def of(cls, name: str, /, **place: Coordinate) -> "Label":
        """A plain name is a family. A label is narrowed to the place."""
        return cls(name.family, **name.place, **place) if isinstance(name, Label) else cls(name, **place)


def spell(place: Place) -> str:
    """A number follows the name of its dimension, unless it is a year."""
    parts = (
        at if isinstance(at, str) or dimension == "year" else f"{dimension} {at}" for dimension, at in place.items()
    )
    return ", ".join(map(str, parts))


def terms_of(name: str) -> tuple[str, frozenset[str]]:
    """The family and the coordinates by which names are matched, whatever their order, case and spacing."""
    if isinstance(name, Label):
        return name.family.lower(), frozenset().union(*(_terms(*each) for each in name.place.items()))
    family, *coordinates = _typed(name)
    return family, frozenset(filter(None, coordinates))


def covers(wanted: frozenset[str], own: frozenset[str]) -> bool:
    """Whether a label has all the wanted coordinates. A span, `1990-1995` or `ages 2-4`, stands for any within it."""
    return all("-" in term and any(_is_within(each, term) for each in own) for term in wanted - own)


@functools.lru_cache(maxsize=2**12)
def _is_within(inner: str, outer: str) -> bool:
    narrow, wide = _SPAN.fullmatch(inner), _SPAN.fullmatch(outer)
    if not (narrow and wide and wide["last"]) or narrow["dimension"] != wide["dimension"]:
        return False
    return int(wide["first"]) <= int(narrow["first"]) <= int(narrow["last"] or narrow["first"]) <= int(wide["last"])


@functools.lru_cache(maxsize=2**12)
def _terms(dimension: str, at: Coordinate) -> frozenset[str]:
    """A coordinate may itself have been typed, as the name of a shared selectivity parameter is."""
    return frozenset(filter(None, _typed(spell({dimension: at}))))


def _typed(text: str) -> list[str]:
    return [" ".join(part.split()) for part in re.split(r"[\[\],]", text.lower())]
