"""The population and its observations against plain loops, and the awkward cases that real stocks have."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssbias
from ssbias.data.tidy.writer import stock_to_frame
from ssbias.engine.compilation import compiled
from ssbias.model.joint import Joint
from ssbias.model.quantities import deviations, status, tables
from tests.stocks import MATURITY, WEIGHT, M, changed, covariate_file, logistic, small_stock, with_series

pytestmark = pytest.mark.usefixtures("hasty_module")

STOCK = small_stock(years=8)


def evaluate(function, model, settings=None):
    """At the declared starting values, with `settings` on the natural scale."""
    values = model.catalogue.start.copy()
    for name, value in ({"f": 0.3, "q": 0.2} | (settings or {})).items():
        chosen = model.catalogue.find(name)
        values[chosen] = model.catalogue.links[chosen.argmax()].linked(value)
    return jax.device_get(compiled(function)(model.joint, *model.split(values)))


def observation_nll(joint, fixed, random):
    return joint.observation_nll(joint.layout.unpack(fixed, random))


def test_cohorts_equal_a_loop_over_years():
    rng = np.random.default_rng(0)
    first, recruits, f = rng.uniform(50, 900, 5), rng.uniform(50, 900, 7), rng.uniform(0.1, 2, 8)
    model = ssbias.read(STOCK, options={"numbers.random": "rec"})
    settings = {"first_year_numbers": first, "numbers": recruits, "f": f}
    total, numbers = M + np.outer(f, logistic(2, 0.6)), [first]
    for recruit, mortality in zip(recruits, total, strict=False):
        left = numbers[-1] * np.exp(-mortality)
        numbers.append(np.array([recruit, *left[:-2], left[-2] + left[-1]]))
    assert_allclose(evaluate(tables, model, settings)["numbers"].T, numbers, rtol=1e-12)
    state = evaluate(status, model, settings)
    assert_allclose(np.exp(state["log_ssb"]), (numbers * np.exp(-0.3 * total)) @ (WEIGHT * MATURITY), rtol=1e-12)
    assert_allclose(np.exp(state["log_fbar"]), (total - M)[:, 2:].mean(axis=1), rtol=1e-12)


def test_an_equilibrium_start_with_no_selectivity_at_the_oldest_age():
    dome = {"block": 1, "form": "age-specific", "initial": [0.2, 1, 1, 0.5, 0], "fixed": [1, 2, 3, 4, 5]}
    model = ssbias.read(STOCK, options={"numbers.first_year": "equilibrium", "selectivity": [dome]})
    numbers = evaluate(tables, model, {"first_year_recruits": 100, "first_year_f": 0.4})["numbers"][:, 0]
    survival = np.exp(-M - 0.4 * np.array(dome["initial"]))
    assert_allclose(numbers, 100 * np.append(1, np.cumprod(survival[:-1])) / [1, 1, 1, 1, 1 - np.exp(-M)], rtol=1e-12)


@pytest.mark.parametrize("in_weight", [False, True])
@pytest.mark.parametrize("timing", [0.0, 0.75, None])
def test_index_timing_and_units(timing, in_weight):
    stock = with_series(STOCK, 1, timing=timing, total_in_weight=in_weight)
    total = M + 0.3 * logistic(2, 0.6)
    survival = (1 - np.exp(-total)) / total if timing is None else np.exp(-timing * total)
    expected = (0.2 * logistic(2, 0.6) * survival * (WEIGHT if in_weight else 1)).sum()
    assert_allclose(evaluate(tables, ssbias.read(stock))["predicted_total"][1], expected, rtol=1e-12)


def test_timing_may_differ_by_year():
    timing = np.linspace(0, 1, len(STOCK.years))
    stock = ssbias.read_stock(stock_to_frame(with_series(STOCK, 1, timing=timing)), first_year=STOCK.first_year + 1)
    model = ssbias.read(stock)
    expected = 0.2 * np.exp(-np.outer(timing[1:], M + 0.3 * logistic(2, 0.6))) @ logistic(2, 0.6)
    assert_allclose(evaluate(tables, model)["predicted_total"][1], expected, rtol=1e-12)


def test_a_composition_in_weight_says_what_the_same_one_in_numbers_does():
    weighed = with_series(STOCK, 1, composition=STOCK.indices[0].composition * WEIGHT, composition_in_weight=True)

    def gradient(joint, fixed, random):
        return jax.grad(lambda u: observation_nll(joint, fixed, u)["logistic-normal-miss0"].sum())(random)

    assert_allclose(*(evaluate(gradient, ssbias.read(stock)) for stock in (STOCK, weighed)), atol=1e-10)


@pytest.mark.parametrize("corrected", [False, True])
def test_totals_are_lognormal_with_an_estimated_multiplier(corrected):
    model = ssbias.read(
        STOCK, options={"bias_correction.observation": corrected, "observation.estimate_error": "survey"}
    )
    sd = np.sqrt(np.log1p(np.square([[0.05], [0.1]]))) * [[1], [2.5]]
    median = evaluate(tables, model)["predicted_total"] * np.exp(-corrected * sd**2 / 2)
    expected = -stats.norm.logpdf(np.log([series.total for series in STOCK.series]), np.log(median), sd)
    assert_allclose(evaluate(observation_nll, model, {"error_multiplier": 2.5})["totals"], expected, rtol=1e-12)


def test_missing_observations_drop_out_and_leave_the_rest():
    fleet, index = STOCK.series
    stock = with_series(
        STOCK, 0, total=changed(fleet.total, 2, np.nan), composition=changed(fleet.composition, (3, slice(1, None)), 0)
    )
    stock = with_series(
        stock, 1, total=changed(index.total, [0, 5], np.nan), sample_size=changed(index.sample_size, 5, 0)
    )
    whole, gappy = (evaluate(observation_nll, ssbias.read(each)) for each in (STOCK, stock))
    assert_allclose(gappy["totals"], changed(whole["totals"], ([0, 1, 1], [2, 0, 5]), 0))
    assert_allclose(gappy["logistic-normal-miss0"], changed(whole["logistic-normal-miss0"], ([0, 1], [3, 5]), 0))


def test_a_survey_without_compositions_has_no_dispersion_and_keeps_its_selectivity():
    stock = with_series(STOCK, 1, composition=np.zeros((8, 5)))
    model = ssbias.read(
        stock, options={"selectivity": [{"block": 2, "form": "age-specific", "initial": [0.2, 0.5, 1, 1, 1]}]}
    )
    assert not [label for label in model.catalogue.labels if "block 2" in label or "sigma[index" in label]
    assert "held at its starting values" in model.notes[0]
    assert_allclose(evaluate(tables, model)["selectivity"][1, :, 0], [0.2, 0.5, 1, 1, 1])


def test_an_age_never_seen_is_fixed_at_zero():
    stock = with_series(STOCK, 1, composition=changed(STOCK.indices[0].composition, (slice(None), 0), 0))
    model = ssbias.read(stock, options={"selectivity": [{"block": 2, "form": "age-specific", "fixed": [3]}]})
    assert_allclose(evaluate(tables, model)["selectivity"][1, :, 0], [0, 0.5, 0.5, 0.5, 0.5])


def test_shared_selectivity_parameters_are_one():
    blocks = [{"shared": {"slope": [2]}}, {"form": "decreasing-logistic", "shared": {"slope": [2]}}]
    model = ssbias.read(STOCK, options={"selectivity": blocks})
    assert model.catalogue.find("selectivity").sum() == 3
    selectivity = evaluate(tables, model, {"selectivity[slope]": 0.9, "selectivity[a50]": 3})["selectivity"][:, :, 0]
    assert_allclose(selectivity, [logistic(3, 0.9), logistic(3, 0.9)[::-1]], rtol=1e-12)


def test_each_series_may_have_its_own_likelihood():
    mixed = evaluate(observation_nll, ssbias.read(STOCK, options={"composition.indices": ["multinomial"]}))
    for position, name in enumerate(["logistic-normal-miss0", "multinomial"]):
        alone = evaluate(observation_nll, ssbias.read(STOCK, options={"composition.likelihood": name}))
        assert_allclose(mixed[name][0], alone[name][position])


def test_sigmas_by_age_group():
    model = ssbias.read(STOCK, options={"numbers.sigma_groups": [1, 2, 2, 3, 3]})
    settings = {"sigma_rec": 0.9, "sigma_naa[ages 2-3]": 0.2, "sigma_naa[ages 4-5]": 0.4}
    assert_allclose(evaluate(deviations, model, settings)["marginal_sd"][:, 0], [0.9, 0.2, 0.2, 0.4, 0.4])


@pytest.mark.parametrize("first_age", [0, 1, 2])
def test_recruits_come_from_the_spawners_of_their_birth_year(first_age):
    stock = dataclasses.replace(STOCK, first_age=first_age, fbar_ages=(3, 4))
    model = ssbias.read(stock, options={"recruitment.curve": "beverton-holt"})
    settings = {"numbers": np.random.default_rng(0).uniform(1, 9, 35), "alpha": 2, "beta": 0.1}
    state = evaluate(status, model, settings)
    ssb = np.exp(state["log_ssb"])[np.maximum(0, np.arange(1, 8) - first_age)]
    expected = state["log_recruitment"][1:] - np.log(2 * ssb / (1 + 0.1 * ssb))
    assert_allclose(evaluate(deviations, model, settings)["deviation"][0], expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("options", "settings", "expected"),
    [
        ({"estimate": "constant"}, {"mortality": 0.35}, [0.35] * 5),
        ({"estimate": "age-groups", "groups": [1, 2, 2, 2, 2]}, {"mortality": [0.5, 0.1]}, [0.5, 0.1, 0.1, 0.1, 0.1]),
        ({"estimate": "weight"}, {"mortality": 0.3, "mortality_exponent": 0.4}, 0.3 * WEIGHT**-0.4),
        ({"random": "ar1_a"}, {"mortality_deviation": np.log([1, 2, 3, 2, 1])}, M * np.array([1, 2, 3, 2, 1])),
    ],
)
def test_natural_mortality(options, settings, expected):
    model = ssbias.read(STOCK, options={"mortality": options})
    assert_allclose(evaluate(tables, model, settings)["natural_mortality"][:, 3], expected, rtol=1e-12)


def test_a_covariate_acts_with_its_lag_ages_and_powers(tmp_path):
    effects = [{"on": "mortality", "lag": 2, "order": 2, "ages": [1]}, {"on": "catchability"}]
    model = ssbias.read(
        STOCK, options={"covariate": [{"file": covariate_file(tmp_path, range(1998, 2008)), "effects": effects}]}
    )
    x = model.covariates[0].values
    result = evaluate(tables, model, {"effect": [0.3, -0.1, 0.5]})
    assert_allclose(result["natural_mortality"][0], M * np.exp(0.3 * x[:8] - 0.1 * (x[:8] - x.mean()) ** 2), rtol=1e-12)
    assert_allclose(result["natural_mortality"][1:], M)
    assert_allclose(result["catchability"][0], 1000 / (1 + 999.8 / 0.2 * np.exp(-0.5 * x[2:])), rtol=1e-10)


@pytest.mark.parametrize("corrected", [False, True])
def test_each_lognormal_process_has_its_own_switch(corrected):
    options = {"mortality.random": "iid", "catchability": [{"random": "iid"}], "bias_correction.mortality": corrected}
    model = ssbias.read(STOCK, options=options | {"bias_correction.catchability": not corrected})

    def drawn(joint, fixed, random):
        keys = jax.random.split(jax.random.key(0), 4000)
        values = jax.vmap(Joint.draw_process, (None, 0, None))(joint, keys, joint.layout.unpack(fixed, random))
        return values["mortality_deviation"].mean(), values["q_deviation[index 1]"].mean()

    means = evaluate(drawn, model, {"sigma_mortality": 0.6, "sigma_q": 0.6})
    assert_allclose(means, [-0.18 * corrected, -0.18 * (not corrected)], atol=0.015)
