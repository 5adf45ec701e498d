"""Mean-unbiased SSB and recruitment by the epsilon method (Thorson and Kristensen 2016).

Adding ε·g to the log joint and differentiating the Laplace approximation at ε = 0 gives the mean of g over the random
effects. That derivative has a closed form, g + g_u·(E[u] - û) + ½ tr(H⁻¹ g_uu), so no ε is needed.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Random
from ssbias.engine.uncertainty import Optimum, mean_over_random_effects
from ssbias.model.joint import Joint
from ssbias.model.quantities import status

_NAMES = ("ssb", "recruitment", "stock_ssb", "stock_recruitment")


@compiled
def mean_unbiased(joint: Joint, optimum: Optimum) -> dict[str, Float[Array, "... year"]]:
    """`ssb` and `recruitment`, and those of each of several stocks, at the estimated fixed effects."""

    def natural(random: Random) -> dict[str, Array]:
        logs = status(joint, optimum.point.fixed, random)
        return {name: jnp.exp(logs[f"log_{name}"]) for name in _NAMES if f"log_{name}" in logs}

    return mean_over_random_effects(natural, joint, optimum.point)
