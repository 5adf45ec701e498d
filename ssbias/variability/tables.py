"""Recruitments from a table: a row a year, or posterior draws."""

import re

import numpy as np
from jaxtyping import Float, Int

from ssbias.data.table import Table
from ssbias.data.text import quoted
from ssbias.errors import InputError
from ssbias.variability.series import RecruitmentDraws, RecruitmentSeries, log
from ssbias.variability.sigma import log_se_from_cv, summarise_draws
from ssbias.variability.years import YEAR_COLUMNS, whole_numbers

_RECRUITMENT = ("recruitment", "recruits", "recruit", "recr", "rec", "r")
_LOG_RECRUITMENT = ("log_recruitment", "log_recruits", "log_rec", "log_r", "logr", "ln_r")
_DEVIATION = ("deviation", "recruitment_deviation", "dev", "rec_dev", "recdev")
_SE = ("se", "recruitment_se", "standard_error", "std_error", "stderr", "sd", "stddev", "std_dev", "std")
_LOG_SE = ("log_se", "recruitment_log_se", "se_log", "log_sd", "sd_log")
_DEVIATION_SE = ("deviation_se", "recruitment_deviation_se", "dev_se")
_CV = ("cv", "recruitment_cv")
_PERCENT_CV = ("cv%", "cv %", "cv (%)", "cv(%)", "cv_percent")
_EXPECTED = ("expected", "expected_recruitment")
_SSB = ("ssb", "spawning_biomass", "spawners")
_DRAW = ("draw", "iteration", "iter", "sample", "replicate")
VALUE_COLUMNS = (*_RECRUITMENT, *_LOG_RECRUITMENT, *_DEVIATION)
_NAMED_BY_YEAR = re.compile(r"(?P<name>[a-z_]*?)[_. \[]?(?P<year>\d{4})\]?")

# Typical CVs beyond these point to a column in other units.
_LARGEST_CV, _SMALLEST_CV = 5, 0.005


def read_series(table: Table) -> RecruitmentSeries:
    if _is_wide(table) or table.find(*_DRAW):
        if table.find(*_DEVIATION):
            years, draws = _long(table, _DEVIATION, signed=True)
            return RecruitmentSeries(
                years, *summarise_draws(draws), f"{len(draws)} draws of deviations", are_deviations=True
            )
        return read_draws(table).summarised()
    years = whole_numbers(table, *YEAR_COLUMNS, unique=True)
    order = np.argsort(years)
    logs, se, basis, are_deviations = _logs_and_errors(table)
    if not are_deviations and table.find(*_EXPECTED):
        with np.errstate(invalid="ignore"):
            logs = logs - log(_column(table, _EXPECTED))
        basis, are_deviations = f"{basis}, over the expected recruitment", True
    warnings = []
    if _median(se) < _SMALLEST_CV:
        warnings.append("The errors are tiny beside the estimates. If they are of log R, name the column log_se.")
    ssb = _column(table, _SSB)[order] if table.find(*_SSB) else None
    return RecruitmentSeries(years[order], logs[order], se[order], basis, are_deviations, ssb, warnings=tuple(warnings))


def read_draws(table: Table) -> RecruitmentDraws:
    """A table without draws counts as one draw."""
    if not _is_wide(table):
        return RecruitmentDraws(*_long(table, _RECRUITMENT), _long(table, _SSB)[1] if table.find(*_SSB) else None)
    recruitment, ssb = _year_columns(table, ("", "x", *_RECRUITMENT)), _year_columns(table, _SSB)
    years = sorted(recruitment)

    def stacked(columns: dict[int, str]) -> Float[np.ndarray, "draw year"]:
        absent = np.full(len(table), np.nan)
        return np.column_stack([_column(table, (columns[year],)) if year in columns else absent for year in years])

    return RecruitmentDraws(np.array(years), stacked(recruitment), stacked(ssb) if ssb else None)


def _logs_and_errors(table: Table) -> tuple[np.ndarray, np.ndarray, str, bool]:
    if table.find(*_DEVIATION) and (table.find(*_DEVIATION_SE) or not table.find(*_RECRUITMENT)):
        se = _column(table, (*_SE, *_LOG_SE) if not table.find(*_DEVIATION_SE) else _DEVIATION_SE)
        return _column(table, _DEVIATION, signed=True), se, "log deviations and their standard errors", True
    if table.find(*_LOG_RECRUITMENT) and not table.find(*_RECRUITMENT):
        logs = _column(table, _LOG_RECRUITMENT, signed=True)
        return logs, _column(table, (*_LOG_SE, *_SE)), "log recruitments and their standard errors", False
    recruitment = _column(table, _RECRUITMENT)
    if table.find(*_LOG_SE):
        return log(recruitment), _column(table, _LOG_SE), "recruitments and standard errors of their logs", False
    cv, kind = _coefficients_of_variation(table, recruitment)
    if _median(cv) > _LARGEST_CV:
        raise InputError(
            f"{table.source}: the median CV is {_median(cv):.3g}. Give standard errors in the units of the "
            "recruitments, and CVs as fractions or in a column named cv_percent."
        )
    return log(recruitment), log_se_from_cv(cv), f"recruitments and their {kind}", False


def _coefficients_of_variation(table: Table, recruitment: np.ndarray) -> tuple[np.ndarray, str]:
    if table.find(*_SE):
        return _column(table, _SE) / np.where(recruitment > 0, recruitment, np.nan), "standard errors"
    if table.find(*_CV):
        return _column(table, _CV), "CVs"
    if table.find(*_PERCENT_CV):
        return _column(table, _PERCENT_CV) / 100, "CVs"
    raise InputError(f"{table.source} needs a column se, cv or log_se, or a column draw that numbers posterior draws.")


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def _column(table: Table, aliases: tuple[str, ...], signed: bool = False) -> Float[np.ndarray, " row"]:
    column = table.find(*aliases) or aliases[0]
    values = table.numbers(column)
    if not signed and (values < 0).any():
        row = int(np.argmax(values < 0))
        raise InputError(
            f"{table.where(row)}: {quoted(column)} is negative ({values[row]:g}). Leave a missing value blank."
        )
    return values


def _long(
    table: Table, aliases: tuple[str, ...], signed: bool = False
) -> tuple[Int[np.ndarray, " year"], Float[np.ndarray, "draw year"]]:
    years, year_of = np.unique(whole_numbers(table, *YEAR_COLUMNS), return_inverse=True)
    labels = [table.texts(name) for name in (table.find("chain"), table.find(*_DRAW)) if name] or [[""] * len(table)]
    numbers: dict[tuple[str, ...], int] = {}
    draw_of = np.array([numbers.setdefault(label, len(numbers)) for label in zip(*labels, strict=True)])
    _, firsts = np.unique(draw_of * len(years) + year_of, return_index=True)
    if len(firsts) < len(table):
        row = np.setdiff1d(np.arange(len(table)), firsts)[0]
        raise InputError(f"{table.where(row)}: year {years[year_of[row]]} appears twice in one draw.")
    if len(numbers) * len(years) > 2 * len(table):
        raise InputError(f"{table.source}: most draws lack most years. Give each draw the same label in every year.")
    values = np.full((len(numbers), len(years)), np.nan)
    values[draw_of, year_of] = _column(table, aliases, signed)
    return years, values


def _is_wide(table: Table) -> bool:
    return not table.find(*YEAR_COLUMNS) and len(_year_columns(table, ("", "x", *_RECRUITMENT))) > 1


def _year_columns(table: Table, names: tuple[str, ...]) -> dict[int, str]:
    """Columns such as recr_1990, recruitment[1990], R's X1990, or plain 1990."""
    columns: dict[int, str] = {}
    for column in table.columns:
        match = _NAMED_BY_YEAR.fullmatch(column)
        if match and match["name"] in names and columns.setdefault(int(match["year"]), column) != column:
            raise InputError(f"{table.source} has two columns for {match['year']}; one is {quoted(column)}.")
    return columns
