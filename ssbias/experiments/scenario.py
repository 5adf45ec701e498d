"""An operating model with its estimation models: all that a worker needs to run a replicate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np

from ssbias.experiments.batch import Row
from ssbias.experiments.metrics import Scorer, natural_values
from ssbias.experiments.refit import Arm, Refitted, Start, refit
from ssbias.inference.result import Fit
from ssbias.inference.simulation import Source, draw
from ssbias.model.model import Model
from ssbias.model.parameters.catalogue import Elements

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Scenario:
    source: Source
    seed: np.uint32
    arms: tuple[Arm, ...]
    scorers: tuple[Scorer, ...]
    families: tuple[int, ...]  # arms that share a number have the same parameters

    @classmethod
    def of(cls, fit: Fit, truth: Model, values: Elements, estimators: Sequence[Model], seed: np.uint32) -> "Scenario":
        """`truth` and `values` are the fit's, after the design's changes."""
        parameters = natural_values(truth, values)
        kinds = [(model.joint.layout, model.catalogue.labels.tolist(), model.catalogue.links) for model in estimators]
        return cls(
            source=jax.device_put(Source(truth.joint, *truth.split(values))),
            seed=seed,
            arms=tuple(Arm.of(model, truth, fit) for model in estimators),
            scorers=tuple(Scorer(model, parameters) for model in estimators),
            families=tuple(map(kinds.index, kinds)),
        )

    def __call__(self, number: int) -> list[Row]:
        drawn = draw(self.source, self.seed, np.int64(number))
        outcomes = self.in_turn(lambda arm, earlier: refit(arm, drawn, earlier))
        return self.rows(*jax.device_get((outcomes, drawn.truth)))

    def in_turn(self, fit: Callable[[Arm, Start], tuple[T, Start]], *batch: int) -> list[T]:
        """Fit each arm, starting where the last of its family ended."""
        ends: dict[int, Start] = {}
        results = []
        for arm, family in zip(self.arms, self.families, strict=True):
            result, ends[family] = fit(arm, ends.get(family) or arm.no_start(*batch))
            results.append(result)
        return results

    def rows(self, outcomes: Sequence[Refitted], truth: Mapping[str, Any]) -> list[Row]:
        """One for each estimation model."""
        return [scorer.row(outcome, truth) for scorer, outcome in zip(self.scorers, outcomes, strict=True)]
