"""Figures of the data: what there is of them, the catches and indices, and the biology."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes

from ssbias.data.stock import Stock
from ssbias.report import style
from ssbias.report.picture import Picture, Pictures, panel

if TYPE_CHECKING:
    from ssbias.model.model import Model

Coverage = dict[str, dict[str, Int[np.ndarray, " _year"]]]  # the years with data, by series and by kind


def stock_pictures(stock: Stock) -> Pictures:
    coverage = {
        title: {"totals": stock.years[np.isfinite(each.total)], "compositions": stock.years[each.has_composition]}
        for title, each in zip(series_titles(stock), stock.series, strict=True)
    }
    return _pictures(stock, coverage, "The years in which each series has data.")


def model_pictures(model: "Model") -> Pictures:
    stock = model.stock
    titles = dict(zip(stock.series_labels, series_titles(stock), strict=True))
    coverage: Coverage = {title: {} for title in titles.values()}
    for each in model.joint.observations:
        for label, used in zip(each.labels(stock), np.asarray(each.used), strict=True):
            own = coverage.setdefault(titles.get(label, label.capitalize()), {})
            own[each.plural] = stock.first_year + each.steps[used]
    return _pictures(stock, coverage, "The data that the model is fitted to, by series and year.")


def series_titles(stock: Stock) -> list[str]:
    return [style.named(label, each.name) for label, each in zip(stock.series_labels, stock.series, strict=True)]


def plot_coverage(axis: Axes, coverage: Coverage) -> None:
    """A row for each series, with a strip for each kind of data."""
    kinds = dict.fromkeys(kind for own in coverage.values() for kind, years in own.items() if len(years))
    colours, unlabelled = dict(zip(kinds, style.COLOURS, strict=False)), set(kinds)
    for row, own in enumerate(coverage.values()):
        present = [kind for kind in own if len(own[kind])]
        for place, kind in enumerate(present):
            cells, top = [(year - 0.44, 0.88) for year in own[kind]], row + 0.34 * (place - len(present) / 2)
            label = kind.capitalize() if kind in unlabelled else None
            axis.broken_barh(cells, (top, 0.3), color=colours[kind], linewidth=0, label=label)
            unlabelled.discard(kind)
    axis.set_yticks(range(len(coverage)), [style.plain(title) for title in coverage])
    axis.set(ylim=(len(coverage) - 0.5, -0.5), xmargin=0.01)
    axis.tick_params(axis="y", length=0)
    axis.spines["left"].set_visible(False)
    style.year_axis(axis)
    style.legend(axis, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(kinds), borderaxespad=0)
    style.set_title(axis, "Data")


def plot_series(axis: Axes, stock: Stock, totals: Mapping[str, Float[np.ndarray, " year"]], title: str) -> None:
    for (name, values), look in zip(totals.items(), style.looks(), strict=False):
        axis.plot(stock.years, values, marker=".", markersize=4, linewidth=1.1, label=style.plain(name, 36), **look)
    axis.set_xlim(stock.years[0] - 1, stock.years[-1] + 1)
    style.from_zero(axis)
    style.year_axis(axis)
    style.legend(axis, loc="upper left", bbox_to_anchor=(1, 1))
    style.set_title(axis, title)


def plot_schedule(axis: Axes, stock: Stock, values: Float[np.ndarray, "year age"], title: str) -> None:
    """By year, with a line for each age, unless it is the same in all years."""
    if np.ptp(values, axis=0).any():
        style.lines_by_age(axis, stock.years[: len(values)], stock.ages, values)
    else:
        axis.plot(stock.ages, values[0], ".-", color=style.BLUE)
        style.age_axis(axis)
        axis.set_xlabel("Age (in all years alike)")
    style.from_zero(axis)
    style.set_title(axis, title)


def _pictures(stock: Stock, coverage: Coverage, caption: str) -> Pictures:
    lines = sum(max(1.5, style.plain(title).count("\n") + 1.2) for title in coverage)
    return {
        "data": Picture.grid([panel(plot_coverage, coverage)], caption, height=0.9 + 0.22 * lines),
        **_series(stock),
        "biology": _biology(stock),
    }


def _series(stock: Stock) -> Pictures:
    known = [(title, each) for title, each in zip(series_titles(stock), stock.series, strict=True) if _any(each.total)]
    groups: dict[str, dict[str, np.ndarray]] = {}
    for title, each in known:
        if each in stock.fleets:
            groups.setdefault(f"Catch in {'weight' if each.total_in_weight else 'numbers'}", {})[title] = each.total
        else:
            groups.setdefault("Indices, each relative to its mean", {})[title] = each.total / np.nanmean(each.total)
    if not groups:
        return {}
    panels = [panel(plot_series, stock, totals, title) for title, totals in groups.items()]
    lines = max(sum(style.plain(name, 36).count("\n") + 1.4 for name in totals) for totals in groups.values())
    return {"series": Picture.grid(panels, "The observed totals.", columns=1, height=max(2.6, 0.6 + 0.15 * lines))}


def _biology(stock: Stock) -> Picture:
    schedules: dict[str, np.ndarray] = {}
    for own in stock.biologies:
        of = f": {own.name}" if len(stock.biologies) > 1 else ""
        named = {
            "Spawning weight": own.spawning_weight,
            "Maturity": own.maturity,
            "Natural mortality": own.natural_mortality,
        }
        schedules |= {title + of: values for title, values in named.items()}
    for label, fleet in zip(stock.series_labels, stock.fleets, strict=False):
        schedules[f"Catch weight: {label}"] = fleet.weight
    panels = [panel(plot_schedule, stock, values, title) for title, values in schedules.items() if _any(values)]
    at_home = " in each stock's home region" if stock.structure and len(stock.structure.regions) > 1 else ""
    return Picture.grid(panels, f"Weights, maturity and natural mortality{at_home}, as the data give them.", height=2.7)


def _any(values: Sequence[float] | np.ndarray) -> bool:
    return bool((np.asarray(values) > 0).any())
