"""Random deviations about a mean, as selectivity, mortality and catchability may have."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ssbias.engine.problem import Scalar
from ssbias.engine.sparsity import BORDER
from ssbias.model.arrays import one_hot
from ssbias.model.parameters.labels import Label, Place
from ssbias.model.parameters.links import Identity
from ssbias.model.parameters.parameter import Coordinates, Parameter, Values
from ssbias.model.processes.field import Field

_STARTING_SIGMA = 0.2


@dataclass(frozen=True)
class RandomDeviations:
    name: str
    field: Field
    steps: tuple[int, ...]  # the years that have deviations, or only `BORDER` if they last for all years

    @classmethod
    def declare(
        cls, process: str, place: Place, kind: str, rows: Coordinates, years: np.ndarray, steps: np.ndarray
    ) -> tuple["RandomDeviations", list[Parameter]]:
        """`kind` is `iid`, `2dar1`, `ar1_y` (one deviation a year) or `ar1_a` (one a row, for all years)."""
        ((dimension, along),) = rows.items()
        along, lasting = ["all"] if kind == "ar1_y" else along, kind == "ar1_a"
        field = Field.named(process, place, len(along), kind in ("ar1_y", "2dar1"), kind in ("ar1_a", "2dar1"))
        deviations = cls(Label(f"{process}_deviation", **place), field, (BORDER,) if lasting else tuple(steps.tolist()))
        coordinates: Coordinates = {dimension: along, "year": ["all years"] if lasting else years[steps]}
        effects = Parameter(deviations.name, Identity(), 0.0, coordinates, np.array(deviations.steps), random=True)
        return deviations, [*field.parameters(_STARTING_SIGMA, prior_sigma=0.3), effects]

    @property
    def reach(self) -> int:
        return int(np.diff(self.steps).max(initial=0)) if self.field.rho_year else 0

    def by_year(self, values: Values, years: int) -> Float[Array, "#row #year"]:
        """Zero in years when the process is not used."""
        deviations = values[self.name]
        if self.steps == (BORDER,) or len(self.steps) == years:
            return deviations
        return deviations @ one_hot(self.steps, years)

    def nll(self, values: Values, bias: ArrayLike = 0.0) -> Scalar:
        return self.field.nll(values[self.name], values, bias)

    def draw(self, key: PRNGKeyArray, values: Values, bias: ArrayLike = 0.0) -> Values:
        return {self.name: self.field.draw(key, len(self.steps), values, bias)}
