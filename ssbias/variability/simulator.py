"""Simulating recruitment so that it matches history (South African sardine task team 2018)."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from ssbias.display import Card, Displayed, Verdict, as_html
from ssbias.errors import InputError
from ssbias.memory import require_room
from ssbias.model.processes.autoregression import ar1_step
from ssbias.variability.history import History

Seed = int | np.random.Generator

_NOTABLE_SHIFT = 0.02
_LARGEST_SIGMA = 5


class MeanShiftWarning(UserWarning):
    """Simulated recruitment will not have the mean that history had."""


class Sigmas(NamedTuple):
    """The five things that are all called σ_R."""

    empirical: Float[np.ndarray, " draw"]  # the scatter of the historical residuals
    likelihood: Float[np.ndarray, " draw"]  # in the likelihood of the curve; it cannot shift the mean
    fit_correction: Float[np.ndarray, " draw"]  # the fit took history to be curve · exp(residual - σ²/2)
    simulation_correction: Float[np.ndarray, " draw"]  # the simulation subtracts σ²/2
    spread: Float[np.ndarray, " draw"]  # the scatter of the simulated residuals

    @property
    def mean_shift(self) -> Float[np.ndarray, " draw"]:
        """Mean simulated recruitment over the historical mean, at the same SSB."""
        return np.exp((self.spread**2 - self.simulation_correction**2 + self.fit_correction**2 - self.empirical**2) / 2)


@dataclass(frozen=True, eq=False)
class Simulator(Displayed):
    """R = ratio · curve · exp(spread · ε - simulation_correction²/2), where ε is an AR1 of variance 1.

    Example:
        >>> history = ssbias.variability.fit_history(ssbias.fit("example"))
        >>> recruit = ssbias.variability.Simulator.of(history).future(seed=1)
        >>> recruit(history.ssb[:, -1]).shape
        (1,)
    """

    history: History
    sigmas: Sigmas
    correlation: Float[np.ndarray, " draw"]
    ratio: float  # the team's RAT

    @classmethod
    def of(
        cls,
        history: History,
        *,
        spread: ArrayLike | None = None,
        simulation_correction: ArrayLike | None = None,
        fit_correction: ArrayLike | None = None,
        likelihood: ArrayLike | None = None,
        correlation: ArrayLike | None = None,
        ratio: float = 1.0,
    ) -> Self:
        """Each value is one number or one a draw. The defaults are each draw's own, and keep the historical mean."""
        own = history.sigma
        spread = _by_draw("spread", spread, own)
        sigmas = Sigmas(
            own,
            _by_draw("likelihood's σ", likelihood, own, lowest=1e-9),
            _by_draw("fit's correction", fit_correction, own),
            _by_draw("simulation's correction", simulation_correction, spread),
            spread,
        )
        if correlation is None and np.isnan(history.correlation).any():
            raise InputError("Serial correlation needs a run of 4 consecutive years. Give a correlation, such as 0.")
        if not 0 < ratio < np.inf:
            raise InputError(f"The ratio must be a positive number, not {ratio:g}.")
        simulator = cls(history, sigmas, _by_draw("correlation", correlation, history.correlation, -1, 1), ratio)
        shift = float(sigmas.mean_shift.mean())
        if abs(shift - 1) > _NOTABLE_SHIFT:
            message = (
                f"The σ's do not match, and shift mean recruitment by {shift - 1:+.0%} (a factor of {shift:.2f}). "
                "Make the simulation's correction equal the spread, and the fit's correction the empirical σ."
            )
            warnings.warn(message, MeanShiftWarning, stacklevel=2)
        return simulator

    @property
    def nll(self) -> Float[np.ndarray, " draw"]:
        """The negative log-likelihood of each curve's log residuals, which is all that `sigmas.likelihood` sets."""
        own, assumed = self.sigmas.empirical, self.sigmas.likelihood
        return len(self.history.years) * (np.log(2 * np.pi * assumed**2) + (own / assumed) ** 2) / 2

    def by_draw(self) -> pd.DataFrame:
        """All that an operating model in another program needs."""
        history = self.history
        sigmas = {f"sigma_{name}": values for name, values in self.sigmas._asdict().items()}
        rest = {"correlation": self.correlation, "ratio": self.ratio, "last_residual": history.residuals[:, -1]}
        return pd.DataFrame(history.curve._asdict() | sigmas | rest).rename_axis("draw")

    def median(self, ssb: Float[np.ndarray, "draw year"]) -> Float[np.ndarray, "draw year"]:
        offset = (self.sigmas.fit_correction**2 - self.sigmas.simulation_correction**2) / 2
        return self.ratio * self.history.curve(ssb) * np.exp(offset)[:, None]

    def replay(self, seed: Seed = 0, repeats: int = 1) -> Float[np.ndarray, "repeat draw year"]:
        """Recruitment at the historical SSB. The AR1 starts afresh after each gap in the years."""
        require_room(repeats, 3 * self.history.ssb.nbytes, "repeats of the history")
        shocks = np.random.default_rng(seed).standard_normal((repeats, *self.history.ssb.shape))
        for year in np.flatnonzero(np.diff(self.history.years) == 1) + 1:
            shocks[..., year] = ar1_step(shocks[..., year - 1], self.correlation, shocks[..., year])
        return self.median(self.history.ssb) * np.exp(self.sigmas.spread[:, None] * shocks)

    def future(self, seed: Seed = 0, first_year: int | None = None) -> "Future":
        """A generator of recruitment from `first_year` on, which by default follows the last fitted year."""
        return Future(self, seed, int(self.history.years[-1]) + 1 if first_year is None else first_year)

    def _card(self) -> Card:
        shift = float(self.sigmas.mean_shift.mean())
        sentence = f"The σ's give {shift:.2f} times the historical mean recruitment, before a ratio of {self.ratio:g}."
        medians = self.by_draw().median().to_frame("median of draws")
        return Card([Verdict(sentence, abs(shift - 1) <= _NOTABLE_SHIFT)], tables=[as_html(medians)])


class Future:
    """Call it once a year with each draw's SSB. The AR1 continues from the last historical residual."""

    def __init__(self, simulator: Simulator, seed: Seed, first_year: int) -> None:
        history = simulator.history
        if first_year <= history.years[-1]:
            raise InputError(f"The future must start after {history.years[-1]}, not in {first_year}.")
        self.year = first_year  # the one that the next call simulates
        self._simulator, self._random = simulator, np.random.default_rng(seed)
        self._state, self._state_year = history.residuals[:, -1] / history.sigma, int(history.years[-1])

    def __call__(self, ssb: ArrayLike) -> Float[np.ndarray, " draw"]:
        simulator = self._simulator
        parents = _by_draw("SSB", ssb, self._state, highest=np.inf)
        memory = simulator.correlation ** (self.year - self._state_year)
        self._state = ar1_step(self._state, memory, self._random.standard_normal(len(parents)))
        self._state_year, self.year = self.year, self.year + 1
        return simulator.median(parents[:, None])[:, 0] * np.exp(simulator.sigmas.spread * self._state)


def _by_draw(
    name: str, given: ArrayLike | None, default: np.ndarray, lowest: float = 0, highest: float = _LARGEST_SIGMA
) -> Float[np.ndarray, " draw"]:
    if given is None:
        return default
    values = np.asarray(given, dtype=float)
    if values.shape not in ((), default.shape):
        raise InputError(f"The {name} must be one number, or one for each of {len(default)} draws, not {values.size}.")
    if not ((lowest <= values) & (values <= highest)).all():
        raise InputError(f"The {name} must lie between {lowest:g} and {highest:g}.")
    return np.broadcast_to(values, default.shape)
