"""How long to run NUTS, and with which settings: until its checks pass, or the allowance is spent."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ssbias.engine.chains import Chains, Draws
from ssbias.engine.geometry import Geometry
from ssbias.engine.nuts import DEPTH, Sampler
from ssbias.inference.diagnostics import Mixing
from ssbias.progress import progress_bar

_LEAST_EFFICIENCY = 0.04  # ESS a draw, below which other settings gain more than longer chains
_TRIAL = 400  # draws a chain, after which that may be seen
_WIDE = 3.0  # a coordinate's sd, above which it is worth looking


class Attempt(NamedTuple):
    warmup: int
    target_accept: float


class Schedule(NamedTuple):
    chains: int
    draws: tuple[int, ...]  # a chain; each in turn while the chains have not mixed
    attempts: tuple[Attempt, ...]  # each in turn, from the start, while they diverge or crawl
    depth: int = DEPTH

    def run(
        self, geometry: Geometry, seed: int, check: Callable[[Draws], Mixing], progress: bool = False
    ) -> tuple[Draws, Attempt, Mixing]:
        """The last draws, the attempt that made them, and their checks."""
        for number, attempt in enumerate(self.attempts, start=1):
            warmup, target_accept = jax.device_put((np.int64(attempt.warmup), np.float64(attempt.target_accept)))
            sampler = Sampler(geometry, warmup, target_accept, self.depth)
            chains, may_give_up = Chains(sampler, self.chains, seed), number < len(self.attempts)
            sampled, mixing = self._extend(chains, check, may_give_up, progress)
            if not (may_give_up and _is_sick(sampled, mixing)):
                break
            geometry = geometry.widened(sampled.positions)
        return sampled, attempt, mixing

    def _extend(
        self, chains: Chains, check: Callable[[Draws], Mixing], may_give_up: bool, progress: bool
    ) -> tuple[Draws, Mixing]:
        trial = [_TRIAL] if may_give_up and self.draws[0] > _TRIAL else []
        for length in [*trial, *self.draws]:
            with progress_bar(f"Sampling {length} draws a chain", shown=progress) as advanced:
                sampled = chains.run_to(length, advanced)
            if length in trial and sampled.positions.std(axis=(0, 1)).max() < _WIDE:
                continue
            mixing = check(sampled)
            passed = not mixing.problems and length not in trial
            if passed or mixing.divergences or (may_give_up and _is_sick(sampled, mixing)):
                break
        return sampled, mixing


def _is_sick(sampled: Draws, mixing: Mixing) -> bool:
    crawls = mixing.min_ess_bulk < _LEAST_EFFICIENCY * sampled.statistics["diverging"].size
    return bool(mixing.problems) and (crawls or mixing.divergences > 0)
