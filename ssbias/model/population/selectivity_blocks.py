"""Settling each selectivity block from the data file and the model file."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from ssbias.data.stock import SelectivityBlock, Stock
from ssbias.errors import InputError
from ssbias.model.components.registry import Components
from ssbias.model.options.schema import SelectivityOptions
from ssbias.model.parameters.labels import Place
from ssbias.model.parameters.links import Logit
from ssbias.model.population.selectivity_forms import FORMS, AgeSpecific, Form
from ssbias.model.processes.process import PROCESSES, Process

_NEVER_SEEN = 1e-5  # WHAM's threshold on an age's summed proportions


@dataclass(frozen=True, eq=False)
class Block:
    number: int  # from 1
    form: Form
    names: tuple[str, ...]
    initial: Float[np.ndarray, " parameter"]
    estimated: Bool[np.ndarray, " parameter"]
    shared_as: tuple[Place | None, ...]
    process: Process | None  # of its random deviations
    used: Bool[np.ndarray, " year"]
    unaged: str  # the series that use the block, if none has a composition while it does
    links: tuple[Logit, ...]  # the bounds of each parameter
    deviating: list[list[int]] | None  # the parameters, from 1, that take each row of deviations, if the user says

    @property
    def initial_logits(self) -> Float[np.ndarray, " parameter"]:
        return np.array([link.linked(value) for link, value in zip(self.links, self.initial, strict=True)])

    @property
    def label(self) -> str:
        return f"block {self.number}"

    @property
    def unselected(self) -> Bool[np.ndarray, " #age"]:
        """Ages whose selectivity is fixed at 0."""
        return (self.initial == 0) & ~self.estimated if isinstance(self.form, AgeSpecific) else np.array([False])


def settle_blocks(
    stock: Stock, tables: list[SelectivityOptions], components: Components, notes: list[str]
) -> list[Block]:
    chosen = _by_block(stock, tables)
    return [
        _settle(stock, position, in_file, chosen.get(position, SelectivityOptions()), components, notes)
        for position, in_file in enumerate(stock.selectivity)
    ]


def _by_block(stock: Stock, tables: list[SelectivityOptions]) -> dict[int, SelectivityOptions]:
    count = len(stock.selectivity)
    blocks = f"{count} selectivity blocks ({count - len(stock.indices)} for fleets, then one for each index in use)"
    if len(tables) not in (0, count) and any(table.block is None for table in tables):
        raise InputError(
            f"selectivity: there are {len(tables)} [[selectivity]] tables, but the data have {blocks}. "
            "Give a table for each, or say in every table which it is, as `block = 2`."
        )
    chosen: dict[int, SelectivityOptions] = {}
    for position, table in enumerate(tables):
        number = table.block or position + 1
        if number > count:
            raise InputError(f"selectivity.{position + 1}.block is {number}, but the data have {blocks}.")
        if chosen.setdefault(number - 1, table) is not table:
            raise InputError(f"selectivity.{position + 1}.block: block {number} has two tables.")
    return chosen


def _settle(
    stock: Stock,
    position: int,
    in_file: SelectivityBlock,
    options: SelectivityOptions,
    components: Components,
    notes: list[str],
) -> Block:
    label = f"block {position + 1}"
    called = options.form or in_file.form
    form = components.take(FORMS, called, len(stock.ages))
    names = form.parameter_names(stock.ages)
    default = (
        in_file.initial
        if called == in_file.form and len(in_file.initial) == len(names)
        else form.default_start(len(stock.ages))
    )
    initial = np.array(default if options.initial is None else options.initial, dtype=float)
    fixed = options.fixed if options.fixed is not None else () if options.form else in_file.fixed
    links = _links(f"selectivity {label}", form, names, options, len(stock.ages))
    low, high = np.array([(link.low, link.high) for link in links]).T
    is_free = ~np.isin(np.arange(1, len(names) + 1), fixed)
    if options.initial is None and (options.lower, options.upper) != (None, None):
        initial = np.where(is_free & ((initial <= low) | (initial >= high)), (low + high) / 2, initial)
    _check(f"selectivity {label}", called, form, names, initial, fixed, options, links)

    used = np.any([series.block == position for series in stock.series], axis=0)
    estimated = is_free & used.any()
    proportions = _summed_proportions(stock, position)
    if isinstance(form, AgeSpecific) and used.any() and not options.as_given:
        unseen = estimated & never_seen(stock, position) & (low == 0)
        estimated &= ~unseen
        if not (estimated | (initial > 0) & ~unseen).any() and unseen.any():
            notes.append(f"Selectivity {label} has no compositions, so it is held at its starting values.")
        elif unseen.any():
            initial[unseen] = 0
            ages = ", ".join(map(str, stock.ages[unseen]))
            notes.append(f"Selectivity {label} is fixed at 0 for ages that none of its compositions hold: {ages}.")
    if isinstance(form, AgeSpecific) and used.any() and not (estimated | (initial > 0)).any():
        raise InputError(f"selectivity {label} is fixed at 0 for every age.")

    shared: dict[int, Place] = {
        member: {"shared": name} for name, members in options.shared.items() for member in members
    }
    if options.random == "ar1" and not shared and not options.as_given:
        # Deviations by age need a common mean to deviate from.
        shared = {member + 1: {"block": position + 1, "parameter": "mean"} for member in range(len(names))}
    shared_as = tuple(shared.get(number + 1) for number in range(len(names)))
    users = (name for name, series in zip(stock.series_labels, stock.series, strict=True) if position in series.block)
    process, unaged = None, "" if proportions.any() else " or ".join(users)
    if options.random != "none" and used.any():
        rows = len(options.deviations or names)
        process = components.take(PROCESSES, "ar1_a" if options.random == "ar1" else options.random, rows)
    described = form, names, initial, estimated, shared_as, process, used, unaged
    return Block(position + 1, *described, links, options.deviations)


def _links(where: str, form: Form, names: tuple[str, ...], options: SelectivityOptions, ages: int) -> tuple[Logit, ...]:
    own, bounds = form.link(ages), []
    for key, given, default in (("lower", options.lower, own.low), ("upper", options.upper, own.high)):
        if isinstance(given, list) and len(given) != len(names):
            raise InputError(f"{where}: `{key}` has {len(given)} values, but there are {len(names)} parameters.")
        bounds.append(np.broadcast_to(default if given is None else given, len(names)).tolist())
    for name, low, high in zip(names, *bounds, strict=True):
        if low >= high:
            raise InputError(f"{where}: the lower bound of {name}, {low:g}, must be below its upper one, {high:g}.")
        if low < 0 and (name in form.widths or isinstance(form, AgeSpecific)):
            raise InputError(f"{where}: the lower bound of {name} cannot be negative.")
        if not (form.takes_any_bounds or own.low <= low < high <= own.high):
            raise InputError(f"{where}: this form needs the bounds of {name} between {own.low:g} and {own.high:g}.")
    return tuple(Logit(low, high, own.limits) for low, high in zip(*bounds, strict=True))


def _check(
    where: str,
    called: str,
    form: Form,
    names: tuple[str, ...],
    initial: np.ndarray,
    fixed: "list[int] | tuple[int, ...]",
    options: SelectivityOptions,
    links: tuple[Logit, ...],
) -> None:
    if len(initial) != len(names):
        raise InputError(f"{where}: `initial` has {len(initial)} values, but {called} takes {len(names)}.")
    shared = [member for members in options.shared.values() for member in members]
    for key, numbers in (("fixed", fixed), ("shared", shared)):
        if beyond := [number for number in numbers if number > len(names)]:
            raise InputError(f"{where}: `{key}` names parameter {beyond[0]}, but {called} has only {len(names)}.")
    if both := set(shared) & set(fixed):
        raise InputError(f"{where}: parameter {min(both)} is both fixed and shared.")
    if len(set(shared)) < len(shared):
        raise InputError(f"{where}: `shared` lists a parameter twice.")
    for number, (name, value, link) in enumerate(zip(names, initial, links, strict=True), start=1):
        if not link.low <= value <= link.high:
            raise InputError(
                f"{where}: `initial` gives {value:g} for {name}, which must lie between {link.low:g} and {link.high:g}."
            )
        if name in form.widths and value == 0 and number in fixed:
            raise InputError(f"{where}: {name} cannot be fixed at 0. A small value such as 0.01 gives a knife edge.")
    if options.random == "ar1" and not (isinstance(form, AgeSpecific) or options.as_given):
        raise InputError(f"{where}: random = 'ar1' runs over ages, so it needs the age-specific form.")


def never_seen(stock: Stock, position: int) -> Bool[np.ndarray, " age"]:
    """The ages that no composition holds while it uses a block."""
    return _summed_proportions(stock, position) < _NEVER_SEEN


def _summed_proportions(stock: Stock, position: int) -> Float[np.ndarray, " age"]:
    total = np.zeros(len(stock.ages))
    for series in stock.series:
        amounts = series.composition * series.covered
        usable = (series.block == position) & (series.sample_size > 0) & ((amounts > 0).sum(axis=1) > 1)
        total += (amounts[usable] / amounts[usable].sum(axis=1, keepdims=True)).sum(axis=0)
    return total
