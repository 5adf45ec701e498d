"""What the sections of a model file are made of."""

from collections.abc import Iterable
from typing import Annotated, Any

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


def as_list(value: Any) -> Any:
    """Accept one name for a list of them, and true or false for all or none."""
    if isinstance(value, bool):
        return ["all"] if value else []
    return [value] if isinstance(value, str) else value


def one_or_more(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def by_series(value: Any) -> Any:
    """Accept a series' name for its table, and one table for a list of them."""
    listed = [value] if isinstance(value, dict) else as_list(value)
    return (
        [{"series": each} if isinstance(each, str) else each for each in listed] if isinstance(listed, list) else value
    )


Span = Annotated[list[int], Field(min_length=1, max_length=2)]  # the first year and the last
Positive = Annotated[float, Field(gt=0)]
Names = Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)]  # of stocks or regions
Seasons = Annotated[list[PositiveInt], Field(min_length=1)]
AgeGroups = Annotated[list[int | str], BeforeValidator(as_list)]  # as [1, "2-4", "5+"]
# For each row of deviations, the ages or parameters that take it. One alone needs no brackets.
Rows = Annotated[list[Annotated[list[int], BeforeValidator(one_or_more)]], Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        unknown = [key for key in given if key not in cls.model_fields] if isinstance(given, dict) else []
        if unknown:
            raise ValueError(" ".join(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}" for key in unknown))
        return given
