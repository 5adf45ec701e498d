"""How a fleet's catch splits into landings and discards."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ssbias.data.ices.files import AgeTable
from ssbias.data.ices.folder import LANDINGS
from ssbias.data.ices.series import Grid
from ssbias.data.stock import Series
from ssbias.errors import InputError

Table = Float[np.ndarray, "year age"]  # NaN where missing

_ROUNDING = 1.001


def split_catches(
    fleets: list[Series], tables_of: Callable[[str], Sequence[AgeTable]], grid: Grid, notes: list[str]
) -> list[Series]:
    """With their landings and discards. No fit depends on those, so a fault in their tables costs only the split."""

    def by_fleet(kind: str) -> list[Table]:
        given = tables_of(kind)
        if len(given) not in (0, 1, len(fleets)):
            raise InputError(f"There are {len(given)} tables like {given[0].name}, for {len(fleets)} fleets.")
        tables = [table.carried_to(*grid) for table in given] or [np.full(fleets[0].weight.shape, np.nan)]
        return tables * (len(fleets) // len(tables))

    try:
        tables = [by_fleet(kind) for kind in LANDINGS]
        if np.isnan(tables[0]).all():
            return fleets
        return [_with_landings(*own) for own in zip(fleets, *tables, strict=True)]
    except InputError as error:
        notes.append(f"The catch is not split into landings and discards. {error}")
        return fleets


def _with_landings(fleet: Series, fraction: Table, landed_weight: Table, discard_weight: Table) -> Series:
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
