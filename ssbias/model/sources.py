"""What can stand for a model in a call."""

from typing import Protocol, TypeAlias

import pandas as pd

from ssbias.data.stock import Stock
from ssbias.files import PathLike
from ssbias.model.model import Model


class HasModel(Protocol):
    """A fit, or another result of one model."""

    @property
    def model(self) -> Model: ...


DataLike: TypeAlias = PathLike | pd.DataFrame | Stock
ModelLike: TypeAlias = DataLike | Model | HasModel
