"""Natural mortality."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.engine.pytree import component, static
from ssbias.errors import InputError
from ssbias.model.arrays import AtAge, one_hot
from ssbias.model.components.registry import Components
from ssbias.model.options.schema import MortalityOptions, Multiplier
from ssbias.model.options.series_names import find_years
from ssbias.model.parameters.groups import age_groups, name_ages
from ssbias.model.parameters.links import Log
from ssbias.model.parameters.parameter import Coordinates, Parameter, Values, WeakPrior, owned_by
from ssbias.model.processes.deviations import RandomDeviations, who_deviates
from ssbias.model.processes.process import PROCESSES

_LEAST = 1e-10  # keeps log M and 1/Z finite where a file gives M = 0
_LORENZEN_EXPONENT = 0.305  # Lorenzen (1996), for ocean fish
_RATE = Log(limits=(-12.0, 3.0))
_FACTOR = Log(limits=(-10.0, 5.0))


@component
class Mortality:
    estimate: str = static()
    deviations: RandomDeviations | None = static()
    log_given: AtAge  # 0 where M is estimated
    group: Float[Array, "age group"]
    log_weight: AtAge
    deviation_row: Float[Array, "age row"] | None = None  # None if every age deviates
    multiplied: Float[Array, "age year multiplier"] | None = None

    @classmethod
    def declare(
        cls, stock: Stock, options: MortalityOptions, components: Components
    ) -> tuple["Mortality", list[Parameter]]:
        log_given = np.log(np.maximum(stock.natural_mortality.T, _LEAST))
        log_weight, group = np.zeros_like(log_given), np.zeros((len(stock.ages), 0))
        deviations, parameters, deviation_row = None, list[Parameter](), None
        if options.random != "none":
            rows, steps = options.deviations or stock.ages[:, None].tolist(), np.arange(len(stock.years))
            process = components.take(PROCESSES, options.random, len(rows))
            takes = who_deviates("mortality.deviations", rows, stock.ages.tolist(), process)
            ages = {"age": [name_ages(np.sort(row)) if row else f"idle {at + 1}" for at, row in enumerate(rows)]}
            deviations, parameters = RandomDeviations.declare("mortality", {}, process, ages, stock.years, steps)
            log_given = np.where(takes.any(axis=1, keepdims=True), log_given.mean(axis=1, keepdims=True), log_given)
            deviation_row = takes if options.deviations else None

        if options.estimate != "none":
            groups: Coordinates = {}
            member = np.zeros(len(stock.ages), dtype=int)
            if options.estimate == "age-groups":
                places, member = age_groups("mortality.groups", options.groups, stock.ages)
                groups = {"age": places}
            if options.estimate == "weight":
                if (stock.spawning_weight <= 0).any():
                    raise InputError("mortality.estimate = 'weight' needs a positive stock weight at every age.")
                log_weight = np.log(stock.spawning_weight.T)
                prior = WeakPrior(0.5, _LORENZEN_EXPONENT)
                parameters.append(Parameter("mortality_exponent", _RATE, _LORENZEN_EXPONENT, weak_prior=prior))
            group = one_hot(member, member.max() + 1)
            log_start = (
                (np.maximum(log_given, -4) + _LORENZEN_EXPONENT * log_weight).mean(axis=1) @ group / group.sum(0)
            )
            start = np.exp(log_start) if groups else np.exp(log_start[0])
            parameters.append(Parameter("mortality", _RATE, start, groups, weak_prior=WeakPrior(1.0)))
            log_given = np.zeros_like(log_given)
        multiplied, multipliers = _multipliers(stock, options.multipliers)
        mortality = cls(options.estimate, deviations, log_given, group, log_weight, deviation_row, multiplied)  # type: ignore[arg-type]
        return mortality, owned_by("mortality", parameters + multipliers)

    def log_rate(self, values: Values) -> AtAge:
        log_rate = self.log_given
        if self.estimate != "none":
            log_rate = log_rate + (self.group @ values["mortality"].ravel())[:, None]
        if self.estimate == "weight":
            log_rate = log_rate - jnp.exp(values["mortality_exponent"]) * self.log_weight
        if self.multiplied is not None:
            log_rate = log_rate + self.multiplied @ values["mortality_multiplier"]
        if self.deviations:
            by_row = self.deviations.by_year(values, log_rate.shape[1])
            log_rate = log_rate + (by_row if self.deviation_row is None else self.deviation_row @ by_row)
        return log_rate


def _multipliers(stock: Stock, tables: list[Multiplier]) -> tuple[np.ndarray | None, list[Parameter]]:
    """Where each acts, and their parameter."""
    cells, places = [], []
    for number, table in enumerate(tables, start=1):
        key = f"mortality.multipliers.{number}"
        if unknown := set(table.ages or ()) - set(stock.ages.tolist()):
            raise InputError(f"{key}.ages names {min(unknown)}, but the ages are {stock.ages[0]} to {stock.ages[-1]}.")
        ages, years = np.isin(stock.ages, table.ages or stock.ages), find_years(stock, table.years, f"{key}.years")
        if (place := {"age": name_ages(stock.ages[ages]), "period": spans(stock.years[years])}) in places:
            raise InputError(f"{key} is for the same ages and years as an earlier one.")
        cells.append(np.outer(ages, years))
        places.append(place)
    if not tables:
        return None, []
    parameter = Parameter("mortality_multiplier", _FACTOR, 1.0, {"multiplier": places}, weak_prior=WeakPrior(1.0, 1.0))
    return np.stack(cells, axis=-1).astype(float), [parameter]
