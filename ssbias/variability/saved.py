"""Recruitments from a fit or a posterior, in memory or saved."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ssbias.errors import ConvergenceError, InputError
from ssbias.variability.series import RecruitmentDraws, RecruitmentSeries, log
from ssbias.variability.sigma import summarise_draws

if TYPE_CHECKING:
    import xarray as xr

_FREE = "the model estimated each year's recruitment freely"
_STEPS = (
    "Each year's recruits follow those of the year before in this model, so this σ_R is the spread of a year's step. "
    "For one about a mean or a curve, fit with another recruitment.curve."
)


def open_saved(path: Path) -> "xr.Dataset":
    from ssbias.data.netcdf import read_saved

    saved = read_saved(path)
    return checked(saved.groups.get("posterior", saved.root), str(path))


def checked(dataset: Any, name: str) -> "xr.Dataset":
    needed = {"year", "ssb", "recruitment"} | (set() if "draw" in dataset.dims else {"recruitment_log_se"})
    if "converged" not in dataset.attrs or not needed <= set(dataset.variables):
        raise InputError(f"{name} is not a fit or posterior made by ssbias.")
    if not dataset.attrs["converged"]:
        raise ConvergenceError(f"{name} did not converge, so its recruitments say nothing about σ_R.")
    if dataset.sizes.get("stock", 1) > 1:
        raise InputError(
            f"{name} has several stocks, each with its own σ_R. `compare` gives them all; or in Python, pass "
            'one stock\'s series: ssbias.load(path).series_of("stock 1").'
        )
    return dataset


def read_series(dataset: "xr.Dataset") -> RecruitmentSeries:
    series = _posterior_series(dataset) if "draw" in dataset.dims else _fit_series(dataset)
    is_step = dataset.attrs.get("recruitment_curve") in ("random-walk", "autoregressive")
    return replace(series, warnings=(_STEPS,)) if is_step else series


def read_draws(dataset: "xr.Dataset") -> RecruitmentDraws:
    """A fit counts as one draw."""
    return RecruitmentDraws(dataset["year"].to_numpy(), _by_draw(dataset["recruitment"]), _by_draw(_parents(dataset)))


def process_deviations(posterior: "xr.Dataset") -> "xr.DataArray":
    """With NaN for the first year, whose recruits are a parameter and no draw from the process."""
    return posterior["recruitment_deviation"].where(posterior["year"] != posterior.attrs.get("first_year"))


def _parents(dataset: "xr.Dataset") -> "xr.DataArray":
    """The spawners of the year in which each year's recruits were born. Age 1 is assumed where none is recorded."""
    age = dataset["age"].min() if "age" in dataset.coords else dataset.attrs.get("recruitment_age", 1)
    return dataset["ssb"].shift(year=int(age))


def _fit_series(fit: "xr.Dataset") -> RecruitmentSeries:
    years = fit["year"].to_numpy()
    if fit.attrs.get("estimates") == "shrunk" and _has_deviations(fit):
        values, se = fit["recruitment_deviation"].to_numpy(), fit["recruitment_deviation_se"].to_numpy()
        evidence = "the model drew its recruitments toward their expected value"
        return RecruitmentSeries(
            years, values, se, "the fit's log deviations", True, estimates="shrunk", evidence=evidence
        )
    logs, se = log(fit["recruitment"].to_numpy()), fit["recruitment_log_se"].to_numpy()
    parents = _parents(fit).to_numpy()
    return RecruitmentSeries(
        years, logs, se, "the fit's log recruitments", ssb=parents, estimates="unshrunk", evidence=_FREE
    )


def _posterior_series(posterior: "xr.Dataset") -> RecruitmentSeries:
    if not _has_deviations(posterior):
        return replace(read_draws(posterior).summarised(), estimates="unshrunk", evidence=_FREE)
    draws = _by_draw(process_deviations(posterior))
    basis, evidence = f"{len(draws)} draws of log deviations", "the deviations were sampled under a prior"
    years = posterior["year"].to_numpy()
    return RecruitmentSeries(
        years, *summarise_draws(draws), basis, are_deviations=True, estimates="shrunk", evidence=evidence
    )


def _has_deviations(dataset: "xr.Dataset") -> bool:
    return "recruitment_deviation" in dataset and bool(np.isfinite(dataset["recruitment_deviation"]).any())


def _by_draw(values: "xr.DataArray") -> np.ndarray:
    return values.transpose(..., "year").to_numpy().reshape(-1, values.sizes["year"])
