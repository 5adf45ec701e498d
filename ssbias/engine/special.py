"""The log gamma function, with cheap derivatives of every order.

The Laplace gradient needs three derivatives of each density. JAX's own polygamma goes through the zeta function,
which would dominate both the compiling and the running of a Dirichlet likelihood.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.engine.compilation import computed_once
from ssbias.engine.loops import with_jit

_SHIFT = 8  # from here on, Stirling's series with these terms is good to double precision
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730, 14: 7 / 6}


def log_gamma(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log Γ(x) for positive x."""
    return _derivative(0, x)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivative(order: int, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    # Left to itself, XLA would scatter copies of the series over many kernels.
    return computed_once(_stirling(order, computed_once(x)))


@with_jit
@functools.partial(jax.jit, static_argnums=0)
def _stirling(order: int, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The derivative of log Γ of the given order: Stirling's series at x + shift, brought back by Γ(x+1) = xΓ(x)."""
    shifted = x + _SHIFT
    inverse = 1 / shifted
    inverse_square = inverse * inverse
    series = jnp.zeros_like(x)
    for index, bernoulli in reversed(_BERNOULLI.items()):
        series = (series + bernoulli * math.factorial(index + order - 2) / math.factorial(index)) * inverse_square
    skipped = [x + step for step in range(_SHIFT)]
    if order == 0:
        stirling = (shifted - 0.5) * jnp.log(shifted) - shifted + 0.5 * math.log(2 * math.pi) + series * shifted
        return stirling - jnp.log(functools.reduce(jnp.multiply, skipped))
    recurrence = math.factorial(order - 1) * sum(1 / value**order for value in skipped)
    if order == 1:
        return jnp.log(shifted) - inverse / 2 - series - recurrence
    leading = math.factorial(order - 2) + math.factorial(order - 1) * inverse / 2
    return (-1) ** order * ((leading + series) * inverse ** (order - 1) + recurrence)


@_derivative.defjvp
def _next_order(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _derivative(order, *primals), _derivative(order + 1, *primals) * tangents[0]
