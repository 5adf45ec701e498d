"""A figure with its caption, drawn only when it is wanted: for `.plot()`, for a notebook's display, or for a page."""

import base64
import contextlib
import functools
import io
import math
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from ssbias.display import FAILURE
from ssbias.terminal import harmless

Panel = Callable[[Axes], object]
Group = tuple[str, Sequence[Panel]]  # with its heading
Drawing = Callable[[], Figure]
WIDTH = 11.0  # inches
_TALLEST = 9.0  # of an image, so that a printed page is never left mostly empty
_DPI = 120


class Sheet(Figure):
    """Pyplot does not hold it, so it needs no closing. A notebook shows it once, by the end of the cell."""

    _was_shown = False

    @classmethod
    def new(cls, height: float, width: float = WIDTH) -> "Sheet":
        return cls(figsize=(width, height), layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.08), facecolor="white")

    def show(self, warn: bool = True) -> None:
        """In the notebook, or in a window until that is closed."""
        if _kernel():
            return self._ipython_display_()
        from matplotlib import pyplot

        pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()
        return pyplot.close(self)

    def show_after_cell(self) -> None:
        """So that one which is assigned, or drawn in a loop, is seen too."""

        def unless_shown() -> None:
            shell.events.unregister("post_execute", unless_shown)
            if not self._was_shown:
                self.show()

        if shell := _kernel():
            shell.events.register("post_execute", unless_shown)

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        self._was_shown, buffer = True, io.BytesIO()
        with _any_glyph():
            self.savefig(buffer, format="png", dpi=_DPI)
        display(Image(buffer.getvalue(), format="png"))


@dataclass(frozen=True)
class Picture:
    caption: str
    whole: Drawing
    parts: Sequence[Drawing] = ()  # the same in pieces, if it is too tall for a page
    folded: bool = False  # on a page

    @classmethod
    def of(cls, figure: Figure, caption: str) -> "Picture":
        return cls(caption, lambda: figure)

    @classmethod
    def grid(
        cls, panels: Sequence[Panel], caption: str, columns: int = 3, height: float = 3.0, same_y: bool = False
    ) -> "Picture":
        """`height` is that of a row, in inches."""
        columns = 2 if len(panels) in (2, 4) and columns == 3 else max(1, min(columns, len(panels)))

        def draw(some: Sequence[Panel]) -> Figure:
            return _grid(some, columns, [height] * -(-len(some) // columns), same_y)

        rows = math.ceil(len(panels) / columns) or 1
        step = columns * (rows if same_y else math.ceil(rows / math.ceil(rows * height / _TALLEST)))
        pieces = [functools.partial(draw, panels[first : first + step]) for first in range(0, len(panels), step)]
        return cls(caption, functools.partial(draw, panels), pieces)

    @classmethod
    def column(cls, panels: Sequence[Panel], heights: Sequence[float], caption: str, folded: bool = False) -> "Picture":
        """Panels of full width, each with a height of its own."""
        pieces = [functools.partial(_grid, [each], 1, [height]) for each, height in zip(panels, heights, strict=True)]
        return cls(caption, functools.partial(_grid, panels, 1, heights), pieces, folded)

    @classmethod
    def groups(
        cls, groups: Sequence[Group], caption: str, columns: int, height: float, same_y: bool = False
    ) -> "Picture":
        """Rows of panels under headings. `same_y` gives each column one scale."""
        draw = functools.partial(_grouped, columns=columns, height=height, same_y=same_y)
        pieces = [] if same_y else [functools.partial(draw, [group]) for group in groups]
        return cls(caption, functools.partial(draw, groups), pieces)

    def draw(self) -> Figure:
        """For the user to keep."""
        figure = self.whole()
        if isinstance(figure, Sheet):
            figure.show_after_cell()
        return figure

    @functools.cached_property
    def pngs(self) -> list[str]:
        """In base 64."""
        return [_png(draw()) for draw in self.parts or [self.whole]]


Pictures = dict[str, Picture]


def panels(plot: Callable[..., object], result: Any, choices: Iterable[Any], **options: Any) -> list[Panel]:
    """`plot(axis, result, choice, **options)` for each choice."""

    def panel(choice: Any) -> Panel:
        return lambda axis: plot(axis, result, choice, **options)

    return [panel(choice) for choice in choices]


def panel(plot: Callable[..., object], *arguments: Any, **options: Any) -> Panel:
    return lambda axis: plot(axis, *arguments, **options)


def failure(heading: str, reasons: Iterable[str]) -> Pictures:
    """All that is drawn of a result without estimates."""
    text = "\n".join(textwrap.fill(harmless(reason), 120) for reason in reasons)

    def draw() -> Figure:
        figure = Sheet.new(0.9 + 0.2 * len(text.splitlines()))
        figure.suptitle(harmless(heading), x=0.02, ha="left", color="#B23A00", fontweight="bold", parse_math=False)
        figure.text(0.02, 1 - 0.5 / figure.get_figheight(), text, va="top", linespacing=1.4, parse_math=False)
        return figure

    return {FAILURE: Picture(heading, draw)}


def _grid(panels: Sequence[Panel], columns: int, heights: Sequence[float], same_y: bool = False) -> Figure:
    figure = Sheet.new(sum(heights))
    axes = fill(figure, panels, columns, heights)
    _share_top(axes if same_y else [])
    return figure


def _grouped(groups: Sequence[Group], columns: int, height: float, same_y: bool) -> Figure:
    rows = [-(-len(own) // columns) for _, own in groups]
    headings = [textwrap.fill(harmless(heading), 105, max_lines=3) for heading, _ in groups]
    heights = [height * count + 0.15 + 0.2 * len(each.splitlines()) for count, each in zip(rows, headings, strict=True)]
    figure, axes = Sheet.new(sum(heights)), []
    parts = figure.subfigures(len(groups), squeeze=False, height_ratios=heights).flat
    for part, heading, count, (_, own) in zip(parts, headings, rows, groups, strict=True):
        part.suptitle(heading, x=0.008, ha="left", fontweight="bold", color="#0063A0", parse_math=False)
        axes.append(fill(part, own, columns, [1] * count))
    for column in zip(*axes, strict=False) if same_y else ():
        _share_top(column)
    return figure


def fill(figure: FigureBase, panels: Sequence[Panel], columns: int, heights: Sequence[float]) -> list[Axes]:
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    axes = [figure.add_subplot(grid[place]) for place in range(len(panels))]
    for axis, draw in zip(axes, panels, strict=True):
        axis.spines[["top", "right"]].set_visible(False)
        draw(axis)
    return axes


def _share_top(axes: Sequence[Axes]) -> None:
    for axis in axes:
        axis.set_ylim(top=max(each.get_ylim()[1] for each in axes))


def _png(figure: Figure) -> str:
    """With a palette, which makes it a third of the size."""
    figure.set_dpi(_DPI)
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    with _any_glyph():
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png")
    return base64.b64encode(buffer.getvalue()).decode()


@contextlib.contextmanager
def _any_glyph() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's name; the tables show it whole
        yield


def _kernel() -> Any:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None
