"""The years of the data as advice reads them, for several stocks, regions or seasons. `Past` describes each part."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.assessment.advice.biology import Biology, LifeHistory, Noise, curve_parameters, recruits_log_sd
from ssbias.assessment.advice.regional.stocks import RegionalStocks, States
from ssbias.engine.problem import Scalar
from ssbias.model.parameters.parameter import Values
from ssbias.model.processes.deviations import Perturbation
from ssbias.model.processes.field import Field
from ssbias.model.regions.joint import RegionalJoint, RegionalPopulation
from ssbias.model.regions.scope import Scope, Scoped


class RegionalPast(NamedTuple):
    joint: RegionalJoint
    values: Values
    population: RegionalPopulation

    @property
    def log_recruits(self) -> Float[Array, "stock year"]:
        return jnp.stack([own[0, 0] for own in self.joint.numbers.by_stock(self.population.log_numbers)])

    @property
    def deviations(self) -> Float[Array, "row later_year"]:
        return self.joint.numbers.deviations(self.values, self.population.log_numbers, self.population.drivers)

    @property
    def curve(self) -> Values:
        curves: Values = {}
        for member, stock in zip(RegionalStocks.of(self.joint).members, self.joint.numbers.stocks, strict=True):
            own = curve_parameters(self.joint, stock.home.scope.narrowed(self.values), stock.home.numbers)
            curves |= member.curve.widened(own)
        return curves

    def biology(self, schedule: LifeHistory) -> Biology:
        joint, drivers = self.joint, self.population.drivers

        def in_every_year(array: Array) -> Array:
            return jnp.broadcast_to(array, (*array.shape[:-1], joint.shape[-1]))

        natural = []
        for stock, years in zip(joint.numbers.stocks, drivers.years, strict=True):
            visited = np.array(stock.dynamics.itinerary.regions)
            nowhere = jnp.zeros((joint.numbers.regions, *joint.shape[1:]))
            natural.append(nowhere.at[visited].set(years.natural))
        return Biology(
            drivers.fishing.by_fleet,
            jnp.stack(natural),
            schedule.maturity,
            schedule.spawning_weight,
            jnp.stack([years.spawning_fraction for years in drivers.years]),
            schedule.catch_weight,
            landed=schedule.landed,
            movement=jax.tree.map(in_every_year, tuple(years.movement for years in drivers.years)),
            stock_weights=in_every_year(jax.nn.softmax(schedule.recruits.log_level(self.log_recruits))[:, None]),
        )

    def noise(self, bias: Scalar) -> Noise:
        """Over the random rows of every stock and region."""
        fields, spreads = list[Field](), {}
        for each, own in self.joint.numbers.residents:
            fields += (_renamed(field, each.scope) for field in each.numbers.fields)
            if each.random_ages and not each.numbers.fields:
                name = f"spread of row {own.start}"
                spreads[name] = recruits_log_sd(self.joint, each.scope.narrowed(self.values))
                fields.append(Field((name,), corrections=(0.0,)))
        return Noise(tuple(fields), self.values | spreads, bias, len(self.joint.bias))

    def state(self, moved: Callable[[Any], Any]) -> States:
        numbers, (drivers, log_numbers, _) = self.joint.numbers, self.population
        parts = zip(numbers.stocks, numbers.by_stock(log_numbers), drivers.passages, strict=True)
        return tuple(stock.dynamics.initial(*moved((own, passage))) for stock, own, passage in parts)


def unscoped(process: Any) -> Any:
    """One stock's and region's deviations, under the names that they have in the model."""
    if not (isinstance(process, Scoped) and isinstance(inner := process.process, Perturbation)):
        return process
    own, scope = inner.deviations, process.scope
    renamed = dataclasses.replace(own, name=dict(scope.names)[own.name], field=_renamed(own.field, scope))
    return inner._replace(deviations=renamed)


def covariate_targets(joint: RegionalJoint) -> dict[str, set[str]]:
    """What a covariate's effect names when it acts on each."""
    return {
        "mortality": {each.target for stock in joint.mortality.stocks for each in stock},
        "movement": {name for route in joint.movement.routes for name in route.effects},
    }


def _renamed(field: Field, scope: Scope) -> Field:
    outer = dict(scope.names).__getitem__
    return dataclasses.replace(field, sigmas=tuple(map(outer, field.sigmas)), names=tuple(map(outer, field.names)))
