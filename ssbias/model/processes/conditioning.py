"""Drawing processes of which a user has held or tied some states."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.engine.problem import Scalar
from ssbias.errors import InputError
from ssbias.model.parameters.layout import Layout
from ssbias.model.parameters.parameter import Values


def conditioned(layout: Layout, nll: Callable[[Values], Scalar], before: Values, drawn: Values) -> Values:
    """A free draw, made into one given the states that are fixed effects `before`, and given the ties.

    It moves to the nearest point that meets them, as the density's own curvature measures distance. For a normal
    process that is an exact draw from the conditional distribution (Matheron's rule).
    """
    names, free = [name for name in layout.edited if name in drawn], before | drawn
    if not names:
        return free
    fixed, random = layout.pack(free | {name: before[name] for name in names})[0], layout.pack(free)[1]
    moving = np.flatnonzero(layout.within(names)[layout.is_random])
    slope = jax.grad(lambda states: nll(free | states))({name: drawn[name] for name in names})

    def moved(step: Float[Array, " moving"]) -> Values:
        return layout.unpack(fixed, random.at[moving].add(step))

    def distance(step: Float[Array, " moving"]) -> Scalar:
        values = moved(step)
        return nll(values) - sum(jnp.vdot(slope[name], values[name]) for name in names)

    still = jnp.zeros(len(moving))
    return moved(-jnp.linalg.solve(jax.hessian(distance)(still), jax.grad(distance)(still)) if len(moving) else still)


def without_fixed_numbers(layout: Layout, drawn: Values) -> Values:
    """Numbers that are all fixed effects stay as they are. Given only some, the others are not normal."""
    if (layout.within([name for name in drawn if name in layout.edited]) & layout.is_random).any():
        raise InputError(
            "A model in which only some numbers at age are held, tied or estimated as fixed effects cannot be "
            "simulated: there is no exact draw of the others given those."
        )
    return {name: numbers for name, numbers in drawn.items() if name not in layout.edited}
