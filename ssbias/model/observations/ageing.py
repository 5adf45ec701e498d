"""Imprecise readings of age."""

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

ByAge = Float[np.ndarray, " age"]


def binned_normal(lower_limits: Float[np.ndarray, " bin"], mean: ByAge, sd: ByAge) -> Float[np.ndarray, "bin age"]:
    """The share of each age in each bin. The first and last bins take the tails."""
    return np.diff(ndtr((lower_limits[1:, None] - mean) / sd), axis=0, prepend=0.0, append=1.0)


def ageing_error(read_ages: Float[np.ndarray, " read"], true_ages: ByAge, sd: ByAge) -> Float[np.ndarray, "read age"]:
    """The chance of each reading. Readings are rounded down, so unbiased ones centre on the middle of the true age."""
    return binned_normal(read_ages, true_ages + 0.5, sd)
