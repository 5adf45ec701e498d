"""What can stand for a model in a call."""

from typing import Protocol, TypeAlias

from ssbias.data.reading import DataLike
from ssbias.model.model import Model


class HasModel(Protocol):
    """A fit, or another result of one model."""

    @property
    def model(self) -> Model: ...


ModelLike: TypeAlias = DataLike | Model | HasModel
