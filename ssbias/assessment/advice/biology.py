"""What reference points and projections take from a fit: recent conditions, and the moments of its deviations."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ssbias.assessment.advice.recent import KnownYears
from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.model.arrays import AtAge, ByAge, ByYear
from ssbias.model.joint import Joint, Population
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import Year
from ssbias.model.population.fishing import Rates
from ssbias.model.population.numbers import Numbers
from ssbias.model.processes.field import Field, by_rows


class Recruits(NamedTuple):
    """The years whose recruits stand for those to come, and how. With no switch on, the model's own go on."""

    years: Bool[Array, " year"]
    is_chosen: Bool[Array, ""]  # their average replaces the model's curve
    is_geometric: Bool[Array, ""]
    is_resampled: Bool[Array, ""]
    keeps_process: Bool[Array, ""]  # the model's deviations go on about that average

    @property
    def weights(self) -> ByYear:
        return self.years / self.years.sum()

    def log_level(self, log_recruits: Float[Array, "*stock year"]) -> Float[Array, "*stock"]:
        return jnp.where(self.is_geometric, log_recruits @ self.weights, jnp.log(jnp.exp(log_recruits) @ self.weights))

    def log_variance(self, log_recruits: Float[Array, "*stock year"]) -> Float[Array, "*stock"]:
        return _sample_variance(log_recruits, self.years)


class LifeHistory(NamedTuple):
    """What the joint does not hold, or holds only as a product, and what is assumed of the long run."""

    maturity: Float[Array, "*stock age year"]
    spawning_weight: Float[Array, "*stock age year"]
    catch_weight: Float[Array, "fleet age year"]
    landed: Float[Array, "fleet age year"] | None  # the share of the catch, if the data split it
    years: KnownYears
    recruits: Recruits
    lasting: dict[str, Array]  # by field of `Biology`: what replaces its recent average, or NaN
    bias: Scalar  # b in years to come

    def seen_by(self, joint: Joint) -> "LifeHistory":
        """Without the years that `joint.until` hides."""
        seen, years = seen_years(joint), self.years
        return self._replace(
            years=years._replace(known=years.known & seen, fished=years.fished & seen),
            recruits=self.recruits._replace(years=self.recruits.years & seen),
        )


class Biology(NamedTuple):
    """The conditions of one year, or their average. `by_year` adds the year as a last axis.

    With several stocks, regions or seasons, what belongs to a stock is by stock first, and M then by region. `rates`
    and `year` are for one stock in one region alone.
    """

    fishing: Float[Array, "fleet age"]
    natural: ByAge
    maturity: ByAge
    spawning_weight: ByAge
    spawning_fraction: Scalar | ByAge
    catch_weight: Float[Array, "fleet age"]
    natural_fraction: ByAge | None = None  # of M before spawning, if it is not that of F
    landed: Float[Array, "fleet age"] | None = None
    movement: tuple[tuple[Float[Array, "origin region #age"], ...], ...] = ()  # by stock and kind of season
    stock_weights: Any = None  # the stocks' shares of average recruitment

    @classmethod
    def by_year(cls, joint: Joint, population: Population, schedule: LifeHistory) -> "Biology":
        rates, numbers = population.rates, joint.numbers
        assert numbers.spawning_fraction is not None
        return cls(
            rates.by_fleet,
            jnp.broadcast_to(rates.natural, rates.total.shape),
            schedule.maturity,
            schedule.spawning_weight,
            numbers.spawning_fraction,
            schedule.catch_weight,
            numbers.natural_fraction,
            schedule.landed,
        )

    def averaged(self, schedule: LifeHistory) -> "Biology":
        average = jax.tree.map(lambda by_year: by_year @ schedule.years.recent, self)
        return average._replace(fishing=self.fishing @ schedule.years.fishing).given(schedule.lasting)

    def given(self, values: dict[str, Array]) -> "Biology":
        """With these in place of its own, except where they are NaN."""
        return self._replace(
            **{name: jnp.where(jnp.isnan(new), getattr(self, name), new) for name, new in values.items()}  # type: ignore[arg-type]
        )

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
        fecundity = self.maturity * self.spawning_weight
        return Year(self.natural, fecundity, self.spawning_fraction, curve, self.natural_fraction)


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
        return cls(
            (Field(("sigma_rec",)),), {"sigma_rec": recruits_log_sd(joint, values)}, 0.0, len(joint.fbar_weights)
        )

    @property
    def mean(self) -> ByAge:
        return self._at_all_ages([field.mean(self.values, self.bias) for field in self.fields])[:, 0]

    @property
    def marginal_sd(self) -> ByAge:
        return self._at_all_ages([field.marginal_sd(self.values) for field in self.fields])[:, 0]

    def centred(self, deviations: Float[Array, "row past"], bias: Float[Array, "row past"]) -> Float[Array, "row past"]:
        """Those of the fit, about the mean that its own b gave them."""
        return jnp.concatenate([own.centred(deviations[at], self.values, bias[at]) for own, at in by_rows(self.fields)])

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


def seen_years(joint: Joint) -> Bool[Array, " year"]:
    return joint.last_step >= np.arange(joint.shape[-1])


def curve_parameters(joint: Joint, values: Values, numbers: Numbers | None = None) -> Values:
    """The log parameters of the stock-recruit curve, without the effects of covariates."""
    seen, numbers = seen_years(joint)[1:], numbers or joint.numbers
    return numbers.latest_curve(values) or {"mean_recruitment": values["numbers"][0] @ seen / seen.sum()}


def recruits_log_sd(joint: Joint, values: Values) -> Scalar:
    """As in WHAM, recruits that are fixed effects lend the future their own spread."""
    return jnp.log(_sample_variance(values["numbers"][0], seen_years(joint)[1:])) / 2


def catch_weight(stock: Stock) -> Float[np.ndarray, "fleet age year"]:
    """Catches are in weight unless every fleet's total is in numbers. A year without weights takes the latest ones."""
    weights = np.array([fleet.weight.T for fleet in stock.fleets])
    if not any(fleet.total_in_weight for fleet in stock.fleets):
        return np.ones_like(weights)
    weighed = weights.sum(axis=1, keepdims=True) > 0
    latest = np.maximum.accumulate(np.where(weighed, np.arange(weights.shape[2]), 0), axis=2)
    return np.take_along_axis(weights, latest, axis=2)


def landed_share(stock: Stock) -> Float[np.ndarray, "fleet age year"] | None:
    """Of the catch, in its own unit. A fleet whose data do not split it lands it all."""
    if all(fleet.landed_fraction is None for fleet in stock.fleets):
        return None
    in_weight, shares = any(fleet.total_in_weight for fleet in stock.fleets), []
    for fleet in stock.fleets:
        share = np.ones_like(fleet.weight) if fleet.landed_fraction is None else fleet.landed_fraction
        if in_weight and fleet.landed_weight is not None:
            ratio = np.divide(fleet.landed_weight, fleet.weight, out=np.ones_like(share), where=fleet.weight > 0)
            share = np.where(share < 1, (share * ratio).clip(max=1), 1.0)
        shares.append(share.T)
    return np.array(shares)


def _sample_variance(values: Float[Array, "*stock year"], counted: Bool[Array, " year"]) -> Float[Array, "*stock"]:
    count = counted.sum()
    return (values - (values @ counted)[..., None] / count) ** 2 @ counted / jnp.maximum(count - 1, 1)
