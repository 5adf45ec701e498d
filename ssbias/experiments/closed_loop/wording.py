"""A study's figures for people: its tables, and its answer in two sentences."""

from typing import Any

import numpy as np
import pandas as pd

from ssbias.inference.labelling import short

TITLES = {
    "catch": "mean catch",
    "catch_variability": "yearly change in catch",
    "ssb": "mean SSB",
    "risk_1": "risk 1",
    "risk_2": "risk 2",
    "risk_3": "risk 3",
    "overfishing": "overfishing",
    "ssb_bias": "bias in SSB",
    "failures": "failed assessments",
    "not_taken": "catch not taken",
}
SHOWN = ("catch", "catch_variability", "risk_1", "risk_3", "overfishing", "ssb_bias")
AMOUNTS = ("catch", "ssb")
Names = list[tuple[str, str]]  # each arm's truth and management


def readable(table: pd.DataFrame, names: Names, metrics: tuple[str, ...] = SHOWN) -> pd.DataFrame:
    """Of the performance, or of the differences."""
    if table.empty:
        return pd.DataFrame()
    cells = table.assign(text=[cell(row) for row in table.to_dict("records")])
    wide = cells.pivot(index="arm", columns="metric", values="text")[list(metrics)]
    index = pd.MultiIndex.from_tuples([names[at] for at in wide.index], names=["truth", "management"])
    wide = wide.set_axis(index if any(truth for truth, _ in names) else index.droplevel("truth"))
    return wide.rename(columns=TITLES).rename_axis(columns=None)


def cell(row: Any) -> str:
    """A value with its interval. A difference in an amount is a share of the baseline, and others are in points."""
    numbers, is_amount = np.array([row["value"], row["lower"], row["upper"]], dtype=float), row["metric"] in AMOUNTS
    if "baseline" in row and is_amount:
        numbers = numbers / row["baseline"] if row["baseline"] > 0 else np.nan * numbers
    if np.isnan(numbers[0]):
        return ""
    sign = "+z" if "baseline" in row or row["metric"] == "ssb_bias" else "z"
    if is_amount and "baseline" not in row:
        value, lower, upper = map(short, numbers.clip(0))
    else:
        value, lower, upper = (f"{100 * each:{sign}.1f}" for each in numbers)
        value += " points" if "baseline" in row and not is_amount else "%"
    return value if np.isnan(numbers[1]) else f"{value} ({lower} to {upper})"


def answer(performance: pd.DataFrame, differences: pd.DataFrame, names: Names) -> str:
    """One sentence on yield, and one on risk."""
    if differences.empty:
        catch, risk_1, risk_3 = (_range(performance, name) for name in ("catch", "risk_1", "risk_3"))
        return (
            f"Under {names[0][1]} the mean catch is {catch}. The chance that SSB is below the limit is {risk_1} in an "
            f"average year, and {risk_3} in the worst."
        )
    sentences = (_largest(differences[differences["metric"] == name], names) for name in ("catch", "risk_1"))
    risks = f"it is {_range(performance, 'risk_1')}, and risk 3 is {_range(performance, 'risk_3')}"
    return "{}. {}; over all arms {}.".format(*sentences, risks)


def _range(performance: pd.DataFrame, metric: str) -> str:
    rows = performance[performance["metric"] == metric].dropna(subset="value").sort_values("value")
    if len(rows) < 2:
        return cell(rows.iloc[0]) if len(rows) else "unknown"
    low, high = (cell(rows.iloc[at].to_dict() | {"lower": np.nan}) for at in (0, -1))
    return low if low == high else f"from {low} to {high}"


def _largest(rows: pd.DataFrame, names: Names) -> str:
    """The largest difference that is beyond Monte Carlo error, or else the largest."""
    title, is_amount = TITLES[rows["metric"].iloc[0]], rows["metric"].iloc[0] in AMOUNTS
    size = (rows["value"] / rows["baseline"].where(rows["baseline"] > 0) if is_amount else rows["value"]).abs()
    if size.isna().all():
        return f"The arms cannot be compared in {title}"
    if size.max() < 1e-9:
        return f"No arm differs from another in {title} under the same truth"
    is_clear = ((rows["lower"] > 0) | (rows["upper"] < 0)) & size.notna()
    row = rows.loc[size[is_clear].idxmax() if is_clear.any() else size.idxmax()]
    (truth, own), (_, other) = names[row["arm"]], names[row["against"]]
    contrast = f"{cell(row)}, for [{own}] against [{other}]" + (f" when the truth has {truth}" if truth else "")
    if is_clear.any():
        return f"The largest clear difference in {title} is {contrast}"
    return f"No difference in {title} is beyond Monte Carlo error: the largest is {contrast}"
