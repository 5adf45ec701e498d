"""The years of the data as advice reads them. Here advice learns whether a model has one stock or several."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.assessment.advice.biology import Biology, LifeHistory, Noise, curve_parameters
from ssbias.assessment.advice.one_stock import OneStock
from ssbias.assessment.advice.regional.past import RegionalPast
from ssbias.assessment.advice.regional.stocks import RegionalStocks
from ssbias.engine.problem import Scalar
from ssbias.model.arrays import ByYear
from ssbias.model.joint import Joint, Population
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import State
from ssbias.model.population.numbers import Numbers
from ssbias.model.regions.joint import RegionalJoint

Stocks = OneStock | RegionalStocks


class Past(NamedTuple):
    joint: Joint
    values: Values
    population: Population

    @property
    def log_recruits(self) -> ByYear:
        return self.population.log_numbers[0]

    @property
    def deviations(self) -> Float[Array, "row later_year"]:
        """Of the random ages, and 0 for recruits that are fixed effects."""
        if not self.joint.has_random_recruits:
            return jnp.zeros(self.joint.bias.shape)
        return self.joint.numbers.deviations(self.values, self.population.log_numbers, self.population.drivers)

    @property
    def curve(self) -> Values:
        """Its log parameters, under the names that the effects of covariates aim at."""
        return curve_parameters(self.joint, self.values)

    def biology(self, schedule: LifeHistory) -> Biology:
        """By year."""
        return Biology.by_year(self.joint, self.population, schedule)

    def noise(self, bias: Scalar) -> Noise:
        return Noise.of(self.joint, self.values, bias)

    def state(self, moved: Callable[[Any], Any]) -> State:
        """After the year that `moved` makes the last."""
        numbers, rates = self.joint.numbers, self.population.rates
        years = numbers.years(self.values, jnp.broadcast_to(rates.natural, rates.total.shape), {})
        return numbers.dynamics.initial(*moved((self.population.log_numbers, rates.total, years)))


AnyPast = Past | RegionalPast


def past_of(joint: Joint, values: Values) -> AnyPast:
    if isinstance(joint, RegionalJoint):
        return RegionalPast(joint, values, joint.population(values))
    return Past(joint, values, joint.population(values))


def exploited(joint: Joint) -> Stocks:
    """What a projection steps."""
    return RegionalStocks.of(joint) if isinstance(joint, RegionalJoint) else OneStock.of(joint)


def noise_rows(joint: Joint) -> int:
    """How many deviations in numbers a year to come has."""
    return len(joint.bias) if isinstance(joint, RegionalJoint) else joint.shape[1]


def numbers_at_home(joint: Joint) -> list[Numbers]:
    """Of each stock, where it recruits."""
    if isinstance(joint, RegionalJoint):
        return [stock.home.numbers for stock in joint.numbers.stocks]
    return [joint.numbers]


def numbers_everywhere(joint: Joint) -> list[Numbers]:
    return (
        [each.numbers for each, _ in joint.numbers.residents] if isinstance(joint, RegionalJoint) else [joint.numbers]
    )
