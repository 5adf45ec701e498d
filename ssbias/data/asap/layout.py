"""The fields of an ASAP3 file in their order, shared by the reader and the writer."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

END_MARKER = -23456
FORMS = {1: "age-specific", 2: "logistic", 3: "double-logistic", 4: "decreasing-logistic"}  # 4 is WHAM's alone
WEIGHT, NUMBERS = 1, 2  # the codes for units
WHOLE_YEAR = -1  # as a month
NO_INFORMATION_CV = 100.0  # what WHAM puts for a CV of 0

SIZES = {
    "years": "number of years",
    "first_year": "first year",
    "ages": "number of ages",
    "fleets": "number of fleets",
    "selectivity blocks": "number of selectivity blocks",
    "indices": "number of available indices",
}


class Item(NamedTuple):
    key: str
    label: str
    shape: tuple[int, ...] = (1,)
    default: float | None = None  # set for ASAP's own settings: the value to write, as a stock has none
    number: int = 0  # among fields with the same key, such as the catch tables of several fleets


def parameter_rows(form: str, n_ages: int) -> slice:
    """A selectivity table has a row for each age, then 2 for a logistic and 4 for a double logistic curve."""
    if form == "age-specific":
        return slice(0, n_ages)
    return slice(n_ages + 2, n_ages + 6) if form == "double-logistic" else slice(n_ages, n_ages + 2)


def fields(size: Mapping[str, int]) -> Iterator[Item]:
    """Every field up to the starting values. `size` is consulted late, so a reader can fill it in as it goes."""
    yield from (Item(key, label) for key, label in SIZES.items())
    years, ages, fleets, indices = (size[key] for key in ("years", "ages", "fleets", "indices"))
    yield Item("mortality", "natural mortality", (years, ages))
    yield Item("fecundity", "fecundity option", default=0)
    yield Item("spawning_fraction", "fraction of the year before spawning")
    yield Item("maturity", "maturity", (years, ages))
    yield Item("weight tables", "number of weight tables")
    yield from _each("weights", "weight table", size["weight tables"], (years, ages))
    yield Item("weight_pointers", "weight pointers", (2 * fleets + 4,))
    yield from _each("blocks", "selectivity blocks of fleet", fleets, (years,))
    yield Item("fleet_forms", "selectivity option of each block", (size["selectivity blocks"],))
    yield from _each("fleet_selectivity", "selectivity block", size["selectivity blocks"], (ages + 6, 4))
    yield Item("fleet_start", "fleet start ages", (fleets,))
    yield Item("fleet_end", "fleet end ages", (fleets,))
    yield Item("fbar_ages", "age range for mean F", (2,))
    yield Item("fbar_weighting", "weighting of mean F", default=1)
    yield Item("constants", "likelihood constants flag", default=0)
    yield Item("release_mortality", "release mortality", (fleets,), 0)
    yield from _each("catch", "catch of fleet", fleets, (years, ages + 1))
    yield from _each("discards", "discards of fleet", fleets, (years, ages + 1), 0)
    yield from _each("released", "proportion released by fleet", fleets, (years, ages), 0)
    yield from _index_fields(years, ages, indices)
    yield from _control_fields(years, fleets, indices)
    yield Item("initial_numbers", "starting numbers at age", (ages,))
    yield Item("initial_f", "starting F of each fleet", (fleets,))
    yield Item("initial_q", "starting catchability of each index", (indices,))


def _index_fields(years: int, ages: int, indices: int) -> Iterator[Item]:
    yield Item("total_units", "units of index totals", (indices,))
    yield Item("composition_units", "units of index compositions", (indices,))
    yield Item("index_weights", "weight table of each index", (indices,))
    yield Item("months", "index months", (indices,))
    yield Item("links", "index links to fleets", (indices,), -1)
    yield Item("index_forms", "selectivity option of each index", (indices,))
    yield Item("index_start", "index start ages", (indices,))
    yield Item("index_end", "index end ages", (indices,))
    yield Item("use_composition", "estimate-proportion flags", (indices,))
    yield Item("use_index", "use-index flags", (indices,))
    yield from _each("index_selectivity", "selectivity of index", indices, (ages + 6, 4))
    yield from _each("index", "data of index", indices, (years, ages + 4))


def _control_fields(years: int, fleets: int, indices: int) -> Iterator[Item]:
    phases = {"first F": 1, "F deviations": 3, "recruitment deviations": 3, "first numbers": 2, "catchability": 1}
    for what, phase in (phases | {"catchability deviations": -1, "unexploited stock": 1, "steepness": -1}).items():
        yield Item(f"phase of {what}", f"phase of {what}", default=phase)
    yield Item("recruitment_cv", "recruitment CV", (years,), 1)
    yield Item("index_lambda", "lambda of each index", (indices,), 1)
    yield Item("catch_lambda", "lambda of each fleet's catch", (fleets,), 1)
    yield Item("discard_lambda", "lambda of each fleet's discards", (fleets,), 0)
    yield Item("catch_cv", "catch CV", (years, fleets))
    yield Item("discard_cv", "discard CV", (years, fleets), 0)
    yield Item("catch_sample_size", "catch sample size", (years, fleets))
    yield Item("discard_sample_size", "discard sample size", (years, fleets), 0)
    penalties = {"first F": fleets, "F deviations": fleets, "first numbers": 1, "recruitment deviations": 1}
    penalties |= {"catchability": indices, "catchability deviations": indices, "steepness": 1, "unexploited stock": 1}
    for what, count in penalties.items():
        yield Item(f"penalty on {what}", f"lambda of {what}", (count,), 0)
        if what != "recruitment deviations":
            yield Item(f"CV of {what}", f"CV of {what}", (count,), 1)
    yield Item("numbers_flag", "flag for first-year deviations", default=1)


def _each(key: str, label: str, count: int, shape: tuple[int, ...], default: float | None = None) -> Iterator[Item]:
    return (Item(key, f"{label} {number + 1}", shape, default, number) for number in range(count))
