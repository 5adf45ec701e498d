"""Parts that were written for one stock, at work for one of several. Each sees its parameters under their own names."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxtyping import PRNGKeyArray

from ssbias.engine.problem import Scalar
from ssbias.model.parameters.labels import Label, Place
from ssbias.model.parameters.parameter import Parameter, Values


def placed(name: str, place: Place) -> Label:
    """`sigma_naa[ages 2-4]` becomes `sigma_naa[stock 1, region 2, ages 2-4]`."""
    own = Label.of(name)
    return Label(own.family, **place, **own.place)


@dataclass(frozen=True)
class Scope:
    names: tuple[tuple[str, str], ...]  # of each parameter: within the part, and in the model

    @classmethod
    def of(
        cls, parameters: Iterable[Parameter], place: Callable[[Parameter], Place]
    ) -> tuple["Scope", list[Parameter]]:
        renamed = {
            str(each.name): dataclasses.replace(
                each, name=placed(each.name, place(each)), called=each.called and placed(each.called, place(each))
            )
            for each in parameters
        }
        return cls(tuple((name, str(each.name)) for name, each in renamed.items())), list(renamed.values())

    def narrowed(self, values: Values) -> Values:
        return {inner: values[outer] for inner, outer in self.names if outer in values}

    def widened(self, values: Values) -> Values:
        return {outer: values[inner] for inner, outer in self.names if inner in values}


class Scoped(NamedTuple):
    """One of a joint's processes."""

    process: Any
    scope: Scope

    @property
    def name(self) -> str:
        return self.process.name

    @property
    def reach(self) -> int:
        return self.process.reach

    def nll(self, values: Values) -> Scalar:
        return self.process.nll(self.scope.narrowed(values))

    def draw(self, key: PRNGKeyArray, values: Values) -> Values:
        return self.scope.widened(self.process.draw(key, self.scope.narrowed(values)))
