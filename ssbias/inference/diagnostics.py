"""Whether Markov chains have mixed (Vehtari et al. 2021)."""

import warnings
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy import special

MAX_RHAT = 1.01
MIN_ESS = 400


class Mixing(NamedTuple):
    max_rhat: float
    min_ess_bulk: float
    divergences: int
    problems: tuple[str, ...]


def arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # version 0.23 announces 1.0 on import
        import arviz

    return arviz


def diagnose(draws: Float[np.ndarray, "chain draw quantity"], labels: list[str], divergences: int) -> Mixing:
    rhat, ess = rhat_and_ess(draws)
    problems = []
    if rhat.max() >= MAX_RHAT:
        problems.append(f"The chains disagree: R-hat is {rhat.max():.3f} for {labels[rhat.argmax()]}.")
    if ess.min() <= MIN_ESS:
        problems.append(f"The bulk ESS is only {ess.min():.0f} for {labels[ess.argmin()]}.")
    if divergences:
        problems.append(f"{divergences} transitions diverged.")
    return Mixing(float(rhat.max()), float(ess.min()), divergences, tuple(problems))


def rhat_and_ess(
    draws: Float[np.ndarray, "chain draw quantity"],
) -> tuple[Float[np.ndarray, " quantity"], Float[np.ndarray, " quantity"]]:
    """ArviZ's rank-normalised split R-hat and bulk ESS. It is up to twice as slow if left to rank the draws itself."""
    half = draws.shape[1] // 2
    split = np.moveaxis(np.concatenate([draws[:, :half], draws[:, -half:]]), -1, 0)
    bulk, tails = (
        xr.Dataset({"scores": (("quantity", "chain", "draw"), np.array([normal_scores(each) for each in values]))})
        for values in (split, (np.abs(each - np.median(each)) for each in split))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a chain that never moves
        rhat = np.fmax(*(arviz().rhat(part, method="identity")["scores"].to_numpy() for part in (bulk, tails)))
        ess = np.nan_to_num(arviz().ess(bulk, method="identity")["scores"].to_numpy())
    return np.nan_to_num(rhat, nan=np.inf, posinf=np.inf), ess


def normal_scores(values: Float[np.ndarray, "chain draw"]) -> Float[np.ndarray, "chain draw"]:
    """Each value's rank, as a quantile of the normal. Ties share their mean rank."""
    _, level, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    scores = special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[level].reshape(values.shape)
    return np.where(np.isnan(values), np.nan, scores)
