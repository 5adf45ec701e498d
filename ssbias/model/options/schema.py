"""The schema of a model file. Every key has a default, and an unknown key is an error."""

from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveInt,
    ValidationInfo,
    model_validator,
)

from ssbias.errors import suggestion
from ssbias.model.components.registry import Registry, title
from ssbias.model.observations.composition_likelihoods import LIKELIHOODS
from ssbias.model.population.recruitment import CURVES
from ssbias.model.population.selectivity_forms import FORMS
from ssbias.model.processes.process import PROCESSES


def one_of(choices: Iterable[str]) -> AfterValidator:
    def check(value: str) -> str:
        if value not in choices:
            raise ValueError(f"'{value}' is not an option. {suggestion(value, choices)}")
        return value

    return AfterValidator(check)


def name_in(registry: Registry[Any], *ours: str) -> AfterValidator:
    """One of `ours` (by default, any that is built in), or a user's: registered, or held by the model at hand."""

    def check(value: str, info: ValidationInfo) -> str:
        held = [name for kind, name in info.context or () if kind == registry.kind]
        theirs = [name for name in (*registry, *held) if name not in registry.built_in]
        if value not in (choices := dict.fromkeys([*(ours or registry.built_in), *theirs])):
            raise Unregistered(registry.kind, value, choices)
        return value

    return AfterValidator(check)


class Unregistered(ValueError):
    def __init__(self, kind: str, name: str, choices: Iterable[str]) -> None:
        super().__init__(f"'{name}' is not an option. {suggestion(name, choices)}")
        self.title = title(kind, name)


def _listed(value: Any) -> Any:
    """Accept one name for a list of them, and true or false for all or none."""
    if isinstance(value, bool):
        return ["all"] if value else []
    return [value] if isinstance(value, str) else value


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _by_series(value: Any) -> Any:
    """Accept a series' name for its table, and one table for a list of them."""
    listed = [value] if isinstance(value, dict) else _listed(value)
    return (
        [{"series": each} if isinstance(each, str) else each for each in listed] if isinstance(listed, list) else value
    )


Span = Annotated[list[int], Field(min_length=1, max_length=2)]  # the first year and the last
Positive = Annotated[float, Field(gt=0)]
Names = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]  # of stocks or regions
Seasons = Annotated[list[PositiveInt], Field(min_length=1)]
Splits = Annotated[list[Annotated[str, one_of(("stock", "season"))]], BeforeValidator(_listed)]
AgeGroups = Annotated[list[int | str], BeforeValidator(_listed)]  # as [1, "2-4", "5+"]
Weights = Annotated[str, one_of(("precision", "variance"))]  # what the data's observation weights are
MEASURES = ("ssb", "biomass", "numbers", "exploitable-biomass", "catch", "total-catch", "total-landings", "fbar")
Centre = Annotated[str, one_of(("mean", "median", "mode"))]
# For each row of deviations, the ages or parameters that take it. One alone needs no brackets.
Rows = Annotated[list[Annotated[list[int], BeforeValidator(_one_or_more)]], Field(min_length=1)]
LikelihoodName = Annotated[str, name_in(LIKELIHOODS)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        unknown = [key for key in given if key not in cls.model_fields] if isinstance(given, dict) else []
        if unknown:
            raise ValueError(" ".join(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}" for key in unknown))
        return given


class Edit(Section):
    series: str
    field: Annotated[str, one_of(("total", "cv", "sample_size"))]
    years: Span | None = None
    value: Annotated[float, Field(ge=0)]


class Closure(Section):
    series: str = "fleets"
    years: Span | None = None  # by default, wherever the catch is 0


class Omission(Section):
    series: str = "all"
    years: Span | None = None
    kind: str | None = None  # of observation; by default, all that the series has


class Units(Section):
    """Only labels. No data file gives them."""

    biomass: str | None = None
    numbers: str | None = None


class DataOptions(Section):
    file: str | None = None
    plus_group: PositiveInt | None = None
    first_year: int | None = None
    fbar_ages: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    edits: list[Edit] = []
    closed: Annotated[list[Closure], BeforeValidator(_by_series)] = []
    units: Units = Field(default_factory=Units)
    without: Annotated[list[Omission], BeforeValidator(_by_series)] = []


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
            raise ValueError(f"correlation = '{self.correlation}' needs deviations, but random is 'none'.")
        if self.random != "rec+1" and self.correlation in ("ar1_a", "2dar1"):
            raise ValueError(f"correlation = '{self.correlation}' runs over ages, so it needs random = 'rec+1'.")
        if self.random != "rec+1" and not self.plus_group:
            raise ValueError("plus_group = false needs random = 'rec+1'.")
        return self


class BiasCorrectionOptions(Section):
    process: bool = False
    observation: bool = False
    mortality: bool = False
    catchability: bool = False


class CompositionOptions(Section):
    likelihood: LikelihoodName = "logistic-normal-miss0"
    fleets: LikelihoodName | list[LikelihoodName] | None = None
    indices: LikelihoodName | list[LikelihoodName] | None = None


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
    estimate_error: Annotated[list[str], BeforeValidator(_listed)] = []
    at_age: Annotated[list[AtAgeOptions], BeforeValidator(_by_series)] = []
    aggregate: Annotated[list[AggregateOptions], BeforeValidator(_by_series)] = []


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


class Prior(Section):
    """Normal on the parameter's scale of estimation, with its median given on the natural scale."""

    median: float
    sd: Positive


class CatchabilityOptions(Section):
    index: PositiveInt = 1
    random: Annotated[str, name_in(PROCESSES, "none", "iid", "ar1")] = "none"
    prior: Prior | None = None
    lower: Annotated[float, Field(ge=0)] | None = None
    upper: Positive | None = None


class MovementOptions(Section):
    origin: str
    destination: str
    stocks: Names | None = None
    seasons: Seasons | dict[str, Seasons] | None = None  # for all its stocks, or by stock
    must_leave: list[PositiveInt] | dict[str, list[PositiveInt]] = []  # the seasons in which no fish stay behind
    simultaneous: bool = False  # with mortality, rather than at the end of each season
    by: Splits = []
    rate: Annotated[float, Field(ge=0)] | None = None  # to start from
    fixed: bool = False
    prior: Prior | None = None
    random: Annotated[str, name_in(PROCESSES, "none", "iid_a", "ar1_a", "iid_y", "ar1_y", "iid", "2dar1")] = "none"
    random_by: Splits | None = None  # by default, as `by`

    @model_validator(mode="after")
    def _can_be_forced(self) -> Self:
        if self.simultaneous and self.must_leave:
            raise ValueError("must_leave needs movement at the end of a season, but simultaneous is true.")
        if self.fixed and self.rate is None:
            raise ValueError("fixed = true needs `rate`, the value to hold it at.")
        return self


class RegionOptions(Section):
    """For one stock in one region. Its tables hold only the keys that differ from the stock's."""

    ages: list[int] | None = None  # those that can be there on 1 January
    numbers: dict[str, Any] = {}
    mortality: dict[str, Any] = {}


class StockOptions(Section):
    """For one of several stocks. Its tables hold only the keys that differ from the model's."""

    numbers: dict[str, Any] = {}
    recruitment: dict[str, Any] = {}
    mortality: dict[str, Any] = {}
    regions: dict[str, RegionOptions] = {}


_EFFECT_KEYS = {
    "how": ("recruitment",),
    "ages": ("mortality", "movement"),
    "index": ("catchability",),
    "stocks": ("recruitment", "mortality", "movement"),
    "regions": ("mortality",),
    "movement": ("movement",),
    "seasons": ("movement",),
}


class EffectOptions(Section):
    on: Annotated[str, one_of(("recruitment", "mortality", "catchability", "movement"))] = "recruitment"
    how: Annotated[str, one_of(("controlling", "limiting", "masking"))] = "controlling"
    lag: Annotated[int, Field(ge=0, le=50)] = 0
    order: Annotated[int, Field(ge=1, le=5)] = 1
    orthogonal: bool = False
    ages: Annotated[list[int], Field(min_length=1)] | None = None
    index: PositiveInt | None = None
    stocks: Names | None = None
    regions: Names | None = None
    movement: PositiveInt | None = None  # the number of a [[movement]] table
    seasons: Seasons | None = None

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        for key, targets in _EFFECT_KEYS.items():
            if getattr(self, key) != type(self).model_fields[key].default and self.on not in targets:
                raise ValueError(f"`{key}` applies only to an effect on {' or '.join(targets)}.")
        return self


class CovariateOptions(Section):
    file: str
    year: str = "year"
    value: str = "value"
    se: str | Positive | None = None
    error: Annotated[str, one_of(("yearly", "random"))] | None = None
    unused: list[int] = []  # years
    span: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None  # that the latent series must cover
    process: Annotated[str, name_in(PROCESSES, "ar1", "rw")] = "ar1"
    effects: list[EffectOptions] = []


class ParameterOptions(Section):
    start: float | list[float] | None = None
    fixed: bool | None = None
    prior: Prior | None = None
    random: bool | None = None  # whether it is integrated over; by default, as the model has it
    optional: bool = False  # a model without this parameter is no error


class Tie(Section):
    parameters: Annotated[list[str], Field(min_length=1), BeforeValidator(_one_or_more)]
    offsets: list[float] | None = None  # for each name, on the scale of estimation
    each: Annotated[list[str], BeforeValidator(_one_or_more)] = []  # dimensions along which the ties are separate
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
    extra_mortality: Annotated[list[str], BeforeValidator(_listed)] = []  # the regions that have it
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
