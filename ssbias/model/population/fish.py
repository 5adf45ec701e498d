"""The parts of a model that depend on how many stocks, regions and seasons it has."""

import functools
from typing import Any, NamedTuple

from ssbias.data.stock import Stock
from ssbias.model.components.registry import Components
from ssbias.model.options.recruits_tied import with_recruits_tied
from ssbias.model.options.schema import Options, ParameterOptions, Tie
from ssbias.model.parameters.parameter import Parameter
from ssbias.model.population.first_year import FirstYear
from ssbias.model.population.mortality import Mortality
from ssbias.model.population.numbers import Numbers
from ssbias.model.processes.covariates import Aim, usual_targets


class Fish(NamedTuple):
    numbers: Any
    mortality: Any
    first_year: tuple[FirstYear, ...]
    parameters: list[Parameter]
    ties: list[Tie]  # the model file's, and any that its other keys imply
    settings: dict[str, ParameterOptions]
    aim: Aim

    @classmethod
    def of_one_stock(cls, stock: Stock, options: Options, components: Components, notes: list[str]) -> "Fish":
        options = with_recruits_tied(options, stock.ages, {}, {}, notes)
        numbers, of_numbers = Numbers.declare(stock, options, components)
        first_year, of_numbers = FirstYear.declare(options.numbers.first_year, of_numbers)
        mortality, of_mortality = Mortality.declare(stock, options.mortality, components)
        aim = functools.partial(usual_targets, numbers.curve)
        return cls(numbers, mortality, first_year, [*of_numbers, *of_mortality], options.tie, {}, aim)
