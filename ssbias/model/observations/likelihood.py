"""Observed age compositions, and what a likelihood of them must give."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ssbias.engine.compilation import computed_once
from ssbias.engine.pytree import component
from ssbias.model.arrays import BySeries, SeriesAtAge
from ssbias.model.components.registry import Component
from ssbias.model.observations.conditionals import Conditional
from ssbias.model.parameters.parameter import Hyperparameter

Dispersion = dict[str, Float[Array, "series 1 1"]]  # on the natural scale


@component
class Samples:
    """Observed compositions. A year without one has no ages `present`."""

    log_proportions: SeriesAtAge  # -inf for a count of zero
    present: Bool[Array, "series age year"]
    size: Float[Array, "series 1 year"]
    log_kept: Float[Array, "series 1 year"]  # the share of the sample at the ages present, before rescaling
    last: Bool[Array, "series age year"]  # the oldest age present
    previous: Int[Array, "series age year"]  # the next younger age present, or -1
    pool: Int[Array, "series age year"]  # the age present that stands for each age under pooling

    @classmethod
    def of(cls, proportions: np.ndarray, present: np.ndarray, size: np.ndarray) -> "Samples":
        kept = (proportions * present).sum(axis=1, keepdims=True) + ~present.any(axis=1, keepdims=True)
        ages = np.arange(present.shape[1])[:, None]
        latest = np.maximum.accumulate(np.where(present, ages, -1), axis=1)
        previous = np.concatenate([np.full_like(latest[:, :1], -1), latest[:, :-1]], axis=1)
        pool = np.minimum.accumulate(np.where(present, ages, latest[:, -1:])[:, ::-1], axis=1)[:, ::-1]
        with np.errstate(divide="ignore"):
            log_proportions = np.log(np.where(present, proportions / kept, 1.0))
        size = np.where(present.any(axis=1), size, 1.0)[:, None]
        return cls(log_proportions, present, size, np.log(kept), ages == latest[:, -1:], previous, pool)  # type: ignore[arg-type]

    @property
    def used(self) -> Bool[Array, "series year"]:
        return self.present.any(axis=1)

    @property
    def free(self) -> Bool[Array, "series age year"]:
        """All ages present but the oldest, which the others determine."""
        return self.present & ~self.last

    @property
    def counts(self) -> SeriesAtAge:
        return jnp.where(self.present, self.size * jnp.exp(self.log_proportions), 0.0)

    def sum(self, at_age: SeriesAtAge) -> BySeries:
        return jnp.where(self.present, at_age, 0.0).sum(axis=1)

    def normalise(self, log_amounts: SeriesAtAge) -> SeriesAtAge:
        """Log proportions among the ages present, and 0 at the others."""
        total = self.sum(jnp.exp(log_amounts)) + ~self.used
        return computed_once(jnp.where(self.present, log_amounts - jnp.log(total)[:, None], 0.0))

    def pooled(self, log_amounts: SeriesAtAge) -> SeriesAtAge:
        """Add each absent age's amount to the next older age present, or else to the oldest."""
        joins = self.pool[:, None] == jnp.arange(self.pool.shape[1])[:, None, None]
        amounts = jnp.where(joins, jnp.exp(log_amounts)[:, None], 0.0).sum(axis=2)
        return jnp.log(jnp.where(self.present, amounts, 1.0))


@dataclass(frozen=True)
class Likelihood(Component):
    """Methods take predicted log amounts at age, on any scale, with any pooling already done."""

    kind = "composition likelihood"
    pools_zeros: bool = False
    counts_zeros: ClassVar[bool] = False
    measure: ClassVar[str] = ""  # if it is neither a probability of counts nor a density of positive proportions
    closes_gaps: ClassVar[bool] = False  # it sets the k-th positive age against the k-th age, as WHAM 2.1 does
    remedy: ClassVar[str] = (  # if the likelihood grows without limit in its dispersion
        "Fixed effects, such as free numbers in the first year, can match a composition exactly. "
        'Use estimation.reml = true, numbers.first_year = "equilibrium" or composition.likelihood = "dir-mult".'
    )
    family: ClassVar[str | None] = None  # of its conditionals; without any, its residuals come from draws

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "nll" in vars(cls) and "family" not in vars(cls):
            cls.family = None  # the conditionals that it inherits are those of another density

    def dispersion(self) -> dict[str, Hyperparameter]:
        return {}

    @abstractmethod
    def nll(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> BySeries:
        """For each series and year. Years without a composition may have any finite value."""

    @abstractmethod
    def draw(self, key: PRNGKeyArray, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> SeriesAtAge:
        """Log amounts on any scale."""

    def conditional(self, samples: Samples, predicted: SeriesAtAge, dispersion: Dispersion) -> Conditional:
        """Each age given the younger ones."""
        raise NotImplementedError
