"""Recruitment deviations as Stock Synthesis treats them (Methot and Taylor 2011)."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component
from ssbias.model.parameters.parameter import Values
from ssbias.model.processes.field import Field

RECRUITS = Field(("sigma_rec",))

ByCohort = Float[Array, " cohort"]


@component
class Penalty:
    """With b = 1, a weight of 1 and no centring it is the deviations' density, which Laplace and MCMC need."""

    bias: ByCohort  # b
    weight: Scalar
    centred: Bool[Array, ""]

    def deviations(self, values: Values) -> ByCohort:
        """Centring hides the parameters' mean from the data. The penalty alone then holds it, at 0."""
        return values["deviation"] - self.centred * values["deviation"].mean()

    def corrected(self, values: Values) -> ByCohort:
        """What is added to expected log recruitment: r - b σ²/2."""
        return RECRUITS.centred(self.deviations(values)[None], values, -self.bias)[0]

    def nll(self, values: Values) -> Scalar:
        """Only the share b of each year's log σ counts, so a year without data says nothing of σ."""
        uninformed = jnp.sum(1 - self.bias) * values["sigma_rec"]
        return self.weight * (RECRUITS.nll(values["deviation"][None], values) - uninformed)
