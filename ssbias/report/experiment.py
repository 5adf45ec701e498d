"""The figure of `experiment`, and its panels. Operating models run along the axis; colour is the estimation model."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from ssbias.errors import InputError, suggestion
from ssbias.experiments.result import Experiment
from ssbias.experiments.summaries import describe_levels, factors, is_self_test
from ssbias.files import PathLike, atomic
from ssbias.report.picture import Panel, Picture, Pictures, Sheet, failure, fill, panel, panels

_COLOURS = ("#E69F00", "#D55E00", "#56B4E9", "#0072B2", "#009E73", "#CC79A7", "#F0E442", "#999999")  # Okabe and Ito's
_MOST_CELLS = 24  # in a panel of half the width
_NAMES = {"ssb": "SSB", "naa": "Numbers at older ages", "recruitment": "Recruitment", "fbar": "Mean F"}
_MEASURES = {
    "error": "relative error",
    "rmsr": "root mean squared relative error",
    "sspb": "symmetric signed percentage bias",
    "mdlq": "median log quotient",
    "coverage": "coverage of 95% intervals",
}


def plot_errors(axis: Axes, experiment: Experiment, metric: str = "ssb_error") -> None:
    """Box plots of any column of `fits` over the kept replicates. Self-tests are hatched; outliers are not drawn."""
    kept = _kept(experiment, metric)
    for position, width, colour, cell in _cells(axis, experiment, kept):
        box = {"facecolor": colour, "linewidth": 0.6, "hatch": "///" if is_self_test(cell).all() else ""}
        axis.boxplot(
            cell[metric].dropna(),
            positions=[position],
            widths=0.8 * width,
            patch_artist=True,
            showfliers=False,
            showcaps=False,
            manage_ticks=False,
            boxprops=box,
            medianprops={"color": "black", "linewidth": 1.8},
            whiskerprops={"linewidth": 0.6},
        )
    _finish(axis, metric)


def plot_coverage(axis: Axes, experiment: Experiment, quantity: str = "ssb") -> None:
    """How often the 95% intervals hold the truth, ± two Monte Carlo errors."""
    metric, summary = f"{quantity}_coverage", experiment.summary
    for position, _, colour, cell in _cells(axis, experiment, summary[summary["metric"] == metric]):
        axis.errorbar(position, cell["mean"], 2 * cell["mean_se"], fmt="o", color=colour)
    _finish(axis, metric, reference=0.95)


def plot_aic(axis: Axes, experiment: Experiment) -> None:
    """How often each estimation model has the lowest AIC (pale), and by more than 2 (solid)."""
    for position, width, colour, cell in _cells(axis, experiment, experiment.aic):
        hatch = "///" if is_self_test(cell).all() else ""
        axis.bar(position, cell["lowest"], 0.9 * width, color=colour, alpha=0.45, hatch=hatch)
        axis.bar(position, cell["clearly_lowest"], 0.9 * width, color=colour)
    axis.set_ylim(0, 1)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    axis.set_title("Lowest AIC (solid: by more than 2)", loc="left")


def plot_trend(axis: Axes, experiment: Experiment, factor: str, metric: str = "recruitment_error") -> None:
    """Medians and quartiles against a factor of the operating models, such as `sigma_naa`; dashed in cross-tests."""
    kept, along = _kept(experiment, metric), f"om_{factor}"
    if along not in (truth := factors(experiment.fits, "om")):
        raise InputError(f"'{factor}' is not a factor here. {suggestion(factor, [name[3:] for name in truth])}")
    colours, choice = _colours(experiment), factors(kept, "em")
    for _, line in kept.groupby([name for name in truth if name != along] + choice, sort=False):
        quartiles = line.groupby(along)[metric].quantile([0.25, 0.5, 0.75]).unstack()
        colour = colours[tuple(line[choice].iloc[0].tolist())]
        axis.plot(quartiles[0.5], "o-" if is_self_test(line).all() else "x--", color=colour)
        axis.fill_between(quartiles.index, quartiles[0.25], quartiles[0.75], color=colour, alpha=0.12, linewidth=0)
    axis.set_xlabel(f"True {factor}", parse_math=False)
    _finish(axis, metric)


def legend_handles(experiment: Experiment) -> list[Patch]:
    choice = factors(experiment.fits, "em")
    patches = [
        Patch(facecolor=colour, label=_plain("Fit: " + describe_levels(zip(choice, levels, strict=True))))
        for levels, colour in _colours(experiment).items()
    ]
    return [*patches, Patch(facecolor="white", edgecolor="black", hatch="///", label="Same switches as the truth")]


def experiment_pictures(experiment: Experiment) -> Pictures:
    if not experiment.fits["kept"].any():
        return failure(f"{experiment.name}: NOT CONVERGED, so no replicate was kept", experiment.problems)
    caption = "Errors, coverage and AIC, by true and by fitted model."
    shown, is_wide = _panels(experiment), _cell_count(experiment) > _MOST_CELLS
    pairs = [partial(_figure, experiment, shown[first : first + 2]) for first in range(0, len(shown), 2)]
    return {"errors": Picture(caption, partial(experiment_figure, experiment), pairs if is_wide else ())}


def experiment_figure(experiment: Experiment) -> Figure:
    figure = _figure(experiment, _panels(experiment))
    figure.suptitle(experiment.heading(), parse_math=False)
    return figure


def save_experiment_figure(experiment: Experiment, path: PathLike) -> Path:
    with atomic(path) as scratch:
        experiment_figure(experiment).savefig(scratch, dpi=100)
    return Path(path)


def _panels(experiment: Experiment) -> list[Panel]:
    wanted = ("recruitment_error", "ssb_error", "sigma_rec_error", "sigma_naa_error", "naa_error", "fbar_error")
    errors = panels(plot_errors, experiment, [metric for metric in wanted if metric in experiment.fits][:4])
    return [*errors, panel(plot_coverage, experiment), panel(plot_aic, experiment)]


def _figure(experiment: Experiment, shown: list[Panel]) -> Figure:
    cells = _cell_count(experiment)
    columns = 2 if cells <= _MOST_CELLS else 1
    rows = -(-len(shown) // columns)
    figure = Sheet.new(3.15 * rows + 1, np.clip(0.3 * cells, 12, 40))
    fill(figure, shown, columns, [1] * rows)
    figure.legend(handles=legend_handles(experiment), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _cell_count(experiment: Experiment) -> int:
    return len(experiment.operating) * max(3, len(_colours(experiment)))


def _kept(experiment: Experiment, metric: str) -> pd.DataFrame:
    if metric not in experiment.fits:
        raise InputError(f"The experiment has no metric '{metric}'. {suggestion(metric, experiment.fits.columns)}")
    return experiment.fits[experiment.fits["kept"]]


def _levels(experiment: Experiment, side: str) -> list[tuple[Any, ...]]:
    return list(experiment.fits[factors(experiment.fits, side)].drop_duplicates().itertuples(index=False, name=None))


def _colours(experiment: Experiment) -> dict[tuple[Any, ...], Any]:
    choices = _levels(experiment, "em")
    palette = _COLOURS if len(choices) <= len(_COLOURS) else colormaps["turbo"](np.linspace(0, 1, len(choices)))
    return dict(zip(choices, palette, strict=False))


def _cells(axis: Axes, experiment: Experiment, table: pd.DataFrame) -> Iterator[tuple[float, float, Any, pd.DataFrame]]:
    """Label the axis, and give each pair of models' position, width, colour and rows."""
    truth, truths, colours = factors(experiment.fits, "om"), _levels(experiment, "om"), _colours(experiment)
    names = [_plain(describe_levels(zip(truth, levels, strict=True), "\n")) for levels in truths]
    axis.set_xticks(range(len(truths)), names, fontsize="small")
    axis.set(xlim=(-0.5, len(truths) - 0.5), xlabel="Truth")
    width = 0.8 / len(colours)
    for levels, cell in table.groupby(factors(experiment.fits, "om", "em"), sort=False):
        choice = levels[len(truth) :]
        offset = (list(colours).index(choice) + 0.5) * width - 0.4
        yield truths.index(levels[: len(truth)]) + offset, width, colours[choice], cell


def _finish(axis: Axes, metric: str, reference: float = 0.0) -> None:
    subject, _, measure = metric.rpartition("_")
    title = f"{_NAMES.get(subject, subject)}: {_MEASURES[measure]}" if measure in _MEASURES else metric
    if measure in ("error", "rmsr", "coverage"):
        axis.yaxis.set_major_formatter(PercentFormatter(1))
    axis.axhline(reference, color="grey", linewidth=0.8, zorder=0)
    axis.set_title(title, loc="left", parse_math=False)


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
