import dataclasses

import jax
import numpy as np
import pytest

from ssbias.experiments.papers.methot_taylor_observations import best_log_q
from ssbias.experiments.papers.methot_taylor_penalty import Penalty
from ssbias.experiments.papers.methot_taylor_population import MAX_F, KnownCatch
from ssbias.experiments.papers.methot_taylor_stock import AGES, GROWTH, operating_model
from ssbias.model.observations.totals import Totals

BIOMASS, SELECTIVITY, NATURAL = np.array([5.0, 3, 2]), np.array([0.1, 0.6, 1]), np.full(3, 0.2)


def baranov(f):
    total = NATURAL + f * SELECTIVITY
    return (BIOMASS * f * SELECTIVITY / total * (1 - jax.numpy.exp(-total))).sum()


def solved(catch):
    fishing = KnownCatch(catch, BIOMASS).fishing({}, np.log(SELECTIVITY)[None])
    return dataclasses.replace(fishing, weight=BIOMASS[None]).f(NATURAL, lambda total: np.zeros(3))


def test_f_takes_the_catch_up_to_its_limit():
    f = np.array([0, 0.01, 0.3, 1, 2.9])
    assert jax.jit(jax.vmap(lambda f: solved(baranov(f))))(f) == pytest.approx(f, abs=1e-8)
    assert jax.jit(jax.value_and_grad(solved))(20.0) == (MAX_F, 0)


def test_f_has_the_three_derivatives_that_laplace_needs():
    def cube(f):
        return solved(baranov(f)) ** 3

    assert jax.jit(jax.grad(jax.grad(jax.grad(cube))))(0.7) == pytest.approx(6)


def test_growth_matches_the_papers_figures():
    assert GROWTH.mean_length(np.array([1, 12])) == pytest.approx([30, 70])
    assert GROWTH.length_sd(np.array([20.5])) == pytest.approx(9.40, abs=0.05)
    length, sd = GROWTH.mean_length(AGES[3:4]), GROWTH.length_sd(AGES[3:4])
    assert GROWTH.weight(AGES[3:4]) == pytest.approx(2e-6 * (length**3 + 3 * length * sd**2), rel=1e-3)
    assert (GROWTH.fecundity(AGES) / GROWTH.weight(AGES))[[0, -1]] == pytest.approx([0, 1], abs=0.02)


def test_age_readings_are_unbiased_and_lose_no_fish():
    ageing = np.asarray(operating_model("poor").observations[1].ageing)
    assert ageing.sum(axis=0) == pytest.approx(1)
    assert (AGES[1:] @ ageing)[5:14] == pytest.approx(AGES[5:14], abs=1e-4)


def test_steepness_is_the_share_of_r0_at_a_fifth_of_b0():
    numbers = dataclasses.replace(operating_model("poor").numbers, fecundity=BIOMASS[:, None], steepness=0.7)
    values, natural = {"unfished_recruitment": np.log(50.0)}, NATURAL[:, None]
    log_ssb = numbers.log_b0(values, natural) + np.log([1, 0.2])
    assert np.exp(numbers.curve.log_recruits(numbers.years(values, natural, {}).curve, log_ssb)) == pytest.approx(
        [50, 35]
    )


def test_catchability_is_the_weighted_mean_of_the_years_observed():
    totals = Totals(np.array([[1.0, 4, 9]]), np.array([[True, True, False]]), np.log([[1, 2, 1.0]]), 1.0, 0.0, ())
    assert best_log_q(totals, {}, np.zeros((1, 1, 3))) == pytest.approx((1 + 4 / 4) / (1 + 1 / 4))


def test_the_penalty_is_equation_13():
    r, b = np.array([0.5, -0.2, 0.9]), np.array([0, 0.5, 1])
    penalty = Penalty(b, 0.1, True)
    wide, unit = ({"deviation": r, "sigma_rec": np.log(sigma)} for sigma in (2.0, 1.0))
    assert penalty.nll(wide) - penalty.nll(unit) == pytest.approx(0.1 * np.sum(r**2 / 8 + b * np.log(2) - r**2 / 2))
    assert penalty.corrected(wide) == pytest.approx(r - r.mean() - 2 * b)
    assert Penalty(b, 1.0, False).corrected(wide) == pytest.approx(r - 2 * b)
