"""The keys that name the data, and edit them."""

from typing import Annotated

from pydantic import (
    BeforeValidator,
    Field,
    PositiveInt,
)

from ssbias.model.options.schema.section import Section, Span, by_series, one_of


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
    closed: Annotated[list[Closure], BeforeValidator(by_series)] = []
    units: Units = Field(default_factory=Units)
    without: Annotated[list[Omission], BeforeValidator(by_series)] = []
