"""Each density against SciPy, and each simulator against its density."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from ssbias.engine.compilation import compiled
from ssbias.engine.tweedie import draw_log_tweedie, tweedie_log_density
from ssbias.model.observations.composition_likelihoods import LIKELIHOODS, Samples
from ssbias.model.observations.compositions import Compositions
from ssbias.model.population.recruitment import CURVES
from ssbias.model.population.selectivity_forms import FORMS
from ssbias.model.processes.field import Field
from ssbias.model.processes.process import PROCESSES

pytestmark = pytest.mark.usefixtures("hasty_module")

COUNTS = np.array([0, 12, 0, 20, 5, 3, 0])
N = COUNTS.sum()
P = np.array([0.05, 0.25, 0.1, 0.3, 0.15, 0.1, 0.05])
SEEN = COUNTS > 0
OBSERVED = COUNTS[SEEN] / N
DROPPED = P[SEEN] / P[SEEN].sum()
POOLED = np.array([0.3, 0.4, 0.15, 0.15])
DISPERSION = {"phi": 17.0, "sigma": 2.5, "rho": 0.6, "p50": 0.04, "slope": 1.5, "size": 20.0, "power": 1.4}


def logistic_normal(p, rho):
    ages = np.flatnonzero(SEEN)[:-1]
    covariance = 2.5**2 / N * rho ** np.abs(ages[:, None] - ages)
    ratios = stats.multivariate_normal(np.log(p[:-1] / p[-1]), covariance)
    return ratios.logpdf(np.log(OBSERVED[:-1] / OBSERVED[-1])) - np.log(OBSERVED).sum()


def zero_inflated(p, chance_of_zero, seen):
    ratios = stats.norm(np.log(p[seen][:-1] / p[seen][-1]), 2.5).logpdf(np.log(OBSERVED[:-1] / OBSERVED[-1]))
    return stats.bernoulli.logpmf(~seen, chance_of_zero(p)).sum() + ratios.sum() - np.log(OBSERVED).sum()


def by_logit(p):
    return special.expit(-1.5 * (special.logit(p) - special.logit(0.04)))


def by_sample(p):
    return stats.binom.pmf(0, 20, p)


def tweedie(y, mean, phi, power):
    """A Poisson mixture of gammas, summed in full."""
    rate, count = mean ** (2 - power) / (phi * (2 - power)), np.arange(1, 60_000)
    gamma = stats.gamma(count * (2 - power) / (power - 1), scale=phi * (power - 1) * mean ** (power - 1))
    return special.logsumexp(stats.poisson.logpmf(count, rate) + gamma.logpdf(y)) if y else -rate


EXPECTED = {
    "multinomial": stats.multinomial.logpmf(COUNTS, N, P),
    "dir-mult": stats.dirichlet_multinomial.logpmf(COUNTS, 17 * P, N),
    "dir-mult-linear": stats.dirichlet_multinomial.logpmf(COUNTS, 17 * N * P, N),
    "dirichlet-miss0": stats.dirichlet.logpdf(OBSERVED, 17 * DROPPED),
    "dirichlet-pool0": stats.dirichlet.logpdf(OBSERVED, 17 * POOLED),
    "logistic-normal-miss0": logistic_normal(DROPPED, 0.0),
    "logistic-normal-pool0": logistic_normal(POOLED, 0.0),
    "logistic-normal-ar1-miss0": logistic_normal(DROPPED, 0.6),
    "logistic-normal-zeros": zero_inflated(P, by_logit, SEEN),
    "logistic-normal-zeros-2par": zero_inflated(P, by_sample, SEEN),
    "logistic-normal-01-infl": zero_inflated(P[:4], by_logit, SEEN[SEEN]),
    "logistic-normal-01-infl-2par": zero_inflated(P[:4], by_sample, SEEN[SEEN]),
    "mvtweedie": sum(tweedie(y, N * p, 17, 1.4) for y, p in zip(COUNTS, P, strict=True)),
}


def group(name, years):
    """The same sample in every year but the last, which has none."""
    likelihood = LIKELIHOODS[name]
    present = np.outer(SEEN | likelihood.counts_zeros, np.arange(years) < years - 1)[None]
    samples = Samples.of(np.tile(COUNTS[:, None] / N, (1, 1, years)), present, np.full((1, years), float(N)))
    values = {f"{name} {key}": each.link.linked([DISPERSION[key]]) for key, each in likelihood.dispersion().items()}
    return (
        Compositions(name, LIKELIHOODS[name], (0,), samples, np.zeros(present.shape)),
        values,
        np.tile(np.log(55 * P)[:, None], (1, 1, years)),
    )


@pytest.mark.parametrize("name", EXPECTED)
def test_composition_likelihoods_equal_scipy(name):
    compositions, values, predicted = group(name, 2)
    assert_allclose(compiled(Compositions.nll)(compositions, values, predicted)[0], [-EXPECTED[name], 0], rtol=1e-11)


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "mvtweedie" and "infl" not in name])
def test_composition_draws_have_zero_mean_score(name):
    """The score has mean zero only if the draws come from the density. That of WHAM's zero-inflated pair does not
    integrate to 1, and the Tweedie's is one of counts, which a composition rescales."""
    compositions, values, predicted = group(name, 20_000)

    @compiled
    def scores(compositions, predicted):
        drawn = compositions.draw(jax.random.key(0), values, predicted)
        by_age = jax.grad(lambda moved: drawn.nll(values, moved).sum())(predicted)[0]
        by_dispersion = jax.jacfwd(drawn.nll)(values, predicted) if values else {}
        return [*by_age, *(each[0, :, 0] for each in by_dispersion.values())]

    score = np.array(scores(compositions, predicted))
    assert (np.abs(score.mean(axis=1)) <= 4 * score.std(axis=1) / np.sqrt(score.shape[1])).all()


def test_the_tweedie_series_holds_from_one_term_to_thousands():
    grid = np.array(list(itertools.product([1e-3, 0.7, 30, 400], [0.02, 0.6, 5, 200], [1.005, 1.3, 1.7, 1.995])))
    y, phi, power = grid.T
    expected = [tweedie(amount, 1.1 * amount, *others) for amount, *others in grid]
    assert_allclose(compiled(tweedie_log_density)(np.log(y), np.log(1.1 * y), phi, power), expected, 1e-9, 1e-8)


@pytest.mark.slow
def test_the_tweedie_density_has_three_true_derivatives():
    """Along a line on which the window of terms slides and widens."""

    def along(t):
        return tweedie_log_density(np.log(9.0), 2 + t / 9, jax.numpy.exp(-t), 1.5 + t / 20)

    functions, at = [along], np.linspace(-2, 6, 41)
    for _ in range(3):
        functions.append(jax.jacfwd(functions[-1]))
    each = compiled(jax.vmap(lambda t: jax.numpy.stack([function(t) for function in functions])))
    differences = (each(at + 1e-3) - each(at - 1e-3)) / 2e-3
    assert_allclose(each(at)[:, 1:], differences[:, :-1], rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_tweedie_draws_have_its_zeros_mean_and_variance():
    draws = np.exp(compiled(draw_log_tweedie)(jax.random.key(0), np.full(200_000, np.log(2.0)), 1.5, 1.4))
    expected = [np.exp(tweedie(0, 2.0, 1.5, 1.4)), 2.0, 1.5 * 2**1.4]
    assert_allclose([np.mean(draws == 0), draws.mean(), draws.var()], expected, rtol=0.02)


FIELD = Field.of(PROCESSES["2dar1"], ("first", "rest", "rest"))
VALUES = {"first": np.log(0.9), "rest": np.log(0.3), "rho_year": 2 * np.arctanh(0.6), "rho_age": 2 * np.arctanh(-0.4)}


def field_moments(field, years, bias):
    rho_year, rho_age = 0.6 * field.process.by_year, -0.4 * field.process.by_row
    sd = np.array([0.9, 0.3, 0.3]) / np.sqrt((1 - rho_year**2) * (1 - rho_age**2))
    by_age, by_year = (
        rho ** np.abs(np.subtract.outer(range(n), range(n))) for rho, n in ((rho_age, 3), (rho_year, years))
    )
    return np.broadcast_to(-bias * sd[:, None] ** 2 / 2, (3, years)).ravel(), np.kron(
        np.outer(sd, sd) * by_age, by_year
    )


@pytest.mark.parametrize("process", ["iid", "ar1_y", "ar1_a", "2dar1"])
def test_a_field_is_the_multivariate_normal_with_a_ramped_mean(process):
    field, ramp = Field.of(PROCESSES[process], FIELD.sigmas), np.array([0, 0.3, 1, 0.5])
    deviations = np.random.default_rng(0).normal(size=(3, 4))
    expected = -stats.multivariate_normal(*field_moments(field, 4, ramp)).logpdf(deviations.ravel())
    assert_allclose(compiled(field.nll)(deviations, VALUES, ramp), expected, rtol=1e-12)


def test_corrected_draws_of_a_field_have_mean_one_and_its_covariance():
    keys = jax.random.split(jax.random.key(0), 200_000)
    draws = np.reshape(compiled(jax.vmap(lambda key: FIELD.draw(key, 4, VALUES, 1.0)))(keys), (len(keys), -1))
    assert_allclose(np.exp(draws).mean(axis=0), 1, atol=0.02)
    assert_allclose(np.cov(draws.T), field_moments(FIELD, 4, 1)[1], atol=0.02)


def rise(a50, k):
    return 1 / (1 + np.exp(-(np.arange(1, 7) - a50) / k))


@pytest.mark.parametrize(
    ("form", "parameters", "expected"),
    [
        ("age-specific", [0, 0.2, 1, 1, 0.5, 0], [0, 0.2, 1, 1, 0.5, 0]),
        ("logistic", [4.0, 1.5], rise(4, 1.5) / rise(4, 1.5)[-1]),
        ("decreasing-logistic-wham", [2.0, 1.5], np.append(1, 1 - rise(2, 1.5)[1:])),
        ("decreasing-logistic", [2.0, 1.5], (1 - rise(2, 1.5)) / (1 - rise(2, 1.5))[0]),
        ("double-logistic", [2.0, 0.5, 5.0, 1.0], rise(2, 0.5) * (1 - rise(5, 1))),
    ],
)
def test_selectivity_forms(form, parameters, expected):
    logits = FORMS[form].link(6).linked(parameters)[:, None]
    assert_allclose(np.exp(FORMS[form].log_curve(logits, 6))[:, 0], expected, atol=1e-13)


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ("beverton-holt", lambda ssb: 3 * ssb / (1 + 0.01 * ssb)),
        ("ricker", lambda ssb: 3 * ssb * np.exp(-0.01 * ssb)),
        ("hockey-stick", lambda ssb: 3 * np.minimum(ssb, 100)),
    ],
)
def test_stock_recruit_curves(curve, expected):
    ssb = np.array([1.0, 20.0, 500.0])
    recruits = np.exp(CURVES[curve].log_recruits({"alpha": np.log(3), "beta": np.log(0.01)}, np.log(ssb)))
    assert_allclose(recruits, expected(ssb), rtol=1e-7)
