"""Figures of the population by age and year."""

import itertools

import jax
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from ssbias.engine.compilation import compiled
from ssbias.inference.result import Fit
from ssbias.model import quantities
from ssbias.model.joint import Joint
from ssbias.model.population.numbers import Numbers
from ssbias.model.regions.joint import RegionalJoint
from ssbias.report import style
from ssbias.report.places import estimated, titled
from ssbias.report.style import BLUE, ORANGE

BY_SIGN = LinearSegmentedColormap.from_list("by sign", ["#7A3200", ORANGE, "white", BLUE, "#003A5C"])
_deviations = compiled(quantities.deviations)


def deviations(fit: Fit) -> dict[str, np.ndarray]:
    """Of the random ages about their mean, and their marginal sd."""
    return jax.device_get(_deviations(fit.task.problem, *fit.model.split(fit.values)))


def plot_numbers(axis: Axes, numbers: xr.DataArray, title: str = "Numbers at age") -> None:
    style.lines_by_age(axis, numbers["year"].values, numbers["age"].values, numbers.where(numbers > 0).values)
    style.log_scale(axis)
    axis.set_ylabel(style.units(numbers))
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


def plot_survival(axis: Axes, fit: Fit, place: str = "") -> None:
    """The log deviations in numbers after recruitment, about their mean."""
    stock, rows = fit.model.stock, survival_rows(fit)[place]
    by_age = np.full((len(stock.ages), len(stock.years) - 1), np.nan)
    by_age[list(rows)] = deviations(fit)["deviation"][list(rows.values())]
    values = xr.DataArray(by_age, {"age": stock.ages, "year": stock.years[1:]})[1:]
    plot_by_age_and_year(axis, values.sel(year=estimated(fit)["year"][1:]), titled("Survival deviations", place))


def survival_rows(fit: Fit) -> dict[str, dict[int, int]]:
    """By the place's name and the age's position, the rows of `deviations` that are of survival."""
    joint, structure = fit.model.joint, fit.model.stock.structure
    if not (isinstance(joint, RegionalJoint) and structure):
        return {"": {age: age for age in range(1, len(fit.bias))}} if len(fit.bias) > 1 else {}
    places, rows = {}, itertools.count()
    for fish, own in zip(structure.stocks, joint.numbers.stocks, strict=True):
        for region, residents in zip(own.dynamics.itinerary.regions, own.residents, strict=True):
            by_age = {age: next(rows) for age in residents.random_ages}
            if older := {age: row for age, row in by_age.items() if age}:
                places[f"{fish.name} in {structure.regions[region]}"] = older
    return places


def numbers_of(joint: Joint) -> list[Numbers]:
    """Each stock's, at home."""
    return [each.home.numbers for each in joint.numbers.stocks] if isinstance(joint, RegionalJoint) else [joint.numbers]
