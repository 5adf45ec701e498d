"""What the figures of an assessment share."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float, Int
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ssbias.errors import InputError, suggestion
from ssbias.inference.labelling import Z95

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"  # from Okabe and Ito's colours
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", GREY)
NAMES = {"ssb": "Spawning biomass", "recruitment": "Recruitment", "fbar": "Fbar", "catch": "Catch", "full_f": "F"}
_PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")
_LETTERS_PER_INCH = 11.5  # of a title, and of the axis before the layout has widened it
_MOST_LINES = 4
_LOG_TICKS = ((2.4, (1,)), (1.6, (1, 3)), (0.9, (1, 2, 5)), (0.5, (1, 2, 3, 5, 7)), (0, range(1, 10)))  # by decades


def set_title(axis: Axes, text: str, colour: str = "black") -> None:
    """The text may hold a user's name, so it is wrapped, and never read as mathematics."""
    inches = axis.bbox.width / axis.figure.dpi
    lines = wrapped(text, int(_LETTERS_PER_INCH * inches))
    axis.set_title(lines, loc="left", fontsize="medium", fontweight="bold", color=colour, parse_math=False)


def wrapped(text: str, width: int) -> str:
    """Broken at spaces, or after underscores and hyphens, of which series' names are made."""
    text, width = "".join(letter if letter.isprintable() else " " for letter in text), max(width, 12)
    lines = [line.strip() for line in re.findall(rf".{{1,{width}}}(?:(?<=[ _/-])|(?= )|$)|.{{{width}}}", text)]
    return "\n".join(lines[:_MOST_LINES]) + "…" * (len(lines) > _MOST_LINES)


def plain(text: object, width: int = 48) -> str:
    """A user's text for a legend or a tick, where `$` would start mathematics and a leading `_` would hide it."""
    return re.sub("^_", " _", wrapped(str(text), width).replace("$", r"\$"))


def named(label: str, name: str) -> str:
    """As `Index 1: Spring survey`."""
    return label.capitalize() if name.strip().lower() in ("", label) else f"{label.capitalize()}: {name}"


def units(variable: xr.DataArray) -> str:
    """Those that the user has named. That biomass is a weight goes without saying."""
    given = variable.attrs.get("units", "")
    return "" if given in ("weight", "numbers", "per year") else plain(given, 30)


def labelled(text: str, variable: xr.DataArray) -> str:
    return f"{text} ({units(variable)})" if units(variable) else text


def fbar_title(first: int, last: int) -> str:
    return f"F at age {first}" if first == last else f"Mean F at ages {first} to {last}"


def looks() -> Iterator[dict[str, Any]]:
    """Colours, and then dashes too, for any number of lines."""
    styles = itertools.product(("-", "--", ":", "-."), COLOURS)
    return ({"color": colour, "linestyle": dashes} for dashes, colour in itertools.cycle(styles))


def year_axis(axis: Axes) -> None:
    axis.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.ticklabel_format(axis="x", useOffset=False)


def age_axis(axis: Axes, side: str = "x") -> None:
    own = axis.xaxis if side == "x" else axis.yaxis
    own.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    own.set_label_text("Age")


def from_zero(axis: Axes) -> None:
    axis.set_ylim(0, 1.04 * axis.get_ylim()[1])
    axis.yaxis.set_major_formatter(_PLAIN)


def plain_x(axis: Axes) -> None:
    axis.xaxis.set_major_locator(MaxNLocator(5))
    axis.xaxis.set_major_formatter(_PLAIN)


def log_scale(axis: Axes) -> None:
    axis.set_yscale("log")
    decades = np.ptp(np.log10(axis.get_ylim()))
    subs = next(own for least, own in _LOG_TICKS if decades >= least)
    axis.yaxis.set_major_locator(LogLocator(subs=subs))
    axis.yaxis.set_minor_locator(NullLocator())  # each tick is dear to make
    axis.yaxis.set_major_formatter(_PLAIN)


def with_band(axis: Axes, dataset: xr.Dataset, name: str, colour: str = BLUE, label: str | None = None) -> None:
    """A variable by year, with the 95% interval that its `_log_se` gives."""
    value, spread = dataset[name], np.exp(np.minimum(Z95 * dataset[f"{name}_log_se"], 20))
    axis.plot(dataset["year"], value, color=colour, label=label)
    axis.fill_between(dataset["year"], value / spread, value * spread, color=colour, alpha=0.2, linewidth=0)
    year_axis(axis)


def with_quantiles(axis: Axes, draws: xr.DataArray, colour: str = BLUE, label: str | None = None) -> None:
    """The median by year over all other dimensions, and the band that holds 95%."""
    by_year = draws.transpose(..., "year").to_numpy().reshape(-1, draws.sizes["year"])
    low, median, high = np.quantile(by_year, [0.025, 0.5, 0.975], axis=0)
    axis.plot(draws["year"], median, color=colour, label=label)
    axis.fill_between(draws["year"], low, high, color=colour, alpha=0.2, linewidth=0)
    year_axis(axis)


def age_colours(axis: Axes, ages: Int[np.ndarray, " age"]) -> Float[np.ndarray, "age 4"]:
    """From dark for the young to light for the old, with a key beside the axis."""
    colours = colormaps["viridis"](np.linspace(0, 0.92, len(ages)))
    scale = ScalarMappable(BoundaryNorm(np.append(ages, ages[-1] + 1) - 0.5, len(ages)), ListedColormap(colours))
    key = axis.figure.colorbar(scale, ax=axis, ticks=ages[:: -(-len(ages) // 8)], pad=0.02, aspect=25)
    key.ax.set_title("Age", fontsize="small")
    key.ax.tick_params(labelsize="small", length=0)
    key.minorticks_off()
    return colours


def lines_by_age(
    axis: Axes, years: Int[np.ndarray, " year"], ages: Int[np.ndarray, " age"], values: Float[np.ndarray, "year age"]
) -> None:
    axis.set_prop_cycle(color=age_colours(axis, ages))
    axis.plot(years, values, linewidth=1.1)
    year_axis(axis)


def legend(axis: Axes, **options: Any) -> None:
    if axis.get_legend_handles_labels()[0]:
        axis.legend(fontsize="small", framealpha=0.8, edgecolor="none", **options)


def legend_below(axis: Axes) -> None:
    """One for all the panels, which share their lines."""
    handles, labels = axis.get_legend_handles_labels()
    figure = axis.figure.figure  # the whole, if the axis is in a part of it
    if handles and not figure.legends:
        longest = max(len(line) for label in labels for line in label.splitlines() or [""])
        columns = max(1, 130 // (longest + 9))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize="small")


def require_choice(what: str, given: str, choices: Iterable[Any]) -> None:
    known = list(map(str, choices))
    if given not in known:
        raise InputError(f"There is no {what} '{given}' to plot. {suggestion(str(given), known)}")
