"""Bending whitened coordinates so that they follow a skewed posterior.

A selectivity near 1, or a small part of a sum, has data on one side and only its prior on the other. So each effect
gets two slopes, joined at a smooth knee. They are fitted by variational inference, as NumPyro's NeuTra fits a neural
network. The change of variables is exact however poor the fit.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int
from numpyro.optim import ClippedAdam

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.pytree import component
from ssbias.engine.whitening import Position, Whitened

ByEffect = Float[Array, " effect"]

_ROUNDING = 1.5  # the width of a knee, in standard errors
_STEPS, _PAIRS, _LEARNING_RATE = 500, 2, 0.015


@component
class Warped(Whitened):
    location: Position
    scale: Position
    sd: ByEffect  # by the Laplace approximation; 1 for an effect that is held
    knee: ByEffect  # in `sd` from the centre
    slope: ByEffect  # at the knee
    bend: ByEffect  # far to either side, the slope is 1 ± this times as steep

    def place(self, position: Position) -> tuple[Fixed, Random, Scalar]:
        fixed, random, log_jacobian = Whitened.place(self, self.location + self.scale * position)
        moved = (jnp.concatenate([fixed, random]) - self.centre) / self.sd
        from_knee, centre_from_knee = _rounded_distance(moved - self.knee), _rounded_distance(self.knee)
        effects = self.centre + self.sd * self.slope * (moved + self.bend * (from_knee - centre_from_knee))
        slopes = self.slope * (1 + self.bend * (moved - self.knee) / from_knee)
        return effects[: len(fixed)], effects[len(fixed) :], log_jacobian + jnp.log(slopes).sum()


class _Shape(NamedTuple):
    """A warp's parameters, unconstrained. Zeros are no warp."""

    location: Position
    log_scale: Position
    knee: ByEffect
    log_slope: ByEffect  # at the centre
    bend: ByEffect


@compiled
def warp(whitened: Whitened) -> Warped:
    """The warp under which the posterior is closest to a standard normal, by Kullback-Leibler divergence."""
    # Reading the basis is half of a gradient's time. Rounding moves an effect by 1e-7 of its standard error.
    whitened = dataclasses.replace(whitened, basis=whitened.basis.astype(jnp.float32))
    optimiser = ClippedAdam(lambda step: _LEARNING_RATE * jnp.minimum(1, 2 - 2 * step / _STEPS), clip_norm=5.0)

    def divergence(shape: _Shape, positions: Float[Array, "draw coordinate"]) -> Scalar:
        return jax.vmap(_shaped(whitened, shape).potential)(positions).mean() - shape.log_scale.sum()

    def learn(step: Int[Array, ""], state: tuple) -> tuple:
        drawn = jax.random.normal(jax.random.PRNGKey(step), (_PAIRS, whitened.size))
        # Mirror images cancel much of the noise.
        gradient = jax.grad(divergence)(optimiser.get_params(state), jnp.concatenate([drawn, -drawn]))
        return optimiser.update(jax.tree.map(jnp.nan_to_num, gradient), state)

    coordinates, effects = jnp.zeros(whitened.size), jnp.zeros_like(whitened.centre)
    start = optimiser.init(_Shape(coordinates, coordinates, effects, effects, effects))
    return _shaped(whitened, optimiser.get_params(jax.lax.fori_loop(0, _STEPS, learn, start)))


def _shaped(whitened: Whitened, shape: _Shape) -> Warped:
    conditional = (whitened.basis**2).sum(axis=1)
    variance = (whitened.shift**2).sum(axis=1) + jnp.pad(conditional, (len(whitened.centre) - len(conditional), 0))
    moves = variance > 0
    knee, bend = 3 * shape.knee, moves * jnp.tanh(shape.bend)  # a knee has further to go in the same number of steps
    return Warped(
        **vars(whitened),
        location=shape.location,
        scale=jnp.exp(shape.log_scale),
        sd=jnp.sqrt(jnp.where(moves, variance, 1.0)),
        knee=knee,
        slope=jnp.exp(moves * shape.log_slope) / (1 - bend * knee / _rounded_distance(knee)),
        bend=bend,
    )


def _rounded_distance(offset: ByEffect) -> ByEffect:
    return jnp.sqrt(offset**2 + _ROUNDING**2)
