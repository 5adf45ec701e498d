"""Turning the content of a model file, and `key=value` changes to it, into validated options."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from ssbias.errors import InputError
from ssbias.model.components.registry import Key
from ssbias.model.options.schema import Options, Unregistered

_LISTS_OF_TABLES = (
    "selectivity",
    "catchability",
    "covariate",
    "movement",
    "edits",
    "closed",
    "without",
    "effects",
    "multipliers",
    "tie",
    *("fleet", "at_age", "aggregate", "catch_scale", "extra_error"),
)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """From the command line's `key=value`. A value is TOML, or else plain text."""
    parsed = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes key=value, as in bias_correction.process=true, but got '{setting}'.")
        try:
            parsed[key] = tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[key] = text
    return parsed


def override(content: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes with dotted keys. Tables are merged, and those in a list are numbered from 1."""
    changed = copy.deepcopy(dict(content))
    for key, value in changes.items():
        _assign(changed, key, [part.strip("\"' ") for part in re.findall(r"(?:\[[^\]]*\]|[^.])+", key)], _plain(value))
    return changed


def validate(content: Mapping[str, Any], source: str, held: Iterable[Key] = ()) -> Options:
    """All faults are reported together. The names of `held` components need not be registered."""
    try:
        return Options.model_validate(content, context=held)
    except ValidationError as error:
        faults = dict.fromkeys(_describe(fault) for fault in error.errors())
        separator = "\n  " if len(faults) > 1 else " "
        raise InputError(f"{source}:{separator}{separator.join(faults)}") from None


def unknown_components(content: Mapping[str, Any]) -> list[str]:
    try:
        Options.model_validate(content)
    except ValidationError as error:
        causes = (fault.get("ctx", {}).get("error") for fault in error.errors())
        return sorted({cause.title for cause in causes if isinstance(cause, Unregistered)})
    return []


def words_in(value: Any) -> set[str]:
    """All the text among the values of changes."""
    if isinstance(value := _plain(value), dict | list):
        return set().union(*map(words_in, value.values() if isinstance(value, dict) else value))
    return {value} if isinstance(value, str) else set()


def _plain(value: Any) -> Any:
    """NumPy values and tuples, as they come from a notebook."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def _assign(table: Any, key: str, path: list[str], value: Any) -> None:
    if not path or not isinstance(table, dict | list):
        raise InputError(f"'{key}' is not a key of a model file.")
    here: Any = path[0]
    if isinstance(table, list):
        if not (here.isdecimal() and 1 <= int(here) <= len(table) + 1):
            raise InputError(f"{key}: '{here}' should be the number of an entry, from 1 to {len(table) + 1}.")
        here = int(here) - 1
        table += [{}] * (here == len(table))
    elif table.get(here) is None:
        table[here] = [] if here in _LISTS_OF_TABLES else {}
    if path[1:]:
        _assign(table[here], key, path[1:], value)
    elif isinstance(value, dict) and isinstance(table[here], dict) and value:
        for name, inner in value.items():
            _assign(table[here], key, [name], inner)
    else:
        table[here] = value


def _describe(fault: Any) -> str:
    # Pydantic adds the member of a union to the location, as `list[str]` or `function-after[...]`.
    is_member = re.compile(r"(list|dict|function-\w+)\[.*|str|int|float|constrained-float").fullmatch
    parts = [str(part + 1) if isinstance(part, int) else part for part in fault["loc"]]
    key = ".".join(part for part in parts if not is_member(part))
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        message = "this key is needed."
    elif fault["type"] in ("model_type", "dict_type"):
        message = f"should be a table, not {fault['input']!r}."
    elif fault["type"] == "list_type" and isinstance(fault["input"], dict):
        message = f"should be a list of tables: write [[{key}]]."
    else:
        message = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r}."
    return f"{key}: {message}" if key else message
