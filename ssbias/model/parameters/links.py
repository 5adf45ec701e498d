"""The scales on which parameters are estimated. They are WHAM's."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssbias.model.arrays import log_sigmoid, softplus

# Stands for an infinite log or logit: exp(-500) is as good as 0, and unlike infinity it has finite derivatives.
EXTREME = 500.0
# The log of an F or q of zero. A whole prediction may be this small, and its derivatives must not overflow.
NOTHING = -100.0


def is_nothing(log: ArrayLike) -> Any:
    """Whether a log stands for exactly 0. Sums and ratios move `NOTHING` a little, but no estimate comes near it."""
    return log < NOTHING + 25  # type: ignore[operator]


def from_log(log: ArrayLike) -> np.ndarray:
    """The exponential, for results: it turns `NOTHING` back into 0."""
    with np.errstate(over="ignore"):
        return np.exp(log) * ~is_nothing(np.asarray(log))


@dataclass(frozen=True)
class Identity:
    limits: tuple[float, float] = (-math.inf, math.inf)

    def constrain(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return x

    def natural(self, x: ArrayLike) -> np.ndarray:
        return np.asarray(x, dtype=float)

    def linked(self, value: ArrayLike) -> np.ndarray:
        return np.asarray(value, dtype=float)

    def slope(self, x: ArrayLike) -> np.ndarray:
        return np.ones_like(x, dtype=float)


@dataclass(frozen=True)
class Log:
    """`limits` bound the search, on the log scale."""

    limits: tuple[float, float] = (-60.0, 60.0)

    def constrain(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.exp(x)

    def natural(self, x: ArrayLike) -> np.ndarray:
        return from_log(x)

    def linked(self, value: ArrayLike) -> np.ndarray:
        """NaN for a value out of range."""
        with np.errstate(all="ignore"):
            return np.maximum(np.log(value), -EXTREME)

    def slope(self, x: ArrayLike) -> np.ndarray:
        return self.natural(x)


@dataclass(frozen=True)
class Logit:
    """`limits` bound the search, on the logit scale."""

    low: float = 0.0
    high: float = 1.0
    limits: tuple[float, float] = (-15.0, 15.0)

    def constrain(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.low + (self.high - self.low) * jax.nn.sigmoid(x)

    def natural(self, x: ArrayLike) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self.low + (self.high - self.low) * np.exp(-np.logaddexp(0, np.negative(x)))

    def linked(self, value: ArrayLike) -> np.ndarray:
        """NaN for a value out of range."""
        with np.errstate(all="ignore"):
            logit = np.log(np.subtract(value, self.low)) - np.log(np.subtract(self.high, value))
        return np.clip(logit, -EXTREME, EXTREME)

    def slope(self, x: ArrayLike) -> np.ndarray:
        value = self.natural(x)
        return (value - self.low) * (self.high - value) / (self.high - self.low)


@dataclass(frozen=True)
class Bounds:
    """A `Logit` for each row of an array."""

    links: tuple[Logit, ...]

    @property
    def low(self) -> Float[np.ndarray, "row 1"]:
        return np.array([[link.low] for link in self.links], dtype=float)

    @property
    def width(self) -> Float[np.ndarray, "row 1"]:
        return np.array([[link.high] for link in self.links]) - self.low

    def constrain(self, x: Float[Array, "row column"]) -> Float[Array, "row column"]:
        return self.low + self.width * jax.nn.sigmoid(x)

    def log_constrain(self, x: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """It stays smooth at a lower bound of 0."""
        above, log_low = np.log(self.width) + log_sigmoid(x), np.log(np.where(self.low > 0, self.low, 1.0))
        return jnp.where(self.low > 0, log_low + softplus(above - log_low), above)


Link = Identity | Log | Logit

# Below 0.001 a process is deterministic for every purpose, and its Hessian too stiff for double precision.
SPREAD = Log(limits=(math.log(1e-3), math.log(1e3)))
CORRELATION = Logit(-1.0, 1.0, limits=(-10.0, 10.0))
