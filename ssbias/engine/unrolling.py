"""Sampling the noise of a nearly deterministic recursion, and not its states.

States with next to no noise lie on a thin, curved sheet, which no straight coordinates can follow. So a position sets
the noise, by the recursion's linear approximation at the mode, and the recursion itself then gives the states. Both
maps are triangular with a unit diagonal, and to first order they cancel, so the Laplace approximation still fits.
"""

import dataclasses
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ssbias.engine.problem import Fixed, Random, Scalar, Term
from ssbias.engine.pytree import component
from ssbias.engine.target import Effects, nll_at, split_effects


class WithRecursion(Protocol):
    def as_noise(self, fixed: Fixed, random: Random) -> Random:
        """The random effects, with each state replaced by its departure from what the earlier ones lead to."""

    def as_states(self, fixed: Fixed, noise: Random) -> Random:
        """The inverse of `as_noise`."""


@component
class Unrolling:
    """A change of variables, and also the problem as it looks from before that change."""

    problem: Any  # a `Problem` that is `WithRecursion`
    centre: Effects
    exact: Bool[Array, " effect"]  # those in which the recursion is not approximated

    def __call__(self, effects: Effects) -> tuple[Effects, Scalar]:
        problem: WithRecursion = self.problem
        near, (fixed, _) = jnp.where(self.exact, effects, self.centre), split_effects(problem, effects)
        noise, moved = jax.jvp(lambda at: problem.as_noise(*split_effects(problem, at)), (near,), (effects - near,))
        return jnp.concatenate([fixed, problem.as_states(fixed, noise + moved)]), jnp.zeros(())

    @property
    def steps(self) -> tuple[int, ...]:
        return (0,) * len(self.problem.steps)

    @property
    def fixed_steps(self) -> tuple[int, ...]:
        return self.problem.fixed_steps

    def terms(self) -> list[Term]:
        return [Term(lambda fixed, random: nll_at(self.problem, self(jnp.concatenate([fixed, random]))[0]), 0)]

    def curve_values(self, fixed: Fixed) -> Float[Array, "curve point"]:
        return self.problem.curve_values(fixed)

    def with_curves_moved(self, offsets: Float[Array, "curve point"]) -> "Unrolling":
        return dataclasses.replace(self, problem=self.problem.with_curves_moved(offsets))

    def fixed_prior_nll(self, fixed: Fixed) -> Scalar:
        return self.problem.fixed_prior_nll(fixed)
