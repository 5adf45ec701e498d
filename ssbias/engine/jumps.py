"""Metropolis jumps for the parameters of a curve, along arms that trajectories are slow to follow.

A jump is a long, cheap random walk on a surrogate: the prior, times a normal likelihood of the curve's values. The true
density then accepts or refuses the whole walk, so the draws stay exact (the surrogate transitions of Liu 2001).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssbias.engine.curves import BentCurve, Following, Values
from ssbias.engine.leapfrog import Phase
from ssbias.engine.problem import Fixed, Scalar
from ssbias.engine.pytree import component, select
from ssbias.engine.target import Target, split_effects

_WALK = 100  # steps
_SHORTEST, _LONGEST = 0.003, 3.0  # strides, for a parameter on a log or logit scale
_MOST_ODDS = 10.0  # of a curve's being the one that jumps, which otherwise follow its bending


@component
class Jumps:
    following: Following
    slope: Values  # of the surrogate, at the values' centre
    placing: Float[Array, "curve member fixed"]  # one-hot, with zeros for padding
    thresholds: Float[Array, " curve"]  # on a uniform draw, which chooses the curve
    coordinates: Float[Array, "coordinate fixed"]  # how an unscaled position moves with the members, and them alone

    @classmethod
    def of(
        cls, following: Following, slope: Values, curves: list[BentCurve], root: Float[np.ndarray, "fixed coordinate"]
    ) -> "Jumps":
        """The members must be `root` times an unscaled position, up to a constant."""
        width = max(len(curve.members) for curve in curves)
        placing = np.array([np.eye(width, len(curve.members)) @ np.eye(len(root))[curve.members] for curve in curves])
        odds = np.minimum([curve.bending for curve in curves], _MOST_ODDS)
        # With a place for every curve, so that which of them are bent does not change the program.
        spare = len(curves[0].points) // curves[0].points.sum() - len(curves)
        placing, odds = np.pad(placing, ((0, spare), (0, 0), (0, 0))), np.pad(odds, (0, spare))
        coordinates = np.linalg.pinv(np.diag(placing.max(axis=(0, 1))) @ root)
        return cls(following, slope, *jax.device_put((placing, odds.cumsum() / odds.sum(), coordinates)))

    def __call__(self, key: PRNGKeyArray, target: Target, start: Phase) -> Phase:
        def walk(last: tuple[Fixed, Scalar], drawn: tuple[Fixed, Scalar]) -> tuple[tuple[Fixed, Scalar], None]:
            (at, energy), (stride, allowance) = last, drawn
            tried = self._surrogate(at + stride)
            return select(tried < energy + allowance, (at + stride, tried), last), None

        width = self.placing.shape[1]
        uniform = jax.random.uniform(key, (_WALK + 1, 2 * width + 1))
        placing = self.placing[(uniform[0, 0] > self.thresholds[:-1]).sum()]
        lengths, signs, allowances = uniform[1:, :width], uniform[1:, width:-1], -jnp.log(uniform[:, -1])
        strides = jnp.sign(signs - 0.5) * _SHORTEST * (_LONGEST / _SHORTEST) ** lengths

        fixed, _ = split_effects(target.problem, target.place(start.position)[0])
        before = self._surrogate(fixed)
        (end, after), _ = jax.lax.scan(walk, (fixed, before), (strides @ placing, allowances[1:]))
        landing = Phase.at(target.potential, start.position + self.coordinates @ (end - fixed) / target.scale)
        return select(landing.potential - after < start.potential - before + allowances[0], landing, start)

    def _surrogate(self, fixed: Fixed) -> Scalar:
        moved = self.following.departure(fixed)
        likelihood = moved * (self.slope + (self.following.curvature * moved).sum(axis=1) / 2)
        return self.following.problem.fixed_prior_nll(fixed) + likelihood.sum()
