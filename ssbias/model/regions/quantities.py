"""Results by stock and region, with their totals under the names that one stock has."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.model.arrays import one_hot
from ssbias.model.parameters.links import NOTHING, is_nothing
from ssbias.model.regions.joint import RegionalJoint, RegionalPopulation


def regional_status(joint: RegionalJoint, population: RegionalPopulation) -> dict[str, Array]:
    """As in WHAM, `log_fbar` adds up all fleets, whatever their regions and seasons."""
    by_stock = list(zip(population.drivers.passages, joint.numbers.by_stock(population.log_numbers), strict=True))
    ssb = jnp.stack([passage.spawners(own).sum(axis=0) for passage, own in by_stock])
    log_recruits = jnp.stack([own[0, 0] for _, own in by_stock])
    totals = {
        "log_ssb": jnp.log(ssb.sum(axis=0)),
        "log_recruitment": jnp.log(jnp.exp(log_recruits).sum(axis=0)),
        "log_fbar": jnp.log(joint.fbar_weights @ population.drivers.fishing.by_fleet.sum(axis=0)),
    }
    return totals | ({"log_stock_ssb": jnp.log(ssb), "log_stock_recruitment": log_recruits} if len(ssb) > 1 else {})


def first_recruits_deviations(joint: RegionalJoint, population: RegionalPopulation) -> Float[Array, " stock"]:
    drivers, numbers = population.drivers, joint.numbers
    parts = zip(numbers.stocks, numbers.legacies(population.log_numbers, drivers), drivers.years, strict=True)
    expected = [stock.dynamics.expected(legacy, years.curve)[0][0] for stock, legacy, years in parts]
    return jnp.stack([first[0, 0] for first in drivers.first_years]) - jnp.stack(expected)


def log_numbers_everywhere(
    joint: RegionalJoint, population: RegionalPopulation
) -> Float[Array, "stock region age year"]:
    return _everywhere(joint, joint.numbers.by_stock(population.log_numbers), NOTHING)


def regional_tables(joint: RegionalJoint, population: RegionalPopulation) -> dict[str, Array]:
    """M is NaN where a stock never goes."""
    drivers, log_numbers = population.drivers, log_numbers_everywhere(joint, population)
    by_fleet = drivers.fishing.by_fleet * ~is_nothing(drivers.fishing.log_f)[:, None]
    by_region = jnp.einsum("fr,fay->ray", one_hot(joint.numbers.fleet_regions, joint.numbers.regions), by_fleet)
    by_stock = zip(drivers.passages, joint.numbers.by_stock(population.log_numbers), strict=True)
    return {
        "numbers": jnp.exp(log_numbers) * ~is_nothing(log_numbers),
        "fishing_mortality": by_region,
        "natural_mortality": _everywhere(joint, [years.natural for years in drivers.years], np.nan),
        "region_fbar": joint.fbar_weights @ by_region,
        "stock_catch_at_age": jnp.stack([passage.catch(own, by_fleet) for passage, own in by_stock]),
    }


def _everywhere(joint: RegionalJoint, by_stock: list[Array], elsewhere: float) -> Float[Array, "stock region age year"]:
    placed = jnp.full((len(by_stock), joint.numbers.regions, *by_stock[0].shape[1:]), elsewhere)
    for at, (stock, own) in enumerate(zip(joint.numbers.stocks, by_stock, strict=True)):
        placed = placed.at[at, np.array(stock.dynamics.itinerary.regions)].set(own)
    return placed
