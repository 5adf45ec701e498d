"""Figures of reference points. `basis` is `msy`, or by default the points' X% SPR."""

import itertools
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ssbias.assessment.advice.reference_points import ReferencePoints
from ssbias.data.spans import spans
from ssbias.inference.by_stock import names_in
from ssbias.inference.labelling import Z95
from ssbias.report import style
from ssbias.report.picture import Panel, Picture, Pictures, failure, panel, panels
from ssbias.report.style import BLUE, GREEN, GREY, ORANGE

_ANNUAL = ("f", "ssb", "yield")
_CORNERS = ((1, 0), (1, 1), (0, 0), (0, 1))  # in the order of `ReferencePoints.kobe`
_CURVES = {
    "spr": "Spawning per recruit",
    "yield_per_recruit": "Yield per recruit",
    "ssb": "Equilibrium SSB",
    "yield": "Equilibrium yield",
}


def reference_pictures(points: ReferencePoints) -> Pictures:
    if not points.existing:
        return failure("There is no reference point to judge the stock by", points.problems)
    kobe = "Green is above the SSB and below the F of the reference point. Bars are 95% intervals."
    kobe += f" The corners give each quadrant's chance in {points.status_year}." * (not points.kobe.empty)
    pictures = {"status": Picture.grid(panels(plot_kobe, points, points.existing), kobe, height=4.5)}
    stocks = [(name, own) for name, own in points.stocks.items() if own.existing]
    if stocks:
        caption = "Each stock's SSB against its own at the reference point. F and its point are those of all fleets."
        rows = [(name, panels(plot_kobe, own, own.existing)) for name, own in stocks]
        pictures["status by stock"] = Picture.groups(rows, caption, columns=len(points.existing), height=3.6)
    if points._curves:
        names = ["spr", "yield_per_recruit", *(["yield"] if "msy" in points.titles else [])]
        caption = (
            f"The equilibrium under the conditions of {spans(points.recent_years)}, by F at the most selected age."
        )
        caption += " The stocks' values per recruit are weighted by their average recruitment." * bool(stocks)
        pictures["per recruit"] = Picture.grid(panels(plot_per_recruit, points, names), caption, height=3.3)
    caption = "Reference points under each year's own conditions, with 95% intervals."
    pictures["annual"] = Picture.grid(_annual_panels(points, _ANNUAL), caption, height=2.6)
    if stocks:
        rows = [(name, _annual_panels(own, _ANNUAL[1:])) for name, own in stocks]
        pictures["annual by stock"] = Picture.groups(rows, "The same for each stock.", columns=2, height=2.4)
    return pictures


def _annual_panels(points: ReferencePoints, names: Iterable[str]) -> list[Panel]:
    return [panel(plot_annual_point, points, name, basis) for basis in points.existing for name in names]


def plot_per_recruit(axis: Axes, points: ReferencePoints, name: str = "spr") -> None:
    """One of the points' `curves`, with the F's of the points and of the last year."""
    curves = points.curves or xr.Dataset()
    style.require_choice("curve", name, curves)
    axis.plot(curves["f"], curves[name], color="black", label="All stocks" if points.stocks else None)
    for at, (stock, dashes) in enumerate(zip(names_in(curves), itertools.cycle(("--", ":", "-.")))):
        axis.plot(curves["f"], curves[f"stock_{name}"][:, at], color=GREY, linestyle=dashes, label=style.plain(stock))
    for basis, colour in zip(points.existing, (BLUE, GREEN), strict=False):
        axis.axvline(float(points.static["f"].sel(basis=basis)), color=colour, label=f"F at {points.titles[basis]}")
    last = float((points.status["f"].sel(year=points.status_year) * points.static["f"]).max())
    if last <= curves["f"].max():
        axis.axvline(last, color=ORANGE, linestyle="--", label=f"F in {points.status_year}")
    axis.set(xlabel="F", xlim=(0, float(curves["f"].max())))
    style.from_zero(axis)
    if name == "spr":
        axis.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend_below(axis)
    style.set_title(axis, _CURVES[name])


def plot_kobe(axis: Axes, points: ReferencePoints, basis: str | None = None) -> None:
    """The path of F and SSB relative to their static reference points, up to the last year whose catch is known."""
    basis = _basis(points, basis)
    status, title = points.status.sel(basis=basis).dropna("year", subset=["f"]), points.titles[basis]
    ssb, f, last = status["ssb"].to_numpy(), status["f"].to_numpy(), status.isel(year=-1)
    ends = {
        name: float(last[name]) * np.exp(np.array([-Z95, Z95]) * float(last[f"{name}_log_se"])) for name in ("ssb", "f")
    }
    right = 1.08 * max(2, ssb.max(), min(ends["ssb"][1], 2 * ssb.max()))
    top = 1.08 * max(2, f.max(), min(ends["f"][1], 2 * f.max()))
    for x, y, colour in (((0, 1), (1, top), ORANGE), ((1, right), (0, 1), GREEN)):
        axis.fill_between(x, *y, color=colour, alpha=0.2, linewidth=0)
    for x, y in (((0, 1), (0, 1)), ((1, right), (1, top))):
        axis.fill_between(x, *y, color="#F0E442", alpha=0.2, linewidth=0)
    axis.plot(ssb, f, ".-", color=GREY, linewidth=0.7, markersize=4)
    axis.plot(ssb[0], f[0], "s", color="black", markerfacecolor="white", label=str(int(status["year"][0])))
    axis.plot(ends["ssb"], [f[-1]] * 2, [ssb[-1]] * 2, ends["f"], color=BLUE)
    axis.plot(ssb[-1], f[-1], "o", color=BLUE, label=str(int(last["year"])), clip_on=False)
    axis.set(xlim=(0, right), ylim=(0, top), xlabel=f"SSB / SSB at {title}", ylabel=f"F / F at {title}")
    if basis in points.kobe.index:
        _write_in_corners(axis, points.kobe.loc[basis])
    style.legend(axis, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    style.set_title(axis, f"Kobe plot, {title}")


def plot_annual_point(axis: Axes, points: ReferencePoints, name: str = "f", basis: str | None = None) -> None:
    """`f`, `ssb` or `yield` under each year's conditions, with its 95% interval, and the static point."""
    basis = _basis(points, basis)
    style.require_choice("reference point", name, _ANNUAL)
    annual, static = points.annual.sel(basis=basis), float(points.static[name].sel(basis=basis))
    style.with_band(axis, annual, name, label="Annual")
    axis.axhline(static, color=ORANGE, linestyle="--", label="Static")
    style.from_zero(axis)
    axis.set_ylim(top=min(1.05 * axis.get_ylim()[1], 3 * np.nanmax([static, *annual[name].values])))
    style.legend(axis, ncols=2)
    style.set_title(axis, f"{'Yield' if name == 'yield' else name.upper()} at {points.titles[basis]}")


def _write_in_corners(axis: Axes, chances: Iterable[float]) -> None:
    for chance, (x, y) in zip(chances, _CORNERS, strict=True):
        text = "<1%" if chance < 0.005 else ">99%" if chance > 0.995 else f"{chance:.0%}"
        across, up = ("left", "right")[x], ("bottom", "top")[y]
        axis.annotate(
            text, (x, y), (6 - 12 * x, 5 - 10 * y), axis.transAxes, "offset points", ha=across, va=up, weight="bold"
        )


def _basis(points: ReferencePoints, basis: str | None) -> str:
    basis = basis or next(iter(points.titles))
    style.require_choice("reference point at", basis, points.existing)
    return basis
