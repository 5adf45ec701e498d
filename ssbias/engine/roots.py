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

    return _root(function, jnp.full((), (low + high) / 2, float), bisect)


def concave_root(function: Callable[[Scalar], Scalar], start: Scalar, limit: float, steps: int) -> Scalar:
    """The root of a rising, concave function, on which Newton's method cannot fail. It is `limit` if it lies beyond."""

    def newton(given: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        def improve(_: int, at: Scalar) -> Scalar:
            value, slope = jax.jvp(given, (at,), (jnp.ones_like(at),))
            return jnp.clip(at - value / jnp.abs(slope), 0.0, limit)

        return jax.lax.fori_loop(0, steps, improve, start, unroll=4)

    root = _root(function, start, newton)
    return jnp.where(root < limit, root, limit)


def root_or_nan(function: Callable[[Scalar], Scalar], low: float, high: float) -> Scalar:
    root = falling_root(function, low, high)
    return root * jnp.where((root > low + 1e-9) & (root < high - 1e-9), 1.0, jnp.nan)


def _root(function: Callable[[Scalar], Scalar], start: Scalar, solve: Callable[..., Scalar]) -> Scalar:
    """Derivatives of every order come from the equation itself, not from the steps that solved it."""
    return jax.lax.custom_root(function, start, solve, lambda linear, value: value / linear(jnp.ones_like(value)))
