"""Tracing a user's component once, so that a mistake in it is named here and not deep inside a compiled program."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ssbias.errors import InputError
from ssbias.model.components.registry import Component, title
from ssbias.model.observations.composition_likelihoods import Likelihood, Samples
from ssbias.model.parameters.links import Link, Logit
from ssbias.model.parameters.parameter import Hyperparameter
from ssbias.model.population.recruitment import Curve
from ssbias.model.population.selectivity_forms import Form
from ssbias.model.processes.process import Process

Shape = tuple[int, ...]
_HINTS: dict[type, str] = {
    jax.errors.TracerArrayConversionError: "it hands a traced array to NumPy. Use jax.numpy instead.",
    jax.errors.TracerBoolConversionError: "it branches on a traced array. Use jnp.where instead of `if`, min or max.",
    jax.errors.ConcretizationTypeError: "it takes a traced array for a number. Use jax.numpy instead of math or float.",
}


@functools.lru_cache(maxsize=64)
def require_working(component: Component, name: str, *sizes: int) -> None:
    _try(component, _Trial(component, f"The {title(component.kind, name)}"), *sizes)


class _Trial:
    def __init__(self, component: Component, subject: str) -> None:
        self._component, self._subject = component, subject

    def require(self, holds: Any, fault: str) -> None:
        if not holds:
            raise InputError(f"{self._subject}: {fault}")

    def call(self, method: str, *arguments: Any) -> Any:
        return self._guarded(method, lambda: getattr(self._component, method)(*arguments))

    def trace(self, method: str, *arguments: Any) -> Any:
        """Whole numbers stay as they are, and arrays are traced."""
        arrays = [None if isinstance(each, int) else each for each in arguments]

        def call(*traced: Any) -> Any:
            given = (own if each is None else each for each, own in zip(traced, arguments, strict=True))
            return getattr(self._component, method)(*given)

        return self._guarded(method, lambda: jax.eval_shape(call, *arrays))

    def gives(self, method: str, axes: str, shape: Shape, *arguments: Any, or_less: bool = False) -> None:
        """With `or_less`, whatever broadcasts to the shape will do."""
        result = self.trace(method, *arguments)
        got = getattr(result, "shape", None)
        self.require(got is not None, f"{method} must return an array, not {type(result).__name__}.")
        spreads = len(result.shape) <= len(shape) and all(
            own in (1, wanted) for own, wanted in zip(result.shape[::-1], shape[::-1], strict=False)
        )
        self.require(got == shape or (or_less and spreads), f"{method} gave shape {got}, but ({axes}) is {shape} here.")

    def names(self, attribute: str, names: Any) -> None:
        is_text = isinstance(names, tuple | list) and all(isinstance(name, str) and name for name in names)
        self.require(
            is_text and names, f"`{attribute}` must be a tuple of its parameters' names, as ('a',), not {names!r}."
        )
        self.require(len(set(names)) == len(names), f"`{attribute}` has a name twice: {names}.")

    def hyperparameters(self, attribute: str, declared: Any) -> None:
        self.require(isinstance(declared, dict), f"`{attribute}` must give a dict of Hyperparameter by name.")
        for name, each in declared.items():
            is_one = isinstance(each, Hyperparameter) and isinstance(each.link, Link)
            self.require(is_one, f"{name} must be a Hyperparameter(link, start), as Hyperparameter(Log(), 1.0).")
            self.starts(name, each.link, each.start)

    def starts(self, name: str, link: Link, start: float) -> None:
        low, high = link.natural(np.array([-np.inf, np.inf]))
        self.require(low <= start <= high, f"{name} starts at {start:g}, but must lie between {low:g} and {high:g}.")

    def _guarded(self, method: str, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except Exception as error:
            cause = _HINTS.get(type(error), f"{type(error).__name__}: {str(error).partition(chr(10))[0]}")
            if method == "expected" and isinstance(error, IndexError):
                cause += ". `past` has as many years as `reach` says."
            raise InputError(f"{self._subject} failed in {method}: {cause}") from error


@functools.singledispatch
def _try(component: Component, trial: _Trial, *sizes: int) -> None:
    raise NotImplementedError


@_try.register
def _(form: Form, trial: _Trial, ages: int) -> None:
    names, link = trial.call("parameter_names", np.arange(1, ages + 1)), trial.call("link", ages)
    trial.names("names", names)
    trial.require(isinstance(link, Logit), f"link must return a Logit, not {link!r}.")
    start = trial.call("default_start", ages)
    trial.require(np.shape(start) == (len(names),), f"default_start gave {start!r} for the parameters {names}.")
    for name, value in zip(names, start, strict=True):
        trial.starts(name, link, value)
    curves = ages + len(names)  # unlike either, so that a transposed result shows
    trial.gives("log_curve", "age, curve", (ages, curves), np.zeros((len(names), curves)), ages)


@_try.register
def _(curve: Curve, trial: _Trial, *_: int) -> None:
    trial.names("names", getattr(curve, "names", None))
    declared = [parameter.name for parameter in trial.call("parameters")]
    trial.require(set(declared) == set(curve.names), f"parameters() has {declared}, but `names` has {curve.names}.")
    targets = {name for names in curve.covariate_targets.values() for name in names}
    trial.require(targets <= set(curve.names), f"`covariate_targets` names {targets}, not all of them in `names`.")
    for shape in (), (7,):
        logs = np.zeros(shape)
        trial.gives("log_recruits", "that of log_ssb", shape, dict.fromkeys(curve.names, np.zeros(())), logs)
    starts = trial.trace("through", np.zeros(()), np.zeros(()))
    is_starts = isinstance(starts, dict) and starts.keys() <= set(curve.names)
    trial.require(is_starts, f"through must return a dict with logs of some of {curve.names}.")


@_try.register
def _(likelihood: Likelihood, trial: _Trial, ages: int, years: int = 3) -> None:
    is_overruled = vars(kind := type(likelihood)).get("pools_zeros") and "__dataclass_fields__" not in vars(kind)
    trial.require(likelihood.pools_zeros or not is_overruled, f"pass pools_zeros=True to {kind.__name__}().")
    trial.hyperparameters("dispersion", declared := trial.call("dispersion"))
    shape = (2, ages, years)
    samples = Samples.of(np.full(shape, 1 / ages), np.full(shape, True), np.ones((2, years)))
    arguments = samples, np.zeros(shape), {name: np.ones((2, 1, 1)) for name in declared}
    trial.gives("nll", "series, year", (2, years), *arguments)
    trial.gives("draw", "series, age, year", shape, jax.eval_shape(jax.random.key, 0), *arguments)


@_try.register
def _(process: Process, trial: _Trial, rows: int) -> None:
    trial.hyperparameters("hyperparameters", process.hyperparameters)
    trial.require("sigma" not in process.hyperparameters, "every process has a sigma already, so declare none.")
    for name, size in {"reach": process.reach, "width": process.width or 0}.items():
        trial.require(isinstance(size, int) and size >= 0, f"`{name}` must be a whole number, 0 or more, not {size!r}.")
    shape = (1 if process.shared else rows, rows + process.reach + 2)
    deviations = np.zeros(shape)
    hyper = {"sigma": np.ones((shape[0], 1))} | {name: np.zeros(()) for name in process.hyperparameters}
    trial.gives("expected", "row, year", shape, (deviations,) * process.reach, hyper, or_less=True)
    for method in "marginal_sd", "innovation_sd":
        trial.gives(method, "row, 1", (shape[0], 1), hyper)
    for method in "innovation", "innovation_nll", "draw":
        trial.gives(method, "row, year", shape, deviations, hyper)
    trial.gives("nll", "a scalar", (), deviations, hyper)
    trial.gives("onward", "row, year", shape, deviations, deviations, hyper)
