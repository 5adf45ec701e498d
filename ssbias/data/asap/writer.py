"""Writing a stock as an ASAP3 file that WHAM reads.

WHAM finds each field by the comment before it, so every field has a comment, and there are no blank lines.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ssbias.data.asap import layout
from ssbias.data.asap.conforming import conform
from ssbias.data.defaults import TYPICAL_F, rough_numbers
from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.errors import InputError
from ssbias.files import PathLike, write_text

_FORM_CODES = {form: code for code, form in layout.FORMS.items()}
_ONE_A_LINE = ("weight_pointers", "blocks", "recruitment_cv")


def write_asap(stock: Stock, path: PathLike, *, approximate: bool = False) -> list[str]:
    """Write `stock`, and return sentences on what had to be expressed differently. They also head the file.

    A stock whose model would change is refused, unless `approximate` allows the nearest one that ASAP3 can hold.
    """
    if stock.structure:
        raise InputError(f"ASAP3 cannot hold the {stock.structure} of {stock.name}. Write a tidy table instead.")
    held, remarks, changes = conform(stock)
    if changes and not approximate:
        listed = "".join(f"\n- {change}" for change in changes)
        raise InputError(f"ASAP3 cannot hold {stock.name} as it is. With approximate=True:{listed}")
    notes = remarks + changes
    heading = ["ASAP VERSION 3.0", f"{stock.name}, written by ssbias", *notes]
    lines = [*(f"# {_one_line(line)}" for line in heading), *_body(held), *_closing(held)]
    write_text(path, "\n".join(lines) + "\n")
    return notes


def _body(stock: Stock) -> Iterator[str]:
    values = _stock_values(stock) | _index_values(stock)
    size = {key: values[key] for key in (*layout.SIZES, "weight tables")}
    for entry in layout.fields(size):
        content = values.get(entry.key, entry.default)
        content = content[entry.number] if isinstance(content, tuple) else content
        table = np.broadcast_to(np.asarray(content, dtype=float), entry.shape)
        yield f"# {entry.label[0].upper()}{entry.label[1:]}"
        for row in table[:, None] if entry.key in _ONE_A_LINE else np.atleast_2d(table):
            yield " ".join(repr(value).removesuffix(".0") for value in row.tolist())


def _stock_values(stock: Stock) -> dict[str, Any]:
    """Values by their keys in the layout. A tuple holds those of a repeated field."""
    fleets, n_ages = stock.fleets, len(stock.ages)
    blocks = stock.selectivity[: len(stock.selectivity) - len(stock.indices)]
    spawning = len(stock.series) + 1  # the weight tables are those of the series, then the spawners'
    return {
        "years": len(stock.years),
        "first_year": stock.first_year,
        "ages": n_ages,
        "fleets": len(fleets),
        "selectivity blocks": len(blocks),
        "mortality": stock.natural_mortality,
        "spawning_fraction": stock.spawning_fraction[0],
        "maturity": stock.maturity,
        "weight tables": spawning,
        "weights": (*(series.weight for series in stock.series), stock.spawning_weight),
        "weight_pointers": [*np.repeat(np.arange(len(fleets)) + 1, 2), 1, 1, spawning, spawning],
        "blocks": tuple(fleet.block + 1 for fleet in fleets),
        "fleet_forms": [_FORM_CODES[block.form] for block in blocks],
        "fleet_selectivity": tuple(_selectivity_table(block, n_ages) for block in blocks),
        "fleet_start": 1,
        "fleet_end": n_ages,
        "fbar_ages": list(stock.fbar_ages),
        "catch": tuple(np.column_stack([fleet.composition, np.nan_to_num(fleet.total)]) for fleet in fleets),
        "catch_cv": np.column_stack([fleet.cv for fleet in fleets]),
        "catch_sample_size": np.column_stack([fleet.sample_size for fleet in fleets]),
        "initial_numbers": rough_numbers(stock) if stock.initial_numbers is None else stock.initial_numbers,
        "initial_f": [fleet.initial_scale or TYPICAL_F / len(fleets) for fleet in fleets],
    }


def _index_values(stock: Stock) -> dict[str, Any]:
    indices = stock.indices or stock.fleets[:1]  # the format needs an index, so one is written but not used
    blocks = [stock.selectivity[index.block[0]] for index in indices]
    return {
        "indices": len(indices),
        "total_units": [_unit(index.total_in_weight) for index in indices],
        "composition_units": [_unit(index.composition_in_weight) for index in indices],
        "index_weights": len(stock.fleets) + 1 + np.arange(len(indices)),
        "months": [layout.WHOLE_YEAR if at.timing is None else np.round(1 + 12 * at.timing, 13) for at in indices],
        "index_forms": [_FORM_CODES[block.form] for block in blocks],
        "index_start": 1,
        "index_end": len(stock.ages),
        "use_composition": [index.composition.any() for index in indices],
        "use_index": bool(stock.indices),
        "index_selectivity": tuple(_selectivity_table(block, len(stock.ages)) for block in blocks),
        "index": tuple(
            np.column_stack([stock.years, np.nan_to_num(index.total), index.cv, index.composition, index.sample_size])
            for index in indices
        ),
        "initial_q": [index.initial_scale or _rough_catchability(stock, index) for index in indices],
    }


def _unit(in_weight: bool) -> int:
    return layout.WEIGHT if in_weight else layout.NUMBERS


def _rough_catchability(stock: Stock, index: Series) -> float:
    observed, block = np.isfinite(index.total), stock.selectivity[index.block[0]]
    selected = rough_numbers(stock, observed) * (block.initial if block.form == "age-specific" else 1)
    available = (selected * (index.weight.mean(axis=0) if index.total_in_weight else 1)).sum()
    return min(index.total[observed].mean() / available, 500) if observed.any() and available else 1


def _selectivity_table(block: SelectivityBlock, n_ages: int) -> np.ndarray:
    """Columns: starting value, phase, and the lambda and CV of a penalty."""
    table = np.tile([0.5, -1, 0, 1], (n_ages + 6, 1))
    rows = table[layout.parameter_rows(block.form, n_ages)]
    rows[:, 0] = block.initial
    rows[:, 1] = [-1 if position in block.fixed else 1 for position in range(1, len(rows) + 1)]
    return table


def _closing(stock: Stock) -> Iterator[str]:
    last_year = stock.years[-1]
    settings = {
        "Stock-recruitment scalar is recruitment": 1,
        "Starting unexploited recruitment": f"{rough_numbers(stock)[0]:.6g}",
        "Starting steepness": 1,
        "Maximum F": 5,
        "Ignore starting values": 0,
        "Do projections": 0,
        "Directed fleets": " ".join("1" * len(stock.fleets)),
        "Final year of projections": last_year + 1,
        "Projection data": f"{last_year + 1} -1 3 -99 1",
        "Do MCMC": 0,
        "MCMC year option": 0,
        "MCMC iterations": 1000,
        "MCMC thinning": 200,
        "MCMC seed": 1,
        "AGEPRO recruitment option": 0,
        "AGEPRO first year": stock.first_year,
        "AGEPRO last year": last_year,
        "Export to R": 1,
        "Test value": layout.END_MARKER,
    }
    for label, value in settings.items():
        yield from (f"# {label}", f"{value}")
    yield "# Fleet Names"
    yield from (f"#${_one_line(fleet.name)}" for fleet in stock.fleets)
    yield "# Survey Names"
    yield from [f"#${_one_line(index.name)}" for index in stock.indices] or ["#$placeholder"]


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("#$", "# $")  # WHAM takes any line with #$ for a name
