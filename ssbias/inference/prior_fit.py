"""The Laplace fit under the sampler's priors, and what those priors do to it."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ssbias.engine.search import Task
from ssbias.inference.by_draw import by_draw
from ssbias.inference.by_stock import among
from ssbias.inference.laplace import Solution, solve, solve_with_restarts
from ssbias.inference.result import Fit
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.parameters.catalogue import Elements, Flags
from ssbias.model.quantities import status

_RESTRAINT = 0.3  # the sd of a prior that keeps a spread from running away


@dataclass(frozen=True, eq=False, repr=False)
class PriorFit:
    model: Model
    joint: Joint  # the model's, with b = 1 and the priors
    solution: Solution

    @functools.cached_property
    def task(self) -> Task:
        return self.model.task._replace(problem=self.joint)

    @functools.cached_property
    def fit(self) -> Fit:
        """For its estimates only: its model knows nothing of the priors."""
        return Fit.of(self.model, self.task, *self.solution)

    @functools.cached_property
    def priors(self) -> tuple[Elements, Elements]:
        return self.joint.priors

    @functools.cached_property
    def families(self) -> dict[str, Flags]:
        """The fixed effects that have priors, by the name that covers them: `f`, `selectivity`."""
        catalogue = self.model.catalogue
        stated = np.isfinite(self.priors[1]) & ~catalogue.is_random
        return {family: stated & (catalogue.families == family) for family in catalogue.families[stated]}

    @functools.cached_property
    def anchor(self) -> "PriorFit":
        """A fit amid the posterior, by which to lay out the sampler's coordinates.

        A spread can run away when fixed effects are maximised over, and yet have a sound posterior, which integrates
        over them. Such a spread is restrained here, and here alone.
        """
        runaway = self.joint.layout.interleave(self.solution.optimum.runaway, np.zeros(len(self.joint.steps), bool))
        if not runaway.any():
            return self
        joint = self.joint.with_priors(self.priors[0], np.where(runaway, _RESTRAINT, self.priors[1]))
        restrained = solve_with_restarts(self.model, self.task._replace(problem=joint))
        return PriorFit(self.model, joint, restrained) if restrained.checks.converged else self

    def refitted(self, sd: Elements) -> "PriorFit":
        """With priors of other widths."""
        joint = self.joint.with_priors(self.priors[0], sd)
        learnt = self.solution.search.determinant_hessian
        solution = solve(self.task._replace(problem=joint), *self.model.split(self.fit.values), learnt)
        return PriorFit(self.model, joint, solution)

    def strongest_family(self, quantity: str, stock: int | None = None) -> str:
        """The one whose priors do most, to first order, to `sigma_rec` or to the last `ssb` or `recruitment`."""
        model, (mean, sd), values = self.model, self.priors, self.fit.values
        pulls = np.array([members * (values - mean) / sd**2 for members in self.families.values()])
        steps = model.split(pulls)[0] @ self.fit.covariance
        return list(self.families)[np.abs(self._log_response(quantity, steps, stock)).argmax()]

    def _log_response(
        self, quantity: str, steps: Float[np.ndarray, "step fixed"], stock: int | None
    ) -> Float[np.ndarray, " step"]:
        catalogue = self.model.catalogue
        if quantity == "sigma_rec":
            spread = catalogue.with_ties(catalogue.select("recruitment", "spread", **among(stock))) & catalogue.free
            return steps[:, spread[~catalogue.is_random]].sum(axis=1)
        fixed, random = self.model.split(self.fit.values)
        nudges = 1e-3 * np.array([steps, -steps])
        nudged = fixed + nudges, random + nudges @ np.asarray(self.solution.optimum.sensitivity).T
        logs = by_draw(status, self.joint, *nudged)
        ahead, behind = (
            logs[f"log_{quantity}"][..., -1] if stock is None else logs[f"log_stock_{quantity}"][..., stock, -1]
        )
        return ahead - behind
