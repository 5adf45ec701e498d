"""Running several Markov chains side by side."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssbias.engine.compilation import compiled
from ssbias.engine.nuts import Chain, Sampler
from ssbias.engine.target import split_effects

_STRIDE = 50  # iterations between reports of progress


class Draws(NamedTuple):
    fixed: Float[Array, "*draw fixed"]
    random: Float[Array, "*draw random"]
    statistics: dict[str, Array]  # under ArviZ's names
    positions: Float[Array, "*draw coordinate"]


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
        warmup, count = int(self._sampler.warmup), len(self._states)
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
def _begin(sampler: Sampler, seed: ArrayLike, chain: ArrayLike) -> Chain:
    return _plain(sampler.start(jax.random.fold_in(jax.random.PRNGKey(seed), chain)))


@compiled
def _advance(sampler: Sampler, chain: Chain) -> tuple[Chain, Draws]:
    def iterate(last: Chain, _: None) -> tuple[Chain, Draws]:
        chain, statistics = sampler.transition(last)
        target, position = sampler.geometry.target, chain.phase.position
        effects, log_jacobian = target.place(position)
        statistics["lp"] = -chain.phase.potential - log_jacobian
        return _plain(chain), Draws(*split_effects(target.problem, effects), statistics, position.astype(jnp.float32))

    return jax.lax.scan(iterate, chain, length=_STRIDE)


def _plain(chain: Chain) -> Chain:
    """Without weak types, which would compile `_advance` twice."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), chain)
