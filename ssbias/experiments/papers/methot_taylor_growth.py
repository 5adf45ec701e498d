"""Weight and fecundity at age, from growth in length."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from ssbias.experiments.papers.methot_taylor_observations import binned_normal

ByAge = Float[np.ndarray, " age"]
ByLength = Float[np.ndarray, " length"]


@dataclass(frozen=True)
class Growth:
    """A von Bertalanffy curve through two reference ages, with lengths normal about it."""

    ages: tuple[float, float]
    lengths: tuple[float, float]
    rate: float
    cvs: tuple[float, float]  # linear in length between the reference ages
    added_sd: float
    bins: tuple[float, ...]  # evenly spaced lower limits
    weight_at_length: tuple[float, float]  # the coefficient and the exponent
    maturity_at_length: tuple[float, float]  # the length at 50% and the slope

    def mean_length(self, ages: ByAge) -> ByAge:
        (young, old), (short, long) = self.ages, self.lengths
        return short + (long - short) * np.expm1(-self.rate * (ages - young)) / np.expm1(-self.rate * (old - young))

    def length_sd(self, ages: ByAge) -> ByAge:
        mean = self.mean_length(ages)
        return mean * np.interp(mean, self.lengths, self.cvs) + self.added_sd

    def weight(self, ages: ByAge) -> ByAge:
        return self._weights @ self._shares(ages)

    def fecundity(self, ages: ByAge) -> ByAge:
        """The mature weight of a female."""
        half, slope = self.maturity_at_length
        return (self._weights * expit(slope * (self._middles - half))) @ self._shares(ages)

    def _shares(self, ages: ByAge) -> Float[np.ndarray, "length age"]:
        return binned_normal(np.array(self.bins), self.mean_length(ages), self.length_sd(ages))

    @property
    def _middles(self) -> ByLength:
        return np.array(self.bins) + (self.bins[1] - self.bins[0]) / 2

    @property
    def _weights(self) -> ByLength:
        coefficient, exponent = self.weight_at_length
        return coefficient * self._middles**exponent
