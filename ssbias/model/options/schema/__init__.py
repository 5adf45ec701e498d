"""The schema of a model file. Every key has a default, and an unknown key is an error."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from ssbias.model.options.schema.covariates import CovariateOptions, EffectOptions
from ssbias.model.options.schema.data import DataOptions, Edit, Omission
from ssbias.model.options.schema.observations import (
    AggregateOptions,
    AtAgeOptions,
    CatchabilityOptions,
    CellOptions,
    CompositionOptions,
    LikelihoodName,
    ObservationOptions,
)
from ssbias.model.options.schema.parameters import EstimationOptions, ParameterOptions, Prior, Tie
from ssbias.model.options.schema.population import (
    BiasCorrectionOptions,
    FishingOptions,
    MortalityOptions,
    Multiplier,
    NumbersOptions,
    RecruitmentOptions,
    SelectivityOptions,
    WalkOptions,
)
from ssbias.model.options.schema.regions import MovementOptions, RegionOptions, StockOptions
from ssbias.model.options.schema.section import Positive, Section, Unregistered, as_list, one_of

__all__ = [
    "AggregateOptions",
    "AtAgeOptions",
    "BiasCorrectionOptions",
    "CatchabilityOptions",
    "CellOptions",
    "CompositionOptions",
    "CovariateOptions",
    "DataOptions",
    "Edit",
    "EffectOptions",
    "EstimationOptions",
    "FishingOptions",
    "LikelihoodName",
    "MortalityOptions",
    "MovementOptions",
    "Multiplier",
    "NumbersOptions",
    "ObservationOptions",
    "Omission",
    "Options",
    "ParameterOptions",
    "Positive",
    "Prior",
    "RecruitmentOptions",
    "RegionOptions",
    "Section",
    "SelectivityOptions",
    "StockOptions",
    "Tie",
    "Unregistered",
    "WalkOptions",
    "one_of",
]


class Options(Section):
    data: DataOptions = Field(default_factory=DataOptions)
    recruitment: RecruitmentOptions = Field(default_factory=RecruitmentOptions)
    numbers: NumbersOptions = Field(default_factory=NumbersOptions)
    bias_correction: BiasCorrectionOptions = Field(default_factory=BiasCorrectionOptions)
    fishing: FishingOptions = Field(default_factory=FishingOptions)
    composition: CompositionOptions = Field(default_factory=CompositionOptions)
    observation: ObservationOptions = Field(default_factory=ObservationOptions)
    selectivity: list[SelectivityOptions] = []
    mortality: MortalityOptions = Field(default_factory=MortalityOptions)
    catchability: list[CatchabilityOptions] = []
    covariate: list[CovariateOptions] = []
    stocks: dict[str, StockOptions] = {}
    movement: list[MovementOptions] = []
    extra_mortality: Annotated[list[str], BeforeValidator(as_list)] = []  # the regions that have it
    parameters: dict[str, ParameterOptions] = {}
    tie: list[Tie] = []
    estimation: EstimationOptions = Field(default_factory=EstimationOptions)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.fishing.process == "random-walk" and self.data.closed:
            raise ValueError("data.closed needs a yearly F. A random walk on the log scale cannot reach 0.")
        if self.numbers.random == "none" and not self.stocks:
            if self.recruitment.curve != "mean":
                raise ValueError("recruitment.curve needs random recruitment, but numbers.random is 'none'.")
            if self.recruitment.breaks:
                raise ValueError("recruitment.breaks needs random recruitment, but numbers.random is 'none'.")
            if any(effect.on == "recruitment" for covariate in self.covariate for effect in covariate.effects):
                raise ValueError("a covariate's effect on recruitment needs numbers.random = 'rec' or 'rec+1'.")
        return self
