import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ssbias.assessment.diagnostics.predictive import off_mode, quantile_residual
from ssbias.assessment.diagnostics.residuals import Residuals, residuals_at
from ssbias.model.observations.composition_likelihoods import LIKELIHOODS
from ssbias.model.observations.conditionals import BETA, BETA_BINOMIAL, BINOMIAL, NORMAL, cell_nll
from tests.assessment.simulated import model_of, simulate
from tests.stocks import placeholder_stock

NAMES = [name for name, likelihood in LIKELIHOODS.items() if likelihood.family]
LABELS = ["fleet 1", *(f"index {number}" for number in range(1, len(NAMES)))]


@pytest.fixture(scope="module")
def model():
    """A series for each composition likelihood."""
    options = {
        "numbers": {"random": "rec"},
        "composition": {"fleets": NAMES[:1], "indices": NAMES[1:]},
        "bias_correction": {"process": True, "observation": True},
    }
    return model_of(placeholder_stock(len(NAMES) - 1, gaps=True), options)


@pytest.fixture(scope="module")
def simulated(model):
    rng = np.random.default_rng(0)
    replicates = (residuals_at(model, *simulate(model, number), rng, False) for number in range(5))
    return pd.concat([replicate.values for replicate in replicates]).dropna(subset="residual")


def assert_standard_normal(residuals):
    """At the 0.1% level, since there are about forty such tests."""
    limit = 3.3 / np.sqrt(len(residuals))
    assert abs(residuals.mean()) < limit
    assert abs(residuals.std() - 1) < limit / np.sqrt(2)
    assert abs(residuals.autocorr()) < limit
    assert stats.kstest(residuals, "norm").pvalue > 0.001


def test_residuals_of_simulated_totals_are_standard_normal(simulated):
    assert_standard_normal(simulated.query("kind == 'total'")["residual"])


@pytest.mark.parametrize("label", LABELS, ids=NAMES)
def test_residuals_of_simulated_compositions_are_standard_normal(simulated, label):
    assert_standard_normal(simulated[(simulated["kind"] == "composition") & (simulated["series"] == label)]["residual"])


def test_conditionals_multiply_to_each_likelihood(model):
    joint, truth = simulate(model, 0)
    splits = [each.split() for each in joint.observations]

    @jax.jit
    def gaps(fixed, random):
        values = joint.layout.unpack(fixed, random)
        log_at_age = joint.log_at_age(joint.population(values))
        return [
            each.nll(values, log_at_age).sum()
            - (free * cell_nll(each.family, part, jnp.asarray(own * (each.family != NORMAL)), jnp.asarray(older))).sum()
            for each, (free, own, older) in zip(joint.observations, splits, strict=True)
            for part in [each.conditional(values, log_at_age)]
        ]

    moved = truth + np.random.default_rng(0).normal(0, 0.3, len(truth))
    np.testing.assert_allclose(gaps(*model.split(moved)), gaps(*model.split(truth)), atol=1e-7)


@pytest.mark.parametrize("z", [-30.0, -1.5, 0.0, 1e-4, 2.0])
def test_a_normal_density_gives_back_its_z(z):
    sd = 0.3
    assert off_mode(-stats.norm.logpdf(z * sd, scale=sd), z / sd) == pytest.approx(z)


@pytest.mark.parametrize(
    ("family", "own", "older", "below"),
    [
        (BINOMIAL, 7, 13, stats.binom.cdf(7, 20, 0.25)),
        (BETA_BINOMIAL, 7, 13, stats.betabinom.cdf(7, 20, 2, 6)),
        (BETA, np.log(0.7), np.log(0.3), stats.beta.cdf(0.7, 2, 6)),
    ],
)
def test_known_weights_give_the_plain_quantile(family, own, older, below):
    found = quantile_residual(family, np.log([2.0, 6.0]), np.zeros((2, 2)), own, older, uniform=1.0)
    assert found == pytest.approx(stats.norm.ppf(below))


def test_the_verdict_names_a_series_whose_residuals_are_too_wide(simulated):
    assert "No series departs" in Residuals(simulated).verdict
    chosen = (simulated["kind"] == "total") & (simulated["series"] == "index 2")
    widened = simulated.assign(residual=simulated["residual"] * np.where(chosen, 1.5, 1))
    assert "normal: index 2 totals (" in Residuals(widened).verdict
