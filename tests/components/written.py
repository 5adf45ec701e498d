"""Components as a user writes them, outside the package. docs/components.md shows the same."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from ssbias.model.selectivity_forms import LogCurves, Logits, _positions

from ssbias.components import Curve, Form, Hyperparameter, Likelihood, Log, Logit, Process


class Gaussian(Form):
    """As version 0.1.0 documented it."""

    names = ("peak", "width")

    def default_start(self, ages: int) -> tuple[float, ...]:
        return ages / 2, ages / 3

    def log_curve(self, logits: Logits, ages: int) -> LogCurves:
        peak, width = self.link(ages).constrain(logits)
        return -0.5 * ((_positions(ages) - peak) / width) ** 2


@dataclass
class Power(Curve):
    exponent: float = 0.3
    names = ("alpha",)

    def log_recruits(self, values, log_ssb):
        return values["alpha"] + self.exponent * log_ssb

    def through(self, log_ssb, log_recruits):
        return {"alpha": log_recruits - self.exponent * log_ssb}


class Biennial(Process):
    reach = 2
    hyperparameters = {"rho_two": Hyperparameter(Logit(-1, 1), 0.0)}  # noqa: RUF012

    def expected(self, past, hyper):
        return hyper["rho_two"] * past[1]

    def marginal_sd(self, hyper):
        return hyper["sigma"] / jnp.sqrt(1 - hyper["rho_two"] ** 2)


class Symmetric(Likelihood):
    def dispersion(self):
        return {"sigma": Hyperparameter(Log(), 0.5)}

    def nll(self, samples, predicted, dispersion):
        sigma, ages = dispersion["sigma"][:, 0], jnp.maximum(samples.present.sum(axis=1), 1)
        misfit = samples.log_proportions - predicted
        squares = samples.sum(misfit**2) - samples.sum(misfit) ** 2 / ages
        constant = samples.sum(samples.log_proportions) + jnp.log(ages) / 2
        return squares / (2 * sigma**2) + (ages - 1) * jnp.log(sigma * jnp.sqrt(2 * jnp.pi)) + constant

    def draw(self, key, samples, predicted, dispersion):
        return predicted + dispersion["sigma"] * jax.random.normal(key, predicted.shape)
