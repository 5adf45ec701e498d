"""Control flow, and the small steps between programs, either on the host or inside a program.

An algorithm written with `compiled`, `direct`, `repeat` and `when` has two lives. Called with arrays, Python steers it,
each piece is prepared once, and Ctrl-C works. Called under `jit` or `vmap`, it becomes one program that stays on the
device.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ssbias.engine.pytree import select

P = ParamSpec("P")
T = TypeVar("T")

_is_steering = ContextVar("is_steering", default=False)
_OF_NUMPY = (np.ndarray, np.generic)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(array: Any) -> ModuleType:
    return jnp if isinstance(array, jax.Array) else np


def direct(function: Callable[P, T]) -> Callable[P, T]:
    """For a step that is not worth tracing by itself. On the host it gets NumPy's arrays, so it uses `namespace`."""
    nested = jax.jit(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        if foreign := [leaf for leaf in leaves if not isinstance(leaf, _OF_NUMPY)]:
            if is_traced(foreign):
                return nested(*args, **kwargs)
            args, kwargs = jax.tree.unflatten(structure, map(np.asarray, leaves))
        with _steering(), np.errstate(all="ignore"):
            results = function(*args, **kwargs)
        return handed_over(results)

    return call


def handed_over(results: T) -> T:
    """With JAX's arrays for NumPy's. Making one costs as much as fifty steps, so a loop waits until it ends."""
    if _is_steering.get():
        return results
    leaves, structure = jax.tree.flatten(results)
    moved = iter(jax.device_put([leaf.copy() for leaf in leaves if isinstance(leaf, _OF_NUMPY)]))
    return jax.tree.unflatten(structure, [next(moved) if isinstance(leaf, _OF_NUMPY) else leaf for leaf in leaves])


def repeat(unfinished: Callable[[T], Any], advance: Callable[[T], T], state: T) -> T:
    """A while loop."""
    if is_traced(state):
        return jax.lax.while_loop(unfinished, advance, state)
    with _steering():
        while unfinished(state):
            state = advance(state)
    return handed_over(state)


def when(condition: Any, change: Callable[[T], T], state: T) -> T:
    """An if statement."""
    if is_traced((condition, state)):
        # Under `vmap` a `cond` always runs both its branches, whereas a loop is skipped if no member needs it.
        return jax.lax.while_loop(lambda now: now[0], lambda now: (np.False_, change(now[1])), (condition, state))[1]
    return change(state) if condition else state


def either(condition: Any, if_true: Callable[[], T], if_false: T) -> T:
    """For cheap work, which only the host saves by skipping it."""
    if isinstance(condition, jax.core.Tracer):
        return select(condition, if_true(), if_false)
    return if_true() if condition else if_false


@contextlib.contextmanager
def _steering() -> Iterator[None]:
    outside = _is_steering.set(True)
    try:
        yield
    finally:
        _is_steering.reset(outside)
