"""What the fields of an ASAP3 file mean for a stock."""

from pathlib import Path

import numpy as np

from ssbias.data.asap.ignored import ignored_settings
from ssbias.data.asap.layout import FORMS, NO_INFORMATION_CV, NUMBERS, WEIGHT, WHOLE_YEAR, parameter_rows
from ssbias.data.asap.parsing import AsapFile, parse
from ssbias.data.defaults import filled_weights
from ssbias.data.spans import spans
from ssbias.data.stock import SelectivityBlock, Series, Stock

_TINY = 1e-15  # WHAM takes anything smaller as 0


def parse_asap(text: str, source: str) -> Stock:
    file = parse(text, source)
    n_years, n_ages = file["maturity"].shape
    n_fleets, n_blocks = len(file["initial_f"]), len(file["fleet_forms"])
    used = [n for n in range(len(file["use_index"])) if file.code("use_index", n, -1, 1) == 1]
    names = _names(file, n_fleets)
    notes: list[str] = []
    _fill_weights(file, notes)
    fleets = [_fleet(file, n, names[n], notes) for n in range(n_fleets)]
    indices = [_index(file, n, names[n_fleets + n], n_blocks + rank, notes) for rank, n in enumerate(used)]
    blocks = [_block(file, "fleet", n) for n in range(n_blocks)] + [_block(file, "index", n) for n in used]
    guess = file["initial_numbers"]
    return Stock(
        name=Path(source).stem,
        first_year=int(file["first_year"][0]),
        first_age=1,
        natural_mortality=file["mortality"],
        maturity=file["maturity"],
        spawning_weight=_weights(file, "weight_pointers", 2 * n_fleets + 2),
        spawning_fraction=np.full(n_years, file["spawning_fraction"][0]),
        fbar_ages=(file.code("fbar_ages", 0, 1, n_ages), file.code("fbar_ages", 1, 1, n_ages)),
        fleets=tuple(fleets),
        indices=tuple(indices),
        selectivity=tuple(blocks),
        initial_numbers=guess if (guess > 0).all() else None,
        notes=(*notes, *ignored_settings(file, names, used)),
    )


def _names(file: AsapFile, n_fleets: int) -> list[str]:
    plain = [f"fleet {n + 1}" for n in range(n_fleets)] + [f"index {n + 1}" for n in range(len(file["use_index"]))]
    if len(file.names) != len(plain):
        return [name.replace(" ", "_") for name in plain]
    return [name or default for name, default in zip(file.names, plain, strict=True)]


def _fleet(file: AsapFile, n: int, name: str, notes: list[str]) -> Series:
    table = file.values["catch"][n]
    total = _total(table[:, -1])
    n_blocks = len(file["fleet_forms"])
    return Series(
        name=name,
        total=total,
        cv=_cv(file["catch_cv"][:, n], total, name, notes),
        composition=_amounts(table[:, :-1]),
        sample_size=_amounts(file["catch_sample_size"][:, n]),
        weight=_weights(file, "weight_pointers", 2 * n),
        block=np.array([file.code("blocks", year, 1, n_blocks, n) - 1 for year in range(len(table))]),
        covered=np.ones(table.shape[1] - 1, dtype=bool),
        total_in_weight=True,
        composition_in_weight=False,
        timing=None,
        initial_scale=_guess(file["initial_f"][n]),
        zero_years=tuple(int(file["first_year"][0]) + np.flatnonzero(np.abs(table[:, -1]) < _TINY)),
    )


def _index(file: AsapFile, n: int, name: str, block: int, notes: list[str]) -> Series:
    table = file.values["index"][n]
    total, composition = _total(table[:, 1]), _amounts(table[:, 3:-1])
    years = file["first_year"][0] + np.arange(len(table))
    if not np.array_equal(table[:, 0], years):
        notes.append(f"{name}: the year column is ignored; its rows are taken as {years[0]:g}-{years[-1]:g} in order.")
    has_composition = file["use_composition"][n] == 1
    total_in_weight = file.code("total_units", n, WEIGHT, NUMBERS) == WEIGHT
    # Files leave anything in the settings that an index does not need.
    units = file.code("composition_units", n, WEIGHT, NUMBERS) if has_composition else file["composition_units"][n]
    needs_weight = total_in_weight or (has_composition and units == WEIGHT)
    has_weight = needs_weight or file["index_weights"][n] in range(1, len(file.values["weights"]) + 1)
    return Series(
        name=name,
        total=total,
        cv=_cv(table[:, 2], total, name, notes),
        composition=composition * has_composition,
        sample_size=_amounts(table[:, -1]),
        weight=_weights(file, "index_weights", n) if has_weight else _weights(file, "weight_pointers", 0),
        block=np.full(len(table), block),
        covered=np.ones(composition.shape[1], dtype=bool),
        total_in_weight=total_in_weight,
        composition_in_weight=bool(units == WEIGHT),
        timing=_timing(file, n, name, notes),
        initial_scale=_guess(file["initial_q"][n]),
    )


def _timing(file: AsapFile, n: int, name: str, notes: list[str]) -> float | None:
    month = float(file["months"][n])
    if month == WHOLE_YEAR:
        return None
    if not 0 <= month <= 13:
        raise file.error("months", f"{month:g} is not a month from 1 to 12, or -1 for the whole year.", n)
    if month < 1:
        notes.append(f"{name}: month {month:g} is read as the start of the year.")
    return max(month - 1, 0) / 12


def _block(file: AsapFile, owner: str, n: int) -> SelectivityBlock:
    n_ages = file["maturity"].shape[1]
    form = FORMS[file.code(f"{owner}_forms", n, 1, len(FORMS))]
    rows = parameter_rows(form, n_ages)
    initial, phase = file.values[f"{owner}_selectivity"][n][rows, :2].T
    upper = 1 if form == "age-specific" else n_ages
    fixed = ~(phase > 0)
    unknown = np.flatnonzero(np.isnan(initial) & fixed)
    if len(unknown):
        raise file.error(f"{owner}_selectivity", "a fixed parameter has no value.", 4 * (rows.start + unknown[0]), n)
    initial = np.clip(np.nan_to_num(initial, nan=upper / 2), 0, upper)
    return SelectivityBlock(form, tuple(initial), tuple(np.flatnonzero(fixed) + 1))


def _fill_weights(file: AsapFile, notes: list[str]) -> None:
    for n, table in enumerate(file.values["weights"]):
        gaps = ~(table >= 0)
        # An age that has no weight in any year is left for validation to report, if the table is used.
        if gaps.any() and not gaps.all(axis=0).any():
            file.values["weights"][n] = filled_weights(table)
            years = spans(int(file["first_year"][0]) + np.flatnonzero(gaps.any(axis=1)))
            notes.append(f"Weight table {n + 1} has missing or negative values in {years}; their ages' means are used.")


def _weights(file: AsapFile, pointers: str, position: int) -> np.ndarray:
    tables = file.values["weights"]
    return tables[file.code(pointers, position, 1, len(tables)) - 1]


def _total(values: np.ndarray) -> np.ndarray:
    return np.where(values >= _TINY, values, np.nan)


def _amounts(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, 0.0)


def _guess(value: float) -> float | None:
    return float(value) if value > 0 else None


def _cv(values: np.ndarray, total: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    absent = ~(values >= _TINY)
    count = (absent & np.isfinite(total)).sum()
    if count:
        notes.append(f"{name}: {count} of its totals have no positive CV; they get a CV of 100, so almost no weight.")
    return np.where(absent, NO_INFORMATION_CV, values)
