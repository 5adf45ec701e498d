"""The year that advice is for, and the interim years that lead to it from the last known catch."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.biology import catch_weight
from ssbias.assessment.advice.forecast import Forecast
from ssbias.assessment.advice.projection import check_memory, check_size
from ssbias.assessment.advice.recent import Recent
from ssbias.assessment.advice.targets import Aim, TargetReader, YearTarget, listed
from ssbias.inference.result import Fit
from ssbias.model.model import Model

InterimTargets = Sequence[YearTarget] | YearTarget | None
_SAME_F = {"f_previous": 1}


class AdviceYear(NamedTuple):
    assumed: Assumptions  # with the first interim year
    interim: list[YearTarget]

    @classmethod
    def of(cls, model: Model, assumed: Assumptions, interim: InterimTargets) -> "AdviceYear":
        """By default the last known F goes on for a year, or to the end of the data."""
        first = (
            Recent.of(model, assumed.recent_years).last_year + 1 if assumed.first_year is None else assumed.first_year
        )
        assumed = dataclasses.replace(assumed, first_year=first)
        lead = assumed.horizon(model, 1).lead
        return cls(assumed, [{"f_last": 1}] * max(1, lead) if interim is None else listed(interim, "interim"))

    @property
    def step(self) -> int:
        return len(self.interim)

    def forecast(self, fit: Fit, paths: int, posterior: Any, seed: int) -> Forecast:
        """It runs a year past that of the advice, for the SSB that the advice leaves."""
        check_size(self.step + 2, paths, None)
        check_memory(fit.model, self.step + 2, paths)
        return Forecast(fit, self.assumed, self.step + 2, paths, posterior, seed)

    def plan(self, reader: TargetReader, target: YearTarget) -> list[Aim]:
        return reader.read_all([*self.interim, target, _SAME_F], self.step + 2)


def catch_in(fit: Fit, year: int) -> float:
    """In the unit of projections. The fit stands in for a total that is missing or in the other unit."""
    fleets, at = fit.model.stock.fleets, year - fit.model.stock.first_year
    weights, in_weight = catch_weight(fit.model.stock)[..., at], any(fleet.total_in_weight for fleet in fleets)
    fitted = (weights * fit.series["predicted_at_age"].to_numpy()[: len(fleets), at]).sum(axis=1)
    observed = np.array([fleet.total[at] if fleet.total_in_weight == in_weight else np.nan for fleet in fleets])
    return np.where(observed > 0, observed, fitted).sum()
