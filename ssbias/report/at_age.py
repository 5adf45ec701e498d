"""Observed against fitted numbers at age, for the series that a model fits in that way."""

import numpy as np
from matplotlib.axes import Axes

from ssbias.inference.result import Fit
from ssbias.report import style
from ssbias.report.picture import Group, Picture, Pictures, panel
from ssbias.report.stock import series_titles


def observed_at_age_pictures(fit: Fit) -> Pictures:
    stock = fit.model.stock
    seen = {
        at: stock.ages[present.any(axis=1)]
        for each in fit.model.joint.observations
        if each.kind == "number"
        for at, present in zip(each.series, np.asarray(each.present), strict=True)
        if present.any()
    }
    if not seen:
        return {}
    groups: list[Group] = [
        (series_titles(stock)[at], [panel(plot_at_age, fit, stock.series_labels[at], age) for age in ages])
        for at, ages in sorted(seen.items())
    ]
    caption = "Numbers at age: observed (dots) and fitted (line), on a log scale."
    return {"observed at age": Picture.groups(groups, caption, columns=3, height=1.7)}


def plot_at_age(axis: Axes, fit: Fit, series: str, age: int) -> None:
    own = fit.series[["observed_at_age", "predicted_at_age"]].sel(series=series, age=age).to_dataframe()
    own = own.loc[own["observed_at_age"].first_valid_index() : own["observed_at_age"].last_valid_index()]
    axis.plot(own["observed_at_age"], ".", color="black", markersize=3.5)
    axis.plot(own["predicted_at_age"], color=style.BLUE, linewidth=1.2)
    style.log_scale(axis)
    style.year_axis(axis)
    axis.tick_params(labelsize="small")
    style.set_title(axis, f"Age {age}")
