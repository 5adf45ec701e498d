import jax
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

from ssbias.engine import banded
from ssbias.engine.compilation import compiled
from ssbias.engine.sparsity import BORDER, Pattern
from ssbias.engine.special import log_gamma

LAYOUTS = {
    "regular": ([0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6], 2),
    "ragged, shuffled and bordered": ([4, BORDER, 2, 2, 9, 3, 2, 8, BORDER, 5, 4, 8, 11], 2),
    "dense": ([0] * 5, 0),
    "all border": ([BORDER] * 3, 1),
}


def random_matrix(rng, steps, reach):
    steps = np.array(steps)
    coupled = (np.abs(steps[:, None] - steps) <= reach) | (steps == BORDER) | (steps == BORDER)[:, None]
    half = rng.normal(size=coupled.shape) * coupled
    return half + half.T + 2 * len(steps) * np.eye(len(steps))


@pytest.mark.parametrize(("steps", "reach"), LAYOUTS.values(), ids=LAYOUTS)
def test_banded_algebra_equals_dense(steps, reach):
    rng = np.random.default_rng(0)
    matrix, other = random_matrix(rng, steps, reach), random_matrix(rng, steps, reach)
    right = rng.normal(size=(len(steps), 3))
    pattern = Pattern(steps, [reach])

    @compiled
    def algebra(matrix):
        factor = banded.factorise(pattern.assemble([pattern.probes(reach) @ matrix]))
        solved = pattern.join(banded.solve(factor, pattern.split(jax.numpy.asarray(right))))
        trace = (pattern.weights(banded.selected_inverse(factor), reach) * (pattern.probes(reach) @ other)).sum()
        return factor.log_determinant, solved, trace

    log_determinant, solved, trace = algebra(matrix)
    assert_allclose(log_determinant, np.linalg.slogdet(matrix)[1], rtol=1e-12)
    assert_allclose(solved, np.linalg.solve(matrix, right), atol=1e-12)
    assert_allclose(trace, np.trace(np.linalg.solve(matrix, other)), rtol=1e-12)
    assert np.isnan(algebra(-matrix)[0])


def test_probes_do_not_grow_with_the_series():
    assert [len(Pattern(np.repeat(range(years), 4), [2]).probes(2)) for years in (10, 1000)] == [20, 20]


@pytest.mark.parametrize("order", range(5))
def test_log_gamma_and_its_derivatives_equal_scipy(order):
    x, function = np.geomspace(1e-10, 1e10, 61), log_gamma
    for _ in range(order):
        function = jax.grad(function)
    expected = scipy.special.polygamma(order - 1, x) if order else scipy.special.gammaln(x)
    assert_allclose(compiled(jax.vmap(function))(x), expected, rtol=1e-11, atol=1e-13 * (order < 2))


def test_distant_places_in_a_step_share_probes_and_lose_nothing():
    rng, steps, place = np.random.default_rng(0), np.repeat(range(7), 8), np.tile(range(8), 7)
    matrix, other = (random_matrix(rng, steps, 2) * (np.abs(place[:, None] - place) <= 1) for _ in range(2))
    pattern = Pattern(steps, [2], [1])
    probes = pattern.probes(2, 1)
    assert len(probes) == 15
    factor = banded.factorise(pattern.assemble([jax.numpy.asarray(probes @ matrix)]))
    assert_allclose(factor.log_determinant, np.linalg.slogdet(matrix)[1], rtol=1e-12)
    trace = (pattern.weights(banded.selected_inverse(factor), 2, 1) * (probes @ other)).sum()
    assert_allclose(trace, np.trace(np.linalg.solve(matrix, other)), rtol=1e-12)
