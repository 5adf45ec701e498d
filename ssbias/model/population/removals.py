"""The fishing mortality that takes a known catch."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.engine.problem import Scalar
from ssbias.model.population.cohorts import mean_survival

MAX_F = 3.0
_NEWTON_STEPS = 4  # catch is concave in F, so from Pope's value they converge, to 1e-9 or better

ByAge = Float[Array, " age"]


def f_from_catch(catch: Scalar, biomass: ByAge, selectivity: ByAge, natural: ByAge) -> Scalar:
    """Solve Baranov's equation. A catch that needs more than `MAX_F` is not taken in full."""
    selected = biomass * selectivity

    def excess(f: Scalar) -> Scalar:
        return f * (selected * mean_survival(natural + f * selectivity)).sum() - catch

    def newton(function: Callable[[Scalar], Scalar], f: Scalar) -> Scalar:
        for _ in range(_NEWTON_STEPS):
            value, slope = jax.jvp(function, (f,), (jnp.ones_like(f),))
            f = jnp.minimum(f - value / slope, MAX_F)
        return f

    harvest_rate = jax.lax.stop_gradient(catch / (selected * jnp.exp(-natural / 2)).sum())
    pope = -jnp.log1p(-jnp.minimum(harvest_rate, 0.9))
    # Derivatives of every order come from the equation itself, not from the steps that solved it.
    f = jax.lax.custom_root(excess, pope, newton, lambda linear, value: value / linear(jnp.ones_like(value)))
    return jnp.where(f < MAX_F, f, MAX_F)
