"""Observations whose catchability and lognormal error are estimated by groups of ages, as in SAM."""

import dataclasses
from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ssbias.engine import loops
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.model.arrays import SeriesAtAge, normal_nll, rows, softplus
from ssbias.model.observations.conditionals import Conditional
from ssbias.model.observations.correlations import Neighbours, Unstructured
from ssbias.model.observations.observation import Basis, ByRow, Hidden, Normal, Observed
from ssbias.model.parameters.parameter import Values

ByCell = Float[Array, "..."]  # broadcasts to the cells


@component
class Lognormal(Normal):
    """On the log scale, a cell's median is q + power × the amount that it measures, less any scaling of the catch."""

    series: tuple[int, ...] = static()
    groups: dict[str, Float[Array, "row ... group"]]  # by family of parameters, the one that each cell takes
    log_weighting: ByCell  # what observation weights add to the log sd
    bias: Scalar  # b: 0 for no correction, 1 for all of it

    @abstractmethod
    def log_amount(self, log_at_age: SeriesAtAge) -> Observed: ...

    def key(self, family: str) -> str:
        """In `Values`."""
        return f"{self.kind} {family}"

    def by_cell(self, values: Values, family: str) -> ByCell:
        """On the log scale, and so 0 for cells that take none."""
        return self.groups[family] @ values[self.key(family)] if family in self.groups else jnp.zeros(())

    def log_predicted(self, values: Values, log_at_age: SeriesAtAge) -> Observed:
        amount = self.log_amount(log_at_age)
        if "q_power" in self.groups:
            amount = amount * jnp.exp(self.by_cell(values, "q_power"))
        return amount + (self.by_cell(values, "q") - self.by_cell(values, "catch_scale"))

    def log_sd(self, values: Values, log_predicted: Observed, log_at_age: SeriesAtAge) -> ByCell:
        log_sd = self.by_cell(values, "sigma_obs") + self.by_cell(values, "extra_error") + self.log_weighting
        if "variance_power" not in self.groups:
            return log_sd
        # The variance is sigma × mean^(1 + power) on the natural scale (Breivik, Nielsen and Berg 2021).
        linked = self.groups["variance_power"].sum(axis=-1) > 0
        slope = jnp.expm1(self.by_cell(values, "variance_power"))
        return jnp.where(linked, 0.5 * jnp.log(softplus(log_sd + slope * log_predicted)), log_sd)

    def distribution(self, values: Values, log_at_age: SeriesAtAge) -> tuple[Observed, ByCell]:
        log_predicted = self.log_predicted(values, log_at_age)
        log_sd = self.log_sd(values, log_predicted, log_at_age)
        return log_predicted - self.bias * jnp.exp(2 * log_sd) / 2, log_sd

    def calibrated(self, values: Values, log_at_age: SeriesAtAge) -> Values:
        """With each q such that its residuals average 0."""
        if "q" not in self.groups:
            return values
        member = self.groups["q"] * self.present[..., None]
        residuals = jnp.tensordot(self.observed - self.log_predicted(values, log_at_age), member, self.present.ndim)
        counts = member.reshape(-1, member.shape[-1]).sum(axis=0)
        return values | {self.key("q"): values[self.key("q")] + residuals / counts.clip(1)}

    def basis(self) -> Basis:
        return {f"they are fitted to different {self.name}": self._rows(self.present, self.observed)}


class Placeholders(NamedTuple):
    """The errors of missing observations, as one of a joint's processes. They are standard normal until used."""

    name: str = "unobserved"
    reach: int = 0

    def nll(self, values: Values) -> Scalar:
        return normal_nll(values[self.name], jnp.zeros(())).sum()

    def draw(self, key: PRNGKeyArray, values: Values) -> Values:
        return {self.name: jax.random.normal(key, values[self.name].shape)}


@component
class Gaps:
    """Missing observations that are random effects, as all are in SAM.

    Exact integration would remove them. Laplace's approximation does so too, unless their sd depends on the states.
    """

    cell: Float[Array, "row age gap"]
    year: Float[Array, "gap year"]
    counted: Bool[Array, "row age year"]

    def nll(self, values: Values, log_sd: ByCell) -> ByRow:
        """What their own sd changes in the density of the `Placeholders`."""
        errors = (self.cell * values[Placeholders().name]) @ self.year
        return jnp.where(self.counted, 0.5 * errors**2 * jnp.expm1(-2 * log_sd) + log_sd, 0.0).sum(axis=1)


@component
class NumbersAtAge(Lognormal):
    """Catches or indices in numbers, age by age. A zero is missing."""

    kind: ClassVar = "number"

    pooled: Bool[Array, "row age 1"] | None  # the age, if any, that stands for all older ones too
    correlations: tuple[Neighbours | Unstructured, ...]  # each in its own rows
    gaps: Gaps | None

    @property
    def name(self) -> str:
        return "numbers at age"

    plural = name

    @property
    def processes(self) -> list[Placeholders]:
        return [] if self.gaps is None else [Placeholders()]

    def log_amount(self, log_at_age: SeriesAtAge) -> Observed:
        own = rows(log_at_age, self.series)
        if self.pooled is None:
            return own
        older = (jnp.cumsum(self.pooled, axis=1) > 0) | ~self.pooled.any(axis=1, keepdims=True)
        return jnp.where(self.pooled, jnp.log((older * jnp.exp(own)).sum(axis=1, keepdims=True)), own)

    def conditional(self, values: Values, log_at_age: SeriesAtAge) -> Conditional:
        return self._conditional(values, *self.distribution(values, log_at_age))

    def nll(self, values: Values, log_at_age: SeriesAtAge) -> ByRow:
        mean, log_sd = self.distribution(values, log_at_age)
        nll = jnp.where(self.present, normal_nll(*self._conditional(values, mean, log_sd)), 0.0).sum(axis=1)
        return nll if self.gaps is None else nll + self.gaps.nll(values, log_sd)

    def draw(self, key: PRNGKeyArray, values: Values, log_at_age: SeriesAtAge) -> Self:
        mean, log_sd = self.distribution(values, log_at_age)
        errors = shocks = jax.random.normal(key, mean.shape)

        def settle_next_age(_: int, errors: Observed) -> Observed:
            expected, log_rest = self._given_younger(values, errors)
            return expected + jnp.exp(log_rest) * shocks

        if self.correlations:
            errors = loops.fori_loop(0, mean.shape[1], settle_next_age, errors)
        return self.observing(mean + jnp.exp(log_sd) * errors)

    def without(self, hidden: Hidden) -> Self:
        gaps = self.gaps and dataclasses.replace(self.gaps, counted=self.gaps.counted & ~hidden[:, None])
        return dataclasses.replace(super().without(hidden), gaps=gaps)

    def as_series(self, least_log: float) -> dict[str, np.ndarray]:
        return {"composition": np.where(self.present, np.exp(self.observed), 0.0).mT}

    def _conditional(self, values: Values, mean: Observed, log_sd: ByCell) -> Conditional:
        residual = jnp.where(self.present, self.observed - mean, 0.0)
        if not self.correlations:
            return Conditional(residual, log_sd)
        expected, log_rest = self._given_younger(values, residual * jnp.exp(-log_sd))
        return Conditional(residual - jnp.exp(log_sd) * expected, log_sd + log_rest)

    def _given_younger(self, values: Values, errors: Observed) -> tuple[Observed, ByCell]:
        expected, log_rest = zip(*(each.given_younger(values, errors) for each in self.correlations), strict=True)
        return sum(expected[1:], expected[0]), sum(log_rest[1:], log_rest[0])


@component
class Aggregates(Lognormal):
    """Indices without ages, such as those of biomass. `Measures` says what each sums."""

    kind: ClassVar = "aggregate"

    # A total catch has the error that those of the catches at age give it. Other rows weigh nothing here.
    catch_weight: Float[Array, "row fleet age year"] | None
    catch_sigma: Float[Array, "fleet age group"] | None

    def log_amount(self, log_at_age: SeriesAtAge) -> ByRow:
        return jnp.log(jnp.exp(rows(log_at_age, self.series)).sum(axis=1))

    def log_sd(self, values: Values, log_predicted: Observed, log_at_age: SeriesAtAge) -> ByCell:
        log_sd = super().log_sd(values, log_predicted, log_at_age)
        if self.catch_weight is None or self.catch_sigma is None:
            return log_sd
        log_errors = log_at_age[: len(self.catch_sigma)] + (self.catch_sigma @ values["number sigma_obs"])[..., None]
        variance = ((self.catch_weight * jnp.exp(log_errors)) ** 2).sum(axis=(1, 2))
        is_catch = self.catch_weight.any(axis=(1, 2))
        return jnp.where(is_catch, 0.5 * jnp.log(jnp.where(is_catch, variance, 1.0)) - log_predicted, log_sd)

    def as_series(self, least_log: float) -> dict[str, np.ndarray]:
        return {"total": np.where(self.present, np.exp(self.observed), np.nan)}
