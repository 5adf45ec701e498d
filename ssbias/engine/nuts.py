"""NumPyro's No-U-Turn sampler on a whitened posterior."""

import math
import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.engine.whitening import Position, Whitened

_STRIDE = 50  # iterations between reports of progress
# On a standard normal, 7 of the longest steps make 3/4 of an orbit. In the gap 7 are too few for a U-turn, while 15
# come full circle, where NUTS does not see that they have turned.
_LONGEST_STEP, _RESONANT_STEPS = 0.6, (0.35, 0.49)


class Draws(NamedTuple):
    fixed: Float[Array, "*draw fixed"]
    random: Float[Array, "*draw random"]
    statistics: dict[str, Array]  # under ArviZ's names


@component
class Sampler:
    target: Whitened
    warmup: int = static()
    target_accept: float
    options: ClassVar[Mapping[str, Any]] = {}  # for NumPyro

    def start(self, key: PRNGKeyArray) -> tuple[NUTS, HMCState]:
        """Chains start at separate draws from the approximation."""
        return self._start(key, self.target.potential)

    def transition(self, state: HMCState) -> HMCState:
        kernel, _ = self.start(state.rng_key)
        return kernel.sample(state, (), {})

    def _start(self, key: PRNGKeyArray, potential: Callable[[Position], Scalar]) -> tuple[NUTS, HMCState]:
        kernel = NUTS(potential_fn=potential, step_size=0.1, target_accept_prob=self.target_accept, **self.options)
        position_key, chain_key = jax.random.split(key)
        return kernel, kernel.init(chain_key, self.warmup, jax.random.normal(position_key, (self.target.size,)), (), {})


@component
class StepSizeSampler(Sampler):
    """Where the coordinates are already good, adapting a mass matrix only adds noise to them."""

    options: ClassVar[Mapping[str, Any]] = {"adapt_mass_matrix": False}


@component
class OrbitSampler(StepSizeSampler):
    """Its steps follow the orbits of a standard normal exactly, so only the target's departure from one limits them.

    Leapfrog steps of size h conserve p² + s(1 - s h²/4) z² on a standard normal whose force is multiplied by s. We
    choose the s that makes this the true energy. Under any force the steps are reversible and keep volume, and NUTS
    weighs them by the true density, so the draws are exact.
    """

    def transition(self, state: HMCState) -> HMCState:
        state = _with_usable_step(state)
        strength = 2 / (1 + jnp.sqrt(1 - state.adapt_state.step_size**2))

        def steepened(position: Position) -> Scalar:
            """The potential's value, with `strength` times its gradient."""
            energy = self.target.potential(position)
            return energy + (strength - 1) * jnp.nan_to_num(energy - jax.lax.stop_gradient(energy))

        kernel, _ = self._start(state.rng_key, steepened)
        state = kernel.sample(state._replace(z_grad=strength * state.z_grad), (), {})
        return _with_usable_step(state._replace(z_grad=state.z_grad / strength))


class Chains:
    """Chains that can be extended. They run in threads, which compiled code leaves free; unlike `pmap`, that needs no
    flag set before JAX starts."""

    def __init__(self, sampler: Sampler, count: int, seed: int) -> None:
        self._sampler = sampler
        self._states = [_begin(sampler, np.uint32(seed), np.uint32(chain)) for chain in range(count)]
        self._pieces: list[list[Draws]] = [[] for _ in range(count)]
        _advance(sampler, self._states[0])  # compiled here, or else every thread would do it

    def run_to(self, draws: int, advanced: Callable[[float], None] = lambda _: None) -> Draws:
        """The first draws of each chain after warm-up. `advanced` is told of each finished fraction of the work."""
        warmup, count = self._sampler.warmup, len(self._states)
        strides = math.ceil((warmup + draws) / _STRIDE) - len(self._pieces[0])
        interrupted = threading.Event()

        def run(chain: int) -> Draws:
            for _ in range(strides):
                if interrupted.is_set():
                    break
                self._states[chain], piece = _advance(self._sampler, self._states[chain])
                self._pieces[chain].append(jax.device_get(piece))
                advanced(1 / (strides * count))
            return jax.tree.map(lambda *parts: np.concatenate(parts)[warmup:][:draws], *self._pieces[chain])

        with ThreadPoolExecutor(min(count, os.cpu_count() or 1)) as pool:
            try:
                return jax.tree.map(lambda *parts: np.stack(parts), *pool.map(run, range(count)))
            finally:
                interrupted.set()


@compiled
def _begin(sampler: Sampler, seed: np.uint32, chain: np.uint32) -> HMCState:
    return _plain(sampler.start(jax.random.fold_in(jax.random.PRNGKey(seed), chain))[1])


@compiled
def _advance(sampler: Sampler, state: HMCState) -> tuple[HMCState, Draws]:
    def iterate(state: HMCState, _: None) -> tuple[HMCState, Draws]:
        state = _plain(sampler.transition(state))
        fixed, random, log_jacobian = sampler.target.place(state.z)
        statistics = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy - log_jacobian,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
            "acceptance_rate": state.accept_prob,
        }
        return state, Draws(fixed, random, statistics)

    return jax.lax.scan(iterate, state, length=_STRIDE)


def _plain(state: HMCState) -> HMCState:
    """Without weak types, which would compile `_advance` twice."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)


def _with_usable_step(state: HMCState) -> HMCState:
    step, (below, above) = state.adapt_state.step_size, _RESONANT_STEPS
    usable = jnp.minimum(step, jnp.where(step < above, below, _LONGEST_STEP))
    return state._replace(adapt_state=state.adapt_state._replace(step_size=usable))
