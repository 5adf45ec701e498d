"""Handing simulated observations from the model that drew them to another, without leaving the log scale.

A Dirichlet draw can be far below the smallest float. As a proportion in a `Stock` it would be a zero, and missing.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ssbias.errors import InputError
from ssbias.model.model import Model, Truth
from ssbias.model.observations.observed import (
    Observations,
    observations_of,
    observing,
    with_observations,
    with_readings,
)

_LOG_FLOOR = np.log(1e-14)  # just above the proportions that a `Stock` counts as zero


class _Sampling(NamedTuple):
    label: str
    nature: str
    steps: list[int]
    present: np.ndarray


def require_same_sampling(drawing: Model, fitting: Model) -> None:
    """The fitting model may ignore whole years of any series, but must read the rest as drawn."""
    refusal = f"{fitting.name}: the estimation model cannot read the simulated data: it expects"
    given = _samplings(drawing)
    for (kind, series), wanted in _samplings(fitting).items():
        drawn, years = given.get((kind, series)), np.atleast_2d(wanted.present).any(axis=0)
        if drawn and wanted.nature != drawn.nature:
            raise InputError(f"{refusal} {wanted.nature} in the {kind}s of {wanted.label}.")
        if not drawn or wanted.steps != drawn.steps or (wanted.present != drawn.present)[..., years].any():
            cells = "ages or years" if wanted.present.ndim > 1 else "years"
            raise InputError(f"{refusal} {kind}s in other {cells} for {wanted.label}.")


class SimulatedModel(Model):
    """A model whose observations were drawn from `original`. Its variations keep them exactly."""

    def __init__(
        self, original: Model, observations: Observations, name: str, truth: Truth, variation: Model | None = None
    ) -> None:
        self._original, self._observations, self._variation = original, observations, variation or original
        variation = self._variation
        require_same_sampling(original, variation)
        self.name, self.truth, self.notes, self.catalogue = name, truth, variation.notes, variation.catalogue
        self.components = variation.components
        self.joint = jax.device_put(observing(variation.joint, observations))
        self.source = self.stock = with_observations(variation.stock, self.joint, _LOG_FLOOR)
        if variation.removed:  # the options leave it out again, and need it for the model's shapes
            self.source = variation.removed.put_back(self.stock)
        # The edits are already in the stock, and one that sets a total would undo its draw.
        self.options = variation.options.model_copy(
            update={"data": variation.options.data.model_copy(update={"edits": []})}
        )
        self.covariates = with_readings(variation.covariates, observations_of(self.joint), self.options.covariate)

    def with_options(self, changes: Mapping[str, Any]) -> Model:
        variation = self._variation.with_options(changes)
        return SimulatedModel(self._original, self._observations, self.name, self.truth or {}, variation)


def _samplings(model: Model) -> dict[tuple[str, int], _Sampling]:
    return {
        (each.kind, series): _Sampling(label, each.nature, each.steps.tolist(), present)
        for each in model.joint.observations
        for series, label, present in zip(each.series, each.labels(model.stock), np.asarray(each.present), strict=True)
    }
