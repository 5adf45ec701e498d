"""Checking the Laplace approximation by importance sampling (Skaug and Fournier 2006)."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy import special

from ssbias.assessment.draws import conditional_root
from ssbias.assessment.finding import Finding, check_count, converged_fit, generator
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Problem, joint_nll
from ssbias.errors import InputError
from ssbias.inference.result import Fit, FitLike
from ssbias.memory import FLOAT_BYTES, require_room
from ssbias.progress import progress_bar

_BATCH = 500
_FEWEST_EFFECTIVE = 50
NOTABLE_SHIFT = 0.5  # standard errors


@dataclass(frozen=True, eq=False, repr=False)
class LaplaceCheck(Finding):
    nll_error: float  # the Laplace nll less the sampled one
    nll_error_se: float
    effective_draws: float
    shifts: pd.DataFrame  # by parameter: its move under the sampled likelihood, in standard errors

    @property
    def conclusive(self) -> bool:
        return self.effective_draws >= _FEWEST_EFFECTIVE

    @property
    def table(self) -> pd.DataFrame:
        """The five largest shifts."""
        return self.shifts.sort_values("shift", key=np.abs, ascending=False).head()

    @property
    def passed(self) -> bool | None:
        """None if the Monte Carlo error leaves it open."""
        size, error = self.shifts["shift"].abs(), self.shifts["monte_carlo_se"]
        if self.conclusive and (size - 2 * error).max() > NOTABLE_SHIFT:
            return False
        return True if self.conclusive and size.max() <= NOTABLE_SHIFT else None

    @property
    def verdict(self) -> str:
        if not self.conclusive:
            return (
                f"The check of the Laplace approximation is inconclusive: the weights are worth only "
                f"{self.effective_draws:.0f} draws. Take more draws, or compare with MCMC."
            )
        name, largest = self.table.index[0], self.table.iloc[0]
        judged = {False: "MOVES", None: "may move", True: "hardly moves"}[self.passed]
        return (
            f"The Laplace approximation {judged} the estimates. Exact integration would change {name} the most, by "
            f"{abs(largest['shift']):.2f} ± {largest['monte_carlo_se']:.2f} of its standard error. "
            f"The approximation's error in the nll is {self.nll_error:+.2f} ± {self.nll_error_se:.2f}."
        )

    def summary(self) -> dict[str, Any]:
        names = ("conclusive", "nll_error", "nll_error_se", "effective_draws")
        return {name: getattr(self, name) for name in names} | self.shifts.to_dict()


def check_laplace(fit: FitLike, draws: int = 10_000, *, seed: int = 0, progress: bool = True) -> LaplaceCheck:
    """Check the Laplace approximation by importance sampling of the random effects, in antithetic pairs.

    Args:
        fit: a converged Laplace fit with random effects.
        draws: of the random effects.
        seed: of the draws.
        progress: shows a bar in a terminal or notebook.

    Returns:
        The approximation's `nll_error`, and the `shifts` that it causes in the estimates, in standard errors.

    Example:
        >>> list(ssbias.check_laplace(ssbias.fit("example"), draws=1000).shifts)
        ['shift', 'monte_carlo_se']
    """
    fit, rng = converged_fit(fit, "check the Laplace approximation"), generator(seed)
    check_count("draws", draws, 100, 1_000_000)
    if fit.method != "laplace" or not fit.n_random:
        raise InputError("This fit integrates over no random effects, so it has no Laplace approximation to check.")
    require_room(draws, 5 * FLOAT_BYTES * len(fit.free), "draws")  # copies of each one's gradient
    root, batches = conditional_root(fit), []
    with progress_bar("Checking the Laplace approximation", draws, progress) as advance:
        for _ in range(0, draws, 2 * _BATCH):
            batches.append(_weigh(fit, root, rng.standard_normal((_BATCH, fit.n_random))))
            advance(2 * _BATCH)
    log_weights, scores = (np.concatenate(part, axis=1) for part in zip(*batches, strict=True))

    weights = special.softmax(log_weights)
    by_pair = weights.sum(axis=0)  # the pairs are what is independent
    # The marginal likelihood's gradient is the weighted mean of the joint's, and one Newton step gives the shift.
    steps = -scores @ fit.covariance
    shift = np.einsum("sp,spf->f", weights, steps)
    noise = np.linalg.norm(np.einsum("sp,spf->pf", weights, steps - shift), axis=0)
    errors, labels = (fit.model.split(each)[0] for each in (fit.standard_errors, fit.model.catalogue.labels))
    shifts = pd.DataFrame(
        {"shift": shift / errors, "monte_carlo_se": noise / errors}, pd.Index(labels, name="parameter")
    )
    return LaplaceCheck(
        nll_error=float(special.logsumexp(log_weights) - np.log(log_weights.size)),
        nll_error_se=float(by_pair.std() * np.sqrt(len(by_pair))),
        effective_draws=float(1 / (weights**2).sum()),
        shifts=shifts.dropna(),
    )


def _weigh(
    fit: Fit, root: Float[np.ndarray, "random random"], noise: Float[np.ndarray, "pair random"]
) -> tuple[Float[np.ndarray, "2 pair"], Float[np.ndarray, "2 pair fixed"]]:
    """Log weights, relative to the Laplace likelihood, and gradients in the fixed effects."""
    fixed, mode = fit.model.split(fit.values)
    centre, offsets = mode + np.asarray(fit.optimum.point.mean_shift), noise @ root.T  # the mean evens the weights
    sides = [_scores(fit.task.problem, fixed, centre + side * offsets, fit.optimum.sensitivity) for side in (1, -1)]
    nll, scores = (np.stack(part) for part in zip(*sides, strict=True))
    log_proposal = -0.5 * (noise**2).sum(axis=1) - np.log(np.diag(root)).sum() - 0.5 * len(mode) * np.log(2 * np.pi)
    usable = np.isfinite(nll + scores.sum(axis=-1))
    return np.where(usable, fit.nll - nll - log_proposal, -np.inf), np.where(usable[..., None], scores, 0.0)


@compiled
def _scores(
    problem: Problem, fixed: Fixed, draws: Float[Array, "draw random"], sensitivity: Float[Array, "random fixed"]
) -> tuple[Float[Array, " draw"], Float[Array, "draw fixed"]]:
    evaluate = jax.value_and_grad(joint_nll, argnums=(1, 2))
    nll, (by_fixed, by_random) = jax.lax.map(lambda random: evaluate(problem, fixed, random), draws)
    # The gradient in the random effects has mean zero. Letting them follow their mode cancels most of the noise.
    return nll, by_fixed + by_random @ sensitivity
