"""Tiny matrices over regions, one for each age and year. Their own axes come first, so all work is elementwise."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.engine import loops

Square = Float[Array, "region region *rest"]

# Exact to rounding while the rates add up to less than about 10, and stable up to several hundred.
_HALVINGS, _TERMS = 8, 6


def identity(size: int, other_axes: int) -> Float[np.ndarray, "size size ..."]:
    return np.eye(size).reshape(size, size, *(1,) * other_axes)


def carried(
    amounts: Float[Array, "origin ..."], matrix: Float[Array, "origin column ..."]
) -> Float[Array, "column ..."]:
    """A row vector times a matrix."""
    return sum((amounts[origin] * matrix[origin] for origin in range(1, len(matrix))), amounts[0] * matrix[0])


def product(
    left: Float[Array, "row inner ..."], right: Float[Array, "inner column ..."]
) -> Float[Array, "row column ..."]:
    terms = [left[:, inner, None] * right[inner] for inner in range(len(right))]
    return sum(terms[1:], terms[0])


def exponential(rates: Square) -> tuple[Square, Square]:
    """exp(A), and the mean of exp(At) over t from 0 to 1, by scaling and squaring (Moler and Van Loan 2003).

    The counts are fixed, unlike those of `jax.scipy.linalg.expm`, so that three derivatives stay small and smooth.
    """
    one, small = identity(len(rates), rates.ndim - 2), rates / 2**_HALVINGS

    def add_term(mean: Square, coefficient: Array) -> tuple[Square, None]:
        return product(small, mean) + coefficient * one, None

    def double(both: tuple[Square, Square], _: None) -> tuple[tuple[Square, Square], None]:
        change, mean = both  # exp(A) - I keeps the digits that exp(A) would lose
        return (2 * change + product(change, change), mean + product(mean, change) / 2), None

    coefficients = jnp.array([1 / math.factorial(term) for term in range(_TERMS, 0, -1)])
    mean = loops.scan(add_term, jnp.zeros_like(small), coefficients)[0]
    change, mean = loops.scan(double, (product(small, mean), mean), length=_HALVINGS)[0]
    return one + change, mean
