"""Writing R's files without R. A dict is a named list, a list an unnamed one, and a masked value NA."""

import gzip
import struct
from dataclasses import dataclass, field

import numpy as np

from ssbias.data.r.entry import Entry
from ssbias.data.r.serialisation import parse
from ssbias.data.r.streams import NA_INTEGER, BinaryStream

_NULL, _OBJECT, _ATTRIBUTES, _TAG, _UTF8 = 254, 1 << 8, 1 << 9, 1 << 10, 1 << 15


class R:
    """A value with attributes. `class_` stands for `class`."""

    def __init__(self, value, **attributes):
        self.value, self.attributes = value, {name.rstrip("_"): each for name, each in attributes.items()}


@dataclass(eq=False)
class Environment:
    variables: dict = field(default_factory=dict)


class Pairs(dict):
    """A linked list."""


class Symbol(str):
    pass


class Words(tuple):
    """The format as it stands: each int is written as it is, and anything else as a value."""


def factor(codes, levels=None):
    """From codes that count from 0, with -1 for NA."""
    codes = np.ravel(codes, order="F").astype(int)
    levels = [str(level + 1) for level in range(codes.max(initial=-1) + 1)] if levels is None else levels
    return R(np.ma.array(codes + 1, mask=codes < 0), levels=np.array(levels, dtype=str), class_="factor")


def serialised(value, spelling="X", version=3, encoding="UTF-8"):
    """`spelling` is X, R's usual one, B for native bytes or A for ASCII."""
    writer = _Writer(spelling)
    writer.integers(version, 0x040300, 0x020300)
    if version == 3:
        writer.text(encoding.encode())
    writer.value(value)
    return f"{spelling}\n".encode() + b"".join(writer.parts)


def write_rds(path, value, compress=gzip.compress):
    path.write_bytes(compress(serialised(value)))
    return path


def write_rdata(path, **objects):
    path.write_bytes(gzip.compress(b"RDX3\n" + serialised(Pairs(objects))))
    return path


def entry(value, path="input", file="saved.rds"):
    return Entry(parse(BinaryStream(memoryview(serialised(value)), 2, ">"), lambda _: None), file, path)


class _Writer:
    def __init__(self, spelling):
        self.is_text, self.order = spelling == "A", "<" if spelling == "B" else ">"
        self.parts, self.seen = [], {}

    def integers(self, *values):
        if self.is_text:
            self.parts += [f"{'NA' if each == NA_INTEGER else each}\n".encode() for each in values]
        else:
            self.parts.append(struct.pack(f"{self.order}{len(values)}i", *values))

    def text(self, content):
        self.integers(len(content))
        escaped = "".join(chr(byte) if 32 < byte < 127 and byte != 92 else f"\\{byte:03o}" for byte in content)
        self.parts.append(f"{escaped}\n".encode() if self.is_text else content)

    def string(self, text):
        """Bytes are in the native encoding."""
        if text is None:
            return self.integers(9, -1)
        self.integers(9 if isinstance(text, bytes) else 9 | _UTF8)
        return self.text(text if isinstance(text, bytes) else text.encode())

    def value(self, value):
        value, attributes = (value.value, dict(value.attributes)) if isinstance(value, R) else (value, {})
        if value is None:
            self.integers(_NULL)
        elif isinstance(value, Words):
            for word in value:
                self.integers(word) if isinstance(word, int) else self.value(word)
        elif isinstance(value, Symbol | Environment):
            self.shared(value)
        elif isinstance(value, Pairs):
            for name, each in value.items():
                self.value(Words((2 | _TAG, Symbol(name), R(each) if isinstance(each, int) else each)))
            self.integers(_NULL)
        else:
            self.vector(value, attributes)

    def shared(self, value):
        if value in self.seen:
            return self.integers(255 | self.seen[value] << 8)
        self.seen[value] = len(self.seen) + 1
        if isinstance(value, Environment):
            return self.value(Words((4, 0, 253, None, [None, Pairs(value.variables)], None)))
        self.integers(1)
        return self.string(value)

    def vector(self, value, attributes):
        if isinstance(value, dict):
            value, attributes = list(value.values()), {"names": np.array(list(value), dtype=object)} | attributes
        if is_list := isinstance(value, list | tuple):
            code = 19
        else:
            array = np.ma.asarray(value)
            attributes = ({"dim": np.array(array.shape)} if array.ndim > 1 else {}) | attributes
            value, code = array.ravel(order="F"), {"b": 10, "i": 13, "f": 14}.get(array.dtype.kind, 16)
        self.integers(code | _ATTRIBUTES * bool(attributes) | _OBJECT * ("class" in attributes), len(value))
        if is_list or code == 16:
            for each in value if is_list else value.tolist():
                self.value(each) if is_list else self.string(each)
        elif code != 14:
            self.integers(*value.astype(int).filled(NA_INTEGER).tolist())
        elif self.is_text:
            self.parts += [
                f"{'NA' if each != each else repr(each)}\n".encode() for each in value.filled(np.nan).tolist()
            ]
        else:
            self.parts.append(value.filled(np.nan).astype(f"{self.order}f8").tobytes())
        if attributes:
            self.value(Pairs(attributes))
