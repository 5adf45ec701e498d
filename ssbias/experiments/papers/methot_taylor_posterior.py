"""NUTS on one data-poor set of Methot and Taylor (2011), with b = 1 and deviations that need not sum to zero."""

import jax
import jax.numpy as jnp
import numpy as np

from ssbias.engine.chains import Draws
from ssbias.engine.geometry import Geometry
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component
from ssbias.engine.target import Effects, Target
from ssbias.engine.whitening import whiten
from ssbias.experiments.batch import Row
from ssbias.experiments.papers.methot_taylor_fits import Estimator
from ssbias.experiments.papers.methot_taylor_replicates import MATCHED, MODELS
from ssbias.experiments.papers.methot_taylor_stock import COHORTS, as_values, catalogue, simulate, status
from ssbias.inference.diagnostics import Mixing, diagnose
from ssbias.inference.schedule import Attempt, Schedule
from ssbias.model.arrays import log_sigmoid, softplus

CHAINS, WARMUP, DRAWS, TARGET_ACCEPT = 4, 150, 500, 0.9  # to begin with; see `SCHEDULE`
_KEPT = 400  # draws of each data set


SCHEDULE = Schedule(
    CHAINS,
    (DRAWS, 1000, 2000, 4000),
    tuple(Attempt(WARMUP, accept) for accept in (TARGET_ACCEPT, 0.98)),
    depth=6,  # longer trajectories cost more than they gain
)


@component
class Straightening:
    """The data fix sums of recruitments, which are curved ridges in their logs. So the sampler moves x, where a year
    class is softplus(x) times the median: strong ones on their natural scale, and weak ones on the log scale."""

    centre: Effects

    def __call__(self, effects: Effects) -> tuple[Effects, Scalar]:
        others, moved = effects[: -len(COHORTS)], (effects - self.centre)[-len(COHORTS) :]
        at_mode = jnp.exp(self.centre[-len(COHORTS) :])
        sigmoid = -jnp.expm1(-at_mode)
        x = at_mode + jnp.log(sigmoid) + moved * at_mode / sigmoid  # the mode stays in place, with a slope of 1
        deviations = jnp.log(softplus(x))
        return jnp.concatenate([others, deviations]), (log_sigmoid(x) - deviations).sum()


def posterior(log_r0: float, seed: int, number: int, schedule: Schedule = SCHEDULE) -> list[Row]:
    """Thinned draws of the deviations, the checks on all draws, and the penalised fit to compare them with."""
    data, known = simulate("poor", log_r0, seed, number), catalogue(log_r0)
    estimator = Estimator(data.model, log_r0)
    mode, penalised = estimator.posterior_mode(), estimator.penalised(*MODELS[MATCHED["poor"]])
    if not mode.converged:
        return [{"converged": False}]
    whitening = whiten(mode.task, mode.optimum)
    target = Target.of(mode.task.problem, whitening.root.shape[1], whitening, Straightening(whitening.centre))

    def check(sampled: Draws) -> Mixing:
        free, divergences = ~known.is_variance, int(sampled.statistics["diverging"].sum())
        return diagnose(np.asarray(sampled.fixed)[..., free], list(known.labels[free]), divergences)

    chain_seed = np.random.SeedSequence([seed, number, 1]).generate_state(1).item()
    sampled, _, mixing = schedule.run(Geometry(target), chain_seed, check)
    draws = np.concatenate(sampled.fixed)
    kept = draws[np.linspace(0, len(draws) - 1, _KEPT).astype(int)]
    true, drawn = status(data.model, data.truth), [status(data.model, as_values(each)) for each in kept]
    true, drawn = jax.device_get((true, drawn))
    row = {
        "converged": not mixing.problems,
        "max_rhat": mixing.max_rhat,
        "min_ess_bulk": mixing.min_ess_bulk,
        "divergences": mixing.divergences,
        "transitions": len(draws),
        "b0_error": np.median([each["b0"] for each in drawn]) / true["b0"] - 1,
        "depletion_error": np.median([each["depletion"][-1] for each in drawn]) / true["depletion"][-1] - 1,
        "draws": kept[:, known.select(role="state")].round(3),
        "penalised": np.where(penalised.converged, [penalised.deviations, penalised.se], np.nan),
    }
    return [row]
