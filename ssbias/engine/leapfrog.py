"""Leapfrog steps that split themselves where a posterior is stiff (after Bou-Rabee et al. 2025, WALNUTS).

No one step size suits both the bulk of a posterior and a wall at its edge. So a step is taken in 1, 2, 4 ... parts:
the fewest that keep the energy within a tolerance. It counts only if the way back needs as many. The step is then
reversible and keeps volume, which is all that NUTS asks of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import select

Vector = Float[Array, " coordinate"]
Count = Int[Array, ""]

_TOLERANCE = 2.0  # on the energy, over one step
_MOST_HALVINGS = 10


class Phase(NamedTuple):
    position: Vector
    momentum: Vector
    potential: Scalar
    gradient: Vector

    @classmethod
    def at(cls, potential: Callable[[Vector], Scalar], position: Vector) -> "Phase":
        """At rest."""
        return cls(position, jnp.zeros_like(position), *jax.value_and_grad(potential)(position))

    @property
    def energy(self) -> Scalar:
        return self.potential + self.momentum @ self.momentum / 2


class Step(NamedTuple):
    end: Phase
    halvings: Count
    gradients: Count  # how many it cost
    reversible: Bool[Array, ""]
    diverged: Bool[Array, ""]  # not even the shortest parts kept the energy


def split_step(potential: Callable[[Vector], Scalar], start: Phase, size: Scalar) -> Step:
    """Tries ever more parts forwards, and then ever fewer backwards: one loop, so the gradient compiles once."""

    def trial(state: tuple[Step, Count, Array, Array]) -> tuple[Step, Count, Array, Array]:
        step, halvings, arrived, _ = state
        end, steady, cost = _leap(potential, step.end, jnp.where(arrived, -size, size), halvings)
        arrives = steady & ~arrived
        step = Step(
            end=select(arrives, end, step.end),
            halvings=jnp.where(arrived, step.halvings, halvings),
            gradients=step.gradients + cost,
            reversible=~(steady & arrived),
            diverged=~steady & ~arrived & (halvings == _MOST_HALVINGS),
        )
        arrived = arrived | steady
        halvings = halvings + jnp.where(arrived, -1, 1)
        return step, halvings, arrived, step.reversible & ~step.diverged & (halvings >= 0)

    no, yes, zero = jnp.array(False), jnp.array(True), jnp.zeros((), int)
    return jax.lax.while_loop(lambda state: state[-1], trial, (Step(start, zero, zero, yes, no), zero, no, yes))[0]


def _leap(
    potential: Callable[[Vector], Scalar], start: Phase, size: Scalar, halvings: Count
) -> tuple[Phase, Bool[Array, ""], Count]:
    """The end, whether the energy kept within the tolerance all the way, and the number of parts taken.

    Leapfrog steps of size h conserve p² + s(1 - s h²/4) z² on a standard normal whose force is multiplied by s. We
    choose the s that makes this the true energy, so only the target's departure from a standard normal limits the step.
    """
    parts = 2**halvings
    part = size / parts
    kick = part / (1 + jnp.sqrt(1 - part**2))

    def advance(state: tuple[Phase, Scalar, Scalar, Count]) -> tuple[Phase, Scalar, Scalar, Count]:
        phase, lowest, highest, taken = state
        momentum = phase.momentum - kick * phase.gradient
        phase = Phase.at(potential, phase.position + part * momentum)
        phase = phase._replace(momentum=momentum - kick * phase.gradient)
        return phase, jnp.minimum(lowest, phase.energy), jnp.maximum(highest, phase.energy), taken + 1

    def unfinished(state: tuple[Phase, Scalar, Scalar, Count]) -> Bool[Array, ""]:
        _, lowest, highest, taken = state
        return (taken < parts) & (highest - lowest <= _TOLERANCE)

    end, lowest, highest, taken = jax.lax.while_loop(
        unfinished, advance, (start, start.energy, start.energy, jnp.zeros((), int))
    )
    return end, highest - lowest <= _TOLERANCE, taken
