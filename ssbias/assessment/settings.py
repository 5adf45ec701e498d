"""The keyword arguments of `assess`."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssbias.assessment.advice import projection
from ssbias.assessment.advice.advice_year import AdviceYear, InterimTargets
from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.benchmarks import official_points
from ssbias.assessment.advice.reference_points import check_convention, check_settings
from ssbias.assessment.advice.rules import HarvestRule
from ssbias.assessment.advice.scenarios import P_STAR, check_options
from ssbias.assessment.advice.targets import TargetReader, YearTarget, listed
from ssbias.assessment.diagnostics import retrospective as peeling
from ssbias.assessment.diagnostics import self_test as recovery
from ssbias.assessment.diagnostics.hindcast import last_predicted_year
from ssbias.assessment.diagnostics.profiles import check_parameter
from ssbias.assessment.finding import check_count
from ssbias.errors import InputError
from ssbias.model.model import Model


@dataclass(frozen=True, kw_only=True)
class AssessmentSettings(Assumptions):
    """With those of `project` on the years to come. A count of 0 skips its diagnostic."""

    peels: int | None = None  # seven, or as many as leave five years
    jitters: int = 5
    self_tests: int = 0
    profiles: Sequence[str] = ()
    sensitivity: bool = False  # leave out each index, and hindcast
    spr: float = 40
    convention: str = "wham"
    years: int = projection.YEARS
    f: projection.Target = None  # adds a projection
    catch: projection.Target = None  # the last known catch, to two digits
    targets: Sequence[YearTarget] | YearTarget | None = None  # adds a projection
    limit: float | None = None  # half the SSB at X% SPR
    scenarios: bool = True
    interim: InterimTargets = None
    points: Any = None
    previous_advice: float | None = None
    p_star: float = P_STAR
    ofl_cv: float | None = None
    paths: int = projection.PATHS
    seed: int = 0

    def check(self, model: Model) -> None:
        """Refuse bad settings before any long work."""
        check_count("peels", self.peels or 0, 0, peeling.most_peels(model))
        check_count("jitters", self.jitters, 0, 10_000)
        check_count("self_tests", self.self_tests, 0, 100_000)
        check_count("seed", self.seed, 0, 2**32 - 1)
        if self.sensitivity:
            last_predicted_year(model)
        if self.rho is True and not self.peels_of(model):
            raise InputError("To adjust for the assessment's own Mohn's rho, peels must be above 0.")
        assumed = dataclasses.replace(self, rho=None) if self.rho is True else self
        check_settings(self.spr, self.convention)
        check_convention(model, self.convention, assumed)
        assumed.life_history_of(model, corrected=True)
        projection.check_size(self.years, self.paths, self.limit)
        projection.check_memory(model, self.years, self.paths)
        recovery.check_memory(model, self.self_tests)
        for name, target in (("f", self.f), ("catch", self.catch)):
            projection.by_future_year(name, 0 if target is None else target, self.years)
        reader = TargetReader(model.stock, 0)
        timing = AdviceYear.of(model, assumed, self.interim)
        timing.plan(reader, {"f": 0})
        horizon, first = assumed.horizon(model, self.years), timing.assumed.first_year
        by_year = any((np.abs(np.diff(table)) > 0).any() for table in horizon.given.values())
        if self.scenarios and by_year and timing.assumed.horizon(model, 1).lead != horizon.lead:
            raise InputError(
                f"future has a row a year, but the catch scenarios begin in {first} and the projections after the "
                f"data. To begin both with its first row, give first_year={first}."
            )
        if self.targets is not None:
            reader.read_all(listed(self.targets), self.years_of_targets)
        official_points(self.points)
        check_options(self.previous_advice, self.p_star, self.ofl_cv)
        if isinstance(self.profiles, str):
            raise InputError(f"profiles takes a list of names, as ['{self.profiles}'].")
        for parameter in self.profiles:
            check_parameter(model, parameter)

    def peels_of(self, model: Model) -> int:
        return min(peeling.PEELS, peeling.most_peels(model)) if self.peels is None else self.peels

    @property
    def years_of_targets(self) -> int:
        return max(self.years, len(listed(self.targets)))

    def named(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    @property
    def assumptions(self) -> dict[str, Any]:
        return self.named(*(field.name for field in dataclasses.fields(Assumptions)))

    def as_recorded(self, recent_years: int) -> "AssessmentSettings":
        """With what was used, in a form that a file can hold."""
        rho = None if self.rho is None else dict(zip(("ssb", "fbar"), self.rhos, strict=True))
        plain = _plain(self.named("targets", "interim", "future", "recruitment_years"))
        points = official_points(self.points) or None
        return dataclasses.replace(self, recent_years=recent_years, rho=rho, points=points, **plain)


def _plain(given: Any) -> Any:
    if isinstance(given, HarvestRule):
        return _plain(given._asdict())
    if isinstance(given, Mapping):
        return {str(name): _plain(each) for name, each in given.items()}
    if callable(given):
        return f"the function {getattr(given, '__name__', type(given).__name__)}"
    if isinstance(given, list | tuple | range):
        return [_plain(each) for each in given]
    return np.asarray(given).tolist()
