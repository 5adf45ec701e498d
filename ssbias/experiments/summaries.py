"""Tables over replicates, each figure with its Monte Carlo error."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

_METRICS = ("_error", "_rmsr", "_sspb", "_mdlq", "_coverage", "delta_aic")
AIC_TIE = 1e-3  # AICs this close are the same model in other parameters
_CLEAR = 2.0


def factors(fits: pd.DataFrame, *prefixes: str) -> list[str]:
    """The columns that name the operating (`om`) or estimation (`em`) model."""
    named = fits.columns[: fits.columns.get_loc("replicate")] if "replicate" in fits else fits.columns
    return [name for name in named if name.startswith(tuple(f"{prefix}_" for prefix in prefixes))]


def median_interval(values: Any) -> tuple[float, float, float]:
    """The median, and the order statistics that hold the true one with 95% confidence. Those need six values."""
    ordered = np.sort(np.asarray(values, dtype=float))
    ordered = ordered[~np.isnan(ordered)]
    if not len(ordered):
        return np.nan, np.nan, np.nan
    rank = int(stats.binom.ppf(0.025, len(ordered), 0.5))
    lower, upper = (ordered[rank - 1], ordered[-rank]) if rank else (np.nan, np.nan)
    return float(np.median(ordered)), lower, upper


def share_interval(successes: Any) -> tuple[float, float, float]:
    """A share, with Wilson's 95% interval."""
    if not (n := len(successes)):
        return np.nan, np.nan, np.nan
    return (share := float(np.mean(successes))), *wilson_interval(share, n)


def wilson_interval(share: float, trials: float, tail: float = 0.025) -> tuple[float, float]:
    extra = stats.norm.ppf(1 - tail) ** 2 / trials
    half = np.sqrt(extra * share * (1 - share) + extra**2 / 4)
    return max(0, (share + extra / 2 - half) / (1 + extra)), min(1, (share + extra / 2 + half) / (1 + extra))


def summarise(fits: pd.DataFrame) -> pd.DataFrame:
    """A row for each operating model, estimation model and metric, over the replicates that were kept."""
    cell = factors(fits, "om", "em")
    metrics = [name for name in fits if name.endswith(_METRICS) and name not in cell]
    rows = []
    for levels, group in fits[fits["kept"]].groupby(cell, sort=False):
        for metric in metrics:
            if len(values := group[metric].dropna().to_numpy()):
                se = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
                spread = *median_interval(values), *np.quantile(values, [0.25, 0.75]), values.mean(), se
                rows.append((*levels, metric, len(values), *spread))
    statistics = ["median", "median_lower", "median_upper", "q25", "q75", "mean", "mean_se"]
    return pd.DataFrame(rows, columns=[*cell, "metric", "n", *statistics])


def convergence(fits: pd.DataFrame) -> pd.DataFrame:
    """Over all attempts. The conditional rate is among those whose fit with the true switches converged."""
    cell = factors(fits, "om", "em")
    same_but_for_switches = [name for name in [*cell, "replicate"] if name not in ("em_process", "em_observation")]
    sound = is_self_test(fits) & fits["converged"]
    given = sound.groupby([fits[name] for name in same_but_for_switches]).transform("any")
    rows = []
    for levels, group in fits.groupby(cell, sort=False):
        conditional = group["converged"][given[group.index]]
        rates = *share_interval(group["converged"]), *share_interval(conditional)
        rows.append((*levels, len(group), group["kept"].sum(), *rates))
    return pd.DataFrame(rows, columns=[*cell, "attempts", "kept", *_with_bounds("rate", "conditional")])


def aic_choices(fits: pd.DataFrame) -> pd.DataFrame:
    """How often each estimation model has the lowest AIC of its group, a tie being shared, and by more than 2."""
    cell, kept = factors(fits, "om", "em"), fits[fits["kept"]]
    columns = [*cell, *_with_bounds("lowest", "clearly_lowest"), "aic_group"]
    if kept.empty:
        return pd.DataFrame(columns=columns)
    if "aic_group" not in kept:  # saved by 0.1.0, which set only REML apart
        kept = kept.assign(aic_group=kept.get("em_estimation.reml", 0) + 1)
    rivals = [kept[name] for name in [*factors(fits, "om"), "replicate", "aic_group"]]
    tied, close = kept["delta_aic"] < AIC_TIE, kept["delta_aic"] <= _CLEAR
    kept = kept.assign(
        lowest=tied / tied.groupby(rivals).transform("sum"),
        clearly=tied & (close.groupby(rivals).transform("sum") == 1),
        has_rival=tied.groupby(rivals).transform("size") > 1,
    )
    rows = []
    for levels, arm in kept.groupby(cell, sort=False):
        shares = (share_interval(arm.loc[arm["has_rival"], name]) for name in ("lowest", "clearly"))
        rows.append((*levels, *itertools.chain(*shares), arm["aic_group"].iloc[0]))
    return pd.DataFrame(rows, columns=columns)


def is_self_test(table: pd.DataFrame) -> pd.Series:
    return (table["om_process"] == table["em_process"]) & (table["om_observation"] == table["em_observation"])


def describe_levels(levels: Any, separator: str = ", ") -> str:
    """From a mapping of factor columns to their levels: `process on, observation off, sigma_naa 0.3`."""

    def phrase(column: str, level: Any) -> str:
        name = column[3:].removeprefix("estimation.")
        is_switch = name in ("process", "observation", "reml", "epsilon", "observation.estimate_error")
        return f"{name} {('off', 'on')[int(level)] if is_switch and level in (0, 1) else level}"

    return separator.join(phrase(column, level) for column, level in dict(levels).items())


def _with_bounds(*names: str) -> list[str]:
    return [name + suffix for name in names for suffix in ("", "_lower", "_upper")]
