"""From the model's arrays to a dataset labelled by year, age and series."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Array

from ssbias.data.labelled import Labelled, Variable
from ssbias.engine.compilation import compiled_inline
from ssbias.engine.laplace import Point
from ssbias.engine.problem import Fixed, Random
from ssbias.engine.search import Task
from ssbias.engine.uncertainty import Estimate, Optimum
from ssbias.inference.by_stock import BY_STOCK, stock_names
from ssbias.inference.descriptions import with_descriptions
from ssbias.inference.epsilon import mean_unbiased
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.model.parameters.idle import coverage
from ssbias.model.parameters.links import from_log, is_nothing
from ssbias.model.quantities import tables

if TYPE_CHECKING:
    import xarray as xr

Z95 = 1.959963984540054
AT_AGE = ("numbers", "fishing_mortality")  # the tables that can have intervals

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
_tables = compiled_inline(tables)


def series_of_fit(model: Model, task: Task, optimum: Optimum, estimate: Estimate) -> Labelled:
    series = _labelled(model, task.problem, optimum.point, estimate)
    if model.options.estimation.epsilon and task.integrate:
        for name, mean in mean_unbiased(task.problem, optimum).items():
            series.variables[f"{name}_mean"] = Variable(series.variables[name].dims, np.asarray(mean))
    return with_descriptions(_only_estimates(series, model), model)


def labelled_series(model: Model, joint: Any, point: Point, estimate: Estimate) -> "xr.Dataset":
    return _labelled(model, joint, point, estimate).to_xarray()


def _labelled(model: Model, joint: Any, point: Point, estimate: Estimate) -> Labelled:
    stock, value, error, year = model.stock, estimate.value, estimate.standard_error, ("year",)
    variables: dict[str, Any] = {}
    for name in ("ssb", "recruitment", "fbar"):
        variables[name] = (year, from_log(value[f"log_{name}"]))
        variables[f"{name}_log_se"] = (year, np.where(is_nothing(value[f"log_{name}"]), 0.0, error[f"log_{name}"]))
    by_stock, bias = ("stock", "year") if stock_names(model) else year, np.asarray(joint.bias)[joint.recruit_rows]
    for name in (f"stock_{each}" for each in BY_STOCK if stock_names(model)):
        variables[name] = (by_stock, from_log(value[f"log_{name}"]))
        variables[f"{name}_log_se"] = (by_stock, error[f"log_{name}"])
    absent = np.full(bias.shape, np.nan)
    variables["recruitment_deviation"] = (by_stock, from_second_year(value.get("recruitment_deviation", absent)))
    variables["recruitment_deviation_se"] = (by_stock, from_second_year(error.get("recruitment_deviation", absent)))
    variables["bias_fraction"] = (by_stock, from_second_year(bias))
    variables |= labelled_tables(model, jax.device_get(_tables(joint, point.fixed, point.mode)))
    variables.setdefault("observed_total", (("series", "year"), joint.totals.amounts))

    coordinates = {
        "year": Variable(year, stock.years),
        "age": Variable(("age",), stock.ages),
        "series": _texts("series", stock.series_labels),
        "series_name": _texts("series", [series.name for series in stock.series]),
        "index": _texts("index", stock.series_labels[len(stock.fleets) :]),
    }
    if stock.structure:
        coordinates |= place_coordinates(model, "stock", "region")
        coordinates["fleet"] = _texts("fleet", stock.series_labels[: len(stock.fleets)])
    for covariate in joint.covariates:
        name = covariate.name.replace(" ", "_")
        own = (f"{name}_year",)
        coordinates[own[0]] = Variable(own, stock.first_year - covariate.lead + np.arange(len(value[covariate.name])))
        variables[name] = (own, value[covariate.name])
        variables[f"{name}_se"] = (own, error[covariate.name])
    return Labelled({name: Variable(each[0], np.asarray(each[1])) for name, each in variables.items()}, coordinates)


def _only_estimates(series: Labelled, model: Model) -> Labelled:
    """With NaN for the last years, and for the indices, that `data.without` has left with no data."""
    if not model.options.data.without:
        return series
    stock, ended, variables = model.stock, CatchRecord.of(model).ended_years, dict(series.variables)
    seen = coverage(stock, model.joint.observations)[len(stock.fleets) :].any(axis=1)
    kept = {"year": ~ended, "index": seen, "series": np.append([True] * len(stock.fleets), seen)}
    for dimension, flags in kept.items():
        for name, (dims, values, _) in variables.items():
            if dimension in dims:
                is_kept = Variable((dimension,), np.asarray(flags)).spread_over(dims)
                variables[name] = Variable(dims, np.where(is_kept, values, np.nan))
    return replace(series, variables=variables)


def tables_at_age(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    return {name: table for name, table in tables(joint, fixed, random).items() if name in AT_AGE}


def labelled_tables(model: Model, arrays: dict[str, Any], leading: tuple[str, ...] = ()) -> dict[str, Variable]:
    """Arrays in the shapes of `tables`, with the year before the age."""
    axes = _AXES | (_REGIONAL_AXES if model.stock.structure else {})
    return {name: _year_first((*leading, *axes[name]), np.asarray(each)) for name, each in arrays.items()}


def _year_first(dims: tuple[str, ...], values: np.ndarray) -> Variable:
    if dims[-2:] == ("age", "year"):
        return Variable((*dims[:-2], "year", "age"), values.swapaxes(-1, -2))
    return Variable(dims, values)


def _texts(dimension: str, texts: Sequence[str]) -> Variable:
    return Variable((dimension,), np.array(texts, dtype=object))


def place_coordinates(model: Model, *dimensions: str) -> dict[str, Any]:
    """`stock` or `region`, labelled as `stock 1`, each beside its names. Empty for one stock in one region."""
    if not (structure := model.stock.structure):
        return {}
    known = {
        "stock": (structure.stock_labels, [each.name for each in structure.stocks]),
        "region": (structure.region_labels, structure.regions),
    }
    return {
        dimension + suffix: _texts(dimension, texts)
        for dimension in dimensions
        for suffix, texts in zip(("", "_name"), known[dimension], strict=True)
    }


def short(value: float) -> str:
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e12 else f"{value:.3g}"


def from_second_year(values: np.ndarray) -> np.ndarray:
    """With NaN for the first year, which has no deviations."""
    return np.concatenate([np.full((*np.shape(values)[:-1], 1), np.nan), values], axis=-1)
