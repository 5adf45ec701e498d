"""The sheets of an Excel workbook, as the rows of text that a CSV file would have. No formula is computed."""

import datetime
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

from ssbias.data.limits import MAX_BYTES, MAX_CELLS
from ssbias.data.text import quoted, read_bytes
from ssbias.errors import InputError, suggestion
from ssbias.files import file_and_part

Rows = list[tuple[int, list[str]]]

_MOST_TITLES = 200  # rows above a header
_SUFFIXES = (".xlsx", ".xlsm")
_MAIN_PART = re.compile(r"(xl/)?workbook\w*\.xml")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_NEVER_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_FIRST_DATE = 1910  # a year that is merely formatted as a date falls in 1905 or 1909


@dataclass(frozen=True)
class _Sheet:
    name: str
    rows: Rows  # those that are not blank, with their numbers, all of one width
    uncomputed: str | None  # a cell whose formula has no saved value


def is_workbook(path: Path) -> bool:
    """By content, or else by name, so that a damaged or missing workbook is reported as one. A pipe is left unread."""
    path = file_and_part(path)[0]
    try:
        if path.is_file():
            with path.open("rb") as file:
                if file.read(4) != b"PK\x03\x04":
                    return False
            with zipfile.ZipFile(path) as archive:
                return any(map(_MAIN_PART.fullmatch, archive.namelist()))
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        pass  # the reader names the cause
    return path.suffix.lower() in _SUFFIXES


def read_sheet(path: Path, is_header: Callable[[list[str]], bool]) -> tuple[Rows, str]:
    """The sheet named after a colon, or else the one that has the header; and what messages are to call it."""
    path, wanted = file_and_part(path)
    titles, sheets = _read(path, wanted)
    if wanted:
        if not (chosen := sheets):
            raise InputError(f"{path} has no sheet {quoted(wanted)}. {suggestion(wanted, titles)}")
    else:
        shown = [sheet for sheet in sheets if sheet.rows or sheet.uncomputed]
        chosen = [sheet for sheet in shown if any(is_header(cells) for _, cells in sheet.rows[:_MOST_TITLES])] or shown
    if not chosen:
        raise InputError(f"{path} is empty.")
    sheet, *others = chosen
    source = f"{path}:{sheet.name}" if len(titles) > 1 else str(path)
    if others:
        names = ", ".join(quoted(each.name) for each in chosen)
        raise InputError(f"{path} has the sheets {names}. Name one after a colon, as in {source}")
    if sheet.uncomputed:
        raise InputError(
            f"{source}, cell {sheet.uncomputed}: the formula has no saved value. Open the workbook in Excel or "
            "LibreOffice, let it calculate, and save it."
        )
    return sheet.rows, source


def year_of(cell: str) -> str:
    """A date's year. Any other cell stays as it is."""
    return re.sub(r"^(\d{4})-\d\d-\d\d \(a date\)$", r"\1", cell)


def _read(path: Path, wanted: str) -> tuple[list[str], list[_Sheet]]:
    """All the sheets' names, and the one that is wanted or else those that are visible."""
    content = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} expands beyond the limit of {MAX_BYTES // 1_000_000} MB.")
            return _sheets(path, content, archive, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own, and raises a dozen kinds
        raise InputError(f"{path} is a damaged Excel workbook ({type(error).__name__}). Save it again.") from None


def _sheets(path: Path, content: bytes, archive: zipfile.ZipFile, wanted: str) -> tuple[list[str], list[_Sheet]]:
    from openpyxl import load_workbook

    def book(values: bool) -> Any:
        return closing(load_workbook(BytesIO(content), read_only=True, data_only=values, keep_links=False))

    main_parts = filter(_MAIN_PART.fullmatch, archive.namelist())
    # Programs that write formulas without computing them leave nothing, or a 0 and this flag.
    zeros_are_false = any(_NEVER_COMPUTED.search(archive.read(part)) for part in main_parts)
    sheets, count = [], 0
    with book(values=True) as computed, book(values=False) as written:
        for sheet in computed.worksheets:
            if not (sheet.title.casefold() == wanted.casefold() if wanted else sheet.sheet_state == "visible"):
                continue
            source = archive.read(sheet._worksheet_path)
            cells, count = _cells(path, sheet, count)
            as_written = _cells(path, written[sheet.title])[0] if _FORMULA.search(source) else {}
            formulas = [cells[at] for at, cell in as_written.items() if cell.data_type == "f"]
            texts = {at: text for at, cell in cells.items() if (text := _text(cell.value))}
            _fill_merged(texts, source)
            sheets.append(_Sheet(sheet.title, _rows(path, texts), _uncomputed(formulas, zeros_are_false)))
        return [sheet.title for sheet in computed.worksheets], sheets


def _cells(path: Path, sheet: Any, count: int = 0) -> tuple[dict[tuple[int, int], Any], int]:
    """Also the count, which goes on from that of the earlier sheets."""
    sheet.reset_dimensions()  # which many programs state wrongly
    cells = dict[tuple[int, int], Any]()
    for row in sheet.iter_rows():
        _require_few(path, count := count + max(1, len(row)))
        cells |= {(cell.row, cell.column): cell for cell in row if hasattr(cell, "row")}
    return cells, count


def _require_few(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path} is above the limit of {MAX_CELLS:,} cells, counting blanks among them.")


def _uncomputed(formulas: list[Any], zeros_are_false: bool) -> str | None:
    """A formula may give empty text, but then others show that the sheet was computed."""
    if not any(cell.value is not None and (cell.value != 0 or not zeros_are_false) for cell in formulas):
        return formulas[0].coordinate if formulas else None
    return next((cell.coordinate for cell in formulas if cell.value is None and cell.data_type == "n"), None)


def _text(value: Any) -> str:
    if isinstance(value, datetime.date) and value.year >= _FIRST_DATE:
        return f"{value:%Y-%m-%d} (a date)"
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return "a cell formatted as a date or time"
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be taken for 1234, whatever the cells of text around it suggest.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
    return "" if value is None else unicodedata.normalize("NFC", str(value).strip())


def _fill_merged(texts: dict[tuple[int, int], str], source: bytes) -> None:
    """Cells merged down a column hold their value in every row. Those merged along a row are titles."""
    from openpyxl.utils import range_boundaries

    filled = {row for row, _ in texts}
    last, room = max(filled, default=0), MAX_CELLS
    for extent in _MERGED.findall(source):
        left, top, _, bottom = range_boundaries(extent.decode())
        if (room := room - len(below := range(top + 1, min(bottom, last) + 1))) < 0:
            raise ValueError("merged cells overlap")
        if (top, left) in texts:
            texts |= {(row, left): texts[top, left] for row in below if row in filled}


def _rows(path: Path, texts: dict[tuple[int, int], str]) -> Rows:
    rows, columns = (sorted({at[axis] for at in texts}) for axis in (0, 1))
    _require_few(path, len(rows) * len(columns))
    return [(row, [texts.get((row, column), "") for column in columns]) for row in rows]
