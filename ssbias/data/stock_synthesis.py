"""Recruitment deviations from a Stock Synthesis Report.sso (3.24 and 3.30)."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ssbias.data.text import parse_number, quoted
from ssbias.errors import InputError

_LABEL = re.compile(r"(?:(?P<era>Early|Main|Late)_(?P<kind>RecrDev|InitAge)|ForeRecr)_(?P<number>\d+)")
_SPAWN_RECRUIT = re.compile(r"^[ \t]*SPAWN_RECRUIT\b", re.MULTILINE)
_METHOD = re.compile(r"RecDev_method:\s*(\d+)")  # the control file's do_recdev; reported since 3.30.13
_DEVIATION_COLUMN = 6
_GRADIENT = re.compile(r"Convergence_Level:\s+(\S+)")


class Deviation(NamedTuple):
    year: int
    era: str  # early, main, late or forecast
    value: float
    se: float  # NaN if the deviation was not estimated


@dataclass(frozen=True)
class Report:
    deviations: tuple[Deviation, ...]
    sigma_r: float  # as the fit had it
    max_gradient: float
    method: int | None = 1  # do_recdev; None if the report leaves out the table that would tell

    @property
    def estimates_recruitment(self) -> bool:
        """Its parameters are log(R/R0), and its deviations from the curve only follow from them."""
        return self.method in (3, 4)


def is_report(text: str) -> bool:
    return re.search(r"Stock[_ ]Synthesis[_ ]by|^\s*#V3\.\d\d", text[:2000], re.MULTILINE) is not None


def parse_report(text: str, source: str) -> Report:
    deviations, sigma, by_year = [], math.nan, _spawn_recruit_rows(text)
    for line, (_, label, *cells) in _parameter_rows(text, source):
        where = f"{source}, line {line}"
        if label == "SR_sigmaR":
            sigma = _number(cells[0], where)
        elif match := _LABEL.fullmatch(label):
            number = int(match["number"])
            year = _first_year(by_year, source) - number if match["kind"] == "InitAge" else number
            era = (match["era"] or "forecast").lower()
            deviations.append(Deviation(year, era, _number(cells[0], where), _standard_error(cells, where)))
    main = [each for each in deviations if each.era == "main"]
    if not main or not sigma > 0:
        raise InputError(f"{source} lists no main recruitment deviations, or no positive SR_sigmaR.")
    if all(math.isnan(each.se) for each in main):
        raise InputError(f"{source} has no standard errors for its deviations. Run Stock Synthesis without -nohess.")
    if len({each.year for each in deviations}) < len(deviations):
        raise InputError(f"{source} lists a year's recruitment deviation more than once.")
    gradient, stated = _GRADIENT.search(text), _METHOD.search(text)
    method = int(stated[1]) if stated else 1 if by_year else None
    report = Report(tuple(sorted(deviations)), sigma, (gradient and parse_number(gradient[1])) or 0.0, method)
    if report.estimates_recruitment:
        return replace(report, deviations=tuple(_from_curve(each, by_year, source) for each in report.deviations))
    return report


def _parameter_rows(text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    rows = ((line, cells) for line, row in enumerate(text.split("\n"), 1) if (cells := row.split()))
    if not any(cells[:3] == ["Num", "Label", "Value"] for _, cells in rows):
        raise InputError(f"{source} is from Stock Synthesis, but has no PARAMETERS table. Give Report.sso.")
    for line, cells in rows:
        if not cells[0].isdecimal():
            return
        if len(cells) < 3:
            break
        yield line, cells
    raise InputError(f"{source} is cut short within its PARAMETERS table.")


def _standard_error(cells: list[str], where: str) -> float:
    """It follows the status word. The header is no guide, as 3.24 gives deviations fewer cells than it has names."""
    status = next((position for position, cell in enumerate(cells[:-1]) if cell.isalpha()), None)
    if status is None:
        raise InputError(f"{where}: the row is cut short before its standard error.")
    word = cells[status + 1]
    return math.nan if word == "_" else _number(word, where) or math.nan


def _number(word: str, where: str) -> float:
    number = parse_number(word)
    if number is None or math.isnan(number):
        raise InputError(f"{where}: {quoted(word)} is not a number. Did the fit converge?")
    return number


def _spawn_recruit_rows(text: str) -> dict[int, list[str]]:
    """The cells of SPAWN_RECRUIT by year. They follow the row `Init`, and begin with the cohorts of initial ages."""
    heading = _SPAWN_RECRUIT.search(text)
    rows = (cells for row in text[heading.end() :].split("\n") if (cells := row.split())) if heading else iter(())
    next((cells for cells in rows if cells[0] == "Init"), None)
    return {int(cells[0]): cells for cells in itertools.takewhile(lambda cells: cells[0].isdecimal(), rows)}


def _first_year(by_year: dict[int, list[str]], source: str) -> int:
    modelled = [year for year, cells in by_year.items() if "Init_age" not in cells]
    if not modelled:
        raise InputError(f"{source} has no SPAWN_RECRUIT table, which dates the deviations of the initial ages.")
    return min(modelled)


def _from_curve(parameter: Deviation, by_year: dict[int, list[str]], source: str) -> Deviation:
    """The deviation that is penalised. In late and forecast years that is the parameter itself."""
    if parameter.era not in ("early", "main"):
        return parameter
    where, cells = f"{source}, SPAWN_RECRUIT in {parameter.year}", by_year.get(parameter.year, [])
    if len(cells) <= _DEVIATION_COLUMN + 1:
        raise InputError(f"{where}: the row is missing or cut short. With do_recdev 3 or 4 it holds the deviation.")
    return parameter._replace(value=_number(cells[_DEVIATION_COLUMN], where))
