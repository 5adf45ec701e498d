"""Selectivity curves."""

from abc import abstractmethod

import numpy as np
from jaxtyping import Array, Float

from ssbias.model.arrays import log_sigmoid
from ssbias.model.components.registry import Component, Registry
from ssbias.model.parameters.links import Logit

Logits = Float[Array, "parameter curve"]
LogCurves = Float[Array, "age curve"]


class Form(Component):
    """As in WHAM, curves see ages as the positions 1..A, and their parameters are logits on (0, A)."""

    kind = "selectivity form"
    names: tuple[str, ...] = ()
    widths: tuple[str, ...] = ()  # those of them that divide, and so cannot be held at 0

    def parameter_names(self, ages: np.ndarray) -> tuple[str, ...]:
        return self.names

    def link(self, ages: int) -> Logit:
        return Logit(0, ages)

    @abstractmethod
    def default_start(self, ages: int) -> tuple[float, ...]: ...

    @abstractmethod
    def log_curve(self, logits: Logits, ages: int) -> LogCurves: ...


class AgeSpecific(Form):
    def parameter_names(self, ages: np.ndarray) -> tuple[str, ...]:
        return tuple(f"age {age}" for age in ages)

    def link(self, ages: int) -> Logit:
        return Logit()

    def default_start(self, ages: int) -> tuple[float, ...]:
        return (0.5,) * ages

    def log_curve(self, logits: Logits, ages: int) -> LogCurves:
        return log_sigmoid(logits)


class Logistic(Form):
    names = ("a50", "k")
    widths = ("k",)

    def default_start(self, ages: int) -> tuple[float, ...]:
        return ages / 3, min(1.0, ages / 4)

    def log_curve(self, logits: Logits, ages: int) -> LogCurves:
        a50, k = self.link(ages).constrain(logits)
        rising = log_sigmoid((_positions(ages) - a50) / k)
        return rising - rising[-1]


class DecreasingLogistic(Logistic):
    def default_start(self, ages: int) -> tuple[float, ...]:
        return ages / 2, min(1.0, ages / 4)

    def log_curve(self, logits: Logits, ages: int) -> LogCurves:
        a50, k = self.link(ages).constrain(logits)
        falling = log_sigmoid((a50 - _positions(ages)) / k)
        return falling - falling[0]


class DoubleLogistic(Form):
    names = ("a50 rising", "k rising", "a50 falling", "k falling")
    widths = ("k rising", "k falling")

    def default_start(self, ages: int) -> tuple[float, ...]:
        return ages / 3, min(1.0, ages / 4), 0.8 * ages, ages / 4

    def log_curve(self, logits: Logits, ages: int) -> LogCurves:
        rise, rise_k, fall, fall_k = self.link(ages).constrain(logits)
        return log_sigmoid((_positions(ages) - rise) / rise_k) + log_sigmoid((fall - _positions(ages)) / fall_k)


FORMS: Registry[Form] = Registry(
    Form,
    {
        "age-specific": AgeSpecific(),
        "logistic": Logistic(),
        "decreasing-logistic": DecreasingLogistic(),
        "double-logistic": DoubleLogistic(),
    },
)


def _positions(ages: int) -> Float[np.ndarray, "age 1"]:
    return np.arange(1.0, ages + 1)[:, None]
