"""The yearly step gives the same stock whether it is mapped, scanned or solved for its resting point."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssbias.model.population.cohorts import per_recruit
from ssbias.model.population.dynamics import Dynamics, Year, during, every_year
from ssbias.model.population.fishing import FromCatch, Rates, Separable
from ssbias.model.population.recruitment import BevertonHolt, RandomWalkRecruits

pytestmark = pytest.mark.usefixtures("hasty_module")

AGES = np.arange(1.0, 5)
YEAR = Year(np.full(4, 0.3), AGES / 2, 0.4, {"alpha": 1.0, "beta": -5.0})
SELECTIVITY = np.array([[0.1, 0.4, 0.7, 0.2], [0.2, 0.1, 0.3, 0.0]])
WEIGHT = np.array([AGES, AGES / 3])


def run(dynamics, fishing, deviations):
    """From 100 fish at each age in a first year without fishing, which the result includes."""
    years, first = every_year(YEAR), jnp.full((4, 1), np.log(100))
    log_numbers, rates = dynamics.run(dynamics.initial(first, years.natural, years), years, fishing, deviations)
    return jnp.hstack([first, log_numbers]), jnp.hstack([years.natural, rates.total]), rates


def at(f):
    return Separable(jnp.log(jnp.stack([f, f])), jnp.log(SELECTIVITY[..., None]))


@pytest.mark.parametrize(
    "dynamics", [*(Dynamics(BevertonHolt(), age) for age in (0, 1, 3)), Dynamics(RandomWalkRecruits(), 0, False)]
)
def test_the_density_finds_the_deviations_that_were_simulated_and_the_catch_finds_the_f(dynamics):
    rng = np.random.default_rng(0)
    deviations, f = rng.normal(0, 0.3, (4, 6)), np.array([0.3, 0.0, 4.5, 0.01, 1.0, 0.5])

    @jax.jit
    def both_ways():
        log_numbers, total, rates = run(dynamics, at(f), deviations)
        recruits = dynamics.expected_recruits(log_numbers, total, every_year(YEAR))
        expected = jnp.vstack([recruits[1:], dynamics.survivors(log_numbers, total)[:, :-1]])
        catch = rates.catch(during(slice(1, None), log_numbers), WEIGHT[..., None])
        by_catch = run(dynamics, FromCatch(catch, *every_year((jnp.log(SELECTIVITY), WEIGHT)), limit=5.0), deviations)[
            2
        ]
        return log_numbers[:, 1:] - expected, by_catch.by_fleet

    found, by_fleet = both_ways()
    assert_allclose(found, deviations, atol=1e-12)
    assert_allclose(by_fleet, SELECTIVITY[..., None] * f, atol=1e-9)


@pytest.mark.parametrize("recruit_age", [0, 2])
def test_the_step_comes_to_rest_at_the_equilibrium(recruit_age):
    dynamics = Dynamics(BevertonHolt(), recruit_age)

    @jax.jit
    def both_ways():
        total = Rates.scaled(0.4, SELECTIVITY, YEAR.natural).total
        scanned = run(dynamics, at(jnp.full(200, 0.4)), jnp.zeros((4, 200)))[0][:, -1]
        return scanned, dynamics.equilibrium(per_recruit(total), total, YEAR)

    assert_allclose(*both_ways(), rtol=1e-10)
