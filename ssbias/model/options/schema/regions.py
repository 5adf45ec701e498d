"""The keys for several stocks and regions."""

from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveInt,
    model_validator,
)

from ssbias.model.options.schema.parameters import Prior
from ssbias.model.options.schema.section import Names, Seasons, Section, as_list, name_in, one_of
from ssbias.model.processes.process import PROCESSES

Splits = Annotated[list[Annotated[str, one_of(("stock", "season"))]], BeforeValidator(as_list)]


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
