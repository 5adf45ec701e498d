"""Learning curvature from how a gradient changed over a step."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ssbias.engine.dense import restricted, solve_definite
from ssbias.engine.problem import Fixed, Scalar
from ssbias.engine.steering import namespace

Matrix = Float[Array, "fixed fixed"]


class Secant(NamedTuple):
    step: Fixed
    downhill: Fixed  # minus the gradient before the step, for the effects that moved
    change: Fixed  # in the gradient
    damping: Scalar  # that the step was taken with

    def update(self, hessian: Matrix, surprise: Fixed) -> Matrix:
        """A symmetric correction to `hessian`, or to a part of it, whose product with the step is `surprise`.

        The rank-one update learns fastest, but is taken only if it changes no curvature more than fivefold. Otherwise
        it is the structured form of the BFGS update.
        """
        xp, moved, along = namespace(hessian), self.step != 0, surprise @ self.step
        damped = restricted(hessian, moved) + self.damping * xp.eye(len(moved))
        strain = surprise @ solve_definite(damped, surprise * moved) / along
        gentle = xp.abs(xp.log(1 + strain)) < np.log(5)

        curvature = (self.change @ self.step) / (self.downhill @ self.step)
        direction = xp.where(curvature > 0.1, self.change + xp.sqrt(curvature) * self.downhill, self.downhill)
        direction = xp.where(gentle, surprise, direction)
        direction = direction / (direction @ self.step)
        half = xp.outer(surprise - 0.5 * along * direction, direction)
        return half + half.T
