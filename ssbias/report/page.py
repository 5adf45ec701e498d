"""One self-contained HTML page of paragraphs, boxes, checks, tables and pictures. The template escapes all text."""

import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from ssbias.display import Verdict
from ssbias.files import PathLike, write_text
from ssbias.inference.labelling import short
from ssbias.report.picture import Picture

_LIBRARIES = ("ssbias", "jax", "jaxlib", "numpy", "scipy", "numpyro", "arviz")
# In letters: what a printed page holds in two sizes, what is never wrapped, and the longest word that is never broken.
_PAGE, _DENSE_PAGE, _SHORT_TEXT, _LONG_WORD = 100, 120, 16, 22


class Box(NamedTuple):
    sentences: Sequence[str]
    caution: bool = False


class Checklist(NamedTuple):
    """Each is marked as passed, failed or a note. A failed one also marks its section in the contents."""

    verdicts: Sequence[Verdict]


class PageTable(NamedTuple):
    caption: str
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    folded: bool
    labels: int = 0  # how many columns say what a row is
    failed: Sequence[int] = ()  # the rows to mark

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        caption: str,
        folded: bool = False,
        number: Callable[[float], str] = short,
        failed: Iterable[bool] = (),
    ) -> "PageTable":
        """The index is shown unless it is a bare row count."""
        shown = not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None)
        labels = frame.index.to_frame(index=False).iloc[:, : None if shown else 0]
        header = [*(name or "" for name in frame.index.names if shown), *map(str, frame.columns)]
        numeric = [False] * labels.shape[1] + [kind.kind in "fiu" for kind in frame.dtypes]
        columns = [[_cell(value, number) for value in own] for each in (labels, frame) for _, own in each.items()]
        rows = [list(row) for row in zip(*columns, strict=True)]
        return cls(caption, header, numeric, rows, folded, labels.shape[1], np.flatnonzero(list(failed)).tolist())

    def layout(self) -> "_LaidOut":
        """A table that is a little too wide is set smaller. A wider one goes on below, with its labels repeated."""
        kinds, widths = zip(*map(self._column, range(len(self.header))), strict=True)
        is_dense = _PAGE < sum(width + 2 for width in widths) <= _DENSE_PAGE
        labels, room = list(range(self.labels)), _DENSE_PAGE if is_dense else _PAGE
        pieces: list[list[int]] = []
        for at in range(self.labels, len(widths)):
            if not pieces or sum(widths[each] + 2 for each in (*pieces[-1], at)) > room:
                pieces.append(labels.copy())
            pieces[-1].append(at)
        return _LaidOut(self, kinds, pieces or [labels], is_dense)

    def _column(self, at: int) -> tuple[str, float]:
        """How its cells may wrap, and the least width that it needs. Headers are bold, and so wider."""
        cells = [row[at] for row in self.rows]
        longest, heading = max(map(len, cells), default=0), 1.1 * _longest_word([self.header[at]])
        if heading > _LONG_WORD or _longest_word(cells) > _LONG_WORD:
            return "long", _LONG_WORD
        if self.numeric[at] or longest <= _SHORT_TEXT:
            return "number" if self.numeric[at] else "word", max(longest, heading)
        return "text", max(_SHORT_TEXT, _longest_word(cells), heading)


class _LaidOut(NamedTuple):
    table: PageTable
    kinds: Sequence[str]  # the class of each column's cells
    pieces: list[list[int]]  # the columns of each
    is_dense: bool


Block = str | Box | Checklist | PageTable | Picture
Sections = dict[str, list[Block]]


def settings_and_versions(settings: Mapping[str, Any]) -> list[Block]:
    chosen = pd.DataFrame(flattened(settings), columns=["setting", "value"])
    used = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return [
        *unless_empty(chosen.set_index("setting"), "Every setting", folded=True),
        f"Made with {used} on Python {platform.python_version()}.",
    ]


def aligned(value: float) -> str:
    """Three digits, with their trailing zeros, so that a column of estimates lines up."""
    return short(value) if not 0 < abs(value) < 99.95 else f"{value:#.3g}"


def unless_empty(table: pd.DataFrame, caption: str, **options: Any) -> list[Block]:
    return [PageTable.of(table, caption, **options)] if len(table) else []


def write_page(path: PathLike, title: str, sections: Mapping[str, Sequence[Block]]) -> Path:
    """Sections without content are left out."""
    loader = jinja2.PackageLoader("ssbias.report")
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
    shown = {
        heading: [block.layout() if isinstance(block, PageTable) else block for block in blocks]
        for heading, blocks in sections.items()
        if blocks
    }
    failed = [heading for heading in list(shown)[1:] if any(map(_has_failed, sections[heading]))]  # the first has all
    write_text(path, template.render(title=title, sections=shown, failed=failed).lstrip())
    return Path(path)


def flattened(settings: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(settings, list) and settings and isinstance(settings[0], Mapping):
        settings = dict(enumerate(settings, start=1))
    if isinstance(settings, Mapping):
        for name, value in settings.items():
            yield from flattened(value, f"{key}.{name}" if key else name)
    elif settings is not None and str(settings) not in ("[]", "()"):
        yield key, str(settings).lower() if isinstance(settings, bool) else str(settings)


def _has_failed(block: Block) -> bool:
    return isinstance(block, Checklist) and any(each.passed is not None and not each.passed for each in block.verdicts)


def _cell(value: Any, number: Callable[[float], str]) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return "" if pd.isna(value) else number(value) if isinstance(value, float) else str(value)


def _longest_word(texts: Iterable[str]) -> int:
    return max((len(word) for text in texts for word in text.split()), default=0)
