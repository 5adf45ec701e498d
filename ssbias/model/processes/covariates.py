"""Environmental covariates: latent series that act on recruitment, mortality or catchability."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.engine.sparsity import BORDER
from ssbias.errors import InputError
from ssbias.model.options.schema import CovariateOptions, EffectOptions
from ssbias.model.parameters.labels import Label, Place
from ssbias.model.parameters.links import Identity
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
from ssbias.model.population.recruitment import Curve, Mean
from ssbias.model.processes.covariate_series import CovariateSeries
from ssbias.model.processes.field import Field
from ssbias.model.processes.polynomials import orthonormal
from ssbias.model.processes.process import Process, RandomWalk

Latent = Float[Array, " latent_year"]
Aim = Callable[[EffectOptions, str], tuple[str, ...]]  # from an effect and its key, to its targets


class CovariateEffect(NamedTuple):
    coefficients: str
    targets: tuple[str, ...]  # `mortality`, `q`, or parameters of the stock-recruit curve
    lag: int
    weights: tuple[float, ...]  # 1 for each age or index that it acts on, else 0
    orthogonal_over: int | None = None  # the number of years over which its polynomials are; None for plain powers


@component
class Covariate:
    name: str = static()
    field: Field = static()
    lead: int = static()  # how many years the latent series starts before the model
    effects: tuple[CovariateEffect, ...] = static()
    centre: Scalar  # of the powers above the first

    @classmethod
    def declare(
        cls,
        stock: Stock,
        series: CovariateSeries,
        options: CovariateOptions,
        aim: Aim,
        process: Process,
        number: int,
    ) -> tuple["Covariate", list[Parameter]]:
        name, lags = f"covariate {number}", [effect.lag for effect in options.effects] or [0]
        ends = [*series.years, stock.first_year - max(lags), stock.years[-1], *(options.span or ())]
        first, years = min(ends), np.arange(min(ends), max(ends) + 1)
        series = series.without(options.unused)
        mean, sd = series.values.mean(), series.values.std()

        effects, parameters = [], []
        for count, wanted in enumerate(options.effects, start=1):
            effect = _effect(stock, wanted, aim, f"covariate.{number}.effects.{count}")
            linear: Place = {"target": wanted.on + (f" {count}" if len(options.effects) > 1 else "")}
            powers = {"term": [linear, *({**linear, "power": power} for power in range(2, wanted.order + 1))]}
            prior, called = WeakPrior(2 / sd, 0.0), Label("effect", series=name)
            if wanted.orthogonal and wanted.order > 1:
                if wanted.order >= len(stock.years):
                    raise InputError(f"{effect.coefficients}.order must be less than the number of years.")
                effect = effect._replace(orthogonal_over=len(stock.years))
                prior = WeakPrior(2 * len(stock.years) ** 0.5, 0.0)
            slopes = Parameter(effect.coefficients, Identity(), 0.0, powers, weak_prior=prior, called=called)
            if wanted.on == "catchability":
                indices = np.array(stock.series_labels[len(stock.fleets) :])[np.array(effect.weights) > 0]
                slopes = dataclasses.replace(slopes, serves=[[{"series": each} for each in indices]] * wanted.order)
            parameters.append(slopes)
            effects.append(effect)

        field = Field.of(process.for_one_row(), (Label("sigma", series=name),), series=name)
        covariate = cls(name, field, int(stock.first_year - first), tuple(effects), jax.device_put(mean))
        sigma, *others = field.parameters(0.7 * sd, prior_sigma=sd)
        parameters += [dataclasses.replace(sigma, link=series.spread_link), *others]
        if covariate.has_mean:
            parameters.append(Parameter(Label("mean", series=name), Identity(), mean, weak_prior=WeakPrior(10 * sd)))
        steps = years - first + min(lags) - covariate.lead  # the year in which a value first acts
        if any(effect.orthogonal_over for effect in effects):
            steps = np.full_like(years, BORDER)  # each value shapes the polynomials of all years
        latent = Parameter(
            name,
            Identity(),
            np.interp(years, series.years, series.values),
            {"year": years},
            called=Label("latent", series=name),
            step=steps,
            random=(years > first) | covariate.has_mean,  # a random walk starts from a fixed effect
        )
        return covariate, owned_by("covariate", [*parameters, latent])

    @property
    def has_mean(self) -> bool:
        return not isinstance(self.field.process, RandomWalk)

    @property
    def reach(self) -> int:
        return self.field.process.reach

    @property
    def lag_range(self) -> int:
        """How far apart in time its effects are."""
        return int(np.ptp([effect.lag for effect in self.effects] or [0]))

    def effect(self, values: Values, effect: CovariateEffect, years: int) -> Float[Array, "row year"]:
        start = self.lead - effect.lag
        latent, coefficients = values[self.name][start : start + years], values[effect.coefficients]
        if effect.orthogonal_over:
            polynomials = orthonormal(latent, len(coefficients), effect.orthogonal_over)
            return jnp.array(effect.weights)[:, None] * (coefficients @ polynomials)
        higher = (
            coefficients[power - 1] * (latent - self.centre) ** power for power in range(2, len(coefficients) + 1)
        )
        return jnp.array(effect.weights)[:, None] * sum(higher, coefficients[0] * latent)

    def nll(self, values: Values) -> Scalar:
        return self.field.nll(values[self.name][None] - self._mean(values), values)

    def draw(self, key: PRNGKeyArray, values: Values) -> Values:
        level = self._mean(values) if self.has_mean else values[self.name][0]
        return {self.name: level + self.field.draw(key, len(values[self.name]), values)[0]}

    def extended(self, values: Values, shocks: Float[Array, " future"]) -> Values:
        """The latent series, carried on by its process for a year with each standard normal shock."""
        latent, mean = values[self.name], self._mean(values)
        return {self.name: jnp.append(latent, mean + self.field.onward(latent[None] - mean, shocks[None], values))}

    def _mean(self, values: Values) -> Scalar | float:
        return values[Label("mean", series=self.name)] if self.has_mean else 0.0


def usual_targets(curve: Curve, options: EffectOptions, key: str) -> tuple[str, ...]:
    if options.on != "recruitment":
        return ("mortality" if options.on == "mortality" else "q",)
    if options.how not in curve.covariate_targets:
        if not curve.names:
            raise InputError(f"{key}: recruits that follow a random walk have no level for a covariate to act on.")
        lack = "recruitment.curve is 'mean'" if isinstance(curve, Mean) else "this one's `covariate_targets` lack it"
        raise InputError(f"{key}.how = '{options.how}' needs a stock-recruit curve, but {lack}.")
    return curve.covariate_targets[options.how]


def _effect(stock: Stock, options: EffectOptions, aim: Aim, key: str) -> CovariateEffect:
    if options.on == "recruitment":
        return CovariateEffect(key, aim(options, key), options.lag, (1.0,))
    if options.on == "catchability":
        field, chosen = "index", None if options.index is None else [options.index]
        known = np.arange(1, len(stock.indices) + 1)
    else:
        field, chosen, known = "ages", options.ages, stock.ages
    if unknown := set(chosen or []) - set(known.tolist()):
        raise InputError(f"{key}.{field} names {min(unknown)}, but the stock has {known[0]} to {known[-1]}.")
    weights = np.isin(known, chosen or known).astype(float)
    return CovariateEffect(key, aim(options, key), options.lag, tuple(weights.tolist()))
