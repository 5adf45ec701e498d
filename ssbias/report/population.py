"""Figures of the population by age and year."""

import jax
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from ssbias.engine.compilation import compiled
from ssbias.inference.result import Fit
from ssbias.model import quantities
from ssbias.report import style
from ssbias.report.style import BLUE, ORANGE

BY_SIGN = LinearSegmentedColormap.from_list("by sign", ["#7A3200", ORANGE, "white", BLUE, "#003A5C"])
_deviations = compiled(quantities.deviations)


def deviations(fit: Fit) -> dict[str, np.ndarray]:
    """Of the random ages about their mean, and their marginal sd."""
    return jax.device_get(_deviations(fit.task.problem, *fit.model.split(fit.values)))


def plot_numbers(axis: Axes, numbers: xr.DataArray, title: str = "Numbers at age") -> None:
    style.lines_by_age(axis, numbers["year"].values, numbers["age"].values, numbers.where(numbers > 0).values)
    style.log_scale(axis)
    style.set_title(axis, title)


def plot_f_at_age(axis: Axes, f: xr.DataArray, title: str = "F at age") -> None:
    style.lines_by_age(axis, f["year"].values, f["age"].values, f.values)
    style.from_zero(axis)
    style.set_title(axis, title)


def plot_age_structure(axis: Axes, numbers: xr.DataArray, title: str = "Cohorts") -> None:
    """Each number against the mean of its age, so that a strong cohort is a diagonal of large circles."""
    ages, years = np.meshgrid(numbers["age"], numbers["year"])
    relative = (numbers / numbers.mean("year")).fillna(0).values
    cell = 72 / axis.figure.dpi * np.divide(axis.bbox.size, relative.shape)  # in points
    area = min(cell.prod() / 4, 0.6 * cell.min() ** 2)
    axis.scatter(years, ages, area * relative, BLUE, alpha=0.55, linewidths=0)
    axis.set_ylim(ages.min() - 0.7, ages.max() + 0.7)
    style.age_axis(axis, "y")
    style.year_axis(axis)
    style.set_title(axis, title)


def plot_by_age_and_year(axis: Axes, values: xr.DataArray, title: str) -> None:
    """Blue above zero and orange below."""
    reach = float(np.abs(values).max()) or 1.0
    edges = [np.append(values[name], values[name][-1] + 1) - 0.5 for name in ("year", "age")]
    cells = axis.pcolormesh(*edges, values.transpose("age", "year"), cmap=BY_SIGN, vmin=-reach, vmax=reach)
    axis.figure.colorbar(cells, ax=axis, pad=0.02, aspect=25)
    style.age_axis(axis, "y")
    style.year_axis(axis)
    style.set_title(axis, title)


def plot_survival(axis: Axes, fit: Fit) -> None:
    """The log deviations in numbers after recruitment, about their mean."""
    stock = fit.model.stock
    values = xr.DataArray(deviations(fit)["deviation"][1:], {"age": stock.ages[1:], "year": stock.years[1:]})
    plot_by_age_and_year(axis, values, "Survival deviations")
