"""Estimates with their 95% intervals, as tidy frames and CSV files. Fits and posteriors give the same columns."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array

from ssbias.data.table import write_csv
from ssbias.engine.problem import Fixed, Random
from ssbias.engine.uncertainty import delta_method
from ssbias.errors import ConvergenceError, InputError, suggestion
from ssbias.files import PathLike, at_home
from ssbias.inference.by_draw import SAMPLE, by_draw
from ssbias.inference.descriptions import described
from ssbias.inference.labelling import Z95, labelled_tables, place_coordinates
from ssbias.inference.posterior import by_label, informed
from ssbias.inference.provenance import elements_at, group_of, why_not_own
from ssbias.inference.result import Fit, FitLike, TunedFit
from ssbias.model.joint import Joint
from ssbias.model.options.model_file import read
from ssbias.model.quantities import tables
from ssbias.model.sources import ModelLike

if TYPE_CHECKING:  # a plain fit should not wait for what this imports
    from ssbias.variability.sources import HasPosterior

Part = Literal["series", "at_age", "parameters"]
_AT_AGE = ("numbers", "fishing_mortality")
_STATISTICS = ["estimate", "se", "lower", "upper"]
_MOST_DRAWS = 4000  # for the tables at age, which are computed anew and are large


def estimates(
    result: "FitLike | HasPosterior", part: Part = "series", *, model: ModelLike | None = None
) -> pd.DataFrame:
    """A fit's or a posterior's estimates as a tidy frame, with standard errors and 95% intervals.

    A fit's intervals are normal on the log scale, or on a parameter's own scale of estimation. A posterior gives
    medians, standard deviations and quantiles. A result that failed is refused.

    Args:
        result: of `fit`, `fit_ramp` or `sample`.
        part: "series" for SSB, recruitment, Fbar and whatever else has an interval by year; "at_age" for numbers and
            F by year and age; or "parameters".
        model: a posterior's model or fit, which "at_age" needs.

    Returns:
        A row for each estimate: what and where it is, then `estimate`, `se`, `lower` and `upper`.

    Example:
        >>> list(ssbias.estimates(ssbias.fit("example")))
        ['quantity', 'year', 'estimate', 'se', 'lower', 'upper', 'unit', 'description']
    """
    if part not in get_args(Part):
        raise InputError(f"There are no estimates of {part!r}. {suggestion(str(part), get_args(Part))}")
    if fit := _fit_in(result):
        fit.require_convergence("give estimates")
        if part == "parameters":
            return fit.parameters.reset_index()
        return _tidy(_of_fit(fit, fit.series if part == "series" else _at_age_of_fit(fit)))
    draws = _draws_in(result)
    if part == "parameters":
        return _sampled_parameters(draws)
    if part == "at_age":
        draws = _draws_at_age(result, model)
    return _tidy(_summarised(each) for each in draws.values() if "year" in each.dims)


def write_estimates(
    result: "FitLike | HasPosterior", folder: PathLike, *, model: ModelLike | None = None, at_age_intervals: bool = True
) -> list[Path]:
    """Write each part of `estimates` as a CSV file.

    Args:
        result: of `fit`, `fit_ramp` or `sample`.
        folder: it is made if need be.
        model: a posterior's model or fit. Without it, a posterior has no file at age.
        at_age_intervals: false leaves a fit's blank, which spares compiling one more program.

    Returns:
        The files: `fit_series.csv`, `fit_at_age.csv` and `fit_parameters.csv`, or the same with `posterior_`.

    Example:
        >>> [path.name for path in ssbias.write_estimates(ssbias.fit("example"), "results")]
        ['fit_series.csv', 'fit_at_age.csv', 'fit_parameters.csv']
    """
    fit, frames = _fit_in(result), {}
    for part, name in zip(get_args(Part), file_names("fit" if fit else "posterior"), strict=True):
        if part == "at_age" and fit and not at_age_intervals:
            frames[name] = _tidy(_of_fit(fit, _at_age_of_fit(fit, with_errors=False)))
        elif part != "at_age" or fit or model is not None:
            frames[name] = estimates(result, part, model=model)
    for name, frame in frames.items():
        write_csv(at_home(folder) / name, frame)
    return [at_home(folder) / name for name in frames]


def file_names(of: str) -> tuple[str, ...]:
    return tuple(f"{of}_{part}.csv" for part in get_args(Part))


def _fit_in(result: Any) -> Fit | None:
    return result.fit if isinstance(result, TunedFit) else result if isinstance(result, Fit) else None


def _draws_in(result: Any) -> xr.Dataset:
    if not hasattr(result, "posterior") or not hasattr(result, "__getitem__"):
        raise InputError(f"Estimates are of a result of fit, fit_ramp or sample, not of a {type(result).__name__}.")
    if not (draws := group_of(result)).attrs.get("converged"):
        problems = " ".join(json.loads(draws.attrs.get("problems", "[]")))
        raise ConvergenceError(f"Cannot give estimates from chains that failed their checks. {problems}")
    return informed(draws)


def _of_fit(fit: Fit, series: xr.Dataset) -> Iterator[xr.Dataset]:
    """Each variable that has a standard error, of its log or of itself."""
    series = described(series, fit.model)  # which a fit that an earlier version saved is not
    for name, value in series.items():
        if (error := series.get(f"{name}_log_se")) is not None:
            with np.errstate(over="ignore"):
                spread = np.exp(Z95 * error)
            yield _named(value, value, value * error, value / spread, value * spread)
        elif (error := series.get(f"{name}_se")) is not None:
            yield _named(value, value, error, value - Z95 * error, value + Z95 * error)


def _at_age(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    return {name: table for name, table in tables(joint, fixed, random).items() if name in _AT_AGE}


def _at_age_of_fit(fit: Fit, with_errors: bool = True) -> xr.Dataset:
    values = fit.series[list(_AT_AGE)]
    if not with_errors:
        return values.assign({f"{name}_log_se": np.nan for name in _AT_AGE})
    errors = jax.device_get(delta_method(_at_age, fit.task.problem, fit.optimum).standard_error)
    labelled = labelled_tables(fit.model, errors).items()
    return values.assign(
        {f"{name}_log_se": each / values[name].where(values[name] > 0, np.inf) for name, each in labelled}
    )


def _draws_at_age(posterior: Any, given: ModelLike | None) -> xr.Dataset:
    if given is None:
        raise InputError("A posterior holds no data, so numbers and F at age need its model too: give model=...")
    model, draws = read(given), _draws_in(posterior)
    if model.options.estimation.reml:
        model = model.with_options({"estimation.reml": False})  # as the sampler took it
    if reason := why_not_own(model, posterior):
        raise InputError(f"The posterior is not of {model.name}: {reason}.")
    count = draws.sizes["chain"] * draws.sizes["draw"]
    elements = elements_at(model, draws, np.linspace(0, count - 1, min(count, _MOST_DRAWS), dtype=int))
    drawn = by_draw(_at_age, model.joint.with_bias(1.0), *model.split(elements[None]))
    places = {"year": model.stock.years, "age": model.stock.ages} | place_coordinates(model, "stock", "region")
    return described(xr.Dataset(labelled_tables(model, drawn, SAMPLE), places), model).sel(year=draws["year"])


def _summarised(draws: xr.DataArray) -> xr.Dataset:
    quantiles = draws.quantile([0.5, 0.025, 0.975], SAMPLE, skipna=False)
    median, lower, upper = (each.drop_vars("quantile") for each in quantiles)
    return _named(draws, median, draws.std(SAMPLE, ddof=1, skipna=False), lower, upper)


def _sampled_parameters(draws: xr.Dataset) -> pd.DataFrame:
    """All but the states have priors, or are tied to one that has."""
    tied = json.loads(draws.attrs.get("tied", "[]"))
    wanted = {*json.loads(draws.attrs["priors"]), *tied}
    sampled = pd.DataFrame({label: own.ravel() for label, own in by_label(draws).items() if label in wanted})
    statistics = sampled.median(), sampled.std(), sampled.quantile(0.025), sampled.quantile(0.975)
    status = np.where(sampled.columns.isin(tied), "tied", "")
    return pd.concat(statistics, axis=1, keys=_STATISTICS).assign(status=status).reset_index(names="parameter")


def _named(variable: xr.DataArray, *statistics: xr.DataArray) -> xr.Dataset:
    about = {"unit": variable.attrs.get("units", ""), "description": variable.attrs.get("long_name", "")}
    return xr.Dataset(dict(zip(_STATISTICS, statistics, strict=True)), attrs={"quantity": variable.name} | about)


def _tidy(variables: Iterable[xr.Dataset]) -> pd.DataFrame:
    """What is not estimated has no row."""
    frames = (each.to_dataframe().reset_index().assign(**each.attrs) for each in variables)
    # A covariate has years of its own.
    frame = pd.concat(own.rename(columns=lambda name: "year" if name.endswith("_year") else name) for own in frames)
    places = [name for name in ("stock", "stock_name", "region", "region_name", "year", "age") if name in frame]
    return frame.dropna(subset="estimate", ignore_index=True)[
        ["quantity", *places, *_STATISTICS, "unit", "description"]
    ]
