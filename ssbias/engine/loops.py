"""JAX's loops for code that a fit traces. That is done with `jit` switched off, which would unroll JAX's own."""

from typing import Any, TypeVar

import jax

Function = TypeVar("Function")


def with_jit(function: Function) -> Function:
    """For a loop, or for a function under `jit` that should be traced only once."""
    switched_on: Any = jax.disable_jit(False)
    return switched_on(function)


scan = with_jit(jax.lax.scan)
fori_loop = with_jit(jax.lax.fori_loop)
map_rows = with_jit(jax.lax.map)
