"""The errors that users are meant to read."""

import difflib
from collections.abc import Iterable

from ssbias.terminal import harmless


class _Shown(Exception):
    """Messages quote users' files, and Python prints them as they are."""

    def __str__(self) -> str:
        return harmless(super().__str__())


class InputError(_Shown, ValueError):
    """A file, option or argument is wrong. The message names the cause; commands exit with 2."""


class ConvergenceError(_Shown, RuntimeError):
    """Work that needs a converged fit was asked of one that failed; commands exit with 3."""


class ConvergenceWarning(_Shown, UserWarning):
    """A result is returned although its fit or its chains failed their checks."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them when none is near."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices)}."
