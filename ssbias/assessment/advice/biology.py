"""What reference points and projections take from a fit: recent conditions, and the moments of its deviations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.assessment.advice.recent import Recent
from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.inference.result import Fit
from ssbias.model.arrays import AtAge, ByAge, ByYear
from ssbias.model.joint import Joint, Population
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import Year
from ssbias.model.population.fishing import Rates
from ssbias.model.population.recruitment import CURVES


class LifeHistory(NamedTuple):
    """What the joint does not hold, or holds only as a product."""

    maturity: AtAge
    spawning_weight: AtAge
    catch_weight: Float[Array, "fleet age year"]
    recent: ByYear  # the weights of the average
    fished: ByYear  # the same for F at age
    last: ByYear  # picks the last year whose catch is known
    bias: Scalar  # b in years to come

    @classmethod
    def of(cls, fit: Fit, recent: Recent) -> "LifeHistory":
        stock = fit.model.stock
        chosen = recent.averaged, recent.fished, np.arange(len(stock.years)) == recent.last
        weights = [years / years.sum() for years in chosen]
        # A ramp makes the recruitment parameter the mean, as the full correction does.
        bias = np.float64(fit.method == "penalised" or fit.model.options.bias_correction.process)
        return cls(stock.maturity.T, stock.spawning_weight.T, catch_weight(stock), *weights, bias)  # type: ignore


class Biology(NamedTuple):
    """The conditions of one year, or their average. `by_year` adds the year as a last axis."""

    fishing: Float[Array, "fleet age"]
    natural: ByAge
    maturity: ByAge
    spawning_weight: ByAge
    spawning_fraction: Scalar
    catch_weight: Float[Array, "fleet age"]

    @classmethod
    def by_year(cls, joint: Joint, population: Population, schedule: LifeHistory) -> "Biology":
        rates, fraction = population.rates, joint.numbers.spawning_fraction
        natural = jnp.broadcast_to(rates.natural, rates.total.shape)
        return cls(
            rates.by_fleet, natural, schedule.maturity, schedule.spawning_weight, fraction, schedule.catch_weight
        )

    def averaged(self, schedule: LifeHistory) -> "Biology":
        average = jax.tree.map(lambda by_year: by_year @ schedule.recent, self)
        return average._replace(fishing=self.fishing @ schedule.fished)

    @property
    def full_f(self) -> Scalar:
        """Total F at the age where it is highest."""
        return self.fishing.sum(axis=0).max(axis=0)

    @property
    def selectivity(self) -> Float[Array, "fleet age"]:
        return self.fishing / self.full_f

    def rates(self, f: Scalar) -> Rates:
        return Rates.scaled(f, self.selectivity, self.natural)

    def year(self, curve: Values) -> Year:
        return Year(self.natural, self.maturity * self.spawning_weight, self.spawning_fraction, curve)


class Noise(NamedTuple):
    """The stationary distribution of the deviations in numbers. Ages that have none have an sd of 0."""

    sd: ByAge
    mean: ByAge
    rho_year: ByAge
    correlation: Float[Array, "age age"]  # within a year

    @classmethod
    def of(cls, joint: Joint, values: Values, bias: Scalar) -> "Noise":
        ages, fields = len(joint.fbar_weights), joint.numbers.fields
        if not fields:  # as in WHAM, recruits that are fixed effects lend the future their own spread
            sd = jnp.zeros(ages).at[0].set(values["numbers"][0].std(ddof=1))
            return cls(sd, jnp.zeros(ages), jnp.zeros(ages), jnp.eye(ages))

        def rho(name: str | None) -> Scalar:
            return jnp.tanh(values[name] / 2) if name else jnp.zeros(())

        sizes = [len(field.sigmas) for field in fields]
        rest = ages - sum(sizes)
        sd = jnp.pad(joint.numbers.marginal_sd(values)[:, 0], (0, rest))
        rho_year = jnp.concatenate([jnp.full(len(field.sigmas), rho(field.rho_year)) for field in fields])
        blocks = [rho(field.rho_row) ** lags(len(field.sigmas)) for field in fields]
        correlation = jax.scipy.linalg.block_diag(*blocks, jnp.eye(rest))
        return cls(sd, -bias * sd**2 / 2, jnp.pad(rho_year, (0, rest)), correlation)


def lags(size: int) -> np.ndarray:
    return np.abs(np.arange(size)[:, None] - np.arange(size))


def curve_parameters(joint: Joint, values: Values) -> Values:
    """The log parameters of the stock-recruit curve, without the effects of covariates."""
    from_model = {name: values[name] for name in CURVES[joint.numbers.curve].names if name in values}
    return from_model or {"mean_recruitment": values["numbers"][0].mean()}


def catch_weight(stock: Stock) -> Float[np.ndarray, "fleet age year"]:
    """Catches are in weight unless every fleet's total is in numbers. A year without weights takes the latest ones."""
    weights = np.array([fleet.weight.T for fleet in stock.fleets])
    if not any(fleet.total_in_weight for fleet in stock.fleets):
        return np.ones_like(weights)
    weighed = weights.sum(axis=1, keepdims=True) > 0
    latest = np.maximum.accumulate(np.where(weighed, np.arange(weights.shape[2]), 0), axis=2)
    return np.take_along_axis(weights, latest, axis=2)
