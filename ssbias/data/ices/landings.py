"""How a fleet's catch splits into landings and discards."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ssbias.data.stock import Series
from ssbias.errors import InputError

Table = Float[np.ndarray, "year age"]  # NaN where missing

_ROUNDING = 1.001


def with_landings(fleet: Series, fraction: Table, landed_weight: Table, discard_weight: Table) -> Series:
    """Where no fraction is given all is landed, and where no weight is given the catch's stands in."""
    if (fraction > _ROUNDING).any():
        raise InputError(f"The landed fraction of {fleet.name} reaches {np.nanmax(fraction):g}, which is above 1.")

    def filled(weight: Table) -> Table:
        return np.where(np.isnan(weight), fleet.weight, weight).clip(0)

    return replace(
        fleet,
        landed_fraction=np.nan_to_num(fraction, nan=1.0).clip(0, 1),
        landed_weight=filled(landed_weight),
        discard_weight=filled(discard_weight),
    )
