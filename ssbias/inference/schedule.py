"""How long to run NUTS, and with which settings: until its checks pass, or the allowance is spent."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ssbias.engine.nuts import Chains, Draws, Sampler
from ssbias.engine.whitening import Whitened
from ssbias.inference.diagnostics import Mixing
from ssbias.progress import progress_bar

T = TypeVar("T")

_LEAST_EFFICIENCY = 0.02  # ESS a draw, below which other settings gain more than longer chains


class Attempt(NamedTuple):
    sampler: type[Sampler]
    warmup: int
    target_accept: float


class Schedule(NamedTuple):
    chains: int
    draws: tuple[int, ...]  # a chain; each in turn while the chains have not mixed
    attempts: tuple[Attempt, ...]  # each in turn, from the start, while they diverge or crawl

    def run(
        self, target: Whitened, seed: int, examine: Callable[[Draws], tuple[Mixing, T]], progress: bool = False
    ) -> tuple[Draws, Attempt, T]:
        """The last draws, the attempt that made them, and what `examine` made of them."""
        for attempt in self.attempts:
            sampler = attempt.sampler(target, attempt.warmup, np.float64(attempt.target_accept))
            running = Chains(sampler, self.chains, seed)
            for length in self.draws:
                with progress_bar(f"Sampling {length} draws a chain", shown=progress) as advanced:
                    sampled = running.run_to(length, advanced)
                mixing, examined = examine(sampled)
                crawling = mixing.min_ess_bulk < _LEAST_EFFICIENCY * length * self.chains
                gives_up = mixing.divergences > 0 or (crawling and attempt != self.attempts[-1])
                if gives_up or not mixing.problems:
                    break
            if not (gives_up and mixing.problems):
                break
        return sampled, attempt, examined
