"""The parts that make Methot and Taylor's (2011) population: it starts unfished, and gives up known catches."""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component
from ssbias.experiments.papers.methot_taylor_penalty import Penalty
from ssbias.model.arrays import AtAge, ByAge, ByYear
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.cohorts import per_recruit
from ssbias.model.population.dynamics import State, Year
from ssbias.model.population.fishing import Fishing, FromCatch, Rates, Separable
from ssbias.model.population.numbers import Drivers, Numbers

MAX_F = 3.0
_NEWTON_STEPS = 4  # from Pope's value they converge, to 1e-9 or better


@component
class KnownCatch:
    """One fleet, whose F is whatever takes its catch."""

    is_random: ClassVar = False

    catch: ByYear
    weight: ByAge  # in the middle of the year

    def fishing(self, values: Values, log_selectivity: Float[Array, "series age *year"]) -> FromCatch:
        return FromCatch(self.catch, log_selectivity, self.weight[None, :, None], MAX_F, _NEWTON_STEPS)

    def scaled(self, values: Values, log_factor: Float[Array, "fleet year"]) -> Values:
        return {}


@component
class FromUnfished(Numbers):
    """Numbers that follow from R0 and each cohort's deviation. Ages run from 0, and conditions never change.

    `bias` covers every cohort, including those born before the first year.
    """

    steepness: Scalar
    penalty_weight: Scalar
    centred: Bool[Array, ""]

    @property
    def penalty(self) -> Penalty:
        return Penalty(self.bias[0], self.penalty_weight, self.centred)

    def log_b0(self, values: Values, natural: AtAge) -> Scalar:
        return jnp.log((self.fecundity * jnp.exp(_unfished(values, natural))).sum())

    def years(self, values: Values, natural: AtAge, effects: dict[str, ByYear]) -> Year:
        """With the Beverton-Holt curve that gives R0 at B0, and `steepness` times that at a fifth of B0."""
        h, log_b0 = self.steepness, self.log_b0(values, natural)
        curve = {
            "alpha": jnp.log(4 * h / (1 - h)) + values["unfished_recruitment"] - log_b0,
            "beta": jnp.log((5 * h - 1) / (1 - h)) - log_b0,
        }
        return Year(natural, self.fecundity, self.spawning_fraction, curve)

    def history(
        self, values: Values, years: Year, fishing: Fishing, log_numbers: AtAge | None = None
    ) -> tuple[AtAge, Rates]:
        assert isinstance(fishing, FromCatch)
        early, later = jnp.split(self.penalty.corrected(values), [self.bias.size - len(fishing.catch)])
        older = _unfished(values, years.natural)[1:, 0]
        start = State(older + jnp.pad(early[::-1], (0, len(older) - len(early))), jnp.zeros(0))
        log_numbers, rates = self.dynamics.run(start, years, fishing, later[None])
        # Differentiating the loop costs less when only F leaves it.
        return log_numbers, Separable(rates.log_f, fishing.log_selectivity).rates(years.natural)

    def densities(self, values: Values, population: Callable[[], tuple[AtAge, Drivers]]) -> dict[str, Scalar]:
        return {"numbers": self.penalty.nll(values)}


def _unfished(values: Values, natural: AtAge) -> Float[Array, "age 1"]:
    return values["unfished_recruitment"] + per_recruit(natural)
