"""The lowest bulk ESS a second of `ssbias.sample`, against NumPyro's NUTS with its defaults on the same density.

    python benchmarks/sampling.py MODEL...

Each is timed up to its R-hat and ESS, with its warm-up and without compiling. Ours also pays for its Laplace fit, while
NumPyro starts at that fit's mode for nothing, and gets our compiler options. Ours makes only its first attempt, so a
posterior that defeats it shows as not mixed. Pin the process to one core, or our chains run side by side.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer import NUTS
from timing import print_with_geometric_mean, timed

import ssbias
from ssbias.engine.compilation import compiler_options
from ssbias.engine.problem import Scalar, joint_nll
from ssbias.inference.diagnostics import Mixing, diagnose
from ssbias.inference.laplace import solve_with_restarts
from ssbias.inference.mcmc import CHAINS, DRAWS, TARGET_ACCEPT
from ssbias.model.model import Model

WARMUP = 500  # NumPyro's, which also learns a mass matrix


class Run(NamedTuple):
    seconds: float
    ess: float
    rhat: float
    divergences: int


def ours(model: Model, chains: int, draws: int, seeds: int) -> Iterator[Run]:
    sample = partial(ssbias.sample, model, draws=draws, target_accept=TARGET_ACCEPT[0], progress=False)
    sample(chains=2)
    for seed in range(seeds):
        seconds, posterior = timed(partial(sample, chains=chains, seed=seed))
        checks = posterior["posterior"].attrs
        yield Run(seconds, checks["min_ess_bulk"], checks["max_rhat"], checks["divergences"])


def numpyros(model: Model, chains: int, draws: int, seeds: int) -> Iterator[Run]:
    catalogue = model.catalogue
    joint = model.joint.with_bias(1.0).with_priors(*catalogue.with_weak_priors(model.start(as_told=False), {}))
    point = solve_with_restarts(model, model.task._replace(problem=joint)).optimum.point
    is_free, fixed = np.asarray(model.task.free), np.asarray(point.fixed)
    spread = np.eye(len(is_free))[:, is_free]  # a product, since a scatter would slow NumPyro down

    def potential(position: Float[Array, " free"]) -> Scalar:
        free, random = jax.numpy.split(position, [is_free.sum()])
        return joint_nll(joint, fixed * ~is_free + spread @ free, random)

    def chain(key: PRNGKeyArray) -> tuple[Float[Array, "draw free"], Array]:
        kernel = NUTS(potential_fn=potential)

        def iterate(state: tuple, _: None) -> tuple:
            state = kernel.sample(state, (), {})
            return state, (state.z, state.diverging)

        start = kernel.init(key, WARMUP, np.concatenate([fixed[is_free], point.mode]), (), {})
        return jax.tree.map(lambda each: each[WARMUP:], jax.lax.scan(iterate, start, length=WARMUP + draws)[1])

    program = jax.jit(chain).lower(jax.random.PRNGKey(0)).compile(compiler_options())

    def checked(seed: int) -> Mixing:
        keys = jax.random.split(jax.random.PRNGKey(seed), chains)
        positions, diverging = map(np.stack, zip(*map(program, keys), strict=True))
        return diagnose(positions, [""] * positions.shape[-1], int(diverging.sum()))

    for seed in range(seeds):
        seconds, mixing = timed(partial(checked, seed))
        yield Run(seconds, mixing.min_ess_bulk, mixing.max_rhat, mixing.divergences)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", type=Path)
    parser.add_argument("--chains", type=int, default=CHAINS)
    parser.add_argument("--draws", type=int, default=DRAWS[0], help="a chain")
    parser.add_argument("--seeds", type=int, default=1, help="how many; a low ESS varies much between them")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ssbias.ConvergenceWarning)  # R-hat and divergences are in the table
    rows = {}
    for path in given.models:
        settings = ssbias.read(path), given.chains, given.draws, given.seeds
        for seed, pair in enumerate(zip(ours(*settings), numpyros(*settings), strict=True)):
            runs = pd.DataFrame(pair, ["ssbias", "NumPyro"])
            print(f"{path.stem}, seed {seed}", runs.round(3), sep="\n", flush=True)
            rows[path.stem, seed] = runs["ess"] / runs["seconds"]
    log_rates = np.log(pd.DataFrame(rows).T.rename_axis(["case", "seed"]))
    log_rates["×"] = log_rates["ssbias"] - log_rates["NumPyro"]
    for level in log_rates.index.names:
        rates = np.exp(log_rates.groupby(level, sort=False).mean())
        print_with_geometric_mean(f"The lowest bulk ESS a second, by {level}", rates)


if __name__ == "__main__":
    main()
