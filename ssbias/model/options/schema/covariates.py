"""The keys for environmental covariates."""

from typing import Annotated, Self

from pydantic import (
    Field,
    PositiveInt,
    model_validator,
)

from ssbias.model.options.schema.section import Names, Positive, Seasons, Section, name_in, one_of
from ssbias.model.processes.process import PROCESSES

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
