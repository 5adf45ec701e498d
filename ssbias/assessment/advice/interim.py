"""The last years of the data, when their catch is unknown. Advice assumes that fishing went on as last known.

Left free, such a year's F takes up whatever the surveys say, and moves the stock's size in the years before it too.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ssbias.assessment.advice.past import numbers_at_home
from ssbias.assessment.draws import Draws
from ssbias.assessment.finding import short
from ssbias.data.spans import spans
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.errors import InputError
from ssbias.inference.laplace import solve
from ssbias.inference.result import Fit
from ssbias.model.joint import Joint
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.model.parameters.catalogue import Elements
from ssbias.model.parameters.links import from_log
from ssbias.model.regions.joint import RegionalJoint

_MOST_REFITS = 10
_SAME_LOG_F = 1e-3
Effects = tuple[Float[Array, "draw fixed"], Float[Array, "draw random"]]


class Interim(NamedTuple):
    fit: Fit  # the one to advise from. If the last catch is known, it is the one given
    assumed: Int[np.ndarray, " cell"]  # the places in the catalogue of the F's that are assumed
    sources: Int[np.ndarray, " cell"]  # and of those that they repeat
    problems: tuple[str, ...]
    offsets: Float[np.ndarray, " cell"] | float = 0.0  # from the sources, where a tie has any

    @classmethod
    def of(cls, fit: Fit) -> "Interim":
        record = CatchRecord.of(fit.model)
        return _refitted(fit) if record.final_gap.any() else cls(fit, np.zeros(0, int), np.zeros(0, int), ())

    def repeating(self, values: Float[np.ndarray, "*draw element"]) -> Float[np.ndarray, "*draw element"]:
        changed = values.copy()
        changed[..., self.assumed] = values[..., self.sources] + self.offsets
        return changed

    def imposed_on(self, draws: Draws) -> Draws:
        """Each draw with its own last known F's repeated, and the numbers that follow under the same deviations."""
        if not len(self.assumed):
            return draws
        model, changed = self.fit.model, self.repeating(draws)
        if not any(numbers.fields for numbers in numbers_at_home(model.joint)):
            return changed
        return model.joint.layout.merge(*_follow_on(model.joint, model.split(draws), model.split(changed)))


def _before_refitting(fit: Fit, record: CatchRecord) -> Interim:
    """The earliest F of a tie repeats its fleet's last known one, and takes the others with it."""
    leader, offset = fit.model.catalogue.leader, fit.model.catalogue.offset
    latest_known = np.maximum.accumulate(np.where(record.unknown, 0, record.elements), axis=1)
    gap = (record.unknown & record.final_gap).T
    elements, sources = record.elements.T[gap], latest_known.T[gap]
    leaders, earliest = np.unique(leader[elements], return_index=True)
    assumed = np.flatnonzero(np.isin(leader, leaders))
    first = earliest[np.searchsorted(leaders, leader[assumed])]
    return Interim(fit, assumed, sources[first], (), offset[assumed] - offset[elements[first]])


@functools.lru_cache(maxsize=1)  # the reference points and every projection ask for it
def _refitted(fit: Fit) -> Interim:
    record = CatchRecord.of(fit.model)
    if record.ended.any() and not all(numbers.fields for numbers in numbers_at_home(fit.model.joint)):
        raise InputError(
            f"Advice needs the recruits of {spans(record.stock.years[record.ended_years])}, whose data are left out. "
            "To predict them, use numbers.random = 'rec' or 'rec+1'."
        )
    interim, refit = _before_refitting(fit, record), fit
    for _ in range(_MOST_REFITS):  # holding them moves the F's that they repeat, a little
        refit = _holding(fit, interim.assumed, interim.repeating(refit.values))
        refit.require_convergence("give advice with the last known F carried forward")
        if np.abs(interim.repeating(refit.values) - refit.values).max() < _SAME_LOG_F:
            break
    return interim._replace(fit=refit, problems=(_explanation(record, interim, refit),))


def _explanation(record: CatchRecord, interim: Interim, refit: Fit) -> str:
    fit, years, gap, assumptions = interim.fit, record.stock.years, record.final_gap, []
    for label, elements in zip(record.stock.series_labels, record.elements, strict=False):
        if (repeated := np.isin(elements, interim.sources)).any():
            rates = ", ".join(map(short, from_log(refit.values[elements[repeated]])))
            alike = interim.assumed[np.isin(interim.sources, elements) & (interim.offsets == 0)]
            held = spans(years[np.isin(elements, alike)])
            assumptions.append(f"{label} in {held} at its F of {spans(years[repeated])} ({rates})")
    if fit.model.catalogue.is_tied[interim.assumed].any():
        assumptions.append("keeps the ties between F's")
    last = years[~gap][-1]
    ours, theirs = (short(float(each.series["ssb"].sel(year=last))) for each in (refit, fit))
    return (
        f"The catch of {spans(years[gap])} is unknown, so status is given for {last}, and advice comes from a refit "
        f"that holds {' and '.join(assumptions)}. Its SSB in {last} is {ours}, against the fit's {theirs}. "
        "To assume a catch instead, give it in data.edits."
    )


def _holding(fit: Fit, elements: Int[np.ndarray, " cell"], values: Elements) -> Fit:
    """A fit by the same method, from `values`, in which these elements stay as they are."""
    catalogue = fit.model.catalogue
    held = zip(catalogue.labels[elements], catalogue.natural(values)[elements], strict=True)
    model = fit.model.with_options({"parameters": {label: {"start": f, "fixed": True} for label, f in held}})
    free = model.catalogue.free & fit.model.joint.layout.interleave(fit.free, np.ones(fit.n_random, dtype=bool))
    task = model.task._replace(
        problem=model.joint.with_bias(fit.bias), free=jax.device_put(model.split(free)[0]), integrate=fit.task.integrate
    )
    return Fit.of(model, task, *solve(task, *model.split(values)))


@compiled
def _follow_on(joint: Joint, drawn: Effects, changed: Effects) -> Effects:
    def one(effects: tuple[tuple[Fixed, Random], ...]) -> tuple[Fixed, Random]:
        before, after = (joint.layout.unpack(*each) for each in effects)
        population = joint.population(before)
        deviations = joint.numbers.deviations(before, population.log_numbers, population.drivers)
        numbers: Any = joint.numbers.realise(after, deviations, joint.population(after).drivers)
        return joint.layout.pack(after | (numbers if isinstance(joint, RegionalJoint) else {"numbers": numbers}))

    return jax.lax.map(one, (drawn, changed))
