"""The ways in which one simulated data set is fitted."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from ssbias.engine.problem import Fixed, Random
from ssbias.engine.search import Task
from ssbias.engine.uncertainty import Optimum
from ssbias.experiments.papers.methot_taylor_stock import as_values, catalogue, numbers_of, parameters, unfished_log_ssb
from ssbias.inference.searches import solve
from ssbias.model.joint import Joint
from ssbias.model.parameters.catalogue import Elements
from ssbias.model.parameters.layout import Layout
from ssbias.model.parameters.parameter import Values


class Fitted(NamedTuple):
    task: Task
    optimum: Optimum
    converged: bool
    elements: Elements
    deviations: np.ndarray
    se: np.ndarray

    @property
    def values(self) -> Values:
        return as_values(self.elements)

    @property
    def sigma(self) -> float:
        return float(np.exp(self.values["sigma_rec"]))


@dataclasses.dataclass(frozen=True)
class Estimator:
    """Unless given a start, a fit begins as the paper's do: at the true R0 and selectivity, with no deviations."""

    model: Joint
    log_r0: float

    def penalised(
        self, bias: ArrayLike, weight: float = 1.0, start: Elements | None = None, estimate_sigma: bool = False
    ) -> Fitted:
        """The deviations sum to zero."""
        return self._fit(self._with_penalty(bias, weight), start, estimate_sigma)

    def at_sigma(self, sigma: float, like: Fitted) -> Fitted:
        """Another fit's model, with σ_R held at another value."""
        start = np.where(catalogue(self.log_r0).is_variance, np.log(sigma), like.elements)
        return self._fit(like.task.problem, start, estimate_sigma=False)  # type: ignore[arg-type]

    def laplace(self, start: Elements | None = None) -> Fitted:
        """σ_R by marginal likelihood. Integrating needs the deviations' own density: b = 1, and no centring."""
        layout = Layout.of(parameters(self.log_r0, random=True))
        return self._fit(dataclasses.replace(self.model, layout=layout), start, estimate_sigma=True)

    def posterior_mode(self) -> Fitted:
        """With b = 1, no centring, and weak priors on R0 and selectivity."""
        known = catalogue(self.log_r0)
        return self._fit(self.model.with_priors(*known.with_weak_priors(known.start, {})), None, estimate_sigma=False)

    def _with_penalty(self, bias: ArrayLike, weight: float) -> Joint:
        penalty_weight, centred = jax.device_put((np.float64(weight), np.True_))
        numbers = dataclasses.replace(numbers_of(self.model), penalty_weight=penalty_weight, centred=centred)
        return dataclasses.replace(self.model, numbers=numbers).with_bias(bias)

    def _fit(self, model: Joint, start: Elements | None, estimate_sigma: bool) -> Fitted:
        known, is_random = catalogue(self.log_r0), model.layout.is_random
        start = known.start if start is None else start
        free = ~known.is_variance | estimate_sigma
        limits = (each[~is_random] for each in (free, known.lower, known.upper))
        task = Task(model, *jax.device_put((*limits, is_random.any())))
        solution = solve(task, start[~is_random], start[is_random], report=_reported)
        optimum, (estimate, checks) = solution.optimum, jax.device_get((solution.estimate, solution.checks))
        elements = model.layout.merge(optimum.point.fixed, optimum.point.mode)
        # The study's bounds on sigma_rec are part of its estimator, so a fit may rest on one.
        converged = bool(checks.evaluated & checks.stationary & checks.minimum & checks.determined)
        return Fitted(
            task, optimum, converged, elements, estimate.value["deviation"], estimate.standard_error["deviation"]
        )


def _reported(model: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """The deviations, and for the verdict the stock as it would be unfished, which spares a pass through the years."""
    values, penalty = model.layout.unpack(fixed, random), numbers_of(model).penalty
    return {
        "deviation": penalty.deviations(values),
        "log_ssb": unfished_log_ssb(model, values)[None],
        "log_recruitment": values["unfished_recruitment"] + penalty.corrected(values),
    }
