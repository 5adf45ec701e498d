"""Handing simulated observations from the model that drew them to another, without leaving the log scale.

A Dirichlet draw can be far below the smallest float. As a proportion in a `Stock` it would be a zero, and missing.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.errors import InputError
from ssbias.model.arrays import BySeries, SeriesAtAge
from ssbias.model.joint import Joint
from ssbias.model.model import Model, Truth
from ssbias.model.observations.composition_likelihoods import LIKELIHOODS
from ssbias.model.observations.compositions import Compositions
from ssbias.model.observations.observed import with_observations

_LOG_FLOOR = np.log(1e-14)  # just above the proportions that a `Stock` counts as zero


class Observations(NamedTuple):
    log_totals: BySeries
    log_proportions: SeriesAtAge  # NaN where nothing is sampled
    covariates: tuple[Float[Array, " _latent_year"], ...]


def observations_of(joint: Joint) -> Observations:
    log_proportions = jnp.full(joint.totals.unit.shape, jnp.nan)
    for group in joint.compositions:
        sampled = jnp.where(group.samples.present, group.samples.log_proportions, jnp.nan)
        log_proportions = log_proportions.at[np.array(group.series)].set(sampled)
    return Observations(joint.totals.log_observed, log_proportions, tuple(each.observed for each in joint.covariates))


def observing(joint: Joint, observations: Observations) -> Joint:
    """The model with these observations in place of its own. `require_same_sampling` says whether that is sound."""

    def resampled(group: Compositions) -> Compositions:
        samples = group.samples
        drawn = jnp.where(samples.present, observations.log_proportions[np.array(group.series)], 0.0)
        samples = dataclasses.replace(samples, log_proportions=drawn, log_kept=jnp.zeros_like(samples.log_kept))
        return dataclasses.replace(group, samples=samples)

    log_totals = jnp.where(joint.totals.used, observations.log_totals, 0.0)
    covariates = zip(joint.covariates, observations.covariates, strict=False)
    return dataclasses.replace(
        joint,
        totals=dataclasses.replace(joint.totals, log_observed=log_totals),
        compositions=tuple(map(resampled, joint.compositions)),
        covariates=tuple(dataclasses.replace(each, observed=observed) for each, observed in covariates),
    )


def require_same_sampling(drawing: Model, fitting: Model) -> None:
    """The fitting model may ignore totals, whole compositions and last covariates, but must read the rest as drawn."""

    def refuse(what: str) -> InputError:
        return InputError(f"{fitting.name}: the estimation model cannot read the simulated data: it expects {what}.")

    if (np.asarray(fitting.joint.totals.used) & ~np.asarray(drawing.joint.totals.used)).any():
        raise refuse("totals that are not simulated")
    drawn = _sampling(drawing.joint)
    for series, (counted, present) in _sampling(fitting.joint).items():
        label, years = fitting.stock.series_labels[series], present.any(axis=0)
        if series in drawn and counted != drawn[series][0]:
            raise refuse(f"{'counts' if counted else 'positive proportions'} in the compositions of {label}")
        if series not in drawn or (present != drawn[series][1])[:, years].any():
            raise refuse(f"other ages or years in the compositions of {label}")
    given, wanted = ([(c.lead, np.asarray(c.used).tolist()) for c in m.joint.covariates] for m in (drawing, fitting))
    if wanted != given[: len(wanted)]:
        raise refuse("covariates over other years")


class SimulatedModel(Model):
    """A model whose observations were drawn from `original`. Its variations keep them exactly."""

    def __init__(
        self, original: Model, observations: Observations, name: str, truth: Truth, variation: Model | None = None
    ) -> None:
        self._original, self._observations, self._variation = original, observations, variation or original
        variation = self._variation
        require_same_sampling(original, variation)
        logs = np.asarray(observations.log_proportions)
        floored = observations._replace(log_proportions=np.where(logs > -np.inf, logs.clip(_LOG_FLOOR), logs))  # type: ignore[arg-type]
        self.name, self.truth, self.notes, self.catalogue = name, truth, variation.notes, variation.catalogue
        self.joint = jax.device_put(observing(variation.joint, observations))
        self.source = self.stock = with_observations(variation.stock, observing(variation.joint, floored))
        # The edits are already in the stock, and one that sets a total would undo its draw.
        self.options = variation.options.model_copy(
            update={"data": variation.options.data.model_copy(update={"edits": []})}
        )
        self.covariates = tuple(
            dataclasses.replace(series, values=np.asarray(latent.observed)[np.asarray(latent.used)])
            for series, latent in zip(variation.covariates, self.joint.covariates, strict=True)
        )

    def with_options(self, changes: Mapping[str, Any]) -> Model:
        variation = self._variation.with_options(changes)
        return SimulatedModel(self._original, self._observations, self.name, self.truth or {}, variation)


def _sampling(joint: Joint) -> dict[int, tuple[bool, np.ndarray]]:
    """For each series with compositions: whether they are counts, and the ages and years that they cover."""
    return {
        series: (LIKELIHOODS[group.likelihood].counts_zeros, present)
        for group in joint.compositions
        for series, present in zip(group.series, np.asarray(group.samples.present), strict=True)
    }
