"""What the results of this package share: how they display, and how they check their arguments."""

import numbers
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from ssbias.display import Card, Displayed, Verdict, as_html
from ssbias.errors import InputError
from ssbias.inference.labelling import short as short
from ssbias.inference.ramp import RampFit
from ssbias.inference.result import Fit
from ssbias.terminal import harmless


class Finding(Displayed, ABC):
    """A `table`, a `verdict` of a sentence or two, and `problems` that the reader should know of."""

    problems: tuple[str, ...] = ()

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def verdict(self) -> str: ...

    @property
    def passed(self) -> bool | None:
        """None if it is not a check, or is inconclusive."""
        return None

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Its part of `advice.json`."""

    def __repr__(self) -> str:
        return harmless("\n".join([self.table.to_string(float_format=short, na_rep=""), self.verdict, *self.problems]))

    def _card(self) -> Card:
        return Card([Verdict(self.verdict, self.passed)], self.problems, [as_html(self.table, short)])


def converged_fit(given: Any, purpose: str) -> Fit:
    fit = given.fit if isinstance(given, RampFit) else given
    if not isinstance(fit, Fit):
        raise InputError(f"To {purpose}, give the result of ssbias.fit, not a {type(given).__name__}.")
    fit.require_convergence(purpose)
    return fit


def check_count(name: str, value: Any, low: int, high: int) -> None:
    if isinstance(value, bool) or not (isinstance(value, numbers.Integral) and low <= int(value) <= high):
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")


def check_between(name: str, value: Any, low: float, high: float) -> None:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and low < float(value) < high):
        wanted = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be a number {wanted}, not {value!r}.")


def generator(seed: int) -> np.random.Generator:
    check_count("seed", seed, 0, 2**32 - 1)
    return np.random.default_rng(seed)
