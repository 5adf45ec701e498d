"""Fishing mortality, and the rates that it makes together with selectivity and natural mortality."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.data.stock import Stock
from ssbias.model.arrays import AtAge, SeriesAtAge
from ssbias.model.parameters.links import Log
from ssbias.model.parameters.parameter import Coordinates, Parameter, WeakPrior

FISHING_LINK = Log(limits=(-25.0, 5.0))
_PLAUSIBLE_START = (0.1, 0.5)  # for the sum over fleets


class Rates(NamedTuple):
    log_selectivity: SeriesAtAge
    log_f: Float[Array, "fleet year"]
    by_fleet: Float[Array, "fleet age year"]
    natural: AtAge
    total: AtAge

    @classmethod
    def of(cls, log_f: Float[Array, "fleet year"], log_selectivity: SeriesAtAge, log_natural: AtAge) -> "Rates":
        by_fleet = jnp.exp(log_f[:, None] + log_selectivity[: len(log_f)])
        natural = jnp.exp(log_natural)
        return cls(log_selectivity, log_f, by_fleet, natural, natural + by_fleet.sum(axis=0))

    @property
    def first_year_selectivity(self) -> Float[Array, " age"]:
        """The fleets' selectivities, weighted by their F. No age is divided by, since any of them may be unfished."""
        return self.by_fleet[:, :, 0].sum(axis=0) / jnp.exp(self.log_f[:, 0]).sum()


def fishing_parameter(stock: Stock) -> Parameter:
    guesses = np.array([fleet.initial_scale or 0.2 for fleet in stock.fleets])
    start = guesses / guesses.sum() * guesses.sum().clip(*_PLAUSIBLE_START)
    coordinates: Coordinates = {"series": stock.series_labels[: len(stock.fleets)], "year": stock.years}
    steps = np.arange(len(stock.years))
    return Parameter(
        "f",
        FISHING_LINK,
        start[:, None],
        coordinates,
        steps,
        weak_prior=WeakPrior(3.0, 0.2),
        owner="fishing",
        in_reml=True,
        is_detail=True,
    )
