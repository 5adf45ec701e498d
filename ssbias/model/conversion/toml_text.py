"""A model file's text, laid out as a person would write it. TOML libraries give each number of a list its own line."""

import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ssbias.terminal import harmless

_WIDTH = 120
_BARE = re.compile(r"[A-Za-z0-9_-]+")
_ROW_BY_ROW = (("parameters",),)  # tables whose many small tables take a line each


class Remarked(dict[str, Any]):
    """A table in a list, with a comment above it."""

    def __init__(self, table: Mapping[str, Any], remark: str) -> None:
        super().__init__(table)
        self.remark = remark


def toml_text(content: Mapping[str, Any], comments: Iterable[str] = ()) -> str:
    """Floats are written in full, so that they are read back exactly."""
    heading = [line for comment in comments for line in _comment(comment)]
    return "\n".join([*heading, *_table(content, ())]).strip("\n") + "\n"


def _comment(text: str) -> list[str]:
    indent = "  " if text.startswith("- ") else ""
    lines = textwrap.wrap(harmless(text), _WIDTH - 2, subsequent_indent=indent, break_on_hyphens=False)
    return [f"# {line}" for line in lines] or ["#"]


def _table(table: Mapping[str, Any], path: tuple[str, ...], in_list: bool = False) -> Iterator[str]:
    inner = {key: value for key, value in table.items() if _has_heading(path, key, value, in_list)}
    title = ".".join(map(_key, path))
    if in_list or (path and len(inner) < len(table)):
        yield from ("", *(_comment(table.remark) if isinstance(table, Remarked) else ()))
        yield f"[[{title}]]" if in_list else f"[{title}]"
    for key, value in table.items():
        if key not in inner:
            yield f"{_key(key)} = {_value(value, _WIDTH - len(_key(key)) - 3)}"
    for key, value in inner.items():
        for each in value if isinstance(value, list) else [value]:
            yield from _table(each, (*path, key), isinstance(value, list))


def _has_heading(path: tuple[str, ...], key: str, value: Any, in_list: bool) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(each, dict) for each in value)
    if not (isinstance(value, dict) and value) or path in _ROW_BY_ROW:
        return False
    is_nested = not in_list and any(isinstance(each, dict) for each in value.values())
    return not path or is_nested or len(_value(value)) > _WIDTH - len(key)


def _key(key: str) -> str:
    return key if _BARE.fullmatch(key) else _value(key)


def _value(value: Any, room: int | None = None) -> str:
    """A list that needs more than `room` runs over several lines."""
    if isinstance(value, dict):
        inner_room = room if room is None or len(_value(value)) <= room else _WIDTH // 3
        pairs = ", ".join(f"{_key(key)} = {_value(each, inner_room)}" for key, each in value.items())
        return f"{{ {pairs} }}" if value else "{}"
    if isinstance(value, list | tuple):
        items = [_value(each) for each in value]
        line = f"[{', '.join(items)}]"
        return line if room is None or len(line) <= room else "\n".join(["[", *_filled(items), "]"])
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _filled(items: list[str]) -> Iterator[str]:
    line = "   "
    for item in items:
        if line.strip() and len(line) + len(item) + 2 > _WIDTH:
            yield line
            line = "   "
        line += f" {item},"
    yield line
