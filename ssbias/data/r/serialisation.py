"""R's serialisation format, versions 2 and 3 (R Internals, section 1.8).

Data are kept. Code is stepped over, but for the environments that it holds, to which later values may refer.
"""

import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from ssbias.data.r.streams import NA_INTEGER, Damaged, Stream

MAX_DEPTH = 1000
BYTES_PER_VALUE = 100  # about what Python needs for a string or an entry of a list

_SYMBOL, _PAIR, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILTIN, _STRING, _LOGICAL = range(1, 11)
_INTEGER, _DOUBLE, _COMPLEX, _STRINGS, _DOTS = range(13, 18)
_LIST, _EXPRESSION, _BYTE_CODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = range(19, 26)
_ALTREP, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _BASE, _EMPTY, _SHARED_USE, _SHARED_DEFINITION = range(238, 245)
_PERSISTENT, _PACKAGE, _NAMESPACE, _BASE_NAMESPACE, _NO_ARGUMENT, _UNBOUND, _GLOBAL, _NULL, _REFERENCE = range(247, 256)
_CELLS = (_PAIR, _CALL, _DOTS)
_CODE_CELLS = (_PAIR, _CALL, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _SHARED_DEFINITION)
_ARRAYS = {_LOGICAL: ("logical", "i4"), _INTEGER: ("integer", "i4"), _DOUBLE: ("double", "f8"), _RAW: ("raw", "u1")}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN_1 = 1 << 9, 1 << 10, 1 << 14
_CODE_PAGE = re.compile(r"(cp|iso|windows|gb|euc|big|shift|koi)[\w-]{0,12}", re.IGNORECASE | re.ASCII)
_NONE: Mapping[str, "Node"] = MappingProxyType({})


class Excessive(Exception):
    """A limit is passed. The message completes "the file ..."."""


@dataclass(slots=True, eq=False, repr=False)
class Node:
    """`content` is a flat array, a list of strings or nodes, or a dict of nodes. For code it is None."""

    kind: str
    content: Any
    attributes: Mapping[str, "Node"]


NULL = Node("null", (), _NONE)
_ABSENT, _ELSEWHERE = Node("missing argument", None, _NONE), Node("environment", {}, _NONE)
_CONSTANTS = {_NULL: NULL, _NO_ARGUMENT: _ABSENT, _UNBOUND: _ABSENT}
_CONSTANTS |= dict.fromkeys((_GLOBAL, _BASE, _EMPTY, _BASE_NAMESPACE), _ELSEWHERE)


def parse(stream: Stream, spend: Callable[[int], None]) -> Node:
    """`spend` is told of the bytes that each value will need, before they are set aside."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + 5 * MAX_DEPTH)
    try:
        return _Parser(stream, spend).value(0)
    finally:
        sys.setrecursionlimit(limit)


def named(node: Node) -> dict[str, Node]:
    """The entries of a list that have names. Of several with one name R finds the first."""
    names = node.attributes.get("names", NULL)
    entries: dict[str, Node] = {}
    if node.kind == "list" and names.kind == "character":
        for name, each in zip(names.content, node.content, strict=False):
            if name:
                entries.setdefault(name, each)
    return entries


class _Parser:
    def __init__(self, stream: Stream, spend: Callable[[int], None]) -> None:
        self.stream, self.spend = stream, spend
        self.references: list[Node] = []
        version, _writer, _oldest_reader = stream.integer(), stream.integer(), stream.integer()
        if version not in (2, 3):
            raise Damaged(f"it claims version {version} of R's format, and only 2 and 3 are known")
        stated = stream.text(stream.integer()).decode("latin-1") if version == 3 else ""
        self.code_page = stated if _CODE_PAGE.fullmatch(stated) else "cp1252"

    def value(self, depth: int, flags: int | None = None) -> Node:
        flags = self.stream.integer() if flags is None else flags
        code, depth = flags & 0xFF, self._deeper(depth)
        if code in _CONSTANTS:
            return _CONSTANTS[code]
        if code == _REFERENCE:
            if not 1 <= (number := flags >> 8 or self.stream.integer()) <= len(self.references):
                raise Damaged("it refers to a value that it does not hold")
            return self.references[number - 1]
        if code in _CELLS:
            return self._cells(flags, depth)
        if code == _SYMBOL:
            return self._remembered("symbol", self._strings(1)[0])
        if code in (_CLOSURE, _PROMISE):
            return self._deferred(flags, depth)
        if code == _ENVIRONMENT:
            return self._environment(depth)
        if code in (_NAMESPACE, _PACKAGE, _PERSISTENT):
            self.stream.integer()
            self._strings(self._length())
            return self._remembered("environment", {})
        if code == _ALTREP:
            return self._compact(self.value(depth), self.value(depth), named(self.value(depth)))
        node = self._plain(code, depth)
        node.attributes = self._attributes(flags, depth)
        return node

    def _plain(self, code: int, depth: int) -> Node:
        """A value whose attributes follow it."""
        if code in _ARRAYS:
            kind, dtype = _ARRAYS[code]
            return Node(kind, self.stream.array(dtype, self._length()), _NONE)
        if code == _STRINGS:
            return Node("character", self._strings(self._length()), _NONE)
        if code in (_LIST, _EXPRESSION):
            self.spend((count := self._length()) * BYTES_PER_VALUE)
            return Node("list", [self.value(depth) for _ in range(count)], _NONE)
        if code == _COMPLEX:
            parts = self.stream.array("f8", 2 * self._length())
            return Node("complex", parts.view(f"{parts.dtype.byteorder}c16"), _NONE)
        if code == _S4:
            return Node("S4 object", None, _NONE)
        if code in (_POINTER, _WEAK_REFERENCE):
            node = self._remembered("pointer", None)
            for _ in range(2 if code == _POINTER else 0):
                self.value(depth)
            return node
        if code == _STRING:  # outside a vector, as C code may leave one
            length = self.stream.integer()
            return Node("character", [None if length == -1 else self._decoded(self.stream.text(length), 0)], _NONE)
        if code in (_SPECIAL, _BUILTIN):
            self.stream.text(self.stream.integer())
        elif code == _BYTE_CODE:
            self.stream.integer()
            self._skip_byte_code(depth)
        else:
            raise Damaged(f"it has a value of an unknown type, {code}")
        return Node("function", None, _NONE)

    def _strings(self, count: int) -> list[str | None]:
        self.spend(count * BYTES_PER_VALUE)
        integer, text, strings = self.stream.integer, self.stream.text, []
        for _ in range(count):
            flags, length = integer(), integer()
            if flags & (0xFF | _HAS_ATTRIBUTES) != _STRING:
                raise Damaged("a string is not where it should be")
            strings.append(None if length == -1 else self._decoded(text(length), flags))
        return strings

    def _decoded(self, content: bytes, flags: int) -> str:
        try:
            return content.decode("cp1252" if flags & _IS_LATIN_1 else "utf-8")
        except UnicodeDecodeError:
            try:
                return content.decode(self.code_page)
            except (UnicodeDecodeError, LookupError):
                return content.decode("cp1252", errors="replace")

    def _cells(self, flags: int, depth: int) -> Node:
        """A linked list, which is long rather than deep."""
        is_call, attributes = flags & 0xFF == _CALL, _NONE
        names: list[str] = []
        items: list[Node] = []
        while flags & 0xFF in _CELLS:
            own = self._attributes(flags, depth)
            attributes = attributes if items else own
            tag = self.value(depth) if flags & _HAS_TAG else NULL
            names.append(tag.content if tag.kind == "symbol" else "")
            items.append(self.value(depth))
            flags = self.stream.integer()
        if (last := self.value(depth, flags)) is not NULL:
            names, items = [*names, ""], [*items, last]
        if is_call:
            return Node("call", None, attributes)
        return Node("list", items, {**attributes, "names": Node("character", names, _NONE)})

    def _deferred(self, flags: int, depth: int) -> Node:
        """A function, or an argument of one. An argument that was used has its value, as TMB's `map` does."""
        attributes = self._attributes(flags, depth)
        if flags & _HAS_TAG:
            self.value(depth)
        value, _code = self.value(depth), self.value(depth)
        if flags & 0xFF == _CLOSURE:
            return Node("function", None, attributes)
        return Node("unused argument", None, _NONE) if value is _ABSENT else value

    def _environment(self, depth: int) -> Node:
        self.stream.integer()
        node = self._remembered("environment", {})
        _parent, frame, table = self.value(depth), self.value(depth), self.value(depth)
        for bindings in (frame, *(table.content if table.kind == "list" else ())):
            node.content |= named(bindings)
        node.attributes = named(self.value(depth))
        return node

    def _compact(self, about: Node, state: Node, attributes: Mapping[str, Node]) -> Node:
        """A vector that R keeps in a form of its own (ALTREP)."""
        maker, inner = (node.content[0] if node.kind == "list" and node.content else NULL for node in (about, state))
        if maker.kind != "symbol" or not (name := maker.content):
            raise Damaged("a vector does not say what it is")
        if name in ("compact_intseq", "compact_realseq"):
            if state.kind != "double" or state.content.size != 3 or not (abs(state.content) < 2**53).all():
                raise Damaged("a sequence has no length, start and step")
            count, start, step = state.content.tolist()
            self.spend(16 * max(0, int(count)))
            values = start + step * np.arange(count)
            if name == "compact_intseq" and (abs(values[[0, -1] if count > 0 else []]) < 2**31).all():
                return Node("integer", values.astype(np.int32), attributes)
            return Node("double", values, attributes)
        if name == "deferred_string" and inner.kind in ("integer", "double"):
            self.spend(inner.content.size * BYTES_PER_VALUE)
            missing = np.isnan(inner.content) if inner.kind == "double" else inner.content == NA_INTEGER
            words = [None if gap else f"{each:.15g}" for each, gap in zip(inner.content.tolist(), missing, strict=True)]
            return Node("character", words, attributes)
        if name.startswith("wrap_"):
            return Node(inner.kind, inner.content, attributes)
        return Node("vector of a package's own kind", None, attributes)

    def _skip_byte_code(self, depth: int) -> None:
        self.value(depth := self._deeper(depth))
        for _ in range(self._length()):
            if (code := self.stream.integer()) == _BYTE_CODE:
                self._skip_byte_code(depth)
            else:
                self._skip_constant(code, depth)

    def _skip_constant(self, code: int, depth: int) -> None:
        depth = self._deeper(depth)
        while code in _CODE_CELLS:
            if code == _SHARED_DEFINITION:
                _place, code = self.stream.integer(), self.stream.integer()
            if code in (_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                self.value(depth)
            self.value(depth)
            self._skip_constant(self.stream.integer(), depth)
            code = self.stream.integer()
        if code == _SHARED_USE:
            self.stream.integer()
        else:
            self.value(depth)

    def _attributes(self, flags: int, depth: int) -> Mapping[str, Node]:
        return named(self.value(depth)) if flags & _HAS_ATTRIBUTES else _NONE

    def _length(self) -> int:
        if (length := self.stream.integer()) == -1:
            length = (self.stream.integer() << 32) + self.stream.integer() % 2**32
        self.stream.expect(length)
        return length

    def _remembered(self, kind: str, content: Any) -> Node:
        self.references.append(node := Node(kind, content, _NONE))
        return node

    def _deeper(self, depth: int) -> int:
        if depth >= MAX_DEPTH:
            raise Excessive(f"nests its values deeper than the limit of {MAX_DEPTH}")
        self.spend(BYTES_PER_VALUE)
        return depth + 1
