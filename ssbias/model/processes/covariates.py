"""Environmental covariates: latent series that act on recruitment, mortality or catchability."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.errors import InputError
from ssbias.model.options.schema import CovariateOptions, EffectOptions
from ssbias.model.parameters.labels import Label, Place
from ssbias.model.parameters.links import Identity
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
from ssbias.model.population.recruitment import CURVES
from ssbias.model.processes.covariate_series import CovariateSeries
from ssbias.model.processes.field import Field

Latent = Float[Array, " latent_year"]


class CovariateEffect(NamedTuple):
    coefficients: str
    targets: tuple[str, ...]  # `mortality`, `q`, or parameters of the stock-recruit curve
    lag: int
    weights: tuple[float, ...]  # 1 for each age or index that it acts on, else 0


@component
class Covariate:
    name: str = static()
    process: str = static()
    lead: int = static()  # how many years the latent series starts before the model
    effects: tuple[CovariateEffect, ...] = static()
    centre: Scalar  # of the powers above the first

    @classmethod
    def declare(
        cls, stock: Stock, series: CovariateSeries, options: CovariateOptions, curve: str, number: int
    ) -> tuple["Covariate", list[Parameter]]:
        name, lags = f"covariate {number}", [effect.lag for effect in options.effects] or [0]
        first = min(series.years.min(), stock.first_year - max(lags))
        years = np.arange(first, max(series.years.max(), stock.years[-1]) + 1)
        mean, sd = series.values.mean(), series.values.std()

        effects, parameters = [], []
        for count, wanted in enumerate(options.effects, start=1):
            effect = _effect(stock, wanted, curve, f"covariate.{number}.effects.{count}")
            linear: Place = {"target": wanted.on + (f" {count}" if len(options.effects) > 1 else "")}
            powers = {"term": [linear, *({**linear, "power": power} for power in range(2, wanted.order + 1))]}
            prior, called = WeakPrior(2 / sd, 0.0), Label("effect", series=name)
            parameters.append(Parameter(effect.coefficients, Identity(), 0.0, powers, weak_prior=prior, called=called))
            effects.append(effect)

        spread = series.spread_link
        covariate = cls(name, options.process, int(stock.first_year - first), tuple(effects), jax.device_put(mean))
        for parameter in covariate.field.parameters(0.7 * sd, prior_sigma=sd):
            parameters.append(dataclasses.replace(parameter, link=spread) if parameter.role == "spread" else parameter)
        if options.process == "ar1":
            parameters.append(Parameter(Label("mean", series=name), Identity(), mean, weak_prior=WeakPrior(10 * sd)))
        latent = Parameter(
            name,
            Identity(),
            np.interp(years, series.years, series.values),
            {"year": years},
            called=Label("latent", series=name),
            step=years - first + min(lags) - covariate.lead,  # the year in which a value first acts
            random=(years > first) | (options.process == "ar1"),  # a random walk starts from a fixed effect
        )
        return covariate, owned_by("covariate", [*parameters, latent])

    @property
    def field(self) -> Field:
        sigma, rho = (Label(family, series=self.name) for family in ("sigma", "rho_year"))
        return Field((sigma,), rho if self.process == "ar1" else None)

    @property
    def reach(self) -> int:
        """How far apart in time its effects are."""
        return int(np.ptp([effect.lag for effect in self.effects] or [0]))

    def effect(self, values: Values, effect: CovariateEffect, years: int) -> Float[Array, "row year"]:
        start = self.lead - effect.lag
        latent, coefficients = values[self.name][start : start + years], values[effect.coefficients]
        higher = (
            coefficients[power - 1] * (latent - self.centre) ** power for power in range(2, len(coefficients) + 1)
        )
        return jnp.array(effect.weights)[:, None] * sum(higher, coefficients[0] * latent)

    def process_nll(self, values: Values) -> Scalar:
        latent = values[self.name]
        deviations = latent - values[Label("mean", series=self.name)] if self.process == "ar1" else jnp.diff(latent)
        return self.field.nll(deviations[None], values)

    def draw_process(self, key: PRNGKeyArray, values: Values) -> Values:
        deviations = self.field.draw(key, len(values[self.name]), values)[0]
        if self.process == "ar1":
            return {self.name: values[Label("mean", series=self.name)] + deviations}
        return {self.name: values[self.name][0] + jnp.cumsum(deviations) - deviations[0]}


def _effect(stock: Stock, options: EffectOptions, curve: str, key: str) -> CovariateEffect:
    if options.on == "recruitment":
        if options.how not in CURVES[curve].covariate_targets:
            raise InputError(
                f"{key}.how = '{options.how}' needs a stock-recruit curve, but recruitment.curve is 'mean'."
            )
        return CovariateEffect(key, CURVES[curve].covariate_targets[options.how], options.lag, (1.0,))
    if options.on == "mortality":
        field, chosen, known = "ages", options.ages, stock.ages
    else:
        field, chosen = "index", None if options.index is None else [options.index]
        known = np.arange(1, len(stock.indices) + 1)
    if unknown := set(chosen or []) - set(known.tolist()):
        raise InputError(f"{key}.{field} names {min(unknown)}, but the stock has {known[0]} to {known[-1]}.")
    weights = np.isin(known, chosen or known).astype(float)
    return CovariateEffect(
        key, ("mortality" if options.on == "mortality" else "q",), options.lag, tuple(weights.tolist())
    )
