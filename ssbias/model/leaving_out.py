"""A model without some of its data, in the shapes of the whole, so that it runs on the same compiled programs.

The observations are hidden, and the parameters that only they informed are held. States that nothing observes
integrate out exactly. So the likelihood is that of data from which they were really removed.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from ssbias.data.stock import Stock
from ssbias.errors import InputError, suggestion
from ssbias.model.components.registry import Components
from ssbias.model.joint import Joint
from ssbias.model.observations.observation import Observation
from ssbias.model.observations.observed import with_observations
from ssbias.model.options.omissions import in_words, named_cells
from ssbias.model.options.schema import Omission, Options
from ssbias.model.parameters.catalogue import Catalogue
from ssbias.model.parameters.idle import Coverage, coverage, idle_elements, unintegrated
from ssbias.model.parameters.links import NOTHING
from ssbias.model.population.selectivity import Selectivity
from ssbias.model.population.selectivity_blocks import settle_blocks

Gaps = dict[tuple[int, str], Bool[np.ndarray, " year"]]  # by the position of a series and the name of its field


class Removed(NamedTuple):
    """What was taken from a stock."""

    whole: Stock
    gaps: Gaps

    def put_back(self, stock: Stock) -> Stock:
        return _spliced(stock, self.whole, self.gaps)


def leave_out(
    whole: Stock, joint: Joint, catalogue: Catalogue, options: Options, components: Components, notes: list[str]
) -> tuple[Stock, Joint, Removed]:
    """The stock and the joint without what `data.without` names. Parameters are held in `catalogue` itself."""
    before = jax.device_get(joint.observations)
    joint = dataclasses.replace(joint, observations=_hidden(whole, before, options.data.without, notes))
    had, has = coverage(whole, before), coverage(whole, joint.observations)
    _check_remainder(whole, joint, had, has)
    gone: np.ndarray = np.any(had, axis=1) & ~np.any(has, axis=1)
    blank, gaps = with_observations(whole, joint), _gaps(before, joint.observations, had & ~has)

    for label in np.array(whole.series_labels)[gone]:
        catalogue.hold(rates := catalogue.select("fishing", "mean", series=[label]), NOTHING)
        if catalogue.is_idle[rates].any():
            notes.append(f"With no data left, {label} is taken not to have fished: its F is 0.")
    last_year = whole.years[has.any(axis=0)][-1]
    catalogue.hold(idle_elements(whole, catalogue, joint.observations, last_year))
    notes += unintegrated(catalogue, whole.years[whole.years > last_year])
    thinned = _spliced(whole, blank, {(at, field): years for (at, field), years in gaps.items() if not gone[at]})
    _settle_selectivity(thinned, catalogue, options, components, notes)
    if names := dict.fromkeys(catalogue.families[catalogue.is_idle]):
        held = (catalogue.common_name(catalogue.is_idle & (catalogue.families == name)) for name in names)
        notes.append(f"{catalogue.is_idle.sum()} parameters are held and not counted, among {'; '.join(held)}.")

    joint = joint.with_priors(*catalogue.in_force(*joint.priors))
    return _spliced(whole, blank, gaps), jax.device_put(joint), Removed(whole, gaps)


def _hidden(
    stock: Stock, observations: Sequence[Observation], omissions: Sequence[Omission], notes: list[str]
) -> tuple[Observation, ...]:
    kinds = dict.fromkeys(each.kind for each in observations if each.is_of_series(stock))
    hidden = {kind: np.zeros((len(stock.series), len(stock.years)), dtype=bool) for kind in kinds}
    for number, omission in enumerate(omissions, start=1):
        if omission.kind is not None and omission.kind not in kinds:
            hint = suggestion(omission.kind, kinds)
            raise InputError(
                f"data.without.{number}.kind: the series have no data of the kind '{omission.kind}'. {hint}"
            )
        cells, own = named_cells(stock, omission, f"data.without.{number}"), [omission.kind] if omission.kind else kinds
        for kind in own:
            hidden[kind] |= cells
        if not (cells & coverage(stock, (each for each in observations if each.kind in own))).any():
            notes.append(f"There was nothing to leave out for {in_words([omission])}.")
    notes.append(f"Left out: {in_words(omissions)}.")
    return tuple(
        jax.device_get(each.without(hidden[each.kind][list(each.series)])) if each.is_of_series(stock) else each  # type: ignore[arg-type]
        for each in observations
    )


def _check_remainder(stock: Stock, joint: Joint, had: Coverage, has: Coverage) -> None:
    if not coverage(stock, (each for each in joint.observations if each.sets_scale))[: len(stock.fleets)].any():
        raise InputError("data.without leaves no catch, so nothing sets the size of the stock.")
    if joint.fleets.is_random and not has[: len(stock.fleets)].any(axis=1).all():
        raise InputError("data.without leaves a fleet no catch, so nothing sets the level of its random walk in F.")
    years = stock.years[has.any(axis=0)]
    if len(years) < 3:
        raise InputError(f"A model needs 3 years of data, and data.without leaves {len(years)}.")
    if had[:, 0].any() and years[0] > stock.first_year:
        raise InputError(f"data.without leaves no data before {years[0]}. Set data.first_year = {years[0]} instead.")


def _gaps(before: Iterable[Observation], after: Iterable[Observation], emptied: Coverage) -> Gaps:
    gaps: Gaps = {(position, "total"): years for position, years in enumerate(emptied)}  # also if only ages are fitted
    for old, new in zip(before, after, strict=True):
        for field in old.as_series(-np.inf):
            for position, years in zip(old.series, np.asarray(old.used & ~new.used), strict=True):
                gaps[position, field] = years | gaps.get((position, field), False)
    return gaps


def _spliced(stock: Stock, donor: Stock, gaps: Gaps) -> Stock:
    """With the donor's values in the gaps."""
    series = list(stock.series)
    for (position, field), years in gaps.items():
        values = np.array(getattr(series[position], field))
        values[years] = getattr(donor.series[position], field)[years]
        series[position] = dataclasses.replace(series[position], **{field: values})  # type: ignore[arg-type]
    fleets = len(stock.fleets)
    return dataclasses.replace(stock, fleets=tuple(series[:fleets]), indices=tuple(series[fleets:]))


def _settle_selectivity(
    stock: Stock, catalogue: Catalogue, options: Options, components: Components, notes: list[str]
) -> None:
    """Which ages of a block are estimated depends on the compositions that remain."""
    if not (own := catalogue.select("selectivity") & (catalogue.roles != "state")).any():
        return
    said: list[str] = []
    blocks = settle_blocks(stock, options.selectivity, components, said)
    notes += [sentence for sentence in said if sentence not in notes]
    reasons = {
        label: reason
        for each in Selectivity.declare(stock, blocks)[1]
        for label, reason in zip(each.labels, each.flat(each.uninformed).tolist(), strict=True)
    }
    catalogue.uninformed[own] = [reasons.get(label, "") for label in catalogue.labels[own]]
    for block in blocks:
        unselected = np.array(block.names)[np.broadcast_to(block.unselected, len(block.names))]
        catalogue.hold(catalogue.select("selectivity", "mean", block=[block.number], parameter=unselected), NOTHING)
    catalogue.hold(own & [label not in reasons for label in catalogue.labels])
