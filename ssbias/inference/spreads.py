"""Tuning σ_R between the rounds of a bias ramp: one for each stock, or for each set of stocks whose σ_R is tied."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from ssbias.model.model import Model
from ssbias.variability.sigma import from_shrunk

ByStock = Float[np.ndarray, "stock later_year"]


@dataclass
class Spread:
    stocks: list[int]
    at: int  # its position among the fixed effects
    is_tuned: bool
    limits: tuple[float, float]
    history: list[tuple[float, float]] = field(default_factory=list)  # of log σ_R, and the rule's step from there
    interval: tuple[float, float] = (np.nan, np.nan)  # relative to σ_R

    @classmethod
    def all_of(cls, model: Model) -> list["Spread"]:
        """The rule sees only the recruits, so a σ_R that is tied to other spreads stays at its Laplace estimate."""
        catalogue, spreads = model.catalogue, []
        own = catalogue.select("recruitment", "spread")
        for leader in dict.fromkeys(catalogue.leader[own].tolist()):
            members = catalogue.leader == leader
            stocks, at = np.flatnonzero(members[own]).tolist(), int((~catalogue.is_random[:leader]).sum())
            is_tuned = bool(catalogue.free[leader] and own[members].all())
            spreads.append(cls(stocks, at, is_tuned, (catalogue.lower[leader], catalogue.upper[leader])))
        return spreads

    def tune(
        self, log_sigma: float, deviation: ByStock, se: ByStock, marginal_sd: Float[np.ndarray, "stock 1"]
    ) -> tuple[float, float]:
        """The next log σ_R, and the size of the rule's own step.

        With correlated deviations the rule gives their marginal sd, of which σ_R is a fixed share.
        """
        deviation, se = (each[self.stocks] / marginal_sd[self.stocks] for each in (deviation, se))
        centred = deviation - deviation.mean(axis=1, keepdims=True)
        estimate = from_shrunk(centred.ravel(), se.ravel(), n_parameters=len(self.stocks))
        step = 0.5 * np.log(estimate.variance) if self.is_tuned else 0.0
        self.history.append((log_sigma, step))
        self.interval = estimate.interval
        return np.clip(_next_log_sigma(self.history), *self.limits), abs(step) * (log_sigma > self.limits[0])


def _next_log_sigma(history: list[tuple[float, float]]) -> float:
    """The rule alone creeps when the data are poor; the secant through its last two steps leaps ahead."""
    at, step = history[-1]
    if len(history) < 3 or at == history[-2][0]:
        return at + step
    slope = (step - history[-2][1]) / (at - history[-2][0])
    return at + step + np.clip(step / np.clip(-slope, 0.05, 1.0) - step, -0.5, 0.5)
