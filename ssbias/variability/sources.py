"""Telling the kinds of input apart."""

import os
from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from ssbias.data.stock_synthesis import Report, is_report, parse_report
from ssbias.data.table import Table, parse_table, read_table
from ssbias.data.text import read_text
from ssbias.data.workbook import is_workbook
from ssbias.errors import InputError
from ssbias.files import PathLike, is_netcdf
from ssbias.variability import saved, tables
from ssbias.variability.series import RecruitmentDraws, RecruitmentSeries

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PUBLISHED = {"sardine-wts": "sardine_wts.csv", "sardine-cts": "sardine_cts.csv"}

_LOOSE_GRADIENT = 1e-3


class HasSeries(Protocol):
    """A fit."""

    @property
    def series(self) -> "xr.Dataset": ...


class HasPosterior(Protocol):
    """ArviZ data."""

    @property
    def posterior(self) -> Any: ...


RecruitmentLike: TypeAlias = "PathLike | pd.DataFrame | HasSeries | HasPosterior"


def read_series(source: Any) -> RecruitmentSeries:
    """From a path, a data frame, a fit, a posterior, or the name of a published table."""
    if isinstance(source, str) and source in PUBLISHED and not Path(source).exists():
        text = (files("ssbias.variability") / "published" / PUBLISHED[source]).read_text(encoding="utf-8")
        series = tables.read_series(parse_table(text, source))
        return replace(series, estimates="unshrunk", evidence="Bergh (2025) takes them to be so")
    opened = _open(source)
    if isinstance(opened, Report):
        return _report_series(opened)
    return tables.read_series(opened) if isinstance(opened, Table) else saved.read_series(opened)


def read_draws(source: Any) -> RecruitmentDraws:
    opened = _open(source)
    if isinstance(opened, Report):
        raise InputError(f"{source} is a Stock Synthesis report. Give a table of draw, year, ssb and recruitment.")
    return tables.read_draws(opened) if isinstance(opened, Table) else saved.read_draws(opened)


def _open(source: Any) -> "Table | Report | xr.Dataset":
    if hasattr(source, "columns"):
        return read_table(source)
    if hasattr(source, "data_vars") and "year" in source.dims:
        return saved.checked(source, "The dataset")
    for group, name in (("series", "The fit"), ("posterior", "The posterior")):
        if hasattr(source, group):
            return saved.checked(getattr(source, group), name)
    try:
        path = Path(source)
    except TypeError:
        raise InputError(f"Give a path, a data frame, a fit or a posterior, not a {type(source).__name__}.") from None
    path = next((path / name for name in ("fit.nc", "Report.sso") if os.access(path / name, os.F_OK)), path)
    if is_netcdf(path):
        return saved.open_saved(path)
    if is_workbook(path):
        return read_table(path, tables.VALUE_COLUMNS)
    text = read_text(path)
    return parse_report(text, str(path)) if is_report(text) else parse_table(text, str(path))


def _report_series(report: Report) -> RecruitmentSeries:
    years, eras, values, se = map(np.array, zip(*report.deviations, strict=True))
    return RecruitmentSeries(
        years,
        values,
        se,
        "Stock Synthesis's main recruitment deviations",
        are_deviations=True,
        estimates="shrunk",
        evidence="Stock Synthesis penalises its deviations",
        assumed_sigma=report.sigma_r,
        eras={era: eras == era for era in ("early", "late", "forecast")},
        warnings=tuple(_cautions(report)),
    )


def _cautions(report: Report) -> Iterator[str]:
    if abs(report.max_gradient) > _LOOSE_GRADIENT:
        yield f"The fit's final gradient is {report.max_gradient:.2g}, so it may not have converged."
    if report.estimates_recruitment:
        yield (
            f"With do_recdev {report.method} the report has standard errors for log(R/R0), not for the deviations from "
            "the curve. They stand in for those, which is close unless the curve's part in recruitment is uncertain."
        )
    if report.method is None:
        yield (
            "The report has no SPAWN_RECRUIT table, so do_recdev is taken to be 1 or 2. If it is 3 or 4, this answer "
            "is wrong: run Stock Synthesis with detailed output."
        )
