"""Stationary AR1(year) × AR1(age) deviations: the one kind of noise behind every random process."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ssbias.engine.problem import Scalar
from ssbias.model.arrays import HALF_LOG_TWO_PI, one_hot, shift
from ssbias.model.parameters.labels import Label, Place
from ssbias.model.parameters.links import CORRELATION, SPREAD
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior

Deviations = Float[Array, "row year"]


@dataclass(frozen=True)
class Field:
    """The names of a field's parameters. The sigmas, one for each row, are those of the innovations."""

    sigmas: tuple[str, ...]
    rho_year: str | None = None
    rho_row: str | None = None

    @classmethod
    def named(cls, process: str, place: Place, rows: int, by_year: bool, by_row: bool) -> "Field":
        """A field with one sigma, whose parameters are called after their process."""
        sigma, rho_year, rho_row = (Label(f"{name}_{process}", **place) for name in ("sigma", "rho_year", "rho_age"))
        return cls((sigma,) * rows, rho_year if by_year else None, rho_row if by_row and rows > 1 else None)

    def parameters(self, sigma: float, prior_sigma: float = 0.5) -> list[Parameter]:
        spreads = [
            Parameter(name, SPREAD, sigma, weak_prior=WeakPrior(1.5, prior_sigma), role="spread")
            for name in dict.fromkeys(self.sigmas)
        ]
        correlations = [
            Parameter(name, CORRELATION, 0.0, weak_prior=WeakPrior(1.75, 0.0), role="correlation")
            for name in (self.rho_year, self.rho_row)
            if name
        ]
        return spreads + correlations

    def marginal_sd(self, values: Values) -> Float[Array, "row 1"]:
        names = list(dict.fromkeys(self.sigmas))
        choice = one_hot([names.index(name) for name in self.sigmas], len(names))
        sd = jnp.exp(choice @ jnp.stack([values[name] for name in names]))[:, None]
        for _, rho in self._correlations(values):
            sd = sd / jnp.sqrt(1 - rho**2)
        return sd

    def centred(self, deviations: Deviations, values: Values, bias: ArrayLike) -> Deviations:
        """The deviations less their mean, which is -b s²/2."""
        return deviations + bias * self.marginal_sd(values) ** 2 / 2

    def nll(self, deviations: Deviations, values: Values, bias: ArrayLike = 0.0) -> Scalar:
        whitened = self.centred(deviations, values, bias)
        sd = jnp.broadcast_to(self.marginal_sd(values), deviations.shape)
        for axis, rho in self._correlations(values):
            whitened = whitened - rho * shift(whitened, axis) if axis else self._whiten_rows(whitened, rho, values)
            sd = sd * jnp.where(_is_first(deviations.shape, axis), 1.0, jnp.sqrt(1 - rho**2))
        return (0.5 * (whitened / sd) ** 2 + jnp.log(sd) + HALF_LOG_TWO_PI).sum()

    def draw(self, key: PRNGKeyArray, years: int, values: Values, bias: ArrayLike = 0.0) -> Deviations:
        noise = jax.random.normal(key, (len(self.sigmas), years))
        for axis, rho in self._correlations(values):
            noise = jnp.moveaxis(_autocorrelate(jnp.moveaxis(noise, axis, 0), rho), 0, axis)
        sd = self.marginal_sd(values)
        return sd * noise - bias * sd**2 / 2

    def _whiten_rows(self, deviations: Deviations, rho: Scalar, values: Values) -> Deviations:
        sd = self.marginal_sd(values)
        return deviations - rho * sd * shift(deviations / sd, 0)

    def _correlations(self, values: Values) -> list[tuple[int, Scalar]]:
        named = enumerate((self.rho_row, self.rho_year))
        return [(axis, jnp.tanh(values[name] / 2)) for axis, name in named if name]


def _is_first(shape: tuple[int, ...], axis: int) -> np.ndarray:
    return np.indices(shape, sparse=True)[axis] == 0


def _autocorrelate(noise: Float[Array, "along across"], rho: Scalar) -> Float[Array, "along across"]:
    def advance(last: Array, innovation: Array) -> tuple[Array, Array]:
        value = rho * last + jnp.sqrt(1 - rho**2) * innovation
        return value, value

    return jnp.concatenate([noise[:1], jax.lax.scan(advance, noise[0], noise[1:])[1]])
