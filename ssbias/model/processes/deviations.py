"""Random deviations about a mean, as selectivity, mortality and catchability may have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssbias.engine.problem import Scalar
from ssbias.engine.sparsity import BORDER
from ssbias.errors import InputError
from ssbias.model.arrays import one_hot
from ssbias.model.parameters.labels import Label, Place
from ssbias.model.parameters.links import Identity
from ssbias.model.parameters.parameter import Coordinates, Parameter, Values
from ssbias.model.processes.field import Field
from ssbias.model.processes.process import Process

_STARTING_SIGMA = 0.2


@dataclass(frozen=True)
class RandomDeviations:
    name: str
    field: Field
    steps: tuple[int, ...]  # the years that have deviations, or only `BORDER` if they last for all years

    @classmethod
    def declare(
        cls, of: str, place: Place, process: Process, rows: Coordinates, years: np.ndarray, steps: np.ndarray
    ) -> tuple["RandomDeviations", list[Parameter]]:
        """`of` is what deviates, and ends the names of the hyperparameters."""
        ((dimension, along),) = rows.items()
        along, lasting = ["all"] if process.shared else along, process.lasting
        sigmas = (Label(f"sigma_{of}", **place),) * len(along)
        field = Field.of(process if len(along) > 1 else process.for_one_row(), sigmas, f"_{of}", **place)
        deviations = cls(Label(f"{of}_deviation", **place), field, (BORDER,) if lasting else tuple(steps.tolist()))
        coordinates: Coordinates = {dimension: along, "year": ["all years"] if lasting else years[steps]}
        effects = Parameter(deviations.name, Identity(), 0.0, coordinates, np.array(deviations.steps), random=True)
        return deviations, [*field.parameters(_STARTING_SIGMA, prior_sigma=0.3), effects]

    @property
    def reach(self) -> int:
        """In years of the model, which may outnumber those of the process."""
        looks_back = min(self.field.process.reach, len(self.steps) - 1)
        return max(late - early for early, late in zip(self.steps, self.steps[looks_back:], strict=False))

    def by_year(self, values: Values, years: int) -> Float[Array, "#row #year"]:
        """Zero in years when the process is not used."""
        deviations = values[self.name]
        if self.steps == (BORDER,) or len(self.steps) == years:
            return deviations
        return deviations @ one_hot(self.steps, years)


def who_deviates(
    key: str, rows: Sequence[Sequence[int]], known: Sequence[int], process: Process
) -> Float[np.ndarray, "member row"]:
    """From the ages or parameters that take each row of deviations. A process that is `shared` has only one row."""
    listed = [member for row in rows for member in row]
    if unknown := [member for member in listed if member not in known]:
        raise InputError(f"{key} names {unknown[0]}, but the choice is from {known[0]} to {known[-1]}.")
    if twice := [member for member in listed if listed.count(member) > 1]:
        raise InputError(f"{key} names {twice[0]} twice.")
    if not listed:
        raise InputError(f"{key} names nothing. For no deviations, set random = 'none'.")
    return np.column_stack([np.isin(known, row) for row in ([listed] if process.shared else rows)]).astype(float)


class Perturbation(NamedTuple):
    """Deviations as one of a joint's processes."""

    name: str  # of what they perturb
    deviations: RandomDeviations
    bias: Scalar | float = 0.0

    @property
    def reach(self) -> int:
        return self.deviations.reach

    def nll(self, values: Values) -> Scalar:
        return self.deviations.field.nll(values[self.deviations.name], values, self.bias)

    def draw(self, key: PRNGKeyArray, values: Values) -> Values:
        own = self.deviations
        return {own.name: own.field.draw(key, len(own.steps), values, self.bias)}
