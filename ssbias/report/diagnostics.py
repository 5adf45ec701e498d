"""Figures of the diagnostics. Each draws on the axis it is given."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import stats

from ssbias.assessment.diagnostics.profiles import Profile
from ssbias.assessment.diagnostics.residuals import Residuals
from ssbias.assessment.diagnostics.retrospective import QUANTITIES, Retrospective
from ssbias.assessment.diagnostics.self_test import SelfTest
from ssbias.inference.labelling import Z95
from ssbias.report import style
from ssbias.report.style import BLUE, GREY, ORANGE

_YEARS_SHOWN = 20
_BUBBLE = 45  # the area for a residual of 1, in square points


def plot_residuals(axis: Axes, residuals: Residuals, series: str) -> None:
    """The residuals of a series' totals, or of a covariate, over the band that should hold 95% of them."""
    own = _of_series(residuals.values.query("kind != 'composition'"), series)
    axis.axhspan(-Z95, Z95, color=GREY, alpha=0.1, linewidth=0)
    axis.axhline(0, color=GREY, linewidth=0.8)
    axis.vlines(own["year"], 0, own["residual"], color=_by_sign(own["residual"]), linewidth=1)
    axis.scatter(own["year"], own["residual"], 12, _by_sign(own["residual"]))
    style.year_axis(axis)
    style.set_title(axis, style.named(series, own["name"].iloc[0]))


def plot_bubbles(axis: Axes, residuals: Residuals, series: str) -> None:
    """The residuals of a series' compositions. Area is size; blue is above the prediction and orange below."""
    own = _of_series(residuals.values.query("kind == 'composition'"), series)
    ages, look = own["age"].astype(int), {"alpha": 0.65, "linewidths": 0}
    axis.scatter(own["year"], ages, _BUBBLE * own["residual"].abs(), _by_sign(own["residual"]), **look)  # type: ignore[arg-type]
    for size in (2, 1, -1, -2):
        axis.scatter([], [], _BUBBLE * abs(size), BLUE if size > 0 else ORANGE, label=f"{size:+d}", **look)  # type: ignore[arg-type]
    years = residuals.values.query("kind == 'composition'")["year"]
    axis.set(ylabel="Age", ylim=(ages.min() - 0.6, ages.max() + 0.6), xlim=(years.min() - 1, years.max() + 1))
    axis.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.legend(axis, loc="center left", bbox_to_anchor=(1, 0.5))
    style.year_axis(axis)
    style.set_title(axis, style.named(series, own["name"].iloc[0]))


def plot_quantiles(axis: Axes, residuals: Residuals, kind: str = "composition") -> None:
    """The residuals of one kind against the quantiles of a standard normal."""
    style.require_choice("kind", kind, residuals.values["kind"].unique())
    found = np.sort(residuals.values.loc[residuals.values["kind"] == kind, "residual"].dropna())
    axis.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axis.plot(stats.norm.ppf((np.arange(len(found)) + 0.5) / len(found)), found, ".", color=BLUE, markersize=4)
    axis.set(xlabel="Standard normal quantile", ylabel="Residual")
    style.set_title(axis, f"All {kind}s")


def plot_retrospective(axis: Axes, retrospective: Retrospective, name: str = "ssb", relative: bool = False) -> None:
    """The last years of each peel, or their differences from the full fit."""
    style.require_choice("series", name, QUANTITIES)
    peels = (retrospective.relative if relative else retrospective.series)[name]
    peels = peels.isel(year=slice(-max(_YEARS_SHOWN, len(peels) + 5), None))
    for peel, shade in enumerate(np.linspace(0.1, 0.9, len(peels) - 1), start=1):
        line = peels[peel, :-peel]
        axis.plot(
            line["year"], line, "o-", color=colormaps["viridis"](shade), markevery=[-1], markersize=4, linewidth=1
        )
    axis.plot(peels["year"], peels[0], color="black")
    style.year_axis(axis)
    if relative:
        axis.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        style.from_zero(axis)
    rho = "undefined" if np.isnan(retrospective.rho[name]) else f"{retrospective.rho[name]:+.2f}"
    style.set_title(axis, f"Mohn's rho {rho}" if relative else style.NAMES[name])


def plot_profile(axis: Axes, profile: Profile) -> None:
    """The profile, and the shares of the five sources that change most along it."""
    for name in np.ptp(profile.parts.dropna().to_numpy(), axis=0).argsort()[::-1][:5]:
        axis.plot(profile.parts.iloc[:, name], linewidth=1, label=profile.parts.columns[name])
    axis.plot(profile.points["nll_change"], "o-", color="black", markersize=4, label="total")
    axis.axhline(Z95**2 / 2, color=GREY, linestyle=":", label="95% limit")
    axis.set_xlabel(profile.parameter, parse_math=False)
    axis.set_ylabel("Change in nll")
    style.legend(axis, loc="center left", bbox_to_anchor=(1, 0.5))
    style.set_title(axis, f"Profile of {profile.parameter}")


def plot_self_test(axis: Axes, self_test: SelfTest, name: str = "ssb") -> None:
    """The median relative error by year, and the band that holds 90% of replicates."""
    style.require_choice("series", name, QUANTITIES)
    low, median, high = self_test.errors[name].quantile([0.05, 0.5, 0.95], "replicate", skipna=False)
    axis.axhline(0, color=GREY, linewidth=0.8)
    axis.fill_between(median["year"], low, high, color=BLUE, alpha=0.2, linewidth=0)
    axis.plot(median["year"], median, color=BLUE)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    style.year_axis(axis)
    style.set_title(axis, style.NAMES[name])


def _of_series(values: pd.DataFrame, series: str) -> pd.DataFrame:
    style.require_choice("series", series, values["series"].unique())
    return values[values["series"] == series]


def _by_sign(residuals: pd.Series) -> list[str]:
    return [BLUE if residual > 0 else ORANGE for residual in residuals]
