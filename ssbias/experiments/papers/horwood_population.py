"""Horwood's validation population, whose true recruitment rate is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ssbias.errors import InputError
from ssbias.model.population.cohorts import per_recruit, survivors

AGES = np.arange(1, 22)  # the last is a plus group

ByAge = Float[np.ndarray, " age"]


def linear_selection(full_age: int, span: int = 5) -> ByAge:
    """The recruited share of each age, rising from 0 to 1 over the `span` years before `full_age`."""
    return np.clip(1 + (AGES - full_age) / span, 0, 1)


def ageing_matrix(younger: float, older: float, n_ages: int = len(AGES)) -> Float[np.ndarray, "called true"]:
    """Animals are called a year younger or older with these chances. `catch @ matrix.T` is the catch as aged."""
    if not (younger >= 0 and older >= 0 and younger + older <= 1):
        raise InputError("The chances of misreading an age must be 0 or more, and add up to 1 at most.")
    errors = younger * np.eye(n_ages, k=1) + older * np.eye(n_ages, k=-1)
    return errors + np.diag(1 - errors.sum(axis=0))


@dataclass(frozen=True, eq=False)
class StablePopulation:
    """It starts in the stable age structure of its first year, with one selection for each year."""

    selection: Sequence[ByAge]
    fishing: float | Sequence[float] = 0.05  # one F, or one a year
    mortality: float = 0.05
    growth: float = 1.0  # λ
    recruits: float = 5000

    def numbers(self) -> Float[np.ndarray, "year age"]:
        survival = self._survival()
        if self.growth <= survival[0, -1]:
            raise InputError(f"No age structure is stable unless λ exceeds adult survival, {survival[0, -1]:.3f}.")
        # Growth thins the older ages, beside the recruits, as more mortality would.
        mortality, log_growth = jnp.asarray(-np.log(survival)), np.log(self.growth)
        years = [np.log(self.recruits) + per_recruit(mortality[0] + log_growth)]
        for total in mortality[:-1]:
            years.append(jnp.append(years[-1][0] + log_growth, survivors(years[-1], total)))
        return np.exp(years)

    def catch(self) -> Float[np.ndarray, "year age"]:
        """The expected catch."""
        total = self._fishing() + self.mortality
        return self._fishing() / total * -np.expm1(-total) * self.numbers() * self.selection

    def true_rates(self) -> Float[np.ndarray, " pair"]:
        """Equation 6: the recruited animals that did not survive from last year's recruited stock."""
        recruited = self.numbers() * self.selection
        survivors = recruited * np.exp(-self._fishing() - self.mortality)
        return 1 - survivors[:-1].sum(axis=1) / recruited[1:].sum(axis=1)

    def sample(self, replicates: int, seed: int = 0) -> Float[np.ndarray, "replicate year age"]:
        """Poisson catches. What chance takes beyond the expected catch is missing from the next year's stock."""
        random, expected, numbers = np.random.default_rng(seed), self.catch(), self.numbers()
        caught = np.empty((replicates, *expected.shape))
        surplus = np.zeros((replicates, len(AGES)))
        for year, surviving in enumerate(self._survival()):
            mean = expected[year] * np.maximum(1 + surplus / numbers[year], 0)
            caught[:, year] = random.poisson(mean)
            carried = surplus * surviving - (caught[:, year] - mean) * np.exp(-self.mortality / 2)
            surplus = np.column_stack([np.zeros(replicates), carried[:, :-2], carried[:, -2:].sum(axis=1)])
        return caught

    def _fishing(self) -> Float[np.ndarray, "year 1"]:
        return np.broadcast_to(self.fishing, len(self.selection))[:, None]

    def _survival(self) -> Float[np.ndarray, "year age"]:
        recruited = np.array(self.selection)
        return np.exp(-self.mortality) * (recruited * np.exp(-self._fishing()) + 1 - recruited)
