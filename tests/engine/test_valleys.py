import jax
import numpy as np
from numpy.testing import assert_allclose

from ssbias.engine.compilation import compiled
from ssbias.engine.valleys import Valleys


def test_a_valley_carries_the_others_along_its_floor_and_keeps_volumes(hasty_compiling):
    pivot = 0.25 * np.arange(-12, 13)
    floors = np.column_stack([0 * pivot, pivot, np.expm1(pivot)])
    valleys = Valleys(np.array([-4.0, 1.0, 2.0]), np.array([[4.0, 0, 0]]), floors[None])

    @compiled
    def moved(valleys, effects):
        return valleys(effects), jax.jacfwd(lambda at: valleys(at)[0])(effects)

    (placed, log_jacobian), jacobian = moved(valleys, np.array([-3.1, 1.5, 2.0]))
    assert_allclose(placed, [-3.1, 1.5 + 0.9, 2.0 + np.expm1(0.9)], rtol=0.02)
    assert_allclose(np.linalg.det(jacobian), np.exp(log_jacobian))
