"""Opening an .rds or .RData file, however it was compressed, within limits."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ssbias.data.r.entry import Entry
from ssbias.data.r.serialisation import Excessive, named, parse
from ssbias.data.r.streams import BinaryStream, Damaged, Stream, TextStream
from ssbias.errors import InputError
from ssbias.files import PathLike, reading

# A file may take `LEAST_ROOM` in memory, and `MAX_EXPANSION` more for each byte read, but never above `MAX_ROOM`.
# Real assessments need under a hundred. What is all zeros shrinks a thousandfold, and is stopped near its start.
LEAST_ROOM, MAX_EXPANSION, MAX_ROOM = 100_000_000, 300, 4_000_000_000

_SUFFIXES = (".rds", ".rdata", ".rda")
_OPENERS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_ZSTD = b"\x28\xb5\x2f\xfd"
_HEADER = re.compile(rb"(?P<workspace>RD[XAB]\d\r?\n)?(?P<spelling>X\n(?=\0)|B\n(?=.?\0)|A\r?\n(?=\d\r?\n))")
_CHUNK = 1 << 22


def is_r_file(path: Path) -> bool:
    """By content, or else by name, so that a damaged or missing file is reported as R's. A pipe is left unread."""
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return bool(_HEADER.match(_expanding(file).read(16)))
    except (OSError, ValueError, EOFError, zlib.error, lzma.LZMAError):
        return False


def read_r(path: PathLike) -> dict[str, Entry]:
    """The objects that `save` wrote, by name, or the one that `saveRDS` wrote, under the name ""."""
    path = Path(path)
    try:
        with reading(path) as file:
            room = _Room()
            stream, is_workspace = _open(path, file, room)
        top = parse(stream, room.spend)
    except Damaged as error:
        raise InputError(f"{path} is a damaged R file: {error}. Save or copy it again.") from None
    except Excessive as error:
        raise InputError(f"{path} {error}. Save only the assessment in it.") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Save only the assessment in it.") from None
    return {name: Entry(node, str(path), name) for name, node in (named(top) if is_workspace else {"": top}).items()}


class _Room:
    limit, spent = LEAST_ROOM, 0

    def allow_for(self, bytes_read: int) -> None:
        self.limit = min(LEAST_ROOM + MAX_EXPANSION * bytes_read, MAX_ROOM)

    def spend(self, size: int) -> None:
        self.spent += size
        if self.spent > self.limit:
            raise Excessive(f"expands beyond {self.limit // 1_000_000:,} MB, the limit for an R file of its size")


def _expanding(file: Any) -> Any:
    start = file.peek(8)
    return next((opener(file) for mark, opener in _OPENERS.items() if start.startswith(mark)), file)


def _open(path: Path, file: Any, room: _Room) -> tuple[Stream, bool]:
    if file.peek(8).startswith(_ZSTD):
        raise InputError(f'{path} is compressed with zstd, which is not read. Save it with compress = "gzip".')
    if path.stat().st_size > MAX_ROOM:
        raise Excessive(f"is larger than the limit of {MAX_ROOM // 1_000_000:,} MB")
    try:
        source = _expanding(file)
        content = bytearray(source.read(16))
        if not (header := _HEADER.match(bytes(content))):
            raise InputError(f"{path} {_what_else(content)}")
        while chunk := source.read(_CHUNK):
            room.allow_for(file.tell() if file.seekable() else 0)
            room.spend(len(chunk))
            content += chunk
    except EOFError:
        raise Damaged("it ends too soon") from None
    except (OSError, zlib.error, lzma.LZMAError):
        raise Damaged("it cannot be decompressed") from None
    view, start, is_workspace = memoryview(content).toreadonly(), header.end(), bool(header["workspace"])
    if header["spelling"].startswith(b"A"):
        return TextStream(view, start), is_workspace
    return BinaryStream(view, start, "<" if content[start] else ">"), is_workspace


def _what_else(start: bytearray) -> str:
    if not start:
        return "is empty."
    if start.startswith(b"version https"):
        return "is a Git LFS pointer, not the file itself. Run `git lfs pull`."
    if re.match(rb"RD[XAB]1", start):
        return "is in the format of R before 1.4. Load it in R and save it again."
    return "is not a file that R's `save` or `saveRDS` wrote."
