"""Normal priors on the scales of estimation."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component
from ssbias.model.arrays import normal_nll


@component
class Priors:
    """An infinite sd is no prior. Priors are data, so adding one does not compile anything."""

    mean: Float[Array, " effect"]
    sd: Float[Array, " effect"]

    @classmethod
    def none(cls) -> "Priors":
        return cls(*jax.device_put((np.zeros(()), np.array(np.inf))))

    def nll(self, effects: Float[Array, " effect"]) -> Scalar:
        stated = jnp.isfinite(self.sd)
        return jnp.where(stated, normal_nll(effects - self.mean, jnp.log(jnp.where(stated, self.sd, 1.0))), 0.0).sum()
