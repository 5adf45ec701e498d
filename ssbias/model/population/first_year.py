"""The first year's numbers: free, in equilibrium, or random effects."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import PRNGKeyArray

from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.errors import InputError
from ssbias.model.options.schema import NumbersOptions
from ssbias.model.parameters.labels import Label
from ssbias.model.parameters.links import Log
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
from ssbias.model.population.fishing import FISHING_LINK
from ssbias.model.processes.field import Field
from ssbias.model.processes.process import INDEPENDENT, PROCESSES

_PROCESSES = {"iid": INDEPENDENT, "ar1": PROCESSES.built_in["ar1_a"]}


@dataclass(frozen=True)
class FirstYear:
    """Log numbers at age vary about one level. That level is estimated, so a bias correction would only rename it."""

    name: ClassVar[str] = "first year"
    reach: ClassVar[int] = 0

    numbers: str
    level: str
    field: Field

    @classmethod
    def declare(cls, choice: str, parameters: Sequence[Parameter]) -> tuple[tuple["FirstYear", ...], list[Parameter]]:
        """The parameters again, with their `first_year_numbers` made random if that is the choice."""
        processes, declared = [], []
        for each in parameters:
            label = Label.of(each.name)
            if choice not in _PROCESSES or label.family != "first_year_numbers":
                declared.append(each)
                continue
            sigmas = (Label("sigma_first_year", **label.place),) * len(each.labels)
            process = _PROCESSES[choice] if len(sigmas) > 1 else INDEPENDENT
            field = Field.of(process, sigmas, "_first_year", **label.place)
            start, name = np.exp(np.log(each.start).mean()), Label("mean_first_year", **label.place)
            level = Parameter(name, Log(), start, weak_prior=WeakPrior(3.0), in_reml=True)
            states = dataclasses.replace(
                each, random=True, weak_prior=None, in_reml=False, levels_off=False, uninformed=""
            )
            declared += owned_by(cls.name, [*field.parameters(1.0, prior_sigma=1.0), level, states])
            processes.append(cls(each.name, name, field))
        return tuple(processes), declared

    def nll(self, values: Values) -> Scalar:
        return self.field.nll(values[self.numbers][:, None] - values[self.level], values)

    def draw(self, key: PRNGKeyArray, values: Values) -> Values:
        return {self.numbers: values[self.level] + self.field.draw(key, 1, values)[:, 0]}


def first_year_f_position(options: NumbersOptions, ages: np.ndarray) -> int | None:
    if (age := options.first_year_f_age) is None or options.first_year != "equilibrium":
        return None
    if age not in ages.tolist():
        raise InputError(f"numbers.first_year_f_age is {age}, but the ages are {ages[0]} to {ages[-1]}.")
    return int(age - ages[0])


def first_year_parameters(stock: Stock, first_year: str) -> list[Parameter]:
    guess = np.ones(len(stock.ages)) if stock.initial_numbers is None else np.maximum(stock.initial_numbers, 1e-6)
    initial = functools.partial(Parameter, step=0, owner="first year", in_reml=True, levels_off=True)
    if first_year != "equilibrium":
        return [
            initial(
                "first_year_numbers",
                Log(),
                guess,
                {"age": stock.ages},
                random=first_year == "diffuse",
                weak_prior=WeakPrior(3.0),
                is_detail=True,
                uninformed=_why_unseen(stock),
            )
        ]
    return [
        initial("first_year_recruits", Log(), guess[0], weak_prior=WeakPrior(3.0)),
        initial("first_year_f", FISHING_LINK, 0.2, weak_prior=WeakPrior(1.5, 0.2)),
    ]


def _why_unseen(stock: Stock) -> str:
    """Empty if a composition sees some cohort of the first year before it joins the plus group."""
    if any(series.has_composition[: len(stock.ages) - 1].any() for series in stock.series):
        return ""
    return (
        "no age composition sees the first year's cohorts before they join the plus group. "
        'Use numbers.first_year = "equilibrium", or begin later with data.first_year.'
    )
