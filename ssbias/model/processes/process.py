"""Random processes. Density, draws and forecasts all come from how deviations follow those of earlier years."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.engine import loops
from ssbias.engine.problem import Scalar
from ssbias.model.arrays import HALF_LOG_TWO_PI, shift
from ssbias.model.components.registry import Component, Registry, frozen
from ssbias.model.parameters.links import CORRELATION
from ssbias.model.parameters.parameter import Hyperparameter, WeakPrior
from ssbias.model.processes.autoregression import ar1_step

Deviations = Float[Array, "row year"]  # a row is an age, or a parameter of selectivity
Past = tuple[Deviations, ...]  # those of one year earlier, of two years earlier, and so on
Hyperparameters = dict[str, Array]  # on the natural scale; `sigma` has shape (row, 1), and the others are scalars
ByRow = Float[Array, "row 1"]

RHO = Hyperparameter(CORRELATION, 0.0, WeakPrior(1.75, 0.0))
_MEMORY = 300  # years, by which the effect of a shock on a stationary process has gone


class Process(Component):
    """Each year's deviations are their `expected` value plus an innovation, by default normal with sd `sigma`.

    Deviations before the first year count as 0.
    """

    kind = "process"
    hyperparameters: Mapping[str, Hyperparameter] = {}  # besides `sigma`, which every process has
    reach: int = 1  # how many years back it looks
    width: int | None = None  # how many rows apart two deviations can be and still interact; None for any
    shared: bool = False  # in selectivity and mortality, one deviation a year serves all rows
    lasting: bool = False  # there, one deviation a row serves all years

    @abstractmethod
    def expected(self, past: Past, hyper: Hyperparameters) -> Deviations | float:
        """`past` has `reach` entries. It must treat each of their years, the last axis, by itself."""

    def marginal_sd(self, hyper: Hyperparameters) -> ByRow:
        """The spread that deviations settle at. The first year has it, and the bias correction uses it."""
        return self.innovation_sd(hyper)

    def innovation_sd(self, hyper: Hyperparameters) -> ByRow:
        return hyper["sigma"]

    def innovation(self, shocks: Deviations, hyper: Hyperparameters) -> Deviations:
        """Standardised innovations, from standard normal shocks."""
        return shocks

    def innovation_nll(self, standardised: Deviations, hyper: Hyperparameters) -> Deviations:
        return 0.5 * standardised**2 + HALF_LOG_TWO_PI

    def for_one_row(self) -> "Process":
        """Without the hyperparameters that only several rows can inform."""
        return self

    @property
    def is_stationary(self) -> bool:
        """As far as it says."""
        return not self.reach or type(self).marginal_sd is not Process.marginal_sd

    # What follows from the above

    def nll(self, deviations: Deviations, hyper: Hyperparameters) -> Scalar:
        sd = self.marginal_sd(hyper)
        if self.reach:
            sd = jnp.where(np.arange(deviations.shape[1]) == 0, sd, self.innovation_sd(hyper))
        past = tuple(shift(deviations, 1, lag + 1) for lag in range(self.reach))
        return (self.innovation_nll((deviations - self.expected(past, hyper)) / sd, hyper) + jnp.log(sd)).sum()

    def draw(self, shocks: Deviations, hyper: Hyperparameters) -> Deviations:
        """Deviations from the first year on, from standard normal shocks."""
        start = shocks[:, :1] if self.reach else shocks
        nothing = (jnp.zeros_like(start),) * self.reach
        first = self.expected(nothing, hyper) + self.marginal_sd(hyper) * self.innovation(start, hyper)
        return jnp.hstack([first, self.onward(first, shocks[:, 1:], hyper)]) if self.reach else first

    def onward(self, history: Float[Array, "row past"], shocks: Deviations, hyper: Hyperparameters) -> Deviations:
        """The deviations of the years after `history`, one for each year of shocks."""
        innovations = self.innovation_sd(hyper) * self.innovation(shocks, hyper)

        def advance(past: Past, innovation: ByRow) -> tuple[Past, ByRow]:
            deviation = self.expected(past, hyper) + innovation
            return (deviation, *past)[: self.reach], deviation

        past = tuple(shift(history, 1, lag)[:, -1:] for lag in range(self.reach))
        return loops.scan(advance, past, innovations.T[:, :, None])[1][:, :, 0].T

    def autocovariance(self, lags: int, hyper: Hyperparameters) -> Float[Array, "lag row later_row"]:
        """In the long run, to first order in the shocks. NaN if their effect does not die away."""
        nothing, years = jnp.zeros_like(hyper["sigma"]), _MEMORY + lags

        def after(shock: Float[Array, " row"]) -> Deviations:
            return self.onward(nothing, shock[:, None] * (np.arange(years) == 0), hyper)

        response = jax.jacfwd(after)(nothing[:, 0])
        windows = jnp.stack([response[:, lag : lag + _MEMORY] for lag in range(lags)])
        settles = jnp.abs(response[:, _MEMORY]).max() < 0.05 * jnp.abs(response[:, 0]).max()
        return jnp.einsum("ays,lbys->lab", windows[0], windows) + jnp.where(settles, 0.0, jnp.nan)


@dataclass(frozen=True)
class AR1(Process):
    """Stationary AR1(year) × AR1(row), or either, or neither. As in WHAM, `sigma` is that of both innovations."""

    by_year: bool = False
    by_row: bool = False

    def __post_init__(self) -> None:
        correlations = ["rho_year"] * self.by_year + ["rho_age"] * self.by_row
        vars(self).update(
            hyperparameters=dict.fromkeys(correlations, RHO),
            reach=int(self.by_year),
            width=int(self.by_row),
            shared=self.by_year and not self.by_row,
            lasting=self.by_row and not self.by_year,
        )

    def expected(self, past: Past, hyper: Hyperparameters) -> Deviations | float:
        return hyper["rho_year"] * past[0] if self.by_year else 0.0

    def marginal_sd(self, hyper: Hyperparameters) -> ByRow:
        sd = self.innovation_sd(hyper)
        return sd / jnp.sqrt(1 - hyper["rho_year"] ** 2) if self.by_year else sd

    def innovation_sd(self, hyper: Hyperparameters) -> ByRow:
        return hyper["sigma"] / jnp.sqrt(1 - hyper["rho_age"] ** 2) if self.by_row else hyper["sigma"]

    def innovation(self, shocks: Deviations, hyper: Hyperparameters) -> Deviations:
        if not self.by_row:
            return shocks
        older = loops.scan(lambda last, shock: (ar1_step(last, hyper["rho_age"], shock),) * 2, shocks[0], shocks[1:])
        return jnp.vstack([shocks[:1], older[1]])

    def innovation_nll(self, standardised: Deviations, hyper: Hyperparameters) -> Deviations:
        if not self.by_row:
            return super().innovation_nll(standardised, hyper)
        rho = hyper["rho_age"]
        sd = jnp.where(np.arange(len(standardised))[:, None] == 0, 1.0, jnp.sqrt(1 - rho**2))
        return super().innovation_nll((standardised - rho * shift(standardised, 0)) / sd, hyper) + jnp.log(sd)

    def autocovariance(self, lags: int, hyper: Hyperparameters) -> Float[Array, "lag row later_row"]:
        sd, rows = self.marginal_sd(hyper), np.arange(len(hyper["sigma"]))
        by_year, by_row = (hyper.get(name, 0.0) for name in ("rho_year", "rho_age"))
        return by_year ** np.arange(lags)[:, None, None] * by_row ** np.abs(rows[:, None] - rows) * sd * sd.T

    def for_one_row(self) -> Process:
        return frozen(dataclasses.replace(self, by_row=False))


class RandomWalk(Process):
    """It has no mean to return to, and its first year has no density."""

    width = 0

    def expected(self, past: Past, hyper: Hyperparameters) -> Deviations | float:
        return past[0]

    def nll(self, deviations: Deviations, hyper: Hyperparameters) -> Scalar:
        return INDEPENDENT.nll(jnp.diff(deviations), hyper)

    def draw(self, shocks: Deviations, hyper: Hyperparameters) -> Deviations:
        return super().draw(shocks.at[:, 0].set(0.0), hyper)


PROCESSES: Registry[Process] = Registry(
    Process,
    {
        "iid": AR1(),
        "ar1_y": AR1(by_year=True),
        "ar1_a": AR1(by_row=True),
        "2dar1": AR1(by_year=True, by_row=True),
        "rw": RandomWalk(),
    },
)
INDEPENDENT = PROCESSES.built_in["iid"]
