"""Natural mortality by stock and region."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.model.components.registry import Components
from ssbias.model.options.schema import MortalityOptions
from ssbias.model.parameters.labels import Label
from ssbias.model.parameters.links import Log
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior
from ssbias.model.population.mortality import Mortality
from ssbias.model.processes.deviations import Perturbation
from ssbias.model.regions.keys import structure_of
from ssbias.model.regions.scope import Scope, Scoped

_EXTRA = Log(limits=(-12.0, 3.0))


def mortality_target(stock: int, region: int) -> str:
    """What a covariate's effect names."""
    return f"mortality of stock {stock + 1} in region {region + 1}"


@component
class LocalMortality:
    """Of one stock in one region."""

    mortality: Mortality
    scope: Scope = static()
    target: str = static()
    extra: str | None = static()  # the region's, which all its stocks suffer

    @classmethod
    def declare(
        cls, data: Stock, stock: int, region: int, options: MortalityOptions, has_extra: bool, components: Components
    ) -> tuple["LocalMortality", list[Parameter]]:
        structure = structure_of(data)
        mortality, declared = Mortality.declare(data.part(stock, region), options, components)
        scope, parameters = Scope.of(declared, lambda _: structure.place(stock, region))
        extra = Label("extra_mortality", **structure.place(region=region)) if has_extra else None
        if extra:
            parameters.append(Parameter(extra, _EXTRA, 0.05, weak_prior=WeakPrior(1.5), owner="mortality"))
        return cls(mortality, scope, mortality_target(stock, region), extra), parameters

    def rate(self, values: Values, effects: Values) -> Float[Array, "age year"]:
        rate = jnp.exp(self.mortality.log_rate(self.scope.narrowed(values)) + effects.get(self.target, 0.0))
        return rate + jnp.exp(values[self.extra]) if self.extra else rate


@component
class RegionalMortality:
    stocks: tuple[Sequence[LocalMortality], ...]  # each in the regions of its itinerary

    def rates(self, values: Values, effects: Values) -> list[Float[Array, "_region age year"]]:
        return [jnp.stack([each.rate(values, effects) for each in stock]) for stock in self.stocks]

    def processes(self, bias: Scalar) -> list[Scoped]:
        return [
            Scoped(Perturbation("mortality", each.mortality.deviations, bias), each.scope)
            for stock in self.stocks
            for each in stock
            if each.mortality.deviations
        ]
