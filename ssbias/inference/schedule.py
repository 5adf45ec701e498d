"""How long to run NUTS, and with which settings: until its checks pass, or the allowance is spent."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ssbias.engine.chains import Chains, Draws
from ssbias.engine.geometry import Geometry
from ssbias.engine.nuts import DEPTH, Sampler
from ssbias.inference.diagnostics import MIN_ESS, Mixing
from ssbias.progress import progress_bar

_LEAST_EFFICIENCY = 0.04  # ESS a draw, below which other settings gain more than longer chains
_TRIAL = 400  # draws a chain, after which that may be seen
_WIDE = 3.0  # a coordinate's sd, above which it is worth looking
_MOST_GRADIENTS = 1_000_000  # after this many, which take minutes, chains are not extended


class Attempt(NamedTuple):
    warmup: int
    target_accept: float


class Schedule(NamedTuple):
    chains: int
    draws: tuple[int, ...]  # a chain; each in turn while the chains have not mixed
    attempts: tuple[Attempt, ...]  # each in turn, from the start, while they diverge; the second also if they crawl
    depth: int = DEPTH

    def run(
        self, geometry: Geometry, seed: int, check: Callable[[Draws], Mixing], progress: bool = False
    ) -> tuple[Draws, Attempt, Mixing]:
        """The last draws, the attempt that made them, and their checks."""
        for attempt in self.attempts:
            warmup, target_accept = jax.device_put((np.int64(attempt.warmup), np.float64(attempt.target_accept)))
            chains = Chains(Sampler(geometry, warmup, target_accept, self.depth), self.chains, seed)
            # Coordinates that have been widened once gain little from being widened again.
            may_widen = attempt is self.attempts[0] and len(self.attempts) > 1
            sampled, mixing = self._extend(chains, check, may_widen, progress)
            if not (mixing.divergences or (may_widen and _crawls(sampled, mixing))):
                break
            geometry = geometry.widened(sampled.positions)
        return sampled, attempt, mixing

    def _extend(
        self, chains: Chains, check: Callable[[Draws], Mixing], may_widen: bool, progress: bool
    ) -> tuple[Draws, Mixing]:
        trial = [_TRIAL] if may_widen and self.draws[0] > _TRIAL else []
        for length in [*trial, *self.draws]:
            with progress_bar(f"Sampling {length} draws a chain", shown=progress) as advanced:
                sampled = chains.run_to(length, advanced)
            if length in trial and sampled.positions.std(axis=(0, 1)).max() < _WIDE:
                continue
            mixing = check(sampled)
            if mixing.divergences or (may_widen and _crawls(sampled, mixing)):
                break
            if length not in trial and not (mixing.problems and self._worth_extending(sampled, mixing, length)):
                break
        return sampled, mixing

    def _worth_extending(self, sampled: Draws, mixing: Mixing, length: int) -> bool:
        reachable = mixing.min_ess_bulk * self.draws[-1] / length
        return reachable > MIN_ESS and bool(sampled.statistics["n_steps"].sum() < _MOST_GRADIENTS)


def _crawls(sampled: Draws, mixing: Mixing) -> bool:
    return bool(mixing.problems) and mixing.min_ess_bulk < _LEAST_EFFICIENCY * sampled.statistics["diverging"].size
