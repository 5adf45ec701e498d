"""From the model's arrays to a dataset labelled by year, age and series."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from ssbias.engine.compilation import compiled
from ssbias.engine.laplace import Point
from ssbias.engine.search import Task
from ssbias.engine.uncertainty import Estimate, Optimum
from ssbias.inference.by_stock import BY_STOCK, stock_names
from ssbias.inference.descriptions import described
from ssbias.inference.epsilon import mean_unbiased
from ssbias.model.model import Model
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.model.parameters.idle import coverage
from ssbias.model.parameters.links import from_log, is_nothing
from ssbias.model.quantities import tables

Z95 = 1.959963984540054

_AXES = {
    "numbers": ("age", "year"),
    "fishing_mortality": ("age", "year"),
    "natural_mortality": ("age", "year"),
    "selectivity": ("series", "age", "year"),
    "catchability": ("index", "year"),
    "predicted_at_age": ("series", "age", "year"),
    "predicted_total": ("series", "year"),
    "observed_at_age": ("series", "age", "year"),
    "observed_total": ("series", "year"),
}
_REGIONAL_AXES = {
    "numbers": ("stock", "region", "age", "year"),
    "fishing_mortality": ("region", "age", "year"),
    "natural_mortality": ("stock", "region", "age", "year"),
    "region_fbar": ("region", "year"),
    "stock_catch_at_age": ("stock", "fleet", "age", "year"),
}
_tables = compiled(tables)


def series_of_fit(model: Model, task: Task, optimum: Optimum, estimate: Estimate) -> xr.Dataset:
    series = labelled_series(model, task.problem, optimum.point, estimate)
    if model.options.estimation.epsilon and task.integrate:
        means = mean_unbiased(task.problem, optimum)
        series = series.assign({f"{name}_mean": (series[name].dims, np.asarray(mean)) for name, mean in means.items()})
    return described(_only_estimates(series, model), model)


def labelled_series(model: Model, joint: Any, point: Point, estimate: Estimate) -> xr.Dataset:
    stock, value, error = model.stock, estimate.value, estimate.standard_error
    variables: dict[str, Any] = {}
    for name in ("ssb", "recruitment", "fbar"):
        variables[name] = ("year", from_log(value[f"log_{name}"]))
        variables[f"{name}_log_se"] = ("year", np.where(is_nothing(value[f"log_{name}"]), 0.0, error[f"log_{name}"]))
    by_stock, bias = ("stock", "year") if stock_names(model) else ("year",), np.asarray(joint.bias)[joint.recruit_rows]
    for name in (f"stock_{each}" for each in BY_STOCK if stock_names(model)):
        variables[name] = (by_stock, from_log(value[f"log_{name}"]))
        variables[f"{name}_log_se"] = (by_stock, error[f"log_{name}"])
    absent = np.full(bias.shape, np.nan)
    variables["recruitment_deviation"] = (by_stock, from_second_year(value.get("recruitment_deviation", absent)))
    variables["recruitment_deviation_se"] = (by_stock, from_second_year(error.get("recruitment_deviation", absent)))
    variables["bias_fraction"] = (by_stock, from_second_year(bias))
    variables |= labelled_tables(model, jax.device_get(_tables(joint, point.fixed, point.mode)))
    variables.setdefault("observed_total", (("series", "year"), joint.totals.amounts))

    coordinates: dict[str, Any] = {
        "year": stock.years,
        "age": stock.ages,
        "series": np.array(stock.series_labels, dtype=object),
        "series_name": ("series", np.array([series.name for series in stock.series], dtype=object)),
        "index": np.array(stock.series_labels[len(stock.fleets) :], dtype=object),
    }
    if stock.structure:
        coordinates |= place_coordinates(model, "stock", "region")
        coordinates["fleet"] = np.array(stock.series_labels[: len(stock.fleets)], dtype=object)
    for covariate in joint.covariates:
        name = covariate.name.replace(" ", "_")
        coordinates[f"{name}_year"] = stock.first_year - covariate.lead + np.arange(len(value[covariate.name]))
        variables[name] = (f"{name}_year", value[covariate.name])
        variables[f"{name}_se"] = (f"{name}_year", error[covariate.name])
    return xr.Dataset(variables, coordinates)


def _only_estimates(series: xr.Dataset, model: Model) -> xr.Dataset:
    """With NaN for the last years, and for the indices, that `data.without` has left with no data."""
    if not model.options.data.without:
        return series
    stock, ended = model.stock, CatchRecord.of(model).ended_years
    seen = coverage(stock, model.joint.observations)[len(stock.fleets) :].any(axis=1)
    kept = {"year": ~ended, "index": seen, "series": np.append([True] * len(stock.fleets), seen)}
    for dimension, flags in kept.items():
        along = [name for name, each in series.items() if dimension in each.dims]
        series = series.assign(series[along].where(xr.DataArray(flags, dims=dimension)))
    return series


def labelled_tables(model: Model, arrays: dict[str, Any], leading: tuple[str, ...] = ()) -> dict[str, xr.Variable]:
    """Arrays in the shapes of `tables`, with the year before the age."""
    axes = _AXES | (_REGIONAL_AXES if model.stock.structure else {})
    return {
        name: xr.Variable((*leading, *axes[name]), each).transpose(..., "year", "age", missing_dims="ignore")
        for name, each in arrays.items()
    }


def place_coordinates(model: Model, *dimensions: str) -> dict[str, Any]:
    """`stock` or `region`, labelled as `stock 1`, each beside its names. Empty for one stock in one region."""
    if not (structure := model.stock.structure):
        return {}
    known = {
        "stock": (structure.stock_labels, [each.name for each in structure.stocks]),
        "region": (structure.region_labels, structure.regions),
    }
    return {
        dimension + suffix: (dimension, np.array(texts, dtype=object))
        for dimension in dimensions
        for suffix, texts in zip(("", "_name"), known[dimension], strict=True)
    }


def short(value: float) -> str:
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e12 else f"{value:.3g}"


def from_second_year(values: np.ndarray) -> np.ndarray:
    """With NaN for the first year, which has no deviations."""
    return np.concatenate([np.full((*np.shape(values)[:-1], 1), np.nan), values], axis=-1)
