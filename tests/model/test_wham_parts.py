"""Chosen bounds, chosen deviations, a random first year, and covariates' errors and polynomials, against formulas."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import ssbias
from ssbias.engine.compilation import compiled
from ssbias.model.parameters.links import Bounds, Logit
from ssbias.model.population.selectivity_forms import FORMS, Logistic
from ssbias.model.processes.polynomials import orthonormal
from tests.stocks import AGES, M, changed, covariate_file, logistic, small_stock, with_series

pytestmark = pytest.mark.usefixtures("hasty_module")

STOCK = small_stock(years=8)


class Point:
    """A model at scattered values, which are looked up by name on the scales of estimation."""

    def __init__(self, options):
        self.model = ssbias.read(STOCK, options=options)
        self.joint, self.catalogue = self.model.joint, self.model.catalogue
        self.elements = self.catalogue.start + np.random.default_rng(0).normal(0, 0.4, len(self.catalogue.start))
        self.values = self.joint.layout.unpack(*self.model.split(self.elements))

    def __getitem__(self, name):
        return self.elements[self.catalogue.find(name)].squeeze()

    def of(self, function):
        return jax.device_get(jax.jit(function)(self.joint, self.values))


def test_bounds_set_the_scale_on_which_deviations_act():
    curve = {"lower": [-2, 0.2], "upper": [7, 3], "random": "iid", "deviations": [1]}
    by_age = {"form": "age-specific", "lower": [0, 0.1, 0.1, 0.1, 0], "upper": 2, "random": "2dar1"}
    by_age |= {"initial": [0, 1, 1, 1, 1], "fixed": [1, 5], "deviations": [4, [2, 3]]}
    at = Point({"selectivity": [curve, by_age], "catchability": [{"lower": 0.05, "upper": 0.6, "random": "iid"}]})
    population = at.of(lambda joint, values: joint.population(values))
    fleet, index = np.exp(population.rates.log_selectivity)

    a50 = -2 + 9 * expit(at["selectivity[a50]"] + at["selectivity_deviation[block 1]"])
    assert_allclose(fleet.T, [logistic(each, 0.2 + 2.8 * expit(at["selectivity[k]"])) for each in a50])
    deviations = at["selectivity_deviation[block 2]"].reshape(2, -1)[[1, 1, 0]]
    assert_allclose(index[1:4], 0.1 + 1.9 * expit(at["selectivity[block 2]"][:, None] + deviations))
    assert_allclose(index[[0, 4]].T, [[0, 1]] * 8, atol=1e-200)
    assert_allclose(np.exp(population.log_q[0]), 0.05 + 0.55 * expit(at["q"] + at["q_deviation"]))
    assert_allclose(at.catalogue.natural(at.elements)[at.catalogue.find("q")], 0.05 + 0.55 * expit(at["q"]))
    medians = at.catalogue.with_weak_priors(at.elements, {})[0]
    assert_allclose(medians[at.catalogue.find("selectivity")], 0, atol=1e-12)


def test_a_users_form_takes_bounds_within_its_own(monkeypatch):
    class Halved(Logistic):
        def log_curve(self, logits, ages):
            return super().log_curve(logits, ages) / 2

    logits, bounds = np.array([[0.3], [-1.0]]), Bounds((Logit(1, 5), Logit(0, 2)))
    expected = logistic(1 + 4 * expit(0.3), 2 * expit(-1)) ** 0.5
    assert_allclose(np.exp(jax.jit(lambda x: Halved().log_curve_within(x, bounds, 5))(logits)[:, 0]), expected)
    monkeypatch.setitem(FORMS, "halved", Halved())
    with pytest.raises(ssbias.InputError, match="needs the bounds of a50 between 0 and 5"):
        ssbias.read(STOCK, options={"selectivity": [{"block": 1, "form": "halved", "upper": 9}]})


def test_as_given_keeps_unseen_ages_and_separate_means():
    stock = with_series(STOCK, 1, composition=changed(STOCK.indices[0].composition, np.s_[:, 4], 0))
    for as_given, count in ((False, 1), (True, 5)):
        table = {"block": 2, "form": "age-specific", "random": "ar1", "as_given": as_given}
        assert (
            ssbias.read(stock, options={"selectivity": [table]}).catalogue.find("selectivity[block 2]").sum() == count
        )


@pytest.mark.parametrize(("kind", "rows"), [("2dar1", [0, 1, 1]), ("ar1_y", [0, 0, 0])])
def test_only_the_chosen_ages_of_m_deviate(kind, rows):
    at = Point({"mortality": {"random": kind, "deviations": [1, [2, 3]]}})
    deviations = np.log(np.exp(at.of(lambda joint, values: joint.mortality.log_rate(values))) / M)
    assert_allclose(deviations[:3], at["mortality_deviation"].reshape(-1, 8)[rows])
    assert_allclose(deviations[3:], 0, atol=1e-15)


@pytest.mark.parametrize(("groups", "tied"), [([1, 1, 2, 2, 1], "sigma_naa[ages 2 5]"), ([3] * 5, "sigma_naa")])
def test_older_ages_can_share_the_recruits_sigma(groups, tied):
    catalogue = ssbias.read(STOCK, options={"numbers.sigma_groups": groups}).catalogue
    assert catalogue.labels[catalogue.is_tied].tolist() == ["sigma_rec", tied]


def test_a_random_first_year_is_an_ar1_over_ages():
    at = Point({"numbers.first_year": "ar1"})
    rho, (process,) = np.tanh(at["rho_age_first_year"] / 2), at.joint.first_year
    covariance = np.exp(2 * at["sigma_first_year"]) / (1 - rho**2) * rho ** np.abs(AGES[:, None] - AGES)
    normal = stats.multivariate_normal(np.full(5, at["mean_first_year"]), covariance)
    nll = at.of(lambda joint, values: joint.process_nll(values)["first year"])
    assert_allclose(nll, -normal.logpdf(at["first_year_numbers"]))
    assert at.catalogue.is_state[at.catalogue.find("first_year_numbers")].all()
    keys = jax.random.split(jax.random.key(0), 100_000)
    draws = compiled(jax.vmap(lambda key: process.draw(key, at.values)["first_year_numbers"]))(keys)
    assert_allclose(
        [np.mean(draws, axis=0), *np.cov(draws.T)], [normal.mean, *covariance], atol=0.02 * covariance.max()
    )


@pytest.mark.parametrize("error", ["yearly", "random"])
def test_a_covariates_error_can_vary_by_year(error, tmp_path):
    table = {"file": covariate_file(tmp_path, range(2000, 2008)), "unused": [2003], "span": [1998, 2007]}
    at = Point({"covariate": [table | {"error": error}]})
    observed, used = np.delete(at.model.covariates[0].values, 3), [2, 3, 4, 6, 7, 8, 9]
    log_se = at["error"] if error == "yearly" else at["error"] + at["error_deviation"][used]
    parts = at.of(lambda joint, values: joint.process_nll(values) | joint.observation_nll(values))
    expected = -stats.norm.logpdf(observed, at["latent"][used], np.exp(log_se)).sum()
    assert_allclose(parts["covariate 1 observations"].sum(), expected)
    if error == "random":
        expected = -stats.norm.logpdf(at["error_deviation"], 0, np.exp(at["sigma_error"])).sum()
        assert_allclose(parts["covariate error"], expected)


def test_orthonormal_polynomials_are_those_of_a_qr_factorisation_and_go_on_beyond_it():
    series = np.random.default_rng(0).normal(3, 2, 15)
    powers = np.vander(series, 5, increasing=True)
    triangle = np.linalg.qr(powers[:12], mode="r")
    expected = powers @ np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    assert_allclose(jax.jit(lambda x: orthonormal(x, 4, 12))(series), expected.T[1:], atol=1e-10)


def test_whams_misaligned_zeros_are_named_and_other_measures_have_no_common_aic():
    stock = with_series(STOCK, 1, composition=changed(STOCK.indices[0].composition, np.s_[:3, 1], 0))
    model = ssbias.read(stock, options={"composition.likelihood": "logistic-normal-01-infl"})
    assert "MISALIGNS 3 compositions of index 1. Use logistic-normal-zeros," in model.notes[-1]
    first, second = (model.with_options({"composition.likelihood": name}) for name in ("multinomial", "mvtweedie"))
    assert first.joint.observations[1].basis() != second.joint.observations[1].basis()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selectivity": [{"block": 1, "lower": [0]}]}, "`lower` has 1 values, but there are 2"),
        ({"selectivity": [{"block": 1, "lower": 3, "upper": 2}]}, "must be below its upper one"),
        ({"selectivity": [{"block": 1, "lower": -1}]}, "lower bound of k cannot be negative"),
        ({"selectivity": [{"block": 1, "upper": 1, "initial": [2, 1]}]}, "must lie between 0 and 1"),
        ({"selectivity": [{"block": 1, "random": "iid", "deviations": [1, 3]}]}, "`deviations` names 3, but"),
        ({"mortality": {"random": "iid", "deviations": [1, [1, 2]]}}, "mortality.deviations names 1 twice"),
        ({"catchability": [{"lower": 2, "upper": 1}]}, "lower, 2, must be below upper, 1"),
        ({"catchability": [{"upper": 1, "prior": {"median": 2, "sd": 1}}]}, "lies between 0 and 1"),
    ],
)
def test_a_bad_choice_is_named(options, message):
    with pytest.raises(ssbias.InputError, match=re.escape(message)):
        ssbias.read(STOCK, options=options)
