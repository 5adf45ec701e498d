"""What each estimation model risks when nobody knows which operating model is true."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ssbias.experiments.design import SWITCHES
from ssbias.experiments.summaries import describe_levels, factors

_QUANTITIES = {"ssb": "SSB", "recruitment": "recruitment"}
_NEGLIGIBLE = 0.01
_UNSEEN = 5e-4  # half the last digit that is shown
_ROUNDING = 1e-6


def risk_table(summary: pd.DataFrame, convergence: pd.DataFrame) -> pd.DataFrame:
    """For each estimation model, the largest median error under any operating model.

    Errors are ranked on the log scale, where halving is as bad as doubling.
    """
    choice, truth = factors(summary, "em"), factors(summary, "om")
    rates = {levels: each["rate"].min() for levels, each in convergence.groupby(choice, sort=False)}
    rows = {}
    for levels, cells in summary.groupby(choice, sort=False):
        row: dict[str, float | str] = {}
        for name in _QUANTITIES:
            errors = cells[cells["metric"] == f"{name}_error"]
            sizes = np.log1p(errors["median"]).abs()
            worst = errors.loc[(sizes >= sizes.max() - _ROUNDING).idxmax()]  # the first of equals
            row |= {
                f"{name}_error": worst["median"],
                f"{name}_error_lower": worst["median_lower"],
                f"{name}_error_upper": worst["median_upper"],
                f"{name}_worst_under": describe_levels(worst[truth]),
                f"{name}_coverage": cells["mean"][cells["metric"] == f"{name}_coverage"].min(),
            }
        rows[describe_levels(zip(choice, levels, strict=True))] = row | {"convergence": rates[levels]}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimation model")


def readable(risks: pd.DataFrame) -> pd.DataFrame:
    """The table in percentages, for people."""
    if risks.empty:
        return risks
    columns = {}
    for name, title in _QUANTITIES.items():
        bounds = risks[[f"{name}_error", f"{name}_error_lower", f"{name}_error_upper"]]
        columns[f"worst {title} error"] = [percent_interval(*row) for row in bounds.to_numpy()]
    for name, title in _QUANTITIES.items():
        columns[f"lowest {title} coverage"] = risks[f"{name}_coverage"].map("{:.0%}".format).tolist()
    return pd.DataFrame(columns | {"lowest convergence": risks["convergence"].map("{:.0%}".format)}, index=risks.index)


def percent_interval(value: float, lower: float, upper: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:+z.1%}" + ("" if np.isnan(lower) else f" ({100 * lower:+z.1f}, {100 * upper:+z.1f})")


def answer(risks: pd.DataFrame, fits: pd.DataFrame | None = None) -> str:
    """A sentence for SSB and one for recruitment. Given the `fits`, also one for each factor that changes nothing."""
    if risks.empty:
        return "No replicate converged in all the estimation models, so there is nothing to compare."
    sentences = []
    if fits is not None and (idle := _idle_factors(fits)):
        risks = _without(idle, risks, fits)
        sentences = [f"The {_factor_title(name)} changes nothing in any fit's SSB or recruitment." for name in idle]
    return " ".join([*sentences, *(_sentence(risks, name, title) for name, title in _QUANTITIES.items())])


def _idle_factors(fits: pd.DataFrame) -> list[str]:
    """The columns of estimation factors that move no error, as when a correction only renames mean recruitment."""
    kept, models = fits[fits["kept"]], factors(fits, "om", "em")
    errors = [column for column in kept if column.startswith(tuple(_QUANTITIES)) and column.endswith("_error")]

    def is_idle(factor: str) -> bool:
        alike = kept.groupby([name for name in (*models, "replicate") if name != factor])[errors]
        return kept[factor].nunique() > 1 and bool(((alike.max() - alike.min()) < _UNSEEN).all(axis=None))

    return [factor for factor in factors(fits, "em") if is_idle(factor)]


def _factor_title(column: str) -> str:
    name = column.removeprefix("em_")
    return f"{name} switch" if name in SWITCHES else f"choice of {name}"


def _without(idle: list[str], risks: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """One row for the choices that differ only in idle factors, named by the others."""
    choices = fits[factors(fits, "em")].drop_duplicates().to_dict("records")
    names = {
        describe_levels(levels): describe_levels({name: levels[name] for name in levels if name not in idle})
        for levels in choices
    }
    return risks.rename(index=names).groupby(level=0, sort=False).head(1)


def _sentence(risks: pd.DataFrame, name: str, title: str) -> str:
    errors = risks[f"{name}_error"]
    logs, lower, upper = (np.log1p(risks[f"{name}_error{suffix}"]) for suffix in ("", "_lower", "_upper"))
    size, least, most = logs.abs(), np.maximum(lower, -upper), np.maximum(-lower, upper)
    best, worst = size.idxmin(), size.idxmax()

    def is_safer(one: str, other: str) -> bool:
        return size[other] - size[one] >= _NEGLIGIBLE and most[one] < least[other]

    if len(risks) == 1:
        return f"The median error in {title} is {errors[best]:+z.1%} at worst."
    if size[worst] - size[best] < _NEGLIGIBLE:
        return f"For {title} the choices are about equally risky: the median error is {errors[worst]:+z.1%} at worst."
    if not is_safer(best, worst):
        return (
            f"For {title} the choices cannot be told apart: their worst median errors, from {errors[best]:+z.1%} to "
            f"{errors[worst]:+z.1%}, are within Monte Carlo error of each other."
        )
    riskiest = [each for each in risks.index if is_safer(best, each) and not is_safer(each, worst)]
    safest = [each for each in risks.index if is_safer(each, worst) and not is_safer(best, each)]
    return (
        f"For {title} the riskiest choice is {_either(riskiest)}, with a median error of {errors[worst]:+z.1%} at "
        f"worst, and the safest is {_either(safest)}, with {errors[best]:+z.1%}."
    )


def _either(choices: Iterable[str]) -> str:
    return " or ".join(f"[{choice}]" for choice in choices)
