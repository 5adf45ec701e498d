"""How long to run NUTS: until its checks pass, or the allowance is spent."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ssbias.engine.nuts import Chains, Draws, Sampler
from ssbias.engine.whitening import Whitened
from ssbias.inference.diagnostics import Mixing
from ssbias.progress import progress_bar

T = TypeVar("T")


class Schedule(NamedTuple):
    chains: int
    warmup: int
    draws: tuple[int, ...]  # a chain; each in turn while the chains have not mixed
    target_accept: tuple[float, ...]  # each in turn, from the start, while they diverge
    sampler: type[Sampler] = Sampler

    def run(
        self, target: Whitened, seed: int, examine: Callable[[Draws], tuple[Mixing, T]], progress: bool = False
    ) -> tuple[Draws, float, T]:
        """The last draws, their target acceptance, and what `examine` made of them."""
        for accept in self.target_accept:
            running = Chains(self.sampler(target, self.warmup, np.float64(accept)), self.chains, seed)
            for length in self.draws:
                with progress_bar(f"Sampling {length} draws a chain", shown=progress) as advanced:
                    sampled = running.run_to(length, advanced)
                mixing, examined = examine(sampled)
                if mixing.divergences or not mixing.problems:
                    break
            if not mixing.divergences:
                break
        return sampled, accept, examined
