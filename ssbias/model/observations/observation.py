"""What every kind of data must give. Fitting, simulation, peels, residuals, AIC and ArviZ's groups need no more."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from ssbias.data.stock import Stock
from ssbias.engine.pytree import component
from ssbias.engine.steering import is_traced
from ssbias.model.arrays import SeriesAtAge, normal_nll
from ssbias.model.observations.conditionals import NORMAL, Conditional
from ssbias.model.parameters.parameter import Values

# An observation's own rows and columns: it may have only some series, and years outside the model's.
Observed = Float[Array, "row *age column"]
ByRow = Float[Array, "row column"]
Hidden = Bool[Array, "#row column"]
Basis = dict[str, list[list[float]]]


class Split(NamedTuple):
    """The cells that have a residual, with what `cell_nll` takes as observed in them."""

    free: Bool[np.ndarray, "row *age column"]
    own: ArrayLike = 0.0
    older: ArrayLike = 0.0


class Observation(ABC):
    """Data by series, perhaps age, and year. `log_at_age` holds the predicted catches and indices of all series."""

    kind: ClassVar[str]  # as results call it
    stage: ClassVar[int] = 1  # residuals are taken stage by stage
    sets_scale: ClassVar[bool] = True  # it informs its series' catchability
    measure: ClassVar[str] = "log"  # what `beside` gives

    series: tuple[int, ...]  # the position of each row among the stock's series, unless `labels` says otherwise
    observed: Observed  # on the scale on which it is drawn, and 0 where not `present`
    present: Bool[Array, "row *age column"]

    @abstractmethod
    def nll(self, values: Values, log_at_age: SeriesAtAge) -> ByRow:
        """0 where not `used`."""

    @abstractmethod
    def draw(self, key: PRNGKeyArray, values: Values, log_at_age: SeriesAtAge) -> Self:
        """With new values in the same cells."""

    @abstractmethod
    def observing(self, observed: Observed) -> Self:
        """With these values in its cells."""

    @abstractmethod
    def without(self, hidden: Hidden) -> Self:
        """Without some years, in the same shapes, so that nothing is compiled again."""

    @property
    @abstractmethod
    def family(self) -> str:
        """That of its conditionals; empty if it has none."""

    @abstractmethod
    def conditional(self, values: Values, log_at_age: SeriesAtAge) -> Conditional: ...

    @abstractmethod
    def as_series(self, least_log: float) -> dict[str, np.ndarray]:
        """The fields of `Series` that hold it, by row. Positive proportions are raised to exp(`least_log`)."""

    def split(self) -> Split:
        return Split(np.asarray(self.present))

    @property
    def name(self) -> str:
        """Of its term in the objective."""
        return f"{self.kind}s"

    @property
    def plural(self) -> str:
        """What its values are called in figures."""
        return f"{self.kind}s"

    @property
    def processes(self) -> list[Any]:
        """Those of any random effects of its own."""
        return []

    @property
    def nature(self) -> str:
        """Values can be handed only between observations of the same nature."""
        return f"{self.kind}s"

    @property
    def used(self) -> Bool[Array, "row column"]:
        # Outside a program, JAX would compile one for this.
        present: Any = self.present if is_traced(self.present) else np.asarray(self.present)
        return present.any(axis=self._age_axes)

    @property
    def steps(self) -> Int[np.ndarray, " column"]:
        """The position of each column among the model's years."""
        return np.arange(self.present.shape[-1])

    def labels(self, stock: Stock) -> list[str]:
        return [stock.series_labels[position] for position in self.series]

    def is_of_series(self, stock: Stock) -> bool:
        """Its rows are fleets or indices, and its columns the stock's years."""
        return set(self.labels(stock)) <= set(stock.series_labels)

    def titles(self, stock: Stock) -> list[str]:
        return [f"{label} {self.kind}s" for label in self.labels(stock)]

    def basis(self) -> Basis:
        """What two fits must share if their AICs are to be compared, by the reason to give if they do not."""
        return {f"they are fitted to different {self.kind}s": self._rows(self.present, self.observed)}

    def beside(
        self, total: Float[np.ndarray, "row column"], at_age: Float[np.ndarray, "row age column"], ages: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What was observed, or NaN, and the same of these predictions for its series. A hindcast compares the two."""
        return np.where(self.present, self.observed, np.nan), np.log(at_age if self._age_axes else total)

    def for_arviz(self) -> tuple[str, Observed]:
        """Its variable in a posterior's `observed_data`."""
        return f"log_{self.kind}", self.observed

    def _rows(self, *arrays: ArrayLike) -> list[list[float]]:
        by_row = np.concatenate([np.reshape(each, (len(self.series), -1)) for each in (self.series, *arrays)], axis=1)
        return by_row.tolist()

    @property
    def _age_axes(self) -> tuple[int, ...]:
        return tuple(range(1, self.present.ndim - 1))


@component
class Normal(Observation):
    """Cells with independent normal errors."""

    observed: Observed
    present: Bool[Array, "row *age column"]

    @abstractmethod
    def distribution(self, values: Values, log_at_age: SeriesAtAge) -> tuple[Observed, Float[Array, "..."]]:
        """The mean and the log sd."""

    @property
    def family(self) -> str:
        return NORMAL

    def conditional(self, values: Values, log_at_age: SeriesAtAge) -> Conditional:
        mean, log_sd = self.distribution(values, log_at_age)
        return Conditional(self.observed - mean, log_sd)

    def nll(self, values: Values, log_at_age: SeriesAtAge) -> ByRow:
        return jnp.where(self.present, normal_nll(*self.conditional(values, log_at_age)), 0.0).sum(self._age_axes)

    def draw(self, key: PRNGKeyArray, values: Values, log_at_age: SeriesAtAge) -> Self:
        mean, log_sd = self.distribution(values, log_at_age)
        return self.observing(mean + jnp.exp(log_sd) * jax.random.normal(key, mean.shape))

    def observing(self, observed: Observed) -> Self:
        return dataclasses.replace(self, observed=jnp.where(self.present, observed, 0.0))

    def without(self, hidden: Hidden) -> Self:
        return dataclasses.replace(self, present=self.present & ~hidden[:, *(None for _ in self._age_axes)])
