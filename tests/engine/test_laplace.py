import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

from ssbias.engine.carried import Carried, Part
from ssbias.engine.compilation import compiled
from ssbias.engine.curvature import determinant_hessian
from ssbias.engine.laplace import evaluate, profile
from ssbias.engine.local import Local
from ssbias.engine.optimise import minimise
from ssbias.engine.problem import joint_nll
from ssbias.engine.sparsity import BORDER
from ssbias.engine.steering import when
from ssbias.engine.trust_region import propose
from ssbias.engine.uncertainty import Optimum, delta_method, examine, mean_over_random_effects
from ssbias.model.arrays import shift
from tests.engine.problems import Plain, Tangle, kalman, local_level, task_of

pytestmark = pytest.mark.usefixtures("hasty_module")

FIXED = np.array([2.5, -0.2, 0.9, -0.4])


def at(problem, fixed, guess=None):
    guess = np.zeros(len(problem.steps)) if guess is None else guess
    return evaluate(problem, fixed, guess, np.bool_(True), np.float64(1e-10))


def differences(function, x, step=1e-5):
    return np.array([(function(x + step * axis) - function(x - step * axis)) / (2 * step) for axis in np.eye(len(x))])


def states(_, __, random):
    return random


def test_a_linear_gaussian_model_equals_the_kalman_filter():
    problem = local_level(0)
    point = at(problem, FIXED)
    nll, smoothed, _ = kalman(problem.observed, FIXED)
    assert_allclose(point.nll, nll, rtol=1e-12)
    assert_allclose(point.mode, smoothed, rtol=1e-10)
    assert_allclose(point.gradient, differences(lambda fixed: kalman(problem.observed, fixed)[0], FIXED), rtol=1e-7)


def test_estimates_and_standard_errors_equal_those_from_the_kalman_filter():
    problem = local_level(0)
    task = task_of(problem)
    optimum = examine(task, minimise(task, np.zeros(4), np.zeros(80)))

    def nll(fixed):
        return kalman(problem.observed, fixed)[0]

    best = scipy.optimize.minimize(nll, FIXED, jac=lambda fixed: differences(nll, fixed), tol=1e-7).x
    covariance = np.linalg.inv(differences(lambda fixed: differences(nll, fixed, 1e-4), best, 1e-4))
    assert_allclose(optimum.point.fixed, best, atol=1e-6)
    assert_allclose(optimum.covariance, covariance, rtol=1e-3, atol=1e-6)

    sensitivity = differences(lambda fixed: kalman(problem.observed, fixed)[1], best).T
    variance = kalman(problem.observed, best)[2] + (sensitivity @ covariance * sensitivity).sum(axis=1)
    assert_allclose(delta_method(states, problem, optimum).standard_error, np.sqrt(variance), rtol=1e-4)


def test_fits_vmapped_on_the_device_equal_fits_steered_from_the_host():
    problems = [local_level(seed) for seed in range(3)]

    def fit(problem):
        return minimise(task_of(problem), jnp.zeros(4), jnp.zeros(80)).point.fixed

    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *problems)
    assert_allclose(compiled(jax.vmap(fit))(stacked), [fit(problem) for problem in problems], atol=1e-7)


def test_a_finished_search_does_not_hold_up_a_batch():
    """Under `vmap` it goes through the others' rounds and steps."""
    task = task_of(local_level(0))
    search = minimise(task, jnp.zeros(4), jnp.zeros(80))
    assert not search.stepping
    sloping = search._replace(point=search.point._replace(gradient=jnp.ones(4)))
    assert_allclose(propose(task, sloping).fixed, search.point.fixed, rtol=0)


def test_a_vmapped_condition_is_skipped_unless_a_member_meets_it():
    visits = []

    def doubled(value):
        jax.debug.callback(lambda: visits.append(1))
        return 2 * value

    double_if_large = jax.jit(jax.vmap(lambda value: when(value > 2, doubled, value)))
    assert double_if_large(np.array([1.0, 2.0])).tolist() == [1, 2]
    assert visits == []
    assert double_if_large(np.array([1.0, 3.0])).tolist() == [1, 6]
    assert visits == [1]


@pytest.fixture(scope="module")
def tangle():
    rng = np.random.default_rng(1)
    return Tangle(jnp.asarray(rng.poisson(4, (13, 2)), float), dense=False), np.append(
        [-0.7, 0.4], rng.normal(0, 0.3, 13)
    )


def test_banded_equals_dense_and_the_definition(tangle):
    problem, fixed = tangle
    band, dense = at(problem, fixed), at(Tangle(problem.counts, dense=True), fixed)
    hessian = compiled(jax.hessian(joint_nll, argnums=2))(problem, fixed, band.mode)
    by_definition = joint_nll(problem, fixed, band.mode) + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
    assert_allclose([band.nll, dense.nll], by_definition, rtol=1e-12)
    assert_allclose(band.gradient, dense.gradient, atol=1e-9)


def test_gradient_and_hessian_equal_finite_differences(tangle):
    problem, fixed = tangle
    point = at(problem, fixed)
    assert_allclose(point.gradient, differences(lambda moved: at(problem, moved).nll, fixed), atol=1e-7)
    own, sensitivity = profile(problem, point)
    assert_allclose(sensitivity.T, differences(lambda moved: at(problem, moved).mode, fixed), atol=1e-7)
    whole = own + determinant_hessian(problem, point, sensitivity, np.full(15, True), np.int64(75))
    assert_allclose(whole, differences(lambda moved: at(problem, moved).gradient, fixed), atol=1e-4)


def recent(_, fixed, random):
    states = random[:-1].reshape(-1, 2)
    return jnp.sin(states[2:, 0] * states[:-2, 1] + fixed[3:-1] * random[-1]) + fixed[0] * states[1:-1, 0], random[-1]


def test_local_quantities_have_the_errors_of_any_others(tangle):
    problem, fixed = tangle
    point, spread = at(problem, fixed), np.random.default_rng(0).normal(size=(15, 15))
    optimum = Optimum(point, profile(problem, point).sensitivity, spread @ spread.T, None, spread, *[None] * 5)
    local = Local(recent, lambda *_: (np.arange(2, 13), np.array(BORDER)))
    ours, dense = (ravel_pytree(delta_method(each, problem, optimum))[0] for each in (local, recent))
    assert_allclose(ours, dense, rtol=1e-10)


def test_effects_carried_through_states_have_the_dense_hessian():
    def following(fixed, random, states):
        own = random[:-2].reshape(2, -1)
        return own[:1] + shift(jnp.tanh(states[::-1] * own + fixed[0] * states + random[-1]), 1)

    def states(fixed, random):
        return jax.lax.fori_loop(0, 7, lambda _, states: following(fixed, random, states), jnp.zeros((2, 7)))

    def across(_, random, states):
        return jnp.sin(shift(states, 1)[0] * states[1] + shift(random[:7], 0) * states[0] * random[7:14]).sum()

    def within(_, random, states):
        return jnp.sin(states[0] * random[7:14] + random[-2] * (states[1] + random[:7] + random[-1])).sum()

    term = Carried(states, following, (Part(across, 1, 1), Part(within, 0)), (*range(7), *range(7), BORDER, BORDER))
    point = np.array([0.2]), np.random.default_rng(0).normal(size=16)
    expected = jax.jit(lambda *at: (*jax.value_and_grad(term, 1)(*at), jax.hessian(term, 1)(*at)))(*point)
    for ours, dense in zip(jax.jit(term.expand)(*point), expected, strict=True):
        assert_allclose(ours, dense, atol=1e-11)


def test_the_epsilon_method_is_the_derivative_of_the_tilted_approximation():
    def tilted(fixed, random):
        skewed = (jnp.exp(random) - 3 * random).sum() + (random[0] - random[1]) ** 2
        return skewed - fixed[0] * jnp.exp(random[0] + random[1] / 2)

    problem = Plain(tilted, (BORDER,), (0, 0))
    mean = mean_over_random_effects(lambda u: jnp.exp(u[0] + u[1] / 2), problem, at(problem, np.zeros(1)))
    assert_allclose(mean, -differences(lambda epsilon: at(problem, epsilon).nll, np.zeros(1))[0], rtol=1e-7)


def test_an_inner_problem_that_is_not_convex_at_the_start():
    problem = Plain(lambda fixed, u: ((u**2 - 4) ** 2).sum() + fixed[0] ** 2, (BORDER,), (0, 0))
    point = at(problem, np.zeros(1), guess=np.array([0.1, -0.01]))
    assert_allclose(point.mode, [2, -2], atol=1e-9)
    assert_allclose(point.nll, np.log(32 / (2 * np.pi)), rtol=1e-10)
    assert np.isinf(at(problem, np.zeros(1), guess=np.zeros(2)).nll)  # a maximum is never taken for a mode


def test_bounds_plateaus_and_ridges_leave_the_other_standard_errors():
    def nll(x, _):
        return (x[0] - 1) ** 2 / (2 * 0.3**2) + jnp.exp(-x[1]) + (x[2] + x[3] - 1) ** 2 - x[4]

    task = task_of(Plain(nll, (BORDER,) * 5))
    optimum = examine(task, minimise(task, np.zeros(5), np.zeros(0)))
    assert optimum.stranded.tolist() == [False, True, False, False, True]
    assert_allclose(np.diag(optimum.ridges)[2:4], 0.5)
    assert_allclose(optimum.point.fixed[np.array([0, 4])], [1, 15])
    assert_allclose(optimum.covariance[0, 0], 0.3**2)
