"""Sizes far above any real stock's, beyond which input is refused before memory is set aside for it."""

from ssbias.errors import InputError

MAX_BYTES = 50_000_000
MAX_CELLS = 3_000_000  # in the sheets of a workbook that are read
MAX_COUNT = {"years": 500, "ages": 100, "fleets": 50, "indices": 200, "selectivity blocks": 1000, "weight tables": 500}
MAX_COUNT |= {"stocks": 20, "regions": 20, "seasons": 52, "covariates": 100}


def check_count(count: int, what: str, where: str) -> None:
    if count > MAX_COUNT[what]:
        raise InputError(f"{where}: {count} {what} is above the limit of {MAX_COUNT[what]}.")
