"""Roots that JAX can differentiate."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ssbias.engine.problem import Scalar

_HALVINGS = 50


def falling_root(function: Callable[[Scalar], Scalar], low: float, high: float) -> Scalar:
    """Where a function that starts positive stops being so, by bisection. It ends at a limit if there is no root."""

    def bisect(given: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        def halve(done: int, at: Scalar) -> Scalar:
            return at + jnp.where(given(at) > 0, 1.0, -1.0) * (high - low) / 4 * 0.5**done

        return jax.lax.fori_loop(0, _HALVINGS, halve, start)

    middle = jnp.full((), (low + high) / 2, float)
    return jax.lax.custom_root(function, middle, bisect, lambda linear, value: value / linear(jnp.ones_like(value)))


def root_or_nan(function: Callable[[Scalar], Scalar], low: float, high: float) -> Scalar:
    root = falling_root(function, low, high)
    return root * jnp.where((root > low + 1e-9) & (root < high - 1e-9), 1.0, jnp.nan)
