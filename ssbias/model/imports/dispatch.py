"""Telling whose file this is, and finding the assessment in it."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ssbias.data.r.entry import Entry
from ssbias.data.r.reader import is_r_file, read_r
from ssbias.data.text import quoted, read_text
from ssbias.data.workbook import is_workbook
from ssbias.errors import InputError
from ssbias.files import file_and_part, is_file
from ssbias.model.imports.imported import Imported

_SAM_SETTING = re.compile(r"^[^\S\n]*\$(minAge|keyLogFsta)\b", re.MULTILINE)
_SAM_FIT, _WHAM_FIT, _WHAM_INPUT = "a SAM fit", "a WHAM fit", "a WHAM input"
_SHOWN = 12  # names in a message


def import_model(path: Path, data: Any = None) -> Imported | None:
    """None if the file is neither WHAM's nor SAM's. `saved.RData:m2` names one of several objects."""
    file, wanted = file_and_part(path)
    if is_r_file(file):
        if data is not None:
            raise InputError(f"{file.name} already holds its data, so there are none in it to replace.")
        return _import(_choose(file, wanted))
    if _is_sam_configuration(path):
        from ssbias.model.imports.sam.reader import import_sam_configuration

        return import_sam_configuration(path, data)
    return None


def _import(entry: Entry) -> Imported:
    kind = _kind(entry)
    entry = entry if entry.path else entry.called("input" if kind == _WHAM_INPUT else "fit")
    if kind == _SAM_FIT:
        from ssbias.model.imports.sam.reader import import_sam_fit

        return import_sam_fit(entry)
    from ssbias.model.imports.wham.reader import import_wham

    return import_wham(entry)


def _is_sam_configuration(path: Path) -> bool:
    if path.suffix.lower() == ".cfg":
        return True
    return is_file(path) and not is_workbook(path) and bool(_SAM_SETTING.search(read_text(path)))


def _kind(entry: Entry) -> str | None:
    def has(*names: str) -> bool:
        return all(entry.get(name) for name in names)

    if entry.kind != "list":
        return None
    if has("conf", "data"):
        return _SAM_FIT
    if has("input", "rep") or has("input", "env") or (has("env", "rep") and "n_ages" in entry["env"].get("data", ())):
        return _WHAM_FIT
    return _WHAM_INPUT if has("data", "par") and "keyLogFsta" not in entry["data"] else None


def _candidates(objects: dict[str, Entry]) -> Iterator[tuple[str, Entry]]:
    """The assessments among the objects or one level down in them, each with the name by which to ask for it."""
    for name, entry in objects.items():
        if _kind(entry):
            yield name, entry
        elif entry.kind == "list":
            own_names = entry.names or [""] * entry.size
            counts = Counter(own_names)
            for number, (own, inner) in enumerate(zip(own_names, entry.elements(), strict=True), start=1):
                if _kind(inner):
                    is_unique = own and counts[own] == 1
                    yield f"{name}{'.' * bool(name)}{own if is_unique else number}", entry[own] if is_unique else inner


def _choose(file: Path, wanted: str) -> Entry:
    objects = read_r(file)
    found = dict(_candidates(objects))
    if not found:
        names = list(objects.get("", objects))
        held = f" It has {_listed([quoted(name) for name in names])}." if names else ""
        raise InputError(f"{file} holds no WHAM input (a list with data and par), WHAM fit or SAM fit.{held}")
    if wanted in found:
        return found[wanted]
    if not wanted and len(found) == 1:
        return next(iter(found.values()))
    if "" in found:
        raise InputError(f"{file} holds one assessment, which has no name. Leave out ':{wanted}'.")
    fault = f"has no assessment called {quoted(wanted)}. It holds" if wanted else "holds several assessments:"
    choices = _listed([f"{quoted(name)} ({_kind(entry)})" for name, entry in found.items()])
    raise InputError(f"{file} {fault} {choices}. Name one after a colon, as in {file}:{next(iter(found))[:60]}")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else "")
