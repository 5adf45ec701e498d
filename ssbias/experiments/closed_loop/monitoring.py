"""When each observation reaches the managers, and what they then have."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssbias.engine.compilation import compiled
from ssbias.engine.pytree import component, static
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.observations.observed import Observations, observing

Step = Int[Array, ""]  # the position of a year


class Records(NamedTuple):
    """All that is known. Cells that have not arrived hold placeholders, never what is to come."""

    last: Step
    observations: Observations
    closed: Bool[Array, " year"]  # nothing was caught


@component
class Monitoring:
    """A series that ends before the other data, as SAM's catch does, stays as many years behind."""

    arrival: dict[tuple[str, int], Int[Array, " _column"]]  # by kind and series: the last year of data, when it comes
    of_fleets: tuple[tuple[str, int], ...] = static()

    @classmethod
    def of(cls, model: Model, longer: Model) -> "Monitoring":
        stock, arrival, of_fleets = model.stock, {}, []
        for short, long in zip(model.joint.observations, longer.joint.observations, strict=True):
            for series, used in zip(short.series, np.asarray(short.used), strict=True):
                delay = len(stock.years) - 1 - short.steps[used].max(initial=0)
                if short.is_of_series(stock) and series < len(stock.fleets):
                    of_fleets.append((short.kind, series))
                    # A yearly F needs its catch at once. The gap is a closure.
                    delay *= model.joint.fleets.is_random or not short.sets_scale
                arrival[short.kind, series] = long.steps + delay
        return cls(arrival, tuple(of_fleets))

    def updated(self, records: Records, last: Step, drawn: Observations) -> Observations:
        def arrives(key: tuple[str, int]) -> Array:
            return (self.arrival[key] > records.last) & (self.arrival[key] <= last)

        return {key: jnp.where(arrives(key), drawn[key], old) for key, old in records.observations.items()}

    def shown(self, joint: Joint, records: Records) -> Joint:
        """The model with the data that have arrived. A closed fishery has none."""

        def hidden(key: tuple[str, int]) -> Array:
            late = self.arrival[key] > records.last
            return late | records.closed if key in self.of_fleets else late

        observations = tuple(
            each.without(jnp.stack([hidden((each.kind, series)) for series in each.series]))
            for each in observing(joint, records.observations).observations
        )
        return dataclasses.replace(joint, observations=observations).until(records.last)


@compiled
def amounts(monitoring: Monitoring, joint: Joint, records: Records) -> Float[Array, "series year"]:
    """Each fleet's and index's total as observed, or NaN. Numbers at age are added up."""
    total = jnp.zeros((joint.shape[0], joint.shape[-1]))
    for each in monitoring.shown(joint, records).seen:
        if each.sets_scale:
            cells = jnp.where(each.present, jnp.exp(each.observed), 0.0)
            total = total.at[np.array(each.series)].add(cells.sum(axis=1) if cells.ndim > 2 else cells)
    return jnp.where(total > 0, total, jnp.nan)
