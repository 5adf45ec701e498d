"""Polynomials that are orthonormal over a series, as R's `poly` makes them."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def orthonormal(series: Float[Array, " year"], order: int, over: int) -> Float[Array, "order year"]:
    """Of degrees 1 to `order`, over the first `over` values, by the three-term recurrence. Later values follow suit."""
    centred = series - series[:over].mean()
    polynomials = [jnp.zeros_like(series), jnp.full_like(series, over**-0.5)]
    for _ in range(order):
        raised = centred * polynomials[-1]
        for lower in polynomials[-2:]:
            raised -= (raised[:over] @ lower[:over]) * lower
        polynomials.append(raised / jnp.linalg.norm(raised[:over]))
    return jnp.stack(polynomials[2:])
