"""The one place where bytes become text, and words become numbers."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

from ssbias.data.limits import MAX_BYTES
from ssbias.errors import InputError
from ssbias.files import PathLike, reading

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (.xls) or with a password",
    b"\x1f\x8b": "compressed, or R data",
    b"%PDF": "a PDF document",
    b"\x89HDF": "a NetCDF file, such as a saved fit",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", ".", "-"})


def read_text(path: PathLike) -> str:
    """A file's text with `\\n` line ends, whatever encoding it was saved in."""
    content = read_bytes(Path(path))
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(f"{path} is {kind}, not a text file. Save its content as plain text or CSV.")
    try:
        text = _decode(content)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} starts as {error.encoding} text but is damaged: {error.reason}.") from None
    # DOS editors end a file with Ctrl-Z, and joining files leaves byte-order marks in the middle.
    text = text.rstrip("\x1a").replace("\ufeff", "")
    if _CONTROL.search(text):
        raise InputError(f"{path} holds binary data, not text. Save its content as plain text or CSV.")
    return unicodedata.normalize("NFC", re.sub(r"\r\r\n|\r\n?", "\n", text))


def parse_number(word: str) -> float | None:
    """The finite number that a word spells, NaN if it says "missing", and otherwise None."""
    word = word.strip().replace("\N{MINUS SIGN}", "-").lower()
    if word in _MISSING:
        return math.nan
    if not _NUMBER.fullmatch(word):
        return None
    number = float(word.replace("d", "e"))  # Fortran writes 1.5D+03
    return number if math.isfinite(number) else None


def parse_words(words: list[str], where: str) -> list[float]:
    """The numbers on one line of a file whose values are set apart by spaces."""
    numbers = []
    for word in words:
        number = parse_number(word)
        if number is None:
            advice = " Use decimal points, and spaces between values." if "," in word or ";" in word else ""
            raise InputError(f"{where}: {quoted(word)} is not a number.{advice}")
        numbers.append(number)
    return numbers


def quoted(word: str) -> str:
    """A user's text as messages show it: on one line, and not too long."""
    return repr(word if len(word) <= 40 else word[:40] + "…")


def read_bytes(path: Path) -> bytes:
    with reading(path) as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is above the limit of {MAX_BYTES // 1_000_000} MB.")
    return content


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    # Without a mark, UTF-16 shows as a zero byte beside every digit and Latin letter.
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and punctuation, so a wrong guess can misspell a name but never change a number.
        return content.decode("cp1252", errors="replace")
