"""A value from an R file, which knows where it lies, so that whatever is wrong with it is said by name."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ssbias.data.r.serialisation import NULL, Node, named
from ssbias.data.r.streams import NA_INTEGER
from ssbias.data.text import quoted
from ssbias.errors import InputError

Size = int | None  # None is any

_NUMERIC = ("logical", "integer", "double", "null")
_VECTORS = (*_NUMERIC, "complex", "raw", "character")
_DESCRIPTIONS = {"null": "NULL", "character": "text", "double": "numeric"}
_DESCRIPTIONS |= {kind: kind for kind in ("logical", "integer", "complex", "raw")}
_PLAIN_NAME = re.compile(r"[\w.]{1,60}")
_MAX_AXES = 32


class Entry(Mapping[str, "Entry"]):
    """Lists, data frames, environments and S4 objects are mappings of their named entries.

    The methods for arrays take the sizes wanted along R's dimensions. Axes of length 1 that R added or dropped are
    forgiven, and a vector without dimensions is folded as R would fold it. Every failure is an `InputError`.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__  # a mapping's would follow an environment's cycles

    def __init__(self, node: Node, file: str, path: str) -> None:
        self._node, self.file, self.path = node, file, path

    def __repr__(self) -> str:
        return f"<R {self.kind} {self.path}>"

    def error(self, fault: str) -> InputError:
        """`fault` is the rest of a sentence about this entry."""
        return InputError(f"{self.file}: {self.path or 'its content'} {fault}")

    def called(self, path: str) -> "Entry":
        return Entry(self._node, self.file, path)

    @property
    def kind(self) -> str:
        """null, logical, integer, double, character, list, environment, function and so on."""
        return self._node.kind

    def attribute(self, name: str) -> "Entry | None":
        node = self._node.attributes.get(name)
        return None if node is None else Entry(node, self.file, f'attr({self.path}, "{name}")')

    @property
    def classes(self) -> tuple[str, ...]:
        stated = self._node.attributes.get("class", NULL)
        return tuple(filter(None, stated.content)) if stated.kind == "character" else ()

    @property
    def size(self) -> int:
        return 0 if self._node.content is None or self.kind == "symbol" else len(self._node.content)

    @property
    def shape(self) -> tuple[int, ...]:
        if (stated := self.attribute("dim")) is None:
            return (self.size,)
        shape = stated._node.content.tolist() if stated.kind == "integer" and stated.size <= _MAX_AXES else []
        extent = math.prod(filter(None, shape))
        if not shape or min(shape) < 0 or math.prod(shape) != self.size or extent > max(self.size, 2**31):
            raise self.error("is damaged: its dimensions do not match its length.")
        return tuple(shape)

    @property
    def names(self) -> list[str] | None:
        """One for each element, with any repeats, and "" where it has none."""
        stated = self.attribute("names")
        return None if stated is None else [name or "" for name in stated.strings(self.size, missing=True)]

    @property
    def dimnames(self) -> list[list[str] | None]:
        """For each axis, its names if it has any."""
        if (stated := self.attribute("dimnames")) is None:
            return [self.names] if self.attribute("dim") is None else [None] * len(self.shape)
        return [
            [name or "" for name in axis.strings(size, missing=True)] if axis.size else None
            for axis, size in zip(stated.elements(len(self.shape)), self.shape, strict=True)
        ]

    def __getitem__(self, name: str) -> "Entry":
        if self.kind not in ("list", "environment", "S4 object", "null"):
            raise self._not("a list")
        entry = Entry(self._entries.get(name, NULL), self.file, self._path_to(name))
        if name not in self._entries:
            raise entry.error("is missing.")
        return entry

    def get(self, name: str, default: Any = None) -> Any:
        """As in R, an entry that is NULL is as good as absent."""
        return default if self._entries.get(name, NULL).kind == "null" else self[name]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __bool__(self) -> bool:
        """True, so that `if found := entry.get(name)` finds a vector too."""
        return True

    def elements(self, count: Size = None) -> list["Entry"]:
        """Those of a list, by position, whether they have names or not."""
        if self.kind not in ("list", "null"):
            raise self._not("a list")
        if count not in (None, self.size):
            raise self.error(f"should have {count} elements, but has {self.size}.")
        return [Entry(node, self.file, f"{self.path}[[{at}]]") for at, node in enumerate(self._node.content, start=1)]

    @property
    def array(self) -> Shaped[np.ma.MaskedArray, "..."]:
        """A vector or array as it is stored, masked where it is NA or NaN."""
        if self.kind not in _VECTORS:
            raise self._not("a vector or array")
        content = self._node.content
        if self.kind == "character":
            flat, missing = np.array(content, dtype=object), np.array([each is None for each in content], dtype=bool)
        else:
            flat = np.asarray(content)
            flat = flat.astype(flat.dtype.newbyteorder("="))
            missing = flat == NA_INTEGER if self.kind in ("logical", "integer") else np.isnan(flat)
        return np.ma.array(flat != 0 if self.kind == "logical" else flat, mask=missing).reshape(self.shape, order="F")

    def numbers(self, *shape: Size, missing: bool = False) -> Float[np.ndarray, "..."]:
        """NA and NaN are refused unless `missing`, and are then NaN."""
        if self.kind not in _NUMERIC or "factor" in self.classes:
            raise self._not("numeric")
        return self._numbers(shape, missing)

    def integers(
        self, *shape: Size, low: int | None = None, high: int | None = None, missing: int | None = None
    ) -> Int[np.ndarray, "..."]:
        """Whole numbers, however they are stored. NA is refused, or becomes `missing`."""
        numbers = self.numbers(*shape, missing=missing is not None)
        known = ~np.isnan(numbers)
        self._require(~known | ((numbers == np.floor(numbers)) & (abs(numbers) < 2**31)), numbers, "a whole number")
        if low is not None:
            self._require(~(numbers < low), numbers, f"{low} or more")
        if high is not None:
            self._require(~(numbers > high), numbers, f"{high} or less")
        return np.where(known, numbers, missing or 0).astype(int)

    def flags(self, *shape: Size) -> Bool[np.ndarray, "..."]:
        """TRUE and FALSE, or 1 and 0."""
        return np.asarray(self.integers(*shape, low=0, high=1) == 1)

    def factor(self, *shape: Size) -> Int[np.ndarray, "..."]:
        """The levels as TMB's `map` has them, numbered from 0, with -1 for NA."""
        if self.kind != "integer" or (levels := self.attribute("levels")) is None:
            raise self._not("a factor")
        codes = self._numbers(shape, missing=True)
        self._require(~((codes < 1) | (codes > levels.size)), codes, f"one of its {levels.size} levels")
        return np.nan_to_num(codes).astype(int) - 1

    def strings(self, count: Size = None, *, missing: bool = False) -> list[Any]:
        """Text, or a factor's labels. NA is refused unless `missing`, and is then None."""
        if (levels := self.attribute("levels")) is not None and levels.kind == "character":
            labels = [*levels._node.content, None]
            strings = [labels[code] for code in self.factor(self.size)]
        elif self.kind in ("character", "null"):
            strings = list(self._node.content)
        else:
            raise self._not("text")
        if count not in (None, len(strings)):
            raise self.error(f"should have {_extent((count,))}, but has {len(strings)}.")
        if not missing and None in strings:
            raise self.error(f"has NA at [{strings.index(None) + 1}].")
        return strings

    def number(self) -> float:
        return self.numbers(1).item()

    def integer(self, low: int | None = None, high: int | None = None) -> int:
        return self.integers(1, low=low, high=high).item()

    def flag(self) -> bool:
        return self.flags(1).item()

    def string(self) -> str:
        return self.strings(1)[0]

    @cached_property
    def _entries(self) -> Mapping[str, Node]:
        if self.kind == "environment":
            return self._node.content
        return self._node.attributes if self.kind == "S4 object" else named(self._node)

    def _path_to(self, name: str) -> str:
        shown = name if _PLAIN_NAME.fullmatch(name) else quoted(name)
        return f"{self.path}{'@' if self.kind == 'S4 object' else '$'}{shown}" if self.path else shown

    def _numbers(self, shape: tuple[Size, ...], missing: bool) -> Float[np.ndarray, "..."]:
        stored = self.array
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            numbers = np.where(np.ma.getmaskarray(stored), np.nan, stored.data.astype(float))
        numbers = np.ascontiguousarray(numbers.reshape(self._fitted(shape), order="F"))
        self._require(missing | ~np.isnan(numbers), numbers, "a number")
        return numbers

    def _fitted(self, wanted: tuple[Size, ...]) -> tuple[int, ...]:
        own = self.shape
        if not wanted or (len(own) == len(wanted) and all(w in (None, o) for w, o in zip(wanted, own, strict=True))):
            return own
        if wanted.count(None) <= 1:
            rest = self.size // max(1, math.prod(size for size in wanted if size is not None))
            shape = tuple(int(rest if size is None else size) for size in wanted)
            alike = len(own) == 1 or not self.size or [n for n in own if n != 1] == [n for n in shape if n != 1]
            if alike and math.prod(shape) == self.size and min(shape) >= 0:
                return shape
        raise self.error(f"should have {_extent(wanted)}, but has {_extent(own)}.")

    def _require(self, good: Bool[np.ndarray, "*shape"], numbers: Float[np.ndarray, "*shape"], what: str) -> None:
        if not good.all():
            place = np.unravel_index(good.argmin(), good.shape)
            at = f"[{', '.join(str(each + 1) for each in place)}]" if good.size > 1 else ""
            value = "NA" if np.isnan(numbers[place]) else f"{numbers[place]:.10g}"
            raise self.called(self.path + at).error(f"should be {what}, but is {value}.")

    def _not(self, wanted: str) -> InputError:
        kind = "factor" if "factor" in self.classes else self.kind
        article = "an" if kind[0] in "aeiouS" else "a"
        return self.error(f"should be {wanted}, but is {_DESCRIPTIONS.get(kind, f'{article} {kind}')}.")


def _extent(shape: tuple[Size, ...]) -> str:
    if len(shape) > 1:
        return f"dimensions {' x '.join('any' if size is None else str(size) for size in shape)}"
    return {None: "one dimension", 1: "one value"}.get(shape[0], f"{shape[0]} values")
