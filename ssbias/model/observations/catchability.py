"""Catchability of the indices."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.data.stock import Stock
from ssbias.engine.pytree import component, static
from ssbias.errors import InputError
from ssbias.model.arrays import log_sigmoid, one_hot
from ssbias.model.components.registry import Components
from ssbias.model.options.schema import CatchabilityOptions
from ssbias.model.parameters.links import Bounds, Logit
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
from ssbias.model.processes.deviations import RandomDeviations
from ssbias.model.processes.process import PROCESSES

LINK = Logit(0, 1000, limits=(-60.0, 15.0))


@component
class Catchability:
    deviations: tuple[RandomDeviations, ...] = static()
    varying: tuple[int, ...] = static()  # the index that each of `deviations` belongs to
    bounds: Bounds | None = static(default=None)  # if any index has its own
    own_q: tuple[int, ...] = static(default=())  # the indices whose observations hold their q, so that it is 1 here

    @classmethod
    def declare(
        cls, stock: Stock, tables: list[CatchabilityOptions], components: Components, own_q: Sequence[int] = ()
    ) -> tuple["Catchability", list[Parameter]]:
        indices = stock.series_labels[len(stock.fleets) :]
        by_position = _by_index(tables, len(indices))
        deviations, varying, parameters = [], [], []
        for position, table in by_position.items():
            if table.random != "none":
                process = components.take(PROCESSES, "ar1_y" if table.random == "ar1" else table.random, 1)
                steps = np.arange(len(stock.years))
                declared = RandomDeviations.declare(
                    "q", {"series": indices[position]}, process, {"age": ["all"]}, stock.years, steps
                )
                deviations.append(declared[0])
                parameters += declared[1]
                varying.append(position)
        # As in WHAM, a catchability with a prior here is integrated over.
        integrated = np.isin(range(len(indices)), [at for at, table in by_position.items() if table.prior])
        if any(_link(table) != LINK or table.prior for at, table in by_position.items() if at in own_q):
            raise InputError(
                'catchability: an index with q by age takes no bounds, and a prior as parameters."q[...]".'
            )
        kept = np.delete(np.arange(len(indices)), list(own_q))
        links = tuple(_link(by_position.get(at, CatchabilityOptions())) for at in range(len(indices)))
        low, high = np.array([(link.low, link.high) for link in links]).reshape(-1, 2).T
        guesses = np.array([index.initial_scale or 0.3 for index in stock.indices])
        start = guesses.clip(*(low + share * (high - low) for share in _starting_shares(low, high)))
        q = Parameter(
            "q",
            LINK,
            start[kept],
            {"series": [indices[at] for at in kept]},
            random=integrated[kept],
            weak_prior=WeakPrior(5.0),
            in_reml=True,
            own_links=tuple(links[at] for at in kept),
        )
        bounds = Bounds(links) if set(links) - {LINK} else None
        return cls(tuple(deviations), tuple(varying), bounds, tuple(own_q)), owned_by("catchability", [q, *parameters])

    def log_q(
        self, values: Values, effect: Float[Array, "index year"] | None, years: int
    ) -> Float[Array, "index #year"]:
        level = values["q"]
        if self.own_q:
            spread = np.delete(np.eye(len(level) + len(self.own_q)), self.own_q, axis=0)
            level = level @ spread + LINK.linked(1.0) * (1 - spread.sum(axis=0))
        logit = level[:, None] + (0.0 if effect is None else effect)
        for position, deviations in zip(self.varying, self.deviations, strict=True):
            logit = logit + one_hot([position], len(logit)).T * deviations.by_year(values, years)
        return self.bounds.log_constrain(logit) if self.bounds else math.log(LINK.high) + log_sigmoid(logit)

    def starting_logit(self, log_q: Float[Array, " index"]) -> Float[Array, " index"]:
        """Near this catchability, and clear of the plateaus at the bounds."""
        if self.bounds is None:
            return jnp.minimum(log_q - jnp.log(LINK.high), 0.0)
        low, width = self.bounds.low[:, 0], self.bounds.width[:, 0]
        share = jnp.clip((jnp.exp(log_q) - low) / width, *_starting_shares(low, low + width))
        return jnp.log(share / (1 - share))


def _starting_shares(low: Float[np.ndarray, " index"], high: Float[np.ndarray, " index"]) -> tuple[np.ndarray, float]:
    """How far from one bound to the other a search may begin."""
    return np.maximum(0.05 * low / high, 1e-23), 0.9


def _link(table: CatchabilityOptions) -> Logit:
    low, high = table.lower or LINK.low, table.upper or LINK.high
    if low >= high:
        raise InputError(f"catchability of index {table.index}: lower, {low:g}, must be below upper, {high:g}.")
    return Logit(low, high, (math.log(low / high) - 15, 15.0) if low else LINK.limits)


def _by_index(tables: list[CatchabilityOptions], count: int) -> dict[int, CatchabilityOptions]:
    by_position: dict[int, CatchabilityOptions] = {}
    for number, table in enumerate(tables, start=1):
        if table.index > count:
            raise InputError(f"catchability.{number}.index is {table.index}, but {count} indices are in use.")
        if by_position.setdefault(table.index - 1, table) is not table:
            raise InputError(f"catchability.{number}.index: index {table.index} has two tables.")
    return by_position
