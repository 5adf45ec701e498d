"""The unfished stock, which sets both the first year's numbers and a stock-recruit curve given by its steepness."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.cohorts import per_recruit

ByAge = Float[Array, " age"]


@component
class Unfished:
    """Ages run from 0. The one parameter is `unfished_recruitment`, R0."""

    mortality: ByAge
    fecundity: ByAge  # for a fish of either sex, at the start of the year
    steepness: Scalar

    def log_ssb(self, log_older: Float[Array, "age-1 *year"]) -> Float[Array, "*year"]:
        """From the numbers at ages 1 and over, since recruits are not their own parents."""
        return jnp.log((jnp.exp(log_older).T * self.fecundity[1:]).sum(axis=-1))

    def log_b0(self, values: Values) -> Scalar:
        return values["unfished_recruitment"] + self.log_ssb(per_recruit(self.mortality)[1:])

    def first_year(self, values: Values, early: Float[Array, " cohort"]) -> Float[Array, " age-1"]:
        """Log numbers from age 1 on. `early` are the deviations of the years before, oldest first."""
        equilibrium = values["unfished_recruitment"] + per_recruit(self.mortality)[1:]
        return equilibrium + jnp.pad(early[::-1], (0, len(equilibrium) - len(early)))

    def beverton_holt(self, values: Values) -> Values:
        """The curve that gives R0 at B0, and `steepness` times that at a fifth of B0."""
        h, log_b0 = self.steepness, self.log_b0(values)
        return {
            "alpha": jnp.log(4 * h / (1 - h)) + values["unfished_recruitment"] - log_b0,
            "beta": jnp.log((5 * h - 1) / (1 - h)) - log_b0,
        }
