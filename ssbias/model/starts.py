"""Starting values from the data.

The guesses at abundance and catchability in real files are often wrong by orders of magnitude. So we keep their
selectivity and F, and scale an equilibrium population in each year to the catch that it had to yield.
That fails where the catch says more of the fishery than of the stock, as when a fishery begins. The `steady` start
then has the same recruitment in all years, and lets F follow the catch.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ssbias.engine.compilation import compiled_inline
from ssbias.engine.problem import Fixed, Random
from ssbias.model.arrays import BySeries, SeriesAtAge
from ssbias.model.joint import Joint, Population
from ssbias.model.observations.lognormal import Lognormal, NumbersAtAge
from ssbias.model.population.cohorts import per_recruit


@compiled_inline
def calibrate(joint: Joint, fixed: Fixed, random: Random, steady: ArrayLike) -> tuple[Fixed, Random]:
    values = joint.layout.unpack(fixed, random)
    population = joint.population(values)
    fleets = len(population.rates.log_f)
    structure = per_recruit(population.rates.total)
    log_observed, log_predicted, used = _totals(
        joint, joint.log_at_age(Population(population.drivers, structure, population.log_q))
    )
    shortfall = log_observed - log_predicted

    log_recruits = log_catch_ratio(log_observed[:fleets], log_predicted[:fleets], used[:fleets], steady)
    log_numbers = log_recruits + structure
    shortfall = shortfall - log_recruits
    log_q = population.log_q.mean(axis=1) + mean_of_used(shortfall[fleets:], used[fleets:])
    log_ssb = jnp.log(joint.numbers.spawners(log_numbers, population.rates).sum(axis=0))
    calibrated = {
        "first_year_numbers": log_numbers[:, 0],
        "first_year_recruits": log_recruits[0],
        "numbers": log_numbers[: len(values["numbers"]), 1:],
        **joint.fleets.scaled(values, jnp.where(used[:fleets], jnp.minimum(shortfall[:fleets], 1.0), 0.0)),
        "q": joint.catchability.starting_logit(log_q),
    }
    calibrated |= {each.level: log_numbers[:, 0].mean() for each in joint.first_year}
    if own_q := joint.catchability.own_q:
        calibrated["q"] = jnp.delete(calibrated["q"], np.array(own_q))
    values |= calibrated | joint.numbers.curve.through(log_ssb.mean(), log_recruits.mean())
    for each in joint.observed(Lognormal):  # type: ignore[type-abstract]
        values = each.calibrated(values, joint.log_at_age(population._replace(log_numbers=log_numbers)))
    return joint.layout.pack(values)


def _totals(joint: Joint, log_at_age: SeriesAtAge) -> tuple[BySeries, BySeries, Bool[Array, "series year"]]:
    """Observed, predicted, and where there are any. Numbers at age are summed over those that were observed."""
    totals = joint.totals.log_observed, joint.totals.log_predicted(log_at_age), joint.totals.used
    for each in joint.observed(NumbersAtAge):
        at_age = each.observed, each.log_amount(log_at_age)
        summed = [jnp.log((each.present * jnp.exp(logs)).sum(axis=1) + ~each.used) for logs in at_age]
        parts = zip(totals, (*summed, each.used), strict=True)
        totals = tuple(whole.at[np.array(each.series)].set(own) for whole, own in parts)  # type: ignore[assignment]
    return totals


def log_catch_ratio(
    log_observed: BySeries, log_predicted: BySeries, used: Bool[Array, "fleet year"], steady: ArrayLike
) -> Float[Array, " year"]:
    """The log ratio of observed to predicted catch, averaged over neighbouring years so that it bridges gaps.

    If `steady`, it is the ratio over all years together.
    """
    caught = used.any(axis=0)
    observed, predicted = (
        jnp.where(used, jnp.exp(each), 0.0).sum(axis=0) + ~caught for each in (log_observed, log_predicted)
    )
    years = jnp.arange(len(caught))
    nearness = caught / (1 + (years[:, None] - years) ** 2 / 4) ** 2
    overall = jnp.log((caught @ observed) / (caught @ predicted))
    return jnp.where(steady, overall, nearness @ jnp.log(observed / predicted) / nearness.sum(axis=1))


def mean_of_used(values: BySeries, used: Bool[Array, "series year"]) -> Float[Array, " series"]:
    return jnp.where(used, values, 0.0).sum(axis=1) / jnp.maximum(1, used.sum(axis=1))
