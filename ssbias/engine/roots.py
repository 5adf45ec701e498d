"""Roots that JAX can differentiate."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ssbias.engine import loops
from ssbias.engine.problem import Scalar

_HALVINGS = 50
_MOST_CHORDS, _CLOSE = 200, 1e-12


def falling_root(function: Callable[[Scalar], Scalar], low: float, high: float) -> Scalar:
    """Where a function that starts positive stops being so, by bisection. It ends at a limit if there is no root."""

    def bisect(given: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        def halve(done: int, at: Scalar) -> Scalar:
            return at + jnp.where(given(at) > 0, 1.0, -1.0) * (high - low) / 4 * 0.5**done

        return loops.fori_loop(0, _HALVINGS, halve, start)

    return _root(function, jnp.full((), (low + high) / 2, float), bisect)


def concave_root(function: Callable[[Scalar], Scalar], start: Scalar, limit: float, steps: int) -> Scalar:
    """The root of a rising, concave function, on which Newton's method cannot fail. It is `limit` if it lies beyond."""

    def newton(given: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        def improve(_: int, at: Scalar) -> Scalar:
            value, slope = jax.jvp(given, (at,), (jnp.ones_like(at),))
            return jnp.clip(at - value / jnp.abs(slope), 0.0, limit)

        return loops.fori_loop(0, steps, improve, start, unroll=4)

    root = _root(function, start, newton)
    return jnp.where(root < limit, root, limit)


def root_or_nan(function: Callable[[Scalar], Scalar], low: float, high: float) -> Scalar:
    root = falling_root(function, low, high)
    return root * jnp.where((root > low + 1e-9) & (root < high - 1e-9), 1.0, jnp.nan)


def rising_root(function: Callable[[Scalar], Scalar], high: Scalar) -> tuple[Scalar, Bool[Array, ""]]:
    """Where a rising function of about unit size crosses 0, between 0 and `high`, and whether it does.

    If it does not, the nearer end is given. The Pegasus method needs no slopes, so the function may have kinks and
    loops of its own. Unlike the other roots, this one has no reverse derivative.
    """
    at_zero, at_high = loops.map_rows(function, jnp.stack([jnp.zeros_like(high), high]))
    is_between = (at_zero < 0) & (at_high > 0)

    def unfinished(state: tuple[Scalar, ...]) -> Bool[Array, ""]:
        other, _, latest, value, count = state
        return is_between & (abs(value) > _CLOSE) & (abs(latest - other) > _CLOSE * latest) & (count < _MOST_CHORDS)

    def chord(state: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
        other, at_other, latest, value, count = state
        new = (other * value - latest * at_other) / (value - at_other)
        at_new = function(new)
        crossed = at_new * value < 0
        at_other = jnp.where(crossed, value, at_other * value / (value + at_new))
        return jnp.where(crossed, latest, other), at_other, new, at_new, count + 1

    start: tuple[Scalar, ...] = jnp.zeros_like(high), at_zero, high, at_high, jnp.zeros(())
    root = jax.lax.while_loop(unfinished, chord, start)[2]
    return jnp.where(at_zero >= 0, 0.0, root), (at_zero < _CLOSE) & (at_high > -_CLOSE)


def _root(function: Callable[[Scalar], Scalar], start: Scalar, solve: Callable[..., Scalar]) -> Scalar:
    """Derivatives of every order come from the equation itself, not from the steps that solved it."""
    return jax.lax.custom_root(function, start, solve, lambda linear, value: value / linear(jnp.ones_like(value)))
