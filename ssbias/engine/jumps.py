"""Metropolis jumps for the parameters of a curve, to and along arms that trajectories are slow to follow.

A jump makes many cheap moves on a surrogate: the prior, times a normal likelihood of the curve's values. The true
density then accepts or refuses them all together, so the draws stay exact (surrogate transitions; Liu 2001).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ssbias.engine.curves import BentCurve, Following, Values
from ssbias.engine.leapfrog import Phase
from ssbias.engine.problem import Fixed, Scalar
from ssbias.engine.pytree import component, select
from ssbias.engine.target import Target, split_effects

Placing = Float[Array, "member fixed"]  # one-hot, with zeros for padding

_STEPS, _CANDIDATES = 25, 256
_SHORTEST, _LONGEST = 0.003, 3.0  # strides, for a parameter on a log or logit scale


@component
class Jumps:
    following: Following
    slope: Values  # of the surrogate, at the values' centre
    mode: Fixed
    placings: Float[Array, "curve member fixed"]
    count: Int[Array, ""]  # of the curves that jump. The rest is padding, so that the program stays the same
    coordinates: Float[Array, "coordinate fixed"]  # how an unscaled position moves with the members, and them alone

    @classmethod
    def of(
        cls,
        following: Following,
        slope: Values,
        curves: list[BentCurve],
        mode: Fixed,
        root: Float[np.ndarray, "fixed coordinate"],
    ) -> "Jumps":
        """The members must be `root` times an unscaled position, up to a constant."""
        places, width = len(slope) // curves[0].points.sum(), max(len(curve.members) for curve in curves)
        placings = np.zeros((places, width, len(mode)))
        for placing, curve in zip(placings, curves, strict=False):
            placing[np.arange(len(curve.members)), curve.members] = 1
        coordinates = np.linalg.pinv(np.diag(placings.max(axis=(0, 1))) @ root)
        return cls(following, slope, *jax.device_put((mode, placings, np.int64(len(curves)), coordinates)))

    def __call__(self, key: PRNGKeyArray, target: Target, start: Phase) -> Phase:
        width = self.placings.shape[1]
        uniform = jax.random.uniform(key, (1 + 2 * _STEPS + _CANDIDATES, 2 * width + 1))
        chance, trial = uniform[0, :2]
        there, back, scattered = jnp.split(uniform[1:], [_STEPS, 2 * _STEPS])
        placing = self.placings[(chance * self.count).astype(int)]

        fixed, _ = split_effects(target.problem, target.place(start.position)[0])
        # The same walk on either side of the draw makes the whole reversible.
        end = self._walk(back, placing, self._redraw(scattered, placing, self._walk(there, placing, fixed)))
        landing = Phase.at(target.potential, start.position + self.coordinates @ (end - fixed) / target.scale)
        before, after = jax.vmap(self._surrogate)(jnp.stack([fixed, end]))
        return select(landing.potential - after < start.potential - before - jnp.log(trial), landing, start)

    def _walk(self, uniform: Float[Array, "step number"], placing: Placing, start: Fixed) -> Fixed:
        """Metropolis steps of all lengths, which can follow a thin ridge."""

        def step(last: tuple[Fixed, Scalar], drawn: tuple[Fixed, Scalar]) -> tuple[tuple[Fixed, Scalar], None]:
            (at, energy), (stride, allowance) = last, drawn
            tried = self._surrogate(at + stride)
            return select(tried < energy + allowance, (at + stride, tried), last), None

        lengths, signs = jnp.split(uniform[:, :-1], 2, axis=1)
        strides = jnp.sign(signs - 0.5) * _SHORTEST * (_LONGEST / _SHORTEST) ** lengths
        return jax.lax.scan(step, (start, self._surrogate(start)), (strides @ placing, -jnp.log(uniform[:, -1])))[0][0]

    def _redraw(self, uniform: Float[Array, "candidate number"], placing: Placing, start: Fixed) -> Fixed:
        """One of many candidates from far around the mode, or the start, by importance weight. This can cross a gap."""
        own = placing @ (start - self.mode) / _LONGEST
        scores = jax.scipy.special.ndtri(uniform[:, : len(placing)]).at[0].set(own) * placing.sum(axis=1)
        candidates = start + _LONGEST * (scores - own) @ placing
        log_weights = (scores**2).sum(axis=1) / 2 - jax.vmap(self._surrogate)(candidates)
        return candidates[jnp.nanargmax(log_weights - jnp.log(-jnp.log(uniform[:, -1])))]

    def _surrogate(self, fixed: Fixed) -> Scalar:
        moved = self.following.departure(fixed)
        likelihood = moved * (self.slope + self.following.curvature @ moved / 2)
        return self.following.problem.fixed_prior_nll(fixed) + likelihood.sum()
