"""Carrying a model's random processes on from where its history leaves them."""

import dataclasses
import zlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssbias.assessment.advice.past import past_of
from ssbias.assessment.advice.regional.past import unscoped
from ssbias.engine.problem import Scalar
from ssbias.model.joint import Joint
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.recruitment import CURVES
from ssbias.model.population.walking_f import WalkingF
from ssbias.model.processes.autoregression import ar1_step
from ssbias.model.processes.covariates import Covariate
from ssbias.model.processes.deviations import Perturbation
from ssbias.variability.simulator import Simulator

_HOCKEY_STICK = CURVES.built_in["segmented"]


def stream(key: PRNGKeyArray, name: str) -> PRNGKeyArray:
    """By name, so that models with different parts still share the random numbers of those that they have in common."""
    return jax.random.fold_in(key, zlib.crc32(name.encode()))


def standard_ar1(key: PRNGKeyArray, correlations: Float[Array, " year"], last: Scalar) -> Float[Array, " year"]:
    """Of variance 1. Each year has its correlation with the one before."""
    shocks = jax.random.normal(key, correlations.shape)
    return jax.lax.scan(lambda before, own: (ar1_step(before, *own),) * 2, last, (correlations, shocks))[1]


def continued(joint: Joint, values: Values, history: Values, key: PRNGKeyArray) -> Values:
    """`values`, with every process but the numbers' drawn for the years that `history` lacks."""
    for process in map(unscoped, joint.processes):
        values = values | _onward(process, values, history, key)
    return values


def future_deviations(joint: Joint, values: Values, known: int, key: PRNGKeyArray) -> Float[Array, "row future"]:
    """Of the numbers, in the years after the `known` ones."""
    past, (rows, years) = past_of(joint, values), joint.bias.shape
    noise = past.noise(joint.bias[0, -1])
    centred = noise.centred(past.deviations, joint.bias)[:, : known - 1]
    return noise.onward(centred, jax.random.normal(stream(key, "numbers"), (noise.ages, years + 1 - known)))[:rows]


class SimulatedRecruits(NamedTuple):
    """A `Simulator`, by draw, to take the place of the model's curve and of its recruits' deviations."""

    log_plateau: Float[Array, "*draw"]
    log_kink: Float[Array, "*draw"]
    spread: Float[Array, "*draw"]
    correlation: Float[Array, "*draw"]
    first_correlation: Float[Array, "*draw"]  # with the last residual, which may be some years old
    last: Float[Array, "*draw"]  # that residual, standardised

    @classmethod
    def of(cls, simulator: Simulator, first_year: int) -> "SimulatedRecruits":
        history = simulator.history
        simulator.future(first_year=first_year)  # refuses a history that runs into the future
        parts: Any = (
            np.log(simulator.median(history.curve.kink[:, None])[:, 0]),
            np.log(history.curve.kink),
            simulator.sigmas.spread,
            simulator.correlation,
            simulator.correlation ** (first_year - history.years[-1]),
            history.residuals[:, -1] / history.sigma,
        )
        return cls(*parts)

    def imposed_on(self, joint: Joint, values: Values) -> tuple[Joint, Values]:
        numbers = dataclasses.replace(joint.numbers, curve=_HOCKEY_STICK, periods=None)
        curve = dict(zip(_HOCKEY_STICK.names, (self.log_plateau, self.log_kink), strict=True))
        return dataclasses.replace(joint, numbers=numbers), values | curve

    def deviations(self, key: PRNGKeyArray, years: int) -> Float[Array, " future"]:
        correlations = jnp.where(np.arange(years) == 0, self.first_correlation, self.correlation)
        return self.spread * standard_ar1(stream(key, "numbers"), correlations, self.last)


def _onward(process: Any, values: Values, history: Values, key: PRNGKeyArray) -> Values:
    if isinstance(process, WalkingF):
        name, past = "f_at_age", history["f_at_age"]
        walk = process.draw(stream(key, name), values)[name][:, past.shape[1] - 1 :]
        return {name: jnp.hstack([past[:, :-1], past[:, -1:] + walk - walk[:, :1]])}
    if not isinstance(process, Covariate | Perturbation):
        return {}
    name = process.name if isinstance(process, Covariate) else process.deviations.name
    past = history[name]
    if (count := values[name].shape[-1] - past.shape[-1]) <= 0:
        return {}
    shocks = jax.random.normal(stream(key, name), (*past.shape[:-1], count))
    if isinstance(process, Covariate):
        return process.extended(values | {name: past}, shocks)
    field, bias = process.deviations.field, process.bias
    return {name: jnp.hstack([past, field.onward(field.centred(past, values, bias), shocks, values, bias)])}
