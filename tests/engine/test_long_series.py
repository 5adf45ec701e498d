"""The short cuts that a fixed effect in every step of a long series calls for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ssbias.engine import laplace
from ssbias.engine.compilation import compiled
from ssbias.engine.curvature import determinant_hessian, period_needed
from ssbias.engine.dense import solve_definite
from ssbias.engine.laplace import evaluate, profile
from ssbias.engine.optimise import minimise
from ssbias.engine.problem import Term, joint_nll
from ssbias.engine.pytree import component, static
from ssbias.engine.sensitivity import Implicit, formed
from ssbias.engine.sparsity import BORDER
from ssbias.engine.uncertainty import examine
from tests.engine.problems import Tangle, task_of

pytestmark = pytest.mark.usefixtures("hasty_module")


@component
class Fading:
    """An AR1 that is pushed in every step, and seen through counts. The first fixed effect is its log sd."""

    counts: jnp.ndarray
    rho: float
    first: int = static(default=0)  # the step at which the random effects start

    @property
    def steps(self):
        return tuple(range(self.first, self.first + len(self.counts)))

    @property
    def fixed_steps(self):
        return (BORDER, *range(self.first + len(self.counts)))

    def terms(self):
        def nll(fixed, state):
            innovations = (state - self.rho * jnp.append(0.0, state[:-1]) - fixed[1 + self.first :]) / jnp.exp(fixed[0])
            process = (innovations**2 / 2 + fixed[0]).sum() + 20 * (fixed[1:] ** 2).sum() + 20 * (fixed[0] + 1) ** 2
            return process + (jnp.exp(state) - self.counts * state).sum()

        return [Term(nll, 1)]


def fading(rho, first=0):
    return Fading(jnp.asarray(np.random.default_rng(0).poisson(1.0, 70), float), np.float64(rho), first)


def tangle():
    counts = np.random.default_rng(0).poisson(3, (laplace.WORTH_COMPILING + 11, 2))
    return Tangle(jnp.asarray(counts, float), False)


@pytest.mark.parametrize("most_formed", [laplace.MOST_FORMED, 0])
@pytest.mark.parametrize("problem", [tangle(), fading(0.9, first=3)], ids=["with a border", "starting late"])
def test_the_profile_is_the_schur_complement_of_the_dense_hessian(problem, most_formed, monkeypatch):
    monkeypatch.setattr(laplace, "MOST_FORMED", most_formed)
    fixed = np.random.default_rng(0).normal(0, 0.3, len(problem.fixed_steps))
    point = evaluate(problem, fixed, np.zeros(len(problem.steps)), np.True_, np.float64(1e-12))
    (own, cross), (_, inner) = compiled(jax.hessian(joint_nll, argnums=(1, 2)))(problem, fixed, point.mode)
    sensitivity = -np.linalg.solve(inner, np.transpose(cross))
    ours = profile(problem, point)
    assert isinstance(ours.sensitivity, Implicit) == (most_formed == 0)
    assert_allclose(ours.hessian, own + np.asarray(cross) @ sensitivity, atol=1e-9)
    assert_allclose(formed(ours.sensitivity), sensitivity, atol=1e-9)
    assert_allclose(ours.sensitivity @ fixed, sensitivity @ fixed, atol=1e-9)


def test_a_search_ends_alike_whether_or_not_the_sensitivity_is_formed(monkeypatch):
    def optimum(problem):
        task = task_of(problem)
        found = examine(task, minimise(task, np.zeros(71), np.zeros(70)))
        return found.point.fixed, found.covariance, found.sensitivity

    expected = optimum(fading(0.5))
    monkeypatch.setattr(laplace, "MOST_FORMED", 0)
    for found in optimum(fading(0.5)), compiled(optimum)(fading(0.5)):
        for ours, dense in zip(found, expected, strict=True):
            assert_allclose(ours, dense, atol=1e-7)


def test_the_period_follows_the_memory_and_loses_nothing():
    periods = []
    for problem in map(fading, (0.3, 0.6, 0.95)):
        fixed, wanted = np.append(-1.0, np.zeros(70)), np.full(71, True)
        point = evaluate(problem, fixed, np.zeros(70), np.True_, np.float64(1e-12))
        profiled, sensitivity = jax.device_get(profile(problem, point))
        periods.append(period_needed(problem, profiled, wanted))
        shared, apart = (determinant_hessian(problem, point, sensitivity, wanted, each) for each in (periods[-1], 99))
        assert_allclose(shared, apart, atol=1e-5)
    assert periods[0] < periods[1] < periods[2] < 70


def test_a_task_can_insist_on_a_long_period():
    task, start = task_of(fading(0.3)), (np.zeros(71), np.zeros(70))
    usual, exact = (minimise(each, *start).determinant_hessian for each in (task, task._replace(period=999)))
    assert np.count_nonzero(usual) < 71**2 / 2 < np.count_nonzero(exact)
    assert_allclose(usual, exact, atol=1e-5)


@pytest.mark.parametrize("size", [5, 250])
@pytest.mark.parametrize("xp", [np, jnp])
def test_only_a_definite_system_is_solved(size, xp):
    root, right = np.random.default_rng(0).normal(size=(size, 2 * size)), np.arange(size, dtype=float)
    matrix = root @ root.T
    assert_allclose(matrix @ solve_definite(xp.asarray(matrix), xp.asarray(right)), right, atol=1e-9)
    matrix[-1, -1] = -1.0
    assert np.isnan(solve_definite(xp.asarray(matrix), xp.asarray(right))).all()
