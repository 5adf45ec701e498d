"""The fishing mortality that takes a known catch."""

import jax.numpy as jnp

from ssbias.engine.problem import Scalar
from ssbias.model.arrays import ByAge
from ssbias.model.population.fishing import FromCatch

MAX_F = 3.0
_NEWTON_STEPS = 4  # catch is concave in F, so from Pope's value they converge, to 1e-9 or better


def f_from_catch(catch: Scalar, biomass: ByAge, selectivity: ByAge, natural: ByAge) -> Scalar:
    """Solve Baranov's equation. A catch that needs more than `MAX_F` is not taken in full."""
    fishing = FromCatch(catch, selectivity[None], biomass[None], MAX_F, _NEWTON_STEPS)
    return fishing.f(natural, lambda total: jnp.zeros_like(natural))
