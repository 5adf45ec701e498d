"""A model with years to come. It is built once, and `Joint.until` hides what has not happened yet.

Biology and precision are their recent averages. Observations are placeholders, which say only what will be sampled.
"""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from ssbias.assessment.advice.recent import RECENT_YEARS, Recent
from ssbias.data.optional import LANDING_TABLES, SPAWNING_TABLES, given
from ssbias.data.spans import spans
from ssbias.data.stock import Series, Stock
from ssbias.data.structure import BIOLOGY, Substock
from ssbias.errors import InputError
from ssbias.model.model import Model
from ssbias.model.observations.catch_record import Years
from ssbias.model.observations.lognormal import NumbersAtAge
from ssbias.model.options.overrides import validate
from ssbias.model.origin import Origin
from ssbias.model.parameters.idle import coverage
from ssbias.model.parameters.layout import Layout
from ssbias.model.parameters.links import is_nothing
from ssbias.model.processes.covariate_series import CovariateSeries

STILL_SAMPLED = 3  # a series with no data in this many last years has ended


def lengthened(model: Model, count: int, cv: float | None = None) -> Model:
    """With `count` more years. `cv` is that of all their catches and indices."""
    _refuse_without_future(model)
    stock, recent = _whole(model), Recent.of(model, RECENT_YEARS)
    series = [_series(model, at, recent, count, cv) for at in range(len(stock.series))]

    def biology(owner: Stock | Substock, *fields: str) -> dict[str, Any]:
        return {
            name: _with_mean(table, recent.averaged, count, axis=max(0, table.ndim - 2))
            for name, table in given(owner, fields).items()
        }

    if structure := stock.structure:
        stocks = tuple(dataclasses.replace(own, **biology(own, *BIOLOGY)) for own in structure.stocks)
        structure = dataclasses.replace(structure, stocks=stocks)
    fleets, indices = tuple(series[: len(stock.fleets)]), tuple(series[len(stock.fleets) :])
    tables = biology(stock, *BIOLOGY, *SPAWNING_TABLES)
    longer = dataclasses.replace(stock, fleets=fleets, indices=indices, structure=structure, **tables)
    covariates = [_covariate(each, stock.years[-1], count) for each in model.covariates]
    try:
        options = validate(_options(model, longer), model.name, model.components)
        result = Model(longer, options, model.name, covariates, None, model.components, Origin())
    except InputError as error:
        raise InputError(f"The model cannot be carried into years to come. {error}") from None
    _refuse_other_history(model, result)
    _refuse_bound_future(result, stock.years[-1])
    return result


def without_later_readings(model: Model) -> Model:
    """A covariate that runs past the other data would show the assessment its future."""
    last, changes = model.stock.years[-1], {}
    for number, (table, series) in enumerate(zip(model.options.covariate, model.covariates, strict=True), start=1):
        if later := {*series.years[series.years > last].tolist()} - {*table.unused}:
            changes[f"covariate.{number}.unused"] = sorted({*table.unused, *later})
    return model.with_options(changes) if changes else model


def ancestors(short: Layout, long: Layout) -> Int[np.ndarray, " element"]:
    """For each element of the longer model, its place in the shorter: its own, or that of its parameter's last year."""
    ends = np.cumsum([len(slot.random) for slot in short.slots])
    places = {
        slot.name: np.arange(end - len(slot.random), end).reshape(slot.shape)
        for slot, end in zip(short.slots, ends, strict=True)
    }

    def of_slot(own: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        return own[..., np.arange(shape[-1]).clip(max=own.shape[-1] - 1)] if shape else own

    return np.concatenate([of_slot(places[slot.name], slot.shape).ravel() for slot in long.slots])


def steps_of(model: Model) -> Int[np.ndarray, " element"]:
    """The position of each element's year. One without a year counts as of the first."""
    first, years = model.stock.first_year, (place.get("year") for place in model.catalogue.places)
    return np.array([year - first if isinstance(year, int | np.integer) else 0 for year in years])


def _whole(model: Model) -> Stock:
    """With what `data.without` hides, since the options hide it again."""
    return model.removed.put_back(model.stock) if model.removed else model.stock


def _series(model: Model, position: int, recent: Recent, count: int, cv: float | None) -> Series:
    own, observations = _whole(model).series[position], model.joint.observations
    years, is_fleet = np.arange(len(own.total)), position < len(model.stock.fleets)
    lately = (years >= len(years) - STILL_SAMPLED) | (recent.fished & is_fleet)
    aged = coverage(model.stock, (each for each in observations if each.present.ndim > 2))[position]
    totalled, tables = model.stock.series[position].total > 0, dict[str, Any]()
    is_by_age = any(position in each.series for each in model.joint.observed(NumbersAtAge))

    def carry(observed: Years, nothing: float, name: str, *precisions: str) -> None:
        """From the year after the last observed, since one that is late will come."""
        donors = observed & (observed[::-1].cumsum()[::-1] <= RECENT_YEARS) & (observed & lately).any()
        is_on_time = not donors.any() or (is_fleet and name == "total" and not model.joint.fleets.is_random)
        first = len(years) if is_on_time else years[observed][-1] + 1
        for field, table in given(own, (name, *precisions)).items():
            later = _mean(table[donors], field) if donors.any() else nothing if field == name else table[-1]
            tables[field] = np.concatenate(
                [table[:first], np.full((len(years) + count - first, *table.shape[1:]), later)]
            )

    carry(aged if is_by_age else totalled, np.nan, "total", "cv", "observation_weight")
    carry(aged, 0.0, "composition", "sample_size")
    if cv is not None:
        tables["cv"][len(years) :] = cv
    tables |= {name: _with_mean(table, recent.averaged, count) for name, table in given(own, LANDING_TABLES).items()}
    weighed = own.weight.sum(axis=1) > 0
    weight = _with_mean(
        own.weight, next(each for each in (weighed & recent.averaged, weighed, ~weighed) if each.any()), count
    )
    is_due = np.append(~weighed & ~(own.total > 0), np.zeros(count, bool)) & (tables["total"] > 0)
    weight[is_due] = weight[-1]
    timing = np.pad(own.timing, (0, count), "edge") if isinstance(own.timing, np.ndarray) else own.timing
    return dataclasses.replace(own, weight=weight, block=np.pad(own.block, (0, count), "edge"), timing=timing, **tables)


def _with_mean(table: np.ndarray, years: Years, count: int, axis: int = 0) -> np.ndarray:
    return np.concatenate([table, table.compress(years, axis).mean(axis, keepdims=True).repeat(count, axis)], axis)


def _mean(rows: Float[np.ndarray, "year *age"], field: str) -> np.ndarray:
    """Numbers at age that lack some totals get none, since one that did not match them would rescale them."""
    return rows.mean(axis=0) if field == "total" else np.ma.filled(np.ma.masked_invalid(rows).mean(axis=0), np.nan)


def _covariate(series: CovariateSeries, last_year: int, count: int) -> CovariateSeries:
    series = series.without(series.years[series.years > last_year].tolist())
    if series.years[-1] <= last_year - STILL_SAMPLED:
        return series
    years = np.append(series.years, np.arange(series.years[-1] + 1, last_year + count + 1))
    added = (0, len(years) - len(series.years))
    se = None if series.se is None else np.pad(series.se, added, "mean", stat_length=RECENT_YEARS)
    return dataclasses.replace(series, years=years, values=np.pad(series.values, added, "mean"), se=se)


def _options(model: Model, longer: Stock) -> dict[str, Any]:
    content, last = model.options.model_dump(exclude_unset=True), int(model.stock.years[-1])
    future, data = [last + 1, int(longer.years[-1])], content.setdefault("data", {})
    data["edits"] = []  # they are in the stock already
    ended = [
        label for label, fleet in zip(longer.series_labels, longer.fleets, strict=False) if np.isnan(fleet.total[-1])
    ]
    if ended and not model.joint.fleets.is_random:
        data["closed"] = [*data.get("closed", []), *({"series": label, "years": future} for label in ended)]
    for table in content.get("covariate", ()):
        table["unused"] = [year for year in table.get("unused", ()) if year <= last]
    for table in content.get("mortality", {}).get("multipliers", ()):
        if table.get("years") and table["years"][-1] == last:
            table["years"] = [table["years"][0], future[-1]]
    content["parameters"] = {
        _among_own_years(model, name) if isinstance(setting.get("start"), list) else name: setting
        for name, setting in content.get("parameters", {}).items()
    }
    return content


def _among_own_years(model: Model, name: str) -> str:
    """A list of values must go on covering as many elements."""
    catalogue = model.catalogue
    years = [catalogue.places[at].get("year") for at in np.flatnonzero(catalogue.find(name, optional=True))]
    if not years or not all(isinstance(year, int | np.integer) for year in years):
        return name
    span = f"{min(years)}-{max(years)}"  # type: ignore[type-var]
    return f"{name.rstrip()[:-1]}, {span}]" if "[" in name else f"{name}[{span}]"


def _refuse_without_future(model: Model) -> None:
    if (gap := Recent.of(model, RECENT_YEARS).record.final_gap).any():
        raise InputError(
            f"A closed loop starts from a known catch, and {model.name} has none for {spans(model.stock.years[gap])}. "
            "Give it in data.edits, even roughly, or end the data before."
        )
    for number, table in enumerate(model.options.covariate, start=1):
        if table.error == "yearly":
            raise InputError(
                f"covariate.{number}.error = 'yearly' says nothing of the errors of years to come, so a closed loop "
                "cannot draw them. Use 'random', or give `se`."
            )


def _refuse_other_history(model: Model, longer: Model) -> None:
    """Placeholders must change neither how the real data are read, nor what there is to estimate from them."""
    real, lengthened = (jax.device_get(each.joint.observations) for each in (model, longer))
    same_data = all(
        np.allclose(
            np.take(long.observed, short.steps - long.steps[0], -1, mode="clip")[short.present],
            short.observed[short.present],
        )
        for short, long in zip(real, lengthened, strict=True)
    )
    lasting = [((steps_of(each) <= 0) & (each.catalogue.roles != "state")).sum() for each in (model, longer)]
    if not same_data or lasting[1] > lasting[0]:
        raise InputError(
            f"{model.name} cannot be carried into years to come: with them it would "
            + ("have parameters that its own data say nothing of." if same_data else "read its own data differently.")
        )


def _refuse_bound_future(model: Model, last_year: int) -> None:
    catalogue, steps = model.catalogue, steps_of(model)
    is_f, is_state = catalogue.select("fishing", "mean"), catalogue.roles == "state"
    held = ~catalogue.is_estimated & ~(is_f & is_nothing(catalogue.start))
    bound = is_state & (held | catalogue.is_tied) | is_f & (held | (steps != steps[catalogue.leader]))
    if (bound := bound & (steps > last_year - model.stock.first_year)).any():
        raise InputError(
            f"In a closed loop {catalogue.labels[bound][0]} must be free, but the model holds or ties it. "
            f"Name the years that are meant, up to {last_year}."
        )
