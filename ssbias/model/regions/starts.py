"""Starting values for several stocks. Each is scaled, as a single one is, to the catch of its home region."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ssbias.engine import loops
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.model.arrays import rows
from ssbias.model.regions.joint import RegionalJoint
from ssbias.model.starts import log_catch_ratio, mean_of_used

_ROUNDS = 3  # since visitors take a share of each region's catch


@compiled
def calibrate_regions(joint: RegionalJoint, fixed: Fixed, random: Random, steady: ArrayLike) -> tuple[Fixed, Random]:
    values, numbers, totals = joint.layout.unpack(fixed, random), joint.numbers, joint.totals
    population, fleets = joint.population(values), len(numbers.fleet_regions)
    stocks = list(zip(numbers.stocks, population.drivers.passages, strict=True))
    at_rest = [jax.vmap(stock.dynamics.per_recruit, -1, -1)(passage.survival) for stock, passage in stocks]

    def scaled(log_recruits: jax.Array) -> list[jax.Array]:
        return [
            stock.dynamics.scaled(each, own)
            for stock, each, own in zip(numbers.stocks, at_rest, log_recruits, strict=True)
        ]

    def log_predicted(log_recruits: jax.Array) -> jax.Array:
        return totals.log_predicted(
            joint.log_at_age(population._replace(log_numbers=numbers.as_rows(scaled(log_recruits))))
        )

    homes = [stock.dynamics.itinerary.regions[0] for stock in numbers.stocks]
    used = totals.used[:fleets] & np.equal.outer(homes, numbers.fleet_regions)[:, :, None]
    used = jnp.where(used.any(axis=(1, 2), keepdims=True), used, totals.used[:fleets])

    def rescale(_: int, log_recruits: jax.Array) -> jax.Array:
        predicted = log_predicted(log_recruits)[:fleets]
        return log_recruits + jax.vmap(
            lambda own: log_catch_ratio(totals.log_observed[:fleets], predicted, own, steady)
        )(used)

    log_recruits = loops.fori_loop(0, _ROUNDS, rescale, jnp.zeros((len(stocks), joint.shape[-1])))
    shortfall = jnp.where(totals.used, totals.log_observed - log_predicted(log_recruits), 0.0)
    log_q = population.log_q.mean(axis=1) + mean_of_used(shortfall[fleets:], totals.used[fleets:])
    calibrated = {
        "f": values["f"] + jnp.minimum(shortfall[:fleets], 1.0),
        "q": joint.catchability.starting_logit(log_q),
    }
    for (stock, passage), log_numbers in zip(stocks, scaled(log_recruits), strict=True):
        log_ssb = jnp.log(passage.spawners(log_numbers).sum(axis=0))
        curve = stock.dynamics.curve.through(log_ssb.mean(), log_numbers[0, 0].mean())
        calibrated |= stock.as_values(log_numbers[..., 1:])
        calibrated |= stock.home.scope.widened(curve | {"first_year_recruits": log_numbers[0, 0, 0]})
        for each, own in zip(stock.residents, log_numbers[..., 0], strict=True):
            if each.ages:
                calibrated |= each.scope.widened({"first_year_numbers": rows(own, each.ages)})
    calibrated |= {each.level: calibrated[each.numbers].mean() for each in joint.first_year}
    return joint.layout.pack(values | calibrated)
