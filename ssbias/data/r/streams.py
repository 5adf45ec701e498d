"""The numbers and strings of an R file, in each of the three ways that R spells them."""

import re
import struct
from abc import ABC, abstractmethod

import numpy as np
from jaxtyping import Shaped

NA_INTEGER = -(2**31)
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_LETTERS = {b"n": b"\n", b"t": b"\t", b"v": b"\v", b"b": b"\b", b"r": b"\r", b"f": b"\f", b"a": b"\a"}
_ENDS_EARLY = "it ends too soon"


class Damaged(Exception):
    """The bytes are not what R writes. The message completes "the file is damaged: ..."."""


class Stream(ABC):
    def __init__(self, content: memoryview, position: int) -> None:
        self.content, self.position = content, position

    @abstractmethod
    def integer(self) -> int: ...

    @abstractmethod
    def array(self, dtype: str, count: int) -> Shaped[np.ndarray, " count"]:
        """`dtype` is i4, f8 or u1."""

    @abstractmethod
    def text(self, length: int) -> bytes: ...

    def expect(self, count: int) -> None:
        """Each of `count` values takes a byte at least, so a false count is found before anything is set aside."""
        if count < 0:
            raise Damaged("a length is negative")
        if count > len(self.content) - self.position:
            raise Damaged(_ENDS_EARLY)


class BinaryStream(Stream):
    def __init__(self, content: memoryview, position: int, byte_order: str) -> None:
        super().__init__(content, position)
        self._byte_order, self._unpack = byte_order, struct.Struct(f"{byte_order}i").unpack_from

    def integer(self) -> int:
        try:
            (value,) = self._unpack(self.content, self.position)
        except struct.error:
            raise Damaged(_ENDS_EARLY) from None
        self.position += 4
        return value

    def array(self, dtype: str, count: int) -> Shaped[np.ndarray, " count"]:
        """A view, so that the large arrays of a fit, which nobody asks for, cost nothing."""
        return np.frombuffer(self._take(count * int(dtype[1])), self._byte_order + dtype)

    def text(self, length: int) -> bytes:
        return bytes(self._take(length))

    def _take(self, length: int) -> memoryview:
        self.expect(length)
        self.position += length
        return self.content[self.position - length : self.position]


class TextStream(Stream):
    """What `ascii = TRUE` writes: one value on each line."""

    _LINE = re.compile(rb"([^\r\n]*+)\r?\n")

    def integer(self) -> int:
        return int(self.array("i4", 1)[0])

    def array(self, dtype: str, count: int) -> Shaped[np.ndarray, " count"]:
        self.expect(count)
        parse = {"i4": _whole, "f8": _real, "u1": lambda word: int(word, 16)}[dtype]
        try:
            return np.fromiter((parse(self._line().decode()) for _ in range(count)), dtype)
        except (ValueError, OverflowError):
            raise Damaged("a number cannot be read") from None

    def text(self, length: int) -> bytes:
        text = _ESCAPE.sub(_unescaped, self._line())
        if len(text) != length:
            raise Damaged("a string is not of its stated length")
        return text

    def _line(self) -> bytes:
        if not (line := self._LINE.match(self.content, self.position)):
            raise Damaged(_ENDS_EARLY)
        self.position = line.end()
        return line[1]


def _whole(word: str) -> int:
    return NA_INTEGER if word == "NA" else int(word)


def _real(word: str) -> float:
    return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)


def _unescaped(match: re.Match[bytes]) -> bytes:
    return bytes([int(match[1], 8)]) if len(match[1]) == 3 else _LETTERS.get(match[1], match[1])
