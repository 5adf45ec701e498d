"""Figures of the diagnostics. Each draws on the axis it is given."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ssbias.assessment.diagnostics.jitter import Jitter
from ssbias.assessment.diagnostics.laplace_check import NOTABLE_SHIFT, LaplaceCheck
from ssbias.assessment.diagnostics.profiles import Profile
from ssbias.assessment.diagnostics.retrospective import QUANTITIES, Retrospective
from ssbias.assessment.diagnostics.self_test import SelfTest
from ssbias.inference.by_stock import BY_STOCK
from ssbias.inference.labelling import Z95
from ssbias.inference.searches import SAME_NLL
from ssbias.report import style
from ssbias.report.picture import Picture, Pictures, failure, panel, panels
from ssbias.report.style import BLUE, GREEN, GREY, ORANGE

_YEARS_SHOWN = 20
_MOST_SHIFTS = 12


def retrospective_pictures(peels: Retrospective) -> Pictures:
    shown = panels(plot_retrospective, peels, QUANTITIES) + panels(plot_retrospective, peels, QUANTITIES, relative=True)
    caption = "The full fit (black) and its peels, and below, their differences from it."
    caption += " Peels that did not converge are left out." * (not peels.converged)
    pictures = {"peels": Picture.grid(shown, caption, height=2.7)}
    for name, own in peels.stocks.items():
        shown = panels(plot_retrospective, own, BY_STOCK) + panels(plot_retrospective, own, BY_STOCK, relative=True)
        pictures[f"peels of {name}"] = Picture.grid(shown, f"The same for {name}.", height=2.3)
    return pictures


def profile_pictures(profile: Profile) -> Pictures:
    caption = "The profile and the sources that change most along it, and what the parameter does to the last SSB."
    return {"profile": Picture.grid([panel(plot_profile, profile), panel(plot_profiled_ssb, profile)], caption)}


def self_test_pictures(test: SelfTest) -> Pictures:
    if test.estimates.empty:
        return failure("NOT CONVERGED: no fit to simulated data has estimates to draw", test.problems)
    caption = "Self-test: median relative errors, and the band that holds 90% of replicates."
    return {"errors": Picture.grid(panels(plot_self_test, test, QUANTITIES), caption)}


def jitter_pictures(jitter: Jitter) -> Pictures:
    caption = "Where each jittered start ended. One below the line is a better optimum than the fit."
    return {"starts": Picture.grid([panel(plot_jitter, jitter)], caption, height=2.4)}


def laplace_pictures(check: LaplaceCheck) -> Pictures:
    caption = "The estimates that exact integration would move most, with 95% Monte Carlo intervals. " + (
        "Within the band, a move does not matter." if check.conclusive else "Too few draws count to trust them."
    )
    height = 1.1 + 0.22 * min(len(check.shifts), _MOST_SHIFTS)
    return {"shifts": Picture.grid([panel(plot_shifts, check)], caption, height=height)}


def plot_retrospective(axis: Axes, retrospective: Retrospective, name: str = "ssb", relative: bool = False) -> None:
    """The last years of each peel, or their differences from the full fit."""
    style.require_choice("series", name, QUANTITIES)
    peels = (retrospective.relative if relative else retrospective.series)[name]
    peels = peels.isel(year=slice(-max(_YEARS_SHOWN, len(peels) + 5), None))
    for peel, shade in enumerate(np.linspace(0.1, 0.9, len(peels) - 1), start=1):
        last = np.flatnonzero(peels[peel].notnull())[-1:].tolist()
        colour = colormaps["viridis"](shade)
        axis.plot(peels["year"], peels[peel], "o-", color=colour, markevery=last, markersize=4, linewidth=1)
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
        axis.plot(profile.parts.iloc[:, name], linewidth=1, label=style.plain(profile.parts.columns[name]))
    axis.plot(profile.points["nll_change"], "o-", color="black", markersize=4, label="total")
    axis.axhline(Z95**2 / 2, color=GREY, linestyle=":", label="95% limit")
    axis.set_xlabel(profile.parameter, parse_math=False)
    axis.set_ylabel("Change in nll")
    style.legend(axis, ncols=2, loc="upper center")
    axis.set_ylim(top=np.dot(axis.get_ylim(), (-0.45, 1.45)))  # room for the legend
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


def plot_profiled_ssb(axis: Axes, profile: Profile) -> None:
    axis.plot(profile.points["ssb"], "o-", color=BLUE, markersize=4)
    axis.axvline(profile.estimate, color=GREY, linewidth=0.8)
    axis.set_xlabel(profile.parameter, parse_math=False)
    style.from_zero(axis)
    style.set_title(axis, "SSB in the last year")


def plot_jitter(axis: Axes, jitter: Jitter) -> None:
    """Each start's nll less the fit's. Those that failed have none, and are marked along the top."""
    change = jitter.runs["nll_change"]
    axis.axhline(0, color=GREY, linewidth=0.8)
    for label, chosen, colour in (
        ("The same optimum", change.abs() <= SAME_NLL, GREEN),
        ("A worse one", change > SAME_NLL, BLUE),
        ("A better one", change < -SAME_NLL, ORANGE),
    ):
        if chosen.any():
            axis.plot(change[chosen], "o", color=colour, label=label)
    if len(failed := change.index[change.isna()]):
        top = axis.get_xaxis_transform()
        axis.plot(failed, [0.95] * len(failed), "x", color=GREY, transform=top, label="Not converged")
    reach = 1.3 * np.fmax(change.abs().max(), 0.5)
    axis.set(xlabel="Start", ylabel="Change in nll", xlim=(0.5, len(change) + 0.5), ylim=(-reach, reach))
    axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.legend(axis, loc="center left", bbox_to_anchor=(1, 0.5))
    style.set_title(axis, "Jittered starts")


def plot_shifts(axis: Axes, check: LaplaceCheck) -> None:
    shifts = check.shifts.sort_values("shift", key=np.abs, ascending=False).head(_MOST_SHIFTS)
    rows, colour = range(len(shifts)), BLUE if check.conclusive else GREY
    axis.axvspan(-NOTABLE_SHIFT, NOTABLE_SHIFT, color=GREY, alpha=0.1, linewidth=0)
    axis.axvline(0, color=GREY, linewidth=0.8)
    axis.errorbar(shifts["shift"], rows, xerr=Z95 * shifts["monte_carlo_se"], fmt="o", color=colour, markersize=4)
    axis.set_yticks(rows, [style.plain(label) for label in shifts.index], fontsize="small")
    axis.set(ylim=(len(shifts) - 0.4, -0.6), xlabel="Move, in standard errors")
    style.set_title(axis, "The Laplace approximation" + ": inconclusive" * (not check.conclusive))
