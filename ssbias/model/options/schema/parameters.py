"""The keys for single parameters, and for how they are estimated."""

from typing import Annotated, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from ssbias.model.options.schema.section import Positive, Section, one_or_more


class Prior(Section):
    """Normal on the parameter's scale of estimation, with its median given on the natural scale."""

    median: float
    sd: Positive


class ParameterOptions(Section):
    start: float | list[float] | None = None
    fixed: bool | None = None
    prior: Prior | None = None
    random: bool | None = None  # whether it is integrated over; by default, as the model has it
    optional: bool = False  # a model without this parameter is no error


class Tie(Section):
    parameters: Annotated[list[str], Field(min_length=1), BeforeValidator(one_or_more)]
    offsets: list[float] | None = None  # for each name, on the scale of estimation
    each: Annotated[list[str], BeforeValidator(one_or_more)] = []  # dimensions along which the ties are separate
    optional: bool = False

    @model_validator(mode="after")
    def _offsets_match(self) -> Self:
        if self.offsets is not None and len(self.offsets) != len(self.parameters):
            raise ValueError(f"offsets needs a value for each of the {len(self.parameters)} names in `parameters`.")
        return self


class EstimationOptions(Section):
    reml: bool = False
    reml_full: bool | None = None  # REML integrates over selectivity and the first year too; by default, if it can
    epsilon: bool = False
    starts: str | None = None  # a table of values from which the first search starts
    constant: float = 0.0  # added to the nll, so that it equals that of another program
