"""From the tables of `[observation]` to lognormal observations and their parameters."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ssbias.data.at_age import observed_numbers
from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.errors import InputError
from ssbias.model.arrays import one_hot
from ssbias.model.observations.correlations import Neighbours, Unstructured
from ssbias.model.observations.lognormal import Aggregates, Gaps, NumbersAtAge, Placeholders
from ssbias.model.observations.measures import OF_CATCH, weight_of
from ssbias.model.options.schema import AggregateOptions, AtAgeOptions, CellOptions
from ssbias.model.parameters.groups import find_ages, last_two_together, listed_groups, name_ages
from ssbias.model.parameters.labels import Place
from ssbias.model.parameters.links import SPREAD, Identity, Log
from ssbias.model.parameters.parameter import Parameter, WeakPrior, owned_by

Cells = Bool[np.ndarray, "..."]  # of one row, or what broadcasts to them

_EXPONENT = Log(limits=(-7.0, 3.0))
# The link, the start, and what else each family's `Parameter` says.
_FAMILIES: dict[str, tuple[Any, float, dict[str, Any]]] = {
    "q": (Log(), 1.0, {"weak_prior": WeakPrior(5.0), "owner": "catchability", "in_reml": True}),
    "q_power": (_EXPONENT, 1.0, {"weak_prior": WeakPrior(0.5, 1.0), "owner": "catchability"}),
    "catch_scale": (Log(), 1.0, {"weak_prior": WeakPrior(1.0, 1.0), "owner": "catchability", "in_reml": True}),
    # The likelihood often stays level as the error of the catches falls to 0, so its prior must rule that out.
    "sigma_obs": (SPREAD, 0.3, {"weak_prior": WeakPrior(0.75), "role": "spread"}),
    "extra_error": (SPREAD, 1.0, {"weak_prior": WeakPrior(1.0, 1.0), "role": "spread"}),
    "variance_power": (_EXPONENT, 1.0, {"weak_prior": WeakPrior(1.0, 1.0), "role": "correlation"}),
}


class _Groups:
    """Which parameter of each family each cell takes. A group without observations has none."""

    def __init__(self, kind: str, present: Bool[np.ndarray, "row *age year"], years: np.ndarray) -> None:
        self.kind, self.present, self.years = kind, present, years
        self.served: dict[str, list[list[Place]]] = defaultdict(list)
        self.places: dict[str, list[Place]] = defaultdict(list)
        self.member: dict[str, Int[np.ndarray, "row *age year"]] = defaultdict(lambda: np.full(present.shape, -1))

    def add(self, family: str, row: int, cells: Cells, place: Place) -> None:
        cells = np.broadcast_to(cells, self.present.shape[1:])
        if years := self.years[np.atleast_2d(cells & self.present[row]).any(axis=0)].tolist():
            self.served[family].append([{"series": place["series"], "year": year} for year in years])
            self.member[family][row, cells] = len(self.places[family])
            self.places[family].append(place)

    def arrays(self) -> dict[str, Float[np.ndarray, "row ... _group"]]:
        return {family: one_hot(_once(self.member[family]), len(own)) for family, own in self.places.items()}

    def parameters(self, log_weighting: Float[np.ndarray, "row *age year"]) -> list[Parameter]:
        declared = []
        for family, (link, usual, rest) in _FAMILIES.items():
            start: Any = usual
            if family == "sigma_obs":  # such that the weighted sd is the usual one
                cells = (self.present & (self.member[family] == at) for at in range(len(self.places.get(family, ()))))
                start = usual * np.exp([-log_weighting[own].mean() for own in cells])
            if family == "sigma_obs" and "variance_power" in self.places:
                link, rest = Log(), rest | {"weak_prior": WeakPrior(5.0)}  # it then has the data's units
            if places := self.places.get(family):
                rest = rest | {"serves": self.served[family]}
                declared.append(
                    Parameter(f"{self.kind} {family}", link, start, {"group": places}, called=family, **rest)
                )
        return declared


def declare_at_age(
    stock: Stock, tables: Mapping[int, tuple[str, AtAgeOptions]], bias: bool
) -> tuple[NumbersAtAge, list[Parameter]]:
    """`tables` has each series' table, with its key, by the series' position."""
    numbers = np.array([observed_numbers(stock, position).T for position in tables])
    present, ages = numbers > 0, stock.ages
    groups, log_weighting = _Groups(NumbersAtAge.kind, present, stock.years), np.zeros(present.shape)
    pooled, unseen = np.zeros((len(tables), len(ages), 1), dtype=bool), np.zeros_like(present)
    step_group, step_places, unstructured = np.full(present.shape[:2], -1), list[Place](), {}
    for row, (position, (key, table)) in enumerate(tables.items()):
        label, series = stock.series_labels[position], stock.series[position]
        weight = (
            np.full(present.shape[1:], np.nan) if series.observation_weight is None else series.observation_weight.T
        )
        log_weighting[row], has_sigma = _weighting(weight, table.weights)
        linked = _add_groups(groups, row, stock, position, key, table, has_sigma, np.isnan(weight))
        if table.integrate_missing:
            unseen[row] = linked & ~present[row] & _years(stock, table.integrate_missing, f"{key}.integrate_missing")
        last = np.flatnonzero(series.covered)[-1]
        pooled[row, last] = table.plus_group and last < len(ages) - 1
        if table.correlation == "unstructured" and present[row].any(axis=1).sum() > 1:
            unstructured[row] = label
        if table.correlation == "ar1" and (present[row].sum(axis=0) > 1).any():
            stepping = (ages >= ages[series.covered][0]) & (ages < ages[last])
            listed = table.rho or [spans(ages[stepping])]
            names, member = listed_groups(f"{key}.rho", listed, ages[:-1], stepping[:-1], whole=True)
            step_group[row, :-1] = np.where(member < 0, -1, len(step_places) + member)
            step_places += [{"series": label} | ({"age": name} if names[1:] else {}) for name in names]

    declared: list[tuple[Any, Parameter]] = []
    declared += [Neighbours.declare(present, step_group, step_places)] if step_places else []
    declared += [Unstructured.declare(present, unstructured, ages)] if unstructured else []
    gaps, of_gaps = _gaps(stock, list(tables), unseen)
    shared = np.log(np.where(present, numbers, 1.0)), present, tuple(tables), groups.arrays(), _once(log_weighting)
    own = pooled if pooled.any() else None, tuple(each for each, _ in declared), gaps
    parameters = [*groups.parameters(log_weighting), *(parameter for _, parameter in declared)]
    observation = NumbersAtAge(*shared, np.float64(bias), *own)  # type: ignore[arg-type]
    return observation, owned_by(observation.name, parameters) + of_gaps


def declare_aggregates(
    stock: Stock, tables: Mapping[int, tuple[str, AggregateOptions]], at_age: NumbersAtAge | None, bias: bool
) -> tuple[Aggregates, list[Parameter]]:
    totals = np.array([stock.series[position].total for position in tables])
    present, fleets = totals > 0, len(stock.fleets)
    groups, log_weighting = _Groups(Aggregates.kind, present, stock.years), np.zeros(present.shape)
    catch_weight = np.zeros((len(tables), fleets, len(stock.ages), len(stock.years)))
    for row, (position, (key, table)) in enumerate(tables.items()):
        place, weight = {"series": stock.series_labels[position]}, stock.series[position].observation_weight
        if table.measures in OF_CATCH:
            if at_age is None or at_age.series[:fleets] != tuple(range(fleets)) or "sigma_obs" not in at_age.groups:
                raise InputError(f"{key}: '{table.measures}' takes its error from the catches at age. Fit those too.")
            catch_weight[row] = weight_of(stock, position, table.measures)
            continue
        log_weighting[row], has_sigma = _weighting(np.nan if weight is None else weight[:, 0], table.weights)
        for family, cells in (("q", True), ("q_power", table.q_power), ("sigma_obs", has_sigma)):
            groups.add(family, row, np.asarray(cells), place)
    of_catch: Any = None, None
    if at_age is not None and catch_weight.any():
        sigma = np.asarray(at_age.groups["sigma_obs"][:fleets].max(axis=2))
        of_catch = catch_weight * sigma.sum(axis=2, keepdims=True), sigma
    shared = np.log(np.where(present, totals, 1.0)), present, tuple(tables), groups.arrays(), _once(log_weighting)
    observation = Aggregates(*shared, np.float64(bias), *of_catch)  # type: ignore[arg-type,call-arg]
    return observation, owned_by(observation.name, groups.parameters(log_weighting))


def _add_groups(
    groups: _Groups,
    row: int,
    stock: Stock,
    position: int,
    key: str,
    table: AtAgeOptions,
    has_sigma: Cells,
    plain: Cells,
) -> Cells:
    """Returns the cells whose variance follows the prediction. A weight overrides `extra_error`, and both that link."""
    label, covered, ages = stock.series_labels[position], stock.series[position].covered, stock.ages
    is_fleet, linked = position < len(stock.fleets), np.zeros_like(plain)
    misplaced = {"q": table.q, "q_power": table.q_power} if is_fleet else {"catch_scale": table.catch_scale}
    if name := next((name for name, given in misplaced.items() if given), None):
        raise InputError(f"{key}.{name} is not for {'a fleet' if is_fleet else 'an index'}, such as {label}.")

    unlinked = ~plain
    for family, among in (("catch_scale", True), ("extra_error", plain)):
        taken = np.zeros_like(plain)
        for number, own in enumerate(getattr(table, family), start=1):
            cells, place = _cells(stock, own, covered, f"{key}.{family}.{number}")
            if (cells & taken).any():
                raise InputError(f"{key}.{family}.{number} has years and ages that an earlier table has too.")
            groups.add(family, row, cells & among, {"series": label, **place})
            taken |= cells
    unlinked |= taken

    by_age: dict[str, tuple[str, Any, bool, Any]] = {
        "q": ("q", [] if is_fleet else table.q or last_two_together(ages[covered]), not is_fleet, True),
        "q_power": ("q_power", table.q_power, False, True),
        "sigma_obs": ("sigma", table.sigma or [spans(ages[covered])], True, has_sigma),
        "variance_power": ("variance_power", table.variance_power, False, ~unlinked),
    }
    for family, (name, listed, whole, among) in by_age.items():
        names, member = listed_groups(f"{key}.{name}", listed, ages, covered, whole)
        for group, called in enumerate(names):
            everywhere = (member == group)[covered].all()
            cells = (member == group)[:, None] & among
            groups.add(family, row, cells, {"series": label} | ({} if everywhere else {"age": called}))
    return groups.member["variance_power"][row] >= 0 if "variance_power" in groups.places else linked


def _cells(stock: Stock, table: CellOptions, covered: Cells, key: str) -> tuple[Cells, Place]:
    years = _years(stock, table.years, f"{key}.years")
    ages = covered if table.ages is None else covered & find_ages(f"{key}.ages", table.ages, stock.ages)
    place: dict[str, Any] = {"age": name_ages(stock.ages[ages])} if ages.any() and (ages != covered).any() else {}
    place["year"] = int(stock.years[years][0]) if years.sum() == 1 else spans(stock.years[years])
    return np.outer(ages, years), place


def _years(stock: Stock, span: list[int], key: str) -> Bool[np.ndarray, " year"]:
    """Those before the first are passed over, so that the table outlasts a later `data.first_year`."""
    if not span[0] <= span[-1] <= stock.years[-1]:
        raise InputError(f"{key} is {span}, but the data run from {stock.years[0]} to {stock.years[-1]}.")
    return (stock.years >= span[0]) & (stock.years <= span[-1])


def _weighting(weight: Float[np.ndarray, "..."] | float, meaning: str) -> tuple[np.ndarray, Cells]:
    """What weights add to the log sd, and the cells that have an estimated sigma."""
    half_log, is_variance = np.nan_to_num(0.5 * np.log(weight)), meaning == "variance"
    return half_log if is_variance else -half_log, np.isnan(weight) | (not is_variance)


def _gaps(stock: Stock, series: list[int], unseen: Cells) -> tuple[Gaps | None, list[Parameter]]:
    if not unseen.any():
        return None, []
    row, age, year = unseen.nonzero()
    places: list[Place] = [
        {"series": stock.series_labels[series[at]], "age": int(own_age), "year": int(own_year)}
        for at, own_age, own_year in zip(row, stock.ages[age], stock.years[year], strict=True)
    ]
    cell = np.zeros((*unseen.shape[:2], len(places)))
    cell[row, age, np.arange(len(places))] = 1
    errors = Parameter(Placeholders().name, Identity(), 0.0, {"cell": places}, year, random=True)  # type: ignore[arg-type]
    gaps = Gaps(cell, one_hot(year, len(stock.years)), unseen)  # type: ignore[arg-type]
    return gaps, [dataclasses.replace(errors, owner=errors.name)]


def _once(by_year: np.ndarray) -> np.ndarray:
    """With a single year, if all are alike."""
    return by_year[..., :1] if (by_year == by_year[..., :1]).all() else by_year
