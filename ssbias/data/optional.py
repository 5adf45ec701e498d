"""The tables by year and age that only some stocks have."""

from collections.abc import Iterable
from typing import Any

SPAWNING_TABLES = ("fishing_before_spawning", "mortality_before_spawning")  # of a stock
LANDING_TABLES = ("landed_fraction", "landed_weight", "discard_weight")  # of a fleet
SERIES_TABLES = ("observation_weight", *LANDING_TABLES)


def given(owner: object, fields: Iterable[str]) -> dict[str, Any]:
    """Those of the fields that are not None."""
    return {field: getattr(owner, field) for field in fields if getattr(owner, field) is not None}
