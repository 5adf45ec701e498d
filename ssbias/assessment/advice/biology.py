"""What reference points and projections take from a fit: recent conditions, and the moments of its deviations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssbias.assessment.advice.recent import Recent
from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.inference.result import Fit
from ssbias.model.arrays import AtAge, ByAge, ByYear
from ssbias.model.joint import Joint, Population
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import Year
from ssbias.model.population.fishing import Rates
from ssbias.model.processes.field import Field, by_rows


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
        assert fraction is not None
        natural = jnp.broadcast_to(rates.natural, rates.total.shape)
        return cls(
            rates.by_fleet, natural, schedule.maturity, schedule.spawning_weight, fraction, schedule.catch_weight
        )

    def averaged(self, schedule: LifeHistory) -> "Biology":
        average = jax.tree.map(lambda by_year: by_year @ schedule.recent, self)
        return average._replace(fishing=self.fishing @ schedule.fished)

    @property
    def full_f(self) -> Float[Array, "*year"]:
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
    """The deviations in numbers in years to come. Ages past those of the fields have none."""

    fields: tuple[Field, ...]
    values: Values
    bias: ArrayLike
    ages: int

    @classmethod
    def of(cls, joint: Joint, values: Values, bias: Scalar) -> "Noise":
        if joint.has_random_recruits:
            return cls(joint.numbers.fields, values, bias, len(joint.fbar_weights))
        # As in WHAM, recruits that are fixed effects lend the future their own spread.
        spread = {"sigma_rec": jnp.log(values["numbers"][0].std(ddof=1))}
        return cls((Field(("sigma_rec",)),), spread, 0.0, len(joint.fbar_weights))

    @property
    def mean(self) -> ByAge:
        return self._at_all_ages([field.mean(self.values, self.bias) for field in self.fields])[:, 0]

    def onward(self, centred: Float[Array, "random_age past"], shocks: AtAge) -> AtAge:
        """From the deviations so far, about their mean, and standard normal shocks."""
        parts = by_rows(self.fields)
        return self._at_all_ages([own.onward(centred[at], shocks[at], self.values, self.bias) for own, at in parts])

    def autocovariance(self, lags: int) -> Float[Array, "lag age later_age"]:
        blocks = [field.process.autocovariance(lags, field.hyper(self.values)) for field in self.fields]
        rest = self.ages - sum(len(field.sigmas) for field in self.fields)
        return jnp.pad(jax.vmap(jax.scipy.linalg.block_diag)(*blocks), ((0, 0), (0, rest), (0, rest)))

    def _at_all_ages(self, by_field: list[Array]) -> Array:
        joined = jnp.concatenate(by_field)
        return jnp.pad(joined, ((0, self.ages - len(joined)), (0, 0)))


def curve_parameters(joint: Joint, values: Values) -> Values:
    """The log parameters of the stock-recruit curve, without the effects of covariates."""
    return joint.numbers.latest_curve(values) or {"mean_recruitment": values["numbers"][0].mean()}


def catch_weight(stock: Stock) -> Float[np.ndarray, "fleet age year"]:
    """Catches are in weight unless every fleet's total is in numbers. A year without weights takes the latest ones."""
    weights = np.array([fleet.weight.T for fleet in stock.fleets])
    if not any(fleet.total_in_weight for fleet in stock.fleets):
        return np.ones_like(weights)
    weighed = weights.sum(axis=1, keepdims=True) > 0
    latest = np.maximum.accumulate(np.where(weighed, np.arange(weights.shape[2]), 0), axis=2)
    return np.take_along_axis(weights, latest, axis=2)
