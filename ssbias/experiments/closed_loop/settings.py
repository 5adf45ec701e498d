"""The keyword arguments of `mse` that describe management."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.benchmarks import official_points
from ssbias.assessment.advice.paths import MAX_F
from ssbias.assessment.advice.recent import RECENT_YEARS
from ssbias.assessment.finding import check_between, check_count
from ssbias.errors import InputError, suggestion
from ssbias.experiments.closed_loop.world import Imperfections

MOST_YEARS = 200


@dataclass(frozen=True, kw_only=True)
class LoopSettings:
    """`mse` describes each."""

    years: int
    interval: int = 1
    lag: int = 0
    implementation_cv: float = 0.0
    implementation_bias: float = 0.0
    max_change: float | None = None
    fallback: float = 1.0
    max_f: float = MAX_F
    uncertainty: bool = True
    shortcut_cv: float = 0.2
    shortcut_correlation: float = 0.5
    spr: float = 40
    points: Any = None
    limit: float | None = None
    recent_years: int = RECENT_YEARS
    recruitment: str | None = None
    recruitment_years: Sequence[int] | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "LoopSettings":
        known = [field.name for field in dataclasses.fields(cls)]
        if unknown := [name for name in given if name not in known]:
            raise InputError(f"mse has no setting '{unknown[0]}'. {suggestion(unknown[0], known)}")
        return cls(**{**given, "points": official_points(given.get("points"))})

    def __post_init__(self) -> None:
        check_count("years", self.years, 1, MOST_YEARS)
        check_count("interval", self.interval, 1, MOST_YEARS)
        check_count("lag", self.lag, 0, self.years - 1)
        for name, high in (("implementation_cv", 5), ("shortcut_cv", 5), ("max_change", 10), ("fallback", 2)):
            if (value := getattr(self, name)) != 0 and not (value is None and name == "max_change"):
                check_between(f"{name}, a ratio and not a percentage,", value, 0, high)
        check_between("implementation_bias, a ratio and not a percentage,", self.implementation_bias, -1, 5)
        check_between("shortcut_correlation", self.shortcut_correlation, -1, 1)
        check_between("max_f", self.max_f, 0, 50)
        check_between("spr, a percentage,", self.spr, 1, 100)
        if self.limit is not None:
            check_between("limit", self.limit, 0, np.inf)

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions(
            recent_years=self.recent_years, recruitment=self.recruitment, recruitment_years=self.recruitment_years
        )

    @property
    def imperfections(self) -> Imperfections:
        catch_sd, shortcut_sd = np.sqrt(np.log1p(np.square([self.implementation_cv, self.shortcut_cv])))
        numbers = [catch_sd, 1 + self.implementation_bias, self.max_f, shortcut_sd, self.shortcut_correlation]
        return Imperfections(*np.array(numbers, dtype=float))

    @property
    def ssb_limit(self) -> float | None:
        return self.limit or self.points.get("blim")

    def as_recorded(self) -> dict[str, Any]:
        years = self.recruitment_years
        return dataclasses.asdict(self) | {"recruitment_years": None if years is None else np.asarray(years).tolist()}
