"""A series as numbers at age, for the models that fit those one by one."""

import numpy as np
from jaxtyping import Float

from ssbias.data.defaults import numbers_at_age
from ssbias.data.stock import Stock
from ssbias.errors import InputError

_ROUNDING = 1e-9


def observed_numbers(stock: Stock, position: int) -> Float[np.ndarray, "year age"]:
    """The values at age, scaled to the year's total; 0 where missing.

    A year without a total keeps its values as they are, unless the other years show that those are only shares.
    """
    series = stock.series[position]
    given, scaled = series.composition * series.covered, numbers_at_age(series)
    compared = (scaled > 0).any(axis=1)
    if series.composition_in_weight:
        return scaled
    if not compared.any() and given.any() and np.allclose(given.sum(axis=1)[given.any(axis=1)], 1, atol=0.02):
        raise InputError(f"{series.name} has proportions at age and no totals, which give no numbers at age.")
    agrees = compared & np.isclose(scaled, given, rtol=_ROUNDING, atol=0).all(axis=1)
    are_numbers = not compared.any() or abs(np.log(np.median(scaled.sum(1)[compared] / given.sum(1)[compared]))) < 0.1
    as_given = agrees | (are_numbers & np.isnan(series.total) & ~series.is_zero(stock.years))
    return np.where(as_given[:, None], given, scaled)
