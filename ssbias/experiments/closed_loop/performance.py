"""Yield, risk and assessment error over replicates, each with its Monte Carlo error."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import stats

from ssbias.experiments.closed_loop.arms import ASSESSMENT
from ssbias.experiments.design import SWITCHES
from ssbias.experiments.summaries import describe_levels, factors, wilson_interval

SHARES = ("risk_1", "risk_2", "risk_3", "overfishing", "failures", "not_taken")
_RESAMPLES = 1000
_COLUMNS = ["value", "se", "lower", "upper"]
ByReplicate = Float[np.ndarray, " replicate"]


class Outcomes(NamedTuple):
    """One arm in some years."""

    labels: dict[str, Any]  # its procedure and factors
    information: str
    rows: pd.DataFrame

    def grid(self, name: str) -> Float[np.ndarray, "replicate year"]:
        return self.rows[name].to_numpy(dtype=float).reshape(self.rows["replicate"].nunique(), -1)

    @property
    def truth(self) -> dict[str, Any]:
        return {name: level for name, level in self.labels.items() if name.startswith("om_")}

    @property
    def choice(self) -> dict[str, Any]:
        return {name: level for name, level in self.labels.items() if name.startswith("em_") and pd.notna(level)}

    @property
    def below(self) -> Float[np.ndarray, "replicate year"]:
        """A stock whose numbers have overflowed counts as lost. NaN if there is no limit."""
        limit = self.grid("ssb_limit")
        return np.where(np.isnan(limit), np.nan, ~(self.grid("ssb") >= limit))

    @np.errstate(invalid="ignore", divide="ignore")
    def by_replicate(self) -> dict[str, ByReplicate]:
        catch, assessed, error = self.grid("catch"), self.grid("assessed"), self.grid("ssb_error")
        return {
            "catch": catch.mean(axis=1),
            "catch_variability": np.abs(np.diff(catch)).sum(axis=1) / catch[:, 1:].sum(axis=1)
            if catch.shape[1] > 1
            else np.nan * catch[:, 0],
            "ssb": self.grid("ssb").mean(axis=1),
            "risk_1": self.below.mean(axis=1),
            "risk_2": self.below.max(axis=1),
            "overfishing": np.where(
                np.isnan(self.grid("f_limit")), np.nan, self.grid("f") > (1 + 1e-6) * self.grid("f_limit")
            ).mean(axis=1),
            "ssb_bias": np.nansum(error, axis=1) / np.isfinite(error).sum(axis=1),
            "failures": (assessed * (1 - self.grid("converged"))).sum(axis=1) / assessed.sum(axis=1),
            "not_taken": 1 - self.grid("taken").mean(axis=1),
        }

    def resampled_risk_3(self) -> Float[np.ndarray, " resample"]:
        """Every arm meets the same resamples, so that they can be paired."""
        count, rng = len(below := self.below), np.random.default_rng(0)
        return np.array([below[rng.integers(count, size=count)].mean(axis=0).max() for _ in range(_RESAMPLES)])


def outcomes(trajectories: pd.DataFrame, years: tuple[int, int] | None = None) -> list[Outcomes]:
    keys = ["procedure", *factors(trajectories, "om", "em")]
    rows = trajectories[trajectories["year"].between(*years)] if years else trajectories
    groups = (own for _, own in rows.groupby(rows.groupby(keys, sort=False, dropna=False).ngroup()))
    return [Outcomes(own[keys].iloc[0].to_dict(), own["information"].iloc[0], own) for own in groups]


def names(arms: list[Outcomes]) -> list[tuple[str, str]]:
    """Each arm's truth and management, by the factors that vary."""

    def varying(levels: dict[str, Any]) -> dict[str, Any]:
        kept = {
            name: level
            for name, level in levels.items()
            if len({each.labels[name] for each in arms if pd.notna(each.labels[name])}) > 1
        }
        side = next(iter(levels), "")[:3]
        both = [side + name for name in SWITCHES]
        if all(name in kept for name in both) and all(
            each.labels[both[0]] == each.labels[both[1]] for each in arms if pd.notna(each.labels[both[0]])
        ):
            return {f"{side}correction": ("off", "on")[int(kept[both[0]])]} | {
                name: kept[name] for name in kept if name not in both
            }
        return kept

    def management(arm: Outcomes) -> str:
        choice = describe_levels(varying(arm.choice))
        return f"{arm.labels['procedure']}, assessed with {choice}" if choice else str(arm.labels["procedure"])

    return [(describe_levels(varying(each.truth)), management(each)) for each in arms]


def baselines(arms: list[Outcomes]) -> list[int]:
    """What each arm is set against: the first under its truth whose assessment has the true switches, or the first."""

    def is_right(arm: Outcomes) -> bool:
        return arm.information == ASSESSMENT and all(
            arm.labels[f"om_{name}"] == arm.labels[f"em_{name}"] for name in SWITCHES
        )

    ranked = sorted(range(len(arms)), key=lambda at: not is_right(arms[at]))
    return [next(at for at in ranked if arms[at].truth == each.truth) for each in arms]


def performance(arms: list[Outcomes]) -> pd.DataFrame:
    """A row for each arm and metric."""
    rows = [
        {**arm.labels, "arm": at, "metric": name, **dict(zip(_COLUMNS, own, strict=True))}
        for at, arm in enumerate(arms)
        for name, own in _estimates(arm)
    ]
    return pd.DataFrame(rows)


def differences(arms: list[Outcomes]) -> pd.DataFrame:
    """Each arm less its baseline, replicate by replicate. `baseline` is the baseline's own value."""
    rows = []
    for at, (arm, base) in enumerate(zip(arms, baselines(arms), strict=True)):
        if at == base:
            continue
        own, other = arm.by_replicate(), arms[base].by_replicate()
        found = {name: (*_mean(own[name] - other[name]), _mean(other[name])[0]) for name in own}
        worst, spread = (
            (each.below.mean(axis=0).max() for each in (arm, arms[base])),
            arm.resampled_risk_3() - arms[base].resampled_risk_3(),
        )
        mine, theirs = worst
        interval = (spread.std(ddof=1), *np.quantile(spread, [0.025, 0.975])) if len(arm.below) > 1 else [np.nan] * 3
        found["risk_3"] = (mine - theirs, *interval, theirs)
        rows += [(*arm.labels.values(), at, base, name, *each) for name, each in found.items()]
    return pd.DataFrame(rows, columns=[*arms[0].labels, "arm", "against", "metric", *_COLUMNS, "baseline"])


def _estimates(arm: Outcomes) -> Iterator[tuple[str, tuple[float, ...]]]:
    for name, values in arm.by_replicate().items():
        value, se, lower, upper = _mean(values)
        if name in SHARES and np.isfinite(value):
            # Years of one replicate are alike, so they count for as many trials as their spread shows, at least one.
            count = np.isfinite(values).sum()
            trials = np.clip(value * (1 - value) / se**2, count, len(arm.rows)) if se > 0 else count
            lower, upper = wilson_interval(value, trials)
        yield name, (value, se, lower, upper)
        if name == "risk_2":
            yield "risk_3", _risk_3(arm)


def _risk_3(arm: Outcomes) -> tuple[float, ...]:
    """The worst of many years is too high by chance alone, so its lower bound allows for their number."""
    count, years = arm.below.shape
    if np.isnan(worst := arm.below.mean(axis=0).max()):
        return (np.nan,) * 4
    se = arm.resampled_risk_3().std(ddof=1) if count > 1 else np.nan
    return worst, se, wilson_interval(worst, count, 0.025 / years)[0], wilson_interval(worst, count)[1]


def _mean(values: ByReplicate) -> tuple[float, ...]:
    """With its standard error and 95% interval, over the replicates in which it is defined."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return (values[0] if len(values) else np.nan), np.nan, np.nan, np.nan
    mean, se = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
    half = stats.t.ppf(0.975, len(values) - 1) * se
    return mean, se, mean - half, mean + half
