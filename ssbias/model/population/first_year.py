"""The first year's numbers as random effects."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import PRNGKeyArray

from ssbias.engine.problem import Scalar
from ssbias.model.parameters.labels import Label
from ssbias.model.parameters.links import Log
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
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
