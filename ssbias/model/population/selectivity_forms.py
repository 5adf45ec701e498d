"""Selectivity curves."""

from abc import abstractmethod

import numpy as np
from jaxtyping import Array, Float

from ssbias.model.arrays import log_sigmoid
from ssbias.model.components.registry import Component, Registry
from ssbias.model.parameters.links import Bounds, Logit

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

    def log_curve_within(self, logits: Logits, bounds: Bounds, ages: int) -> LogCurves:
        """From logits on bounds of the user's choosing. This default needs those to lie within `link`."""
        link = self.link(ages)
        mirrored = Bounds(tuple(Logit(link.high - each.high, link.high - each.low) for each in bounds.links))
        shifted = Bounds(tuple(Logit(each.low - link.low, each.high - link.low) for each in bounds.links))
        own = shifted.log_constrain(logits) - mirrored.log_constrain(-logits)
        return self.log_curve(own, ages)

    @property
    def takes_any_bounds(self) -> bool:
        return type(self).log_curve_within is not Form.log_curve_within

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "log_curve" in vars(cls) and "log_curve_within" not in vars(cls):
            cls.log_curve_within = Form.log_curve_within  # type: ignore[method-assign]  # the inherited one is another curve's


class _Formula(Form):
    @abstractmethod
    def log_formula(self, parameters: Float[Array, "parameter curve"], ages: int) -> LogCurves: ...

    def log_curve(self, logits: Logits, ages: int) -> LogCurves:
        return self.log_formula(self.link(ages).constrain(logits), ages)

    def log_curve_within(self, logits: Logits, bounds: Bounds, ages: int) -> LogCurves:
        return self.log_formula(bounds.constrain(logits), ages)


class AgeSpecific(Form):
    def parameter_names(self, ages: np.ndarray) -> tuple[str, ...]:
        return tuple(f"age {age}" for age in ages)

    def link(self, ages: int) -> Logit:
        return Logit()

    def default_start(self, ages: int) -> tuple[float, ...]:
        return (0.5,) * ages

    def log_curve(self, logits: Logits, ages: int) -> LogCurves:
        return log_sigmoid(logits)

    def log_curve_within(self, logits: Logits, bounds: Bounds, ages: int) -> LogCurves:
        return bounds.log_constrain(logits)


class Logistic(_Formula):
    names = ("a50", "k")
    widths = ("k",)

    def default_start(self, ages: int) -> tuple[float, ...]:
        return ages / 3, min(1.0, ages / 4)

    def log_formula(self, parameters: Float[Array, "parameter curve"], ages: int) -> LogCurves:
        a50, k = parameters
        rising = log_sigmoid((_positions(ages) - a50) / k)
        return rising - rising[-1]


class DecreasingLogistic(Logistic):
    def default_start(self, ages: int) -> tuple[float, ...]:
        return ages / 2, min(1.0, ages / 4)

    def log_formula(self, parameters: Float[Array, "parameter curve"], ages: int) -> LogCurves:
        falling = _falling(parameters, ages)
        return falling - falling[0]


class WhamDecreasingLogistic(DecreasingLogistic):
    """WHAM means to divide every age by the first, but divides the first alone."""

    def log_formula(self, parameters: Float[Array, "parameter curve"], ages: int) -> LogCurves:
        return _falling(parameters, ages) * (_positions(ages) > 1)


class DoubleLogistic(_Formula):
    names = ("a50 rising", "k rising", "a50 falling", "k falling")
    widths = ("k rising", "k falling")

    def default_start(self, ages: int) -> tuple[float, ...]:
        return ages / 3, min(1.0, ages / 4), 0.8 * ages, ages / 4

    def log_formula(self, parameters: Float[Array, "parameter curve"], ages: int) -> LogCurves:
        rise, rise_k, fall, fall_k = parameters
        return log_sigmoid((_positions(ages) - rise) / rise_k) + log_sigmoid((fall - _positions(ages)) / fall_k)


FORMS: Registry[Form] = Registry(
    Form,
    {
        "age-specific": AgeSpecific(),
        "logistic": Logistic(),
        "decreasing-logistic": DecreasingLogistic(),
        "decreasing-logistic-wham": WhamDecreasingLogistic(),
        "double-logistic": DoubleLogistic(),
    },
)


def _falling(parameters: Float[Array, "parameter curve"], ages: int) -> LogCurves:
    a50, k = parameters
    return log_sigmoid((a50 - _positions(ages)) / k)


def _positions(ages: int) -> Float[np.ndarray, "age 1"]:
    return np.arange(1.0, ages + 1)[:, None]
