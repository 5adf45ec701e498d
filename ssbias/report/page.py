"""One self-contained HTML page, made of paragraphs, boxes, tables and pictures. The template escapes all text."""

import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from ssbias.assessment.finding import short
from ssbias.files import PathLike, write_text
from ssbias.report.picture import Panel as Panel
from ssbias.report.picture import Picture

_LIBRARIES = ("ssbias", "jax", "jaxlib", "numpy", "scipy", "numpyro", "arviz")


class Box(NamedTuple):
    sentences: Sequence[str]
    caution: bool = False


class PageTable(NamedTuple):
    caption: str
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    folded: bool

    @classmethod
    def of(cls, frame: pd.DataFrame, caption: str, folded: bool = False) -> "PageTable":
        """The index is shown unless it is a bare row count."""
        shown = not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None)
        labels = frame.index.to_frame(index=False).iloc[:, : None if shown else 0]
        header = [*(name or "" for name in frame.index.names if shown), *map(str, frame.columns)]
        numeric = [False] * labels.shape[1] + [kind.kind in "fiu" for kind in frame.dtypes]
        columns = [column.map(_cell) for table in (labels, frame) for _, column in table.astype(object).items()]
        return cls(caption, header, numeric, [list(row) for row in zip(*columns, strict=True)], folded)


Block = str | Box | PageTable | Picture


def settings_and_versions(settings: Mapping[str, Any]) -> list[Block]:
    chosen = pd.DataFrame(_flattened(settings), columns=["setting", "value"])
    used = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return [
        PageTable.of(chosen, "Every setting", folded=True),
        f"Made with {used} on Python {platform.python_version()}.",
    ]


def write_page(path: PathLike, title: str, sections: Mapping[str, Sequence[Block]]) -> Path:
    """Sections without content are left out."""
    loader = jinja2.PackageLoader("ssbias.report")
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
    write_text(path, template.render(title=title, sections={name: part for name, part in sections.items() if part}))
    return Path(path)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if pd.isna(value) else short(value) if isinstance(value, float) else str(value)


def _flattened(settings: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(settings, list) and settings and isinstance(settings[0], Mapping):
        settings = dict(enumerate(settings, start=1))
    if isinstance(settings, Mapping):
        for name, value in settings.items():
            yield from _flattened(value, f"{key}.{name}" if key else name)
    elif settings is not None and str(settings) not in ("[]", "()"):
        yield key, str(settings).lower() if isinstance(settings, bool) else str(settings)
