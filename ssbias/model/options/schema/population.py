"""The keys for numbers at age, and for what kills them."""

from typing import Annotated, Self

from pydantic import (
    Field,
    PositiveInt,
    model_validator,
)

from ssbias.model.options.schema.section import AgeGroups, Rows, Section, Span, name_in, one_of
from ssbias.model.population.recruitment import CURVES
from ssbias.model.population.selectivity_forms import FORMS
from ssbias.model.processes.process import PROCESSES

Centre = Annotated[str, one_of(("mean", "median", "mode"))]


class RecruitmentOptions(Section):
    curve: Annotated[str, name_in(CURVES)] = "mean"
    breaks: list[int] = []  # the last year of each period that has its own mean, but for the latest

    @model_validator(mode="after")
    def _breaks_apply(self) -> Self:
        if self.breaks and self.curve != "mean":
            raise ValueError(f"breaks divide the years of curve = 'mean', but the curve is '{self.curve}'.")
        return self


class NumbersOptions(Section):
    random: Annotated[str, one_of(("none", "rec", "rec+1"))] = "rec+1"
    correlation: Annotated[str, name_in(PROCESSES, "iid", "ar1_y", "ar1_a", "2dar1")] = "iid"
    decouple_recruitment: bool = True
    first_year: Annotated[str, one_of(("free", "diffuse", "equilibrium", "iid", "ar1"))] = "free"
    first_year_f_age: int | None = None  # at which first_year_f is the F; by default it is the sum of the fleets' F
    sigma_groups: list[int] | None = None
    plus_group: bool = True
    # What the process correction makes the expected number, for recruits and for survivors; by default, the mean.
    corrected: Annotated[list[Centre], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _has_deviations(self) -> Self:
        if self.random == "none" and self.correlation != "iid":
            raise ValueError(
                f"correlation = '{self.correlation}' needs deviations, but random is 'none'. "
                "Set numbers.correlation to 'iid' as well."
            )
        if self.random != "rec+1" and self.correlation in ("ar1_a", "2dar1"):
            raise ValueError(
                f"correlation = '{self.correlation}' runs over ages, so it needs random = 'rec+1'. For random = 'rec', "
                f"set numbers.correlation to '{'ar1_y' if self.correlation == '2dar1' else 'iid'}' as well."
            )
        if self.random != "rec+1" and not self.plus_group:
            raise ValueError("plus_group = false needs random = 'rec+1'.")
        return self


class BiasCorrectionOptions(Section):
    process: bool = False
    observation: bool = False
    mortality: bool = False
    catchability: bool = False


class WalkOptions(Section):
    series: str = "fleets"
    states: AgeGroups = []  # that share an F; by default each age has its own, but the last two share
    sigma: AgeGroups = []  # by default, one for all ages
    correlation: Annotated[str, one_of(("ar1", "equal", "independent"))] = "ar1"


class FishingOptions(Section):
    process: Annotated[str, one_of(("yearly", "random-walk"))] = "yearly"
    fleet: list[WalkOptions] = []
    simulate: Annotated[str, one_of(("drawn", "estimated"))] = "drawn"

    @model_validator(mode="after")
    def _walks(self) -> Self:
        if self.fleet and self.process != "random-walk":
            raise ValueError("[[fishing.fleet]] needs process = 'random-walk'. For a yearly F, set fishing.fleet = [].")
        return self


class SelectivityOptions(Section):
    block: PositiveInt | None = None
    form: Annotated[str, name_in(FORMS)] | None = None
    initial: list[float] | None = None
    fixed: list[PositiveInt] | None = None
    shared: dict[str, list[PositiveInt]] = {}
    random: Annotated[str, name_in(PROCESSES, "none", "iid", "ar1", "ar1_y", "2dar1")] = "none"
    deviations: Rows | None = None
    lower: float | list[float] | None = None
    upper: float | list[float] | None = None
    as_given: bool = False  # ages never seen are not held at 0, and `ar1` does not give all ages one mean


class Multiplier(Section):
    ages: Annotated[list[int], Field(min_length=1)] | None = None
    years: Span | None = None


class MortalityOptions(Section):
    estimate: Annotated[str, one_of(("none", "constant", "age-groups", "weight"))] = "none"
    groups: list[int] | None = None
    random: Annotated[str, name_in(PROCESSES, "none", "iid", "ar1_a", "ar1_y", "2dar1")] = "none"
    deviations: Rows | None = None
    multipliers: list[Multiplier] = []  # each is estimated

    @model_validator(mode="after")
    def _groups_are_used(self) -> Self:
        if self.groups and self.estimate != "age-groups":
            raise ValueError("groups needs estimate = 'age-groups'.")
        return self
