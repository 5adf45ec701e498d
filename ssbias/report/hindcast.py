"""The figure of a hindcast."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ssbias.assessment.diagnostics.hindcast import Hindcast
from ssbias.report import style
from ssbias.report.picture import Picture, Pictures, failure, panels

_EARLIER_YEARS = 8


def hindcast_pictures(hindcast: Hindcast) -> Pictures:
    if hindcast.table.empty:
        return failure(hindcast.verdict, hindcast.problems)
    caption = (
        "Each refit's predictions, which are dashed once it knows only the catches, and end at the value that is "
        "scored. MASE below 1 means that those ends are nearer their observations than the last observation seen is."
    )
    caption += " Numbers at age are drawn summed, but scored age by age." * bool(hindcast.paths["age"].notna().any())
    return {"skill": Picture.grid(panels(plot_hindcast, hindcast, hindcast.table.index), caption)}


def plot_hindcast(axis: Axes, hindcast: Hindcast, scored: tuple[str, str]) -> None:
    """`scored` is a kind of data and a series. Numbers at age are summed over the ages that were observed."""
    paths = hindcast.paths.groupby(["kind", "series"]).get_group(scored)
    paths = paths[paths["year"] >= hindcast.paths["origin"].min() - _EARLIER_YEARS]
    is_log = (paths["measure"] == "log").all()
    values = paths.set_index(["origin", "year"])[["observed", "predicted"]]
    values = (np.exp(values) if is_log else values).groupby(["origin", "year"]).sum()
    *origins, own = values.index.unique("origin")
    for origin, look in zip(origins, style.looks(), strict=False):
        _plot_refit(axis, values.loc[origin, "predicted"], origin, origin + hindcast.horizon, look["color"])
    axis.plot(values.loc[own, "predicted"], color="black", linewidth=1.6, label="Fit to all data")
    axis.plot(values.loc[own, "observed"], "o", color="black", markerfacecolor="white", markersize=5, label="Observed")
    axis.plot([], [], "--o", color=style.GREY, markersize=5, label="Hindcast")
    if is_log:
        style.log_scale(axis)
    axis.set_ylabel("Index" if is_log else "Mean age")
    style.year_axis(axis)
    style.legend_below(axis)
    mase, title = hindcast.table.loc[scored, "MASE"], style.named(scored[1], hindcast.names[scored[1]])
    style.set_title(axis, f"MASE {mase:.2f}. {title}", "black" if mase < 1 else style.ORANGE)


def _plot_refit(axis: Axes, predicted: pd.Series, origin: int, target: int, colour: str) -> None:
    fitted = predicted.loc[:origin]
    axis.plot(fitted, color=colour, linewidth=1)
    axis.plot(predicted.iloc[max(0, len(fitted) - 1) :], "--", color=colour, linewidth=1)
    axis.plot(predicted.loc[target:], "o", color=colour, markersize=5)
