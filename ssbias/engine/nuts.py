"""The No-U-Turn sampler: NumPyro's trajectories and tuning, over steps that split themselves."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from ssbias.engine.geometry import Geometry
from ssbias.engine.leapfrog import Count, Phase, split_step
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, select, static
from ssbias.engine.target import Position

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # in Jupyter, of a bar of NumPyro's that is never shown
    from numpyro.infer.hmc_util import build_tree, dual_averaging

# On a standard normal, 7 of the longest steps make 3/4 of an orbit. In the gap 7 are too few for a U-turn, while 15
# come full circle, where NUTS does not see that they have turned.
_LONGEST_STEP, _RESONANT_STEPS = 0.6, (0.35, 0.49)
DEPTH = 8  # a trajectory doubles at most this often
_begin_tuning, _tune = dual_averaging()


class Chain(NamedTuple):
    key: PRNGKeyArray
    phase: Phase
    iteration: Count
    tuning: tuple[Array, ...]  # begins with the log step size to try next, and the mean of those tried


class _Carried(NamedTuple):
    """What each end of a trajectory hands on. NumPyro's tree passes it along unread, in place of the gradient."""

    potential: Scalar
    gradient: Position
    gradients: Count
    split_steps: Count
    diverged: Bool[Array, ""]


@component
class Sampler:
    geometry: Geometry
    warmup: Count
    target_accept: Scalar  # the share of steps that should need no splitting
    depth: int = static(default=DEPTH)

    def start(self, key: PRNGKeyArray) -> Chain:
        """Chains start at separate draws from the approximation, moved inwards if the density is undefined there."""
        target, (key, position_key) = self.geometry.target, jax.random.split(key)
        twice = 2 * jax.random.normal(position_key, target.scale.shape)
        phase = jax.lax.while_loop(
            lambda phase: ~jnp.isfinite(phase.potential + phase.gradient.sum()) & phase.position.any(),
            lambda phase: Phase.at(target.potential, phase.position / 2),
            Phase(twice, twice, jnp.array(jnp.inf), twice),
        )
        return Chain(key, phase, jnp.zeros((), int), _begin_tuning(jnp.log(_RESONANT_STEPS[0])))

    def transition(self, chain: Chain) -> tuple[Chain, dict[str, Array]]:
        """With statistics under ArviZ's names."""
        key, jump_key, momentum_key, tree_key = jax.random.split(chain.key, 4)
        start, warming = chain.phase, chain.iteration < self.warmup
        if jump := self.geometry.jumps:
            start = jump(jump_key, self.geometry.target, start)

        size = _usable(jnp.exp(jnp.where(warming, chain.tuning[0], chain.tuning[1])))
        momentum, none = jax.random.normal(momentum_key, start.position.shape), jnp.zeros((), int)
        carried = _Carried(start.potential, start.gradient, none, none, jnp.array(False))
        state, unit_mass = (start.position, momentum, start.potential, carried), jnp.ones_like(momentum)
        tree = build_tree(self._step, _kinetic, state, unit_mass, size, tree_key, max_tree_depth=self.depth)

        left, right = tree.z_left_grad, tree.z_right_grad
        whole = 1 - (left.split_steps + right.split_steps) / tree.num_proposals
        tuning = select(warming, _tune(self.target_accept - whole, chain.tuning), chain.tuning)
        end = Phase(tree.z_proposal, momentum, tree.z_proposal_pe, tree.z_proposal_grad.gradient)
        return Chain(key, end, chain.iteration + 1, tuning), {
            "diverging": left.diverged | right.diverged,
            "energy": tree.z_proposal_energy,
            "n_steps": left.gradients + right.gradients,
            "step_size": size,
            "acceptance_rate": tree.sum_accept_probs / tree.num_proposals,
        }

    def _step(
        self, size: Scalar, _mass: Position, state: tuple[Position, Position, Scalar, _Carried]
    ) -> tuple[Position, Position, Scalar, _Carried]:
        """A step that may not be taken gets no weight, which also ends the trajectory."""
        position, momentum, _, last = state
        start = Phase(position, momentum, last.potential, last.gradient)
        end, halvings, gradients, reversible, diverged = split_step(self.geometry.target.potential, start, size)
        carried = _Carried(
            end.potential, end.gradient, last.gradients + gradients, last.split_steps + (halvings > 0), diverged
        )
        return end.position, end.momentum, jnp.where(reversible & ~diverged, end.potential, jnp.inf), carried


def _kinetic(_mass: Position, momentum: Position) -> Scalar:
    return momentum @ momentum / 2


def _usable(size: Scalar) -> Scalar:
    below, above = _RESONANT_STEPS
    return jnp.minimum(size, jnp.where(size < above, below, _LONGEST_STEP))
