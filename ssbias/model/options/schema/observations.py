"""The keys for how the data arise."""

from typing import Annotated, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveInt,
    model_validator,
)

from ssbias.model.observations.composition_likelihoods import LIKELIHOODS
from ssbias.model.options.schema.parameters import Prior
from ssbias.model.options.schema.section import AgeGroups, Positive, Section, Span, as_list, by_series, name_in, one_of
from ssbias.model.processes.process import PROCESSES

Weights = Annotated[str, one_of(("precision", "variance"))]  # what the data's observation weights are
MEASURES = ("ssb", "biomass", "numbers", "exploitable-biomass", "catch", "total-catch", "total-landings", "fbar")
LikelihoodName = Annotated[str, name_in(LIKELIHOODS)]


class CompositionOptions(Section):
    likelihood: LikelihoodName = "logistic-normal-miss0"
    fleets: LikelihoodName | list[LikelihoodName] | None = None
    indices: LikelihoodName | list[LikelihoodName] | None = None


class CellOptions(Section):
    years: Span
    ages: int | str | None = None


class AtAgeOptions(Section):
    series: str = "all"
    q: AgeGroups = []  # by default each age has its own, but the last two share
    q_power: AgeGroups = []
    sigma: AgeGroups = []  # by default, one for all ages
    variance_power: AgeGroups = []
    correlation: Annotated[str, one_of(("independent", "ar1", "unstructured"))] = "independent"
    rho: AgeGroups = []  # an age stands for its correlation with the next; by default, one for all
    plus_group: bool = False  # its last age holds all older fish
    weights: Weights = "precision"
    catch_scale: list[CellOptions] = []
    extra_error: list[CellOptions] = []
    integrate_missing: Span | None = None

    @model_validator(mode="after")
    def _rho_is_used(self) -> Self:
        if self.rho and self.correlation != "ar1":
            raise ValueError("rho needs correlation = 'ar1'.")
        return self


class AggregateOptions(Section):
    series: str
    measures: Annotated[str, one_of(MEASURES)] = "ssb"
    q_power: bool = False
    weights: Weights = "precision"


class ObservationOptions(Section):
    estimate_error: Annotated[list[str], BeforeValidator(as_list)] = []
    at_age: Annotated[list[AtAgeOptions], BeforeValidator(by_series)] = []
    aggregate: Annotated[list[AggregateOptions], BeforeValidator(by_series)] = []


class CatchabilityOptions(Section):
    index: PositiveInt = 1
    random: Annotated[str, name_in(PROCESSES, "none", "iid", "ar1")] = "none"
    prior: Prior | None = None
    lower: Annotated[float, Field(ge=0)] | None = None
    upper: Positive | None = None
