"""What an index without ages follows: spawning biomass, the catch, F, or the fish that it samples."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.data.stock import Stock
from ssbias.engine.pytree import component, static
from ssbias.errors import InputError
from ssbias.model.arrays import AtAge, SeriesAtAge, rows
from ssbias.model.population.fishing import Rates

OF_CATCH = ("total-catch", "total-landings")  # they have no q and no error of their own

_NEXT_TO_NONE = 1e-30  # stands for an age that adds nothing, whose log must have derivatives


@component
class Measures:
    series: tuple[int, ...] = static()
    kinds: tuple[str, ...] = static()
    weights: tuple[Float[Array, "... age year"], ...]  # by fleet too, where the kind has to do with the catch

    @classmethod
    def declare(cls, stock: Stock, kinds: Mapping[int, str]) -> "Measures":
        weights = tuple(weight_of(stock, position, kind) for position, kind in kinds.items())
        return cls(tuple(kinds), tuple(kinds.values()), weights)  # type: ignore[arg-type]

    def applied(
        self,
        log_at_age: SeriesAtAge,
        log_numbers: AtAge,
        rates: Rates,
        spawners: AtAge,
        log_q: Float[Array, "index year"],
    ) -> SeriesAtAge:
        """With these series' rows such that each sums over ages to what it measures."""
        fleets, replaced = len(rates.by_fleet), []
        for position, kind, weight in zip(self.series, self.kinds, self.weights, strict=True):
            if kind in ("biomass", "numbers"):
                replaced.append(jnp.log(weight * jnp.exp(log_at_age[position]) + _NEXT_TO_NONE))
                continue
            if kind == "ssb":
                amount = spawners
            elif kind == "fbar":
                amount = (weight * rates.by_fleet).sum(axis=0)
            elif kind == "exploitable-biomass":
                selected = (weight * rates.by_fleet).sum(axis=0) / rates.by_fleet.sum(axis=(0, 1))
                amount = selected * jnp.exp(log_numbers - rates.total / 2)
            else:
                amount = (weight * jnp.exp(log_at_age[:fleets])).sum(axis=0)
            replaced.append(jnp.log(amount + _NEXT_TO_NONE) + log_q[position - fleets])
        count = len(log_at_age)
        order = [count + self.series.index(at) if at in self.series else at for at in range(count)]
        return rows(jnp.concatenate([log_at_age, jnp.stack(replaced)]), order)


def weight_of(stock: Stock, position: int, kind: str) -> Float[np.ndarray, "... age year"]:
    series = stock.series[position]
    if kind in ("ssb", "biomass", "numbers"):
        return series.weight.T if kind == "biomass" else np.ones((len(stock.ages), 1))
    if kind == "fbar":
        in_fbar = (stock.ages >= stock.fbar_ages[0]) & (stock.ages <= stock.fbar_ages[1])
        return (in_fbar / in_fbar.sum())[:, None]
    if kind != "total-landings":
        return np.array([fleet.weight.T for fleet in stock.fleets])
    weights = []
    for fleet in stock.fleets:
        if fleet.landed_fraction is None or fleet.landed_weight is None:
            raise InputError(f"{series.name} measures landings, but the data give none for {fleet.name}.")
        weights.append((fleet.landed_fraction * fleet.landed_weight).T)
    return np.array(weights)
