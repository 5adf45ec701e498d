"""JAX's loops for code that a fit traces. That is done with `jit` switched off, which would unroll JAX's own."""

from typing import Any, TypeVar

import jax

Function = TypeVar("Function")


def traced_once(function: Function) -> Function:
    """For a loop, or for a function under `jit` that is called many times."""
    with_jit: Any = jax.disable_jit(False)
    return with_jit(function)


scan = traced_once(jax.lax.scan)
fori_loop = traced_once(jax.lax.fori_loop)
map_rows = traced_once(jax.lax.map)
