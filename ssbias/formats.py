"""Versions of stored files, and the steps from each to the next."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ssbias.errors import InputError

Content = TypeVar("Content")


@dataclass
class Format(Generic[Content]):
    """`migrations[0]` turns version 1 into version 2, and so on. Adding one is what raises the version."""

    migrations: tuple[Callable[[Content], Content], ...] = ()

    @property
    def version(self) -> int:
        return len(self.migrations) + 1

    def check(self, version: Any, source: object) -> None:
        if not hasattr(version, "__index__") or version < 1:
            raise InputError(f"{source} is damaged: its format_version is {version!r}.")
        if version > self.version:
            raise from_later_version(source, f"it is in a newer format, {version}, and this one reads {self.version}")

    def upgraded(self, content: Content, version: Any, source: object) -> Content:
        """The content as today's version would have written it."""
        self.check(version, source)
        for migrate in self.migrations[version - 1 :]:
            content = migrate(content)
        return content


def differences(held: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """The dotted keys at which two nested tables differ by more than rounding."""
    keys = []
    for key in {**held, **wanted}:
        old, new = held.get(key, {}), wanted.get(key, {})
        if isinstance(old, dict) and isinstance(new, dict):
            keys += [f"{key}.{inner}" for inner in differences(old, new)]
        elif not (math.isclose(old, new) if isinstance(old, float) and isinstance(new, float) else old == new):
            keys.append(key)
    return keys


def listed(keys: Sequence[str], most: int = 5) -> str:
    return ", ".join(keys[:most]) + (f" and {len(keys) - most} more" if len(keys) > most else "")


def from_later_version(source: object, evidence: str) -> InputError:
    return InputError(f"{source} was written by a later ssbias: {evidence}. Upgrade ssbias.")
