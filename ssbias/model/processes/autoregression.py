"""The step of AR1 noise. It takes NumPy's arrays or JAX's, and imports neither."""

from typing import Any


def ar1_step(last: Any, rho: Any, shock: Any) -> Any:
    """If `last` and `shock` have the same variance, so has the result."""
    return rho * last + (1 - rho**2) ** 0.5 * shock
