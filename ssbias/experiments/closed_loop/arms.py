"""The arms of a study: each truth, under each procedure, with each source of information."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ssbias.errors import InputError, suggestion
from ssbias.experiments import design
from ssbias.experiments.closed_loop.procedures import Procedure, follows_index
from ssbias.model.model import Model

ASSESSMENT, PERFECT, SHORTCUT = SOURCES = ("assessment", "perfect", "shortcut")
INDEX = "index"  # all that an index rule needs


class Branch(NamedTuple):
    name: str
    procedure: Procedure
    information: str
    operating: design.Levels
    truth: Model
    estimation: design.Levels  # empty without an assessment
    estimator: Model | None

    @property
    def true_cv(self) -> float | None:
        return self.operating.get("cv")

    @property
    def assumed_cv(self) -> float | None:
        return self.estimation.get("cv", self.true_cv)

    @property
    def labels(self) -> dict[str, Any]:
        name = f"{self.name} ({self.information})" if self.information in (PERFECT, SHORTCUT) else self.name
        levels = design.columns(self.operating, "om") | design.columns(self.estimation, "em")
        return {"procedure": name, **levels, "information": self.information}


def crossed(factors: design.Factors | None, side: str, switches: Mapping[str, bool]) -> list[design.Levels]:
    """As in an experiment, but a switch that is not named stays as the model has it: each arm is dear."""
    if isinstance(factors := {} if factors is None else factors, Mapping) and "correction" not in factors:
        unnamed = (name for name in design.SWITCHES if not {name, f"bias_correction.{name}"} & {*factors})
        factors = {name: int(switches[name]) for name in unnamed} | dict(factors)
    return design.cross(factors, side)


def branches(
    model: Model,
    procedures: Mapping[str, Procedure],
    information: str | Sequence[str],
    truths: list[design.Levels],
    estimators: list[design.Levels],
) -> list[Branch]:
    sources, found = _sources(information), []
    for levels in truths:
        truth = design.with_structure(model, levels)
        design.with_true_parameters(design.with_cv(truth, levels), levels, truth.catalogue.start)
        if not truth.joint.has_random_recruits:
            raise InputError("An operating model needs recruits to come, so numbers.random cannot be 'none' in it.")
        fitted = [(each, _estimator(truth, each)) for each in estimators]
        for name, procedure in procedures.items():
            for source in [INDEX] if follows_index(procedure) else sources:
                pairs: Any = fitted if source == ASSESSMENT else [({}, None)]
                found += [Branch(name, procedure, source, levels, truth, *pair) for pair in pairs]
    return found


def _estimator(truth: Model, levels: design.Levels) -> Model:
    """A CV is only for the years to come, since the real data have their own."""
    design.with_cv(truth, levels)
    return design.estimation_model(truth, {name: level for name, level in levels.items() if name != "cv"})


def _sources(given: str | Sequence[str]) -> list[str]:
    sources = list(given) if isinstance(given, list | tuple) and given else [given]
    for each in sources:
        if each not in SOURCES:
            raise InputError(f"There is no information {each!r}. {suggestion(str(each), SOURCES)}")
    return list(dict.fromkeys(map(str, sources)))
