import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from jax.scipy.stats import norm

from ssbias.engine.nuts import Chains, OrbitSampler, Sampler, StepSizeSampler
from ssbias.engine.optimise import minimise
from ssbias.engine.sparsity import BORDER
from ssbias.engine.uncertainty import examine
from ssbias.engine.warping import warp
from ssbias.engine.whitening import Whitened, whiten
from ssbias.inference.diagnostics import Mixing, arviz, diagnose
from ssbias.inference.schedule import Attempt, Schedule
from tests.engine.problems import Plain, task_of

LOG_SD_PRIOR = 0.35  # twice this lets chains into the neck of the funnel, where most seeds diverge now and then
ERRORS = np.linspace(0.5, 2.0, 12)
OBSERVED = 1 + np.random.default_rng(0).normal(0, np.hypot(1, ERRORS))


def hierarchical(fixed, effects):
    prior = norm.logpdf(fixed, 0, np.array([3, LOG_SD_PRIOR])).sum()
    process = norm.logpdf(effects, fixed[0], jnp.exp(fixed[1])).sum()
    return -prior - process - norm.logpdf(OBSERVED, effects, ERRORS).sum()


def moments_by_quadrature():
    """Of the mean, the log sd and the last effect. Given the first two, the effects are normal."""
    mean, log_sd = np.meshgrid(np.linspace(-5, 7, 500), np.linspace(-4, 3, 500))
    variance = np.exp(2 * log_sd)
    likelihood = scipy.stats.norm.pdf(OBSERVED, mean[..., None], np.sqrt(variance[..., None] + ERRORS**2)).prod(axis=-1)
    weight = likelihood * scipy.stats.norm.pdf(mean, 0, 3) * scipy.stats.norm.pdf(log_sd, 0, LOG_SD_PRIOR)
    kept = variance / (variance + ERRORS[-1] ** 2)
    effect = mean + kept * (OBSERVED[-1] - mean)
    moments = [mean, log_sd, effect, mean**2, log_sd**2, effect**2 + kept * ERRORS[-1] ** 2]
    return np.array([np.average(moment, weights=weight) for moment in moments])


@pytest.fixture(scope="module")
def funnel():
    task = task_of(Plain(hierarchical, (BORDER, BORDER), (0,) * 12))
    return whiten(task, examine(task, minimise(task, np.zeros(2), np.zeros(12))), np.array([False, True]))


@pytest.mark.parametrize(
    ("sampler", "reshape"), [(Sampler, lambda target: target), (StepSizeSampler, warp), (OrbitSampler, warp)]
)
def test_nuts_recovers_a_known_funnel_posterior(funnel, sampler, reshape):
    chains = Chains(sampler(reshape(funnel), 300, np.float64(0.95)), 4, seed=0)
    first, draws = chains.run_to(100), chains.run_to(3000)
    assert np.array_equal(first.fixed, draws.fixed[:, :100])

    values = np.concatenate([draws.fixed, draws.random[..., -1:]], axis=-1)
    moments = np.concatenate([values, values**2], axis=-1)
    mixing = diagnose(moments, list("abcdef"), int(draws.statistics["diverging"].sum()))
    assert mixing.problems == ()
    error = moments.std(axis=(0, 1)) / np.sqrt(mixing.min_ess_bulk)
    assert (np.abs(moments.mean(axis=(0, 1)) - moments_by_quadrature()) < 4 * error).all()


def test_orbit_steps_lose_no_energy_on_a_standard_normal_of_any_size():
    """The error of plain leapfrog steps would grow with the size."""
    size = 1000
    problem = Plain(lambda fixed, _: (fixed**2).sum() / 2, (BORDER,) * size)
    nothing = np.zeros((0, 0))
    target = Whitened(problem, np.zeros(size), np.eye(size), nothing, np.zeros((0, size)), nothing)
    draws = Chains(OrbitSampler(target, 50, np.float64(0.85)), 2, seed=0).run_to(200)
    np.testing.assert_allclose(draws.statistics["acceptance_rate"], 1, atol=1e-9)
    assert (draws.statistics["n_steps"] == 7).all()
    assert (draws.statistics["step_size"] == 0.6).all()
    np.testing.assert_allclose(draws.statistics["lp"], -(draws.fixed**2).sum(axis=-1) / 2)
    assert draws.fixed.var() == pytest.approx(1, abs=0.02)


@pytest.mark.usefixtures("hasty_compiling")
def test_a_warp_follows_a_skewed_posterior_with_an_exact_jacobian_and_leaves_held_effects_alone():
    def log_of_gamma(fixed, effects):
        return (jnp.exp(fixed) - 1.5 * fixed).sum() - norm.logpdf(effects).sum()

    task = task_of(Plain(log_of_gamma, (BORDER, BORDER), (0,)))._replace(free=np.array([True, False]))
    target = warp(whiten(task, examine(task, minimise(task, np.full(2, 0.3), np.zeros(1))), np.zeros(2, bool)))
    levels = np.array([0.05, 0.5, 0.95])
    positions = np.stack([scipy.stats.norm.ppf(levels), np.zeros(3)], axis=1)
    fixed, _, claimed = jax.vmap(target.place)(positions)
    # The Laplace approximation misses these by 0.2 to 0.8.
    np.testing.assert_allclose(fixed[:, 0], np.log(scipy.stats.gamma.ppf(levels, 1.5)), atol=0.15)
    assert (fixed[:, 1] == 0.3).all()
    slopes = jax.vmap(jax.jacfwd(lambda at: jnp.append(target.place(at)[0][0], target.place(at)[1])))(positions)
    assert np.ptp(np.linalg.slogdet(slopes)[1] - claimed) < 1e-6


PASSED, SHORT, CRAWLING, DIVERGED = (
    Mixing(1.0, ess, divergences, problems)
    for ess, divergences, problems in ((500, 0, ()), (300, 0, ("ESS",)), (1, 0, ("ESS",)), (500, 1, ("diverged",)))
)


@pytest.mark.parametrize(
    ("verdicts", "lengths", "accept"),
    [
        ([PASSED], [50], 0.8),
        ([SHORT, SHORT], [50, 100], 0.8),
        ([SHORT, DIVERGED, PASSED], [50, 100, 50], 0.9),
        ([CRAWLING, CRAWLING, PASSED], [50, 50, 100], 0.9),
        ([DIVERGED, DIVERGED], [50, 50], 0.9),
    ],
)
def test_short_chains_are_extended_and_sick_ones_run_again(funnel, verdicts, lengths, accept):
    seen = []

    def examine(sampled):
        seen.append(sampled.fixed.shape[1])
        return verdicts[len(seen) - 1], len(seen)

    schedule = Schedule(2, (50, 100), (Attempt(Sampler, 300, 0.8), Attempt(Sampler, 300, 0.9)))
    _, attempt, last = schedule.run(funnel, 0, examine)
    assert (seen, attempt.target_accept, last) == (lengths, accept, len(verdicts))


def test_chains_that_disagree_are_named():
    draws = np.random.default_rng(0).normal(size=(4, 500, 2))
    draws[0, :, 1] += 2
    problems = " ".join(diagnose(draws, ["steady", "wayward"], 3).problems)
    assert "wayward" in problems
    assert "steady" not in problems
    assert "3 transitions diverged" in problems


@pytest.mark.parametrize("length", [200, 201])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda draws: draws.cumsum(axis=1),
        lambda draws: draws * np.array([1, 1, 1, 4])[:, None],
        lambda draws: draws.round(),
        lambda draws: 1 / draws,
    ],
    ids=["slow", "one chain wider", "ties", "heavy tails"],
)
def test_the_checks_are_those_of_arviz(spoil, length):
    draws = spoil(np.random.default_rng(0).normal(size=(4, length)))
    mixing = diagnose(draws[..., None], ["x"], 0)
    assert mixing.max_rhat == pytest.approx(arviz().rhat(draws), rel=1e-9)
    assert mixing.min_ess_bulk == pytest.approx(arviz().ess(draws, method="bulk"), rel=1e-9)


def test_a_quantity_that_never_moves_or_is_not_a_number_fails_the_checks():
    moving = np.random.default_rng(0).normal(size=(4, 500))
    for bad in (np.ones_like(moving), np.where(moving > 3, np.nan, moving)):
        assert "R-hat is inf for bad" in diagnose(np.stack([moving, bad], axis=-1), ["good", "bad"], 0).problems[0]
