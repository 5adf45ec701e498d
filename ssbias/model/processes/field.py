"""A process at work in one place of a model, where its hyperparameters have names and its mean may be corrected."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ssbias.engine.problem import Scalar
from ssbias.model.arrays import one_hot
from ssbias.model.parameters.labels import Coordinate, Label
from ssbias.model.parameters.links import SPREAD
from ssbias.model.parameters.parameter import Hyperparameter, Parameter, Values, WeakPrior
from ssbias.model.processes.process import INDEPENDENT, ByRow, Deviations, Hyperparameters, Process


@dataclass(frozen=True)
class Field:
    sigmas: tuple[str, ...]  # the name of each row's
    process: Process = INDEPENDENT
    names: tuple[str, ...] = ()  # of the process's other hyperparameters
    corrections: tuple[float, ...] = ()  # what b = 1 stands for in each row, if not 1: 0 keeps the median, -2 the mode

    @classmethod
    def of(cls, process: Process, sigmas: tuple[str, ...], suffix: str = "", **place: Coordinate) -> "Field":
        return cls(sigmas, process, tuple(Label(name + suffix, **place) for name in process.hyperparameters))

    def parameters(self, sigma: float, prior_sigma: float = 0.5) -> list[Parameter]:
        declared = dict.fromkeys(self.sigmas, Hyperparameter(SPREAD, sigma, WeakPrior(1.5, prior_sigma)))
        declared |= zip(self.names, self.process.hyperparameters.values(), strict=True)
        return [
            Parameter(name, each.link, each.start, weak_prior=each.weak_prior, role=each.role)
            for name, each in declared.items()
        ]

    def hyper(self, values: Values) -> Hyperparameters:
        sigmas = list(dict.fromkeys(self.sigmas))
        choice = one_hot([sigmas.index(name) for name in self.sigmas], len(sigmas))
        sigma = jnp.exp(choice @ jnp.stack([values[name] for name in sigmas]))[:, None]
        others = zip(self.names, self.process.hyperparameters.items(), strict=True)
        return {"sigma": sigma} | {key: each.link.constrain(values[name]) for name, (key, each) in others}

    def marginal_sd(self, values: Values) -> ByRow:
        return self.process.marginal_sd(self.hyper(values))

    def mean(self, values: Values, bias: ArrayLike) -> Float[Array, "row #year"]:
        """-b s²/2"""
        if self.corrections:
            bias = bias * np.array(self.corrections)[:, None]
        return -bias * self.marginal_sd(values) ** 2 / 2  # type: ignore[operator]

    def centred(self, deviations: Deviations, values: Values, bias: ArrayLike) -> Deviations:
        return deviations - self.mean(values, bias)

    def nll(self, deviations: Deviations, values: Values, bias: ArrayLike = 0.0) -> Scalar:
        return self.process.nll(self.centred(deviations, values, bias), self.hyper(values))

    def draw(self, key: PRNGKeyArray, years: int, values: Values, bias: ArrayLike = 0.0) -> Deviations:
        shocks = jax.random.normal(key, (len(self.sigmas), years))
        return self.process.draw(shocks, self.hyper(values)) + self.mean(values, bias)

    def onward(
        self, centred: Float[Array, "row past"], shocks: Deviations, values: Values, bias: ArrayLike = 0.0
    ) -> Deviations:
        """The deviations of years to come, given those so far about their mean. Shocks are standard normal."""
        return self.process.onward(centred, shocks, self.hyper(values)) + self.mean(values, bias)


def by_rows(fields: Sequence[Field]) -> list[tuple[Field, slice]]:
    """Fields that lie over consecutive rows, each with its own."""
    ends = itertools.accumulate(len(field.sigmas) for field in fields)
    return [(field, slice(end - len(field.sigmas), end)) for field, end in zip(fields, ends, strict=True)]
