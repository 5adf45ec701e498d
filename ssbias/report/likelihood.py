"""What a fit's objective is made of, and which of its estimates are hard to tell apart."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from matplotlib.axes import Axes

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.inference.result import Fit
from ssbias.model.joint import Joint
from ssbias.report import style
from ssbias.report.population import BY_SIGN

STRONG = 0.9  # a correlation
_MOST_DRAWN = 24


def nll_by_part(fit: Fit) -> pd.DataFrame:
    """At the estimated states. The rows add up to the fit's objective."""
    joint, stock = fit.task.problem, fit.model.stock
    observed, processes, priors = jax.device_get(_terms(joint, *fit.model.split(fit.values)))
    names = {label: each.name for label, each in zip(stock.series_labels, stock.series, strict=True)}
    rows = [
        (each.plural, style.named(label, names.get(label, "")), used.sum(), nll.sum())
        for each in fit.model.joint.observations
        for label, used, nll in zip(each.labels(stock), np.asarray(each.used), observed[each.name], strict=True)
        if used.any()
    ]
    rows += [
        ("deviations", name.capitalize().replace("Numbers", "Numbers at age"), None, float(nll))
        for name, nll in processes.items()
    ]
    rows += [("priors", "", None, float(priors))] if priors else []
    rows += [("constant", "", None, fit.model.joint.constant)] if fit.model.joint.constant else []
    if fit.method == "laplace" and fit.n_random:
        rest = fit.nll - sum(row[-1] for row in rows)
        rows.append(("Laplace approximation", "Integrating over the random effects", None, rest))
    table = pd.DataFrame(rows, columns=["part", "of", "years", "nll"]).astype({"years": "Int64", "nll": float})
    return table.set_index(["part", "of"])


def with_total(parts: pd.DataFrame) -> pd.DataFrame:
    total = parts.select_dtypes("float").sum().to_frame(("total", "")).T
    return pd.concat([parts, total.rename_axis(parts.index.names)])


def correlations(fit: Fit) -> pd.DataFrame:
    """Of the fixed effects that have a standard error, on their scales of estimation."""
    errors, labels = (fit.model.split(each)[0] for each in (fit.standard_errors, fit.model.catalogue.labels))
    kept = np.isfinite(errors)
    matrix = fit.covariance[np.ix_(kept, kept)] / np.outer(errors[kept], errors[kept])
    return pd.DataFrame(matrix, labels[kept], labels[kept])


def strong_correlations(fit: Fit) -> pd.DataFrame:
    """The strongest pair for each two families of parameters, since the F's of all years may be alike."""
    matrix, catalogue = correlations(fit), fit.model.catalogue
    family = dict(zip(catalogue.labels, catalogue.families, strict=True))
    first, second = np.nonzero(np.triu(matrix.abs() > STRONG, 1))
    pairs = pd.DataFrame(
        {"parameter": matrix.index[first], "with": matrix.index[second], "correlation": matrix.values[first, second]}
    ).sort_values("correlation", key=np.abs, ascending=False)
    alike = pairs.groupby([pairs["parameter"].map(family), pairs["with"].map(family)])
    return alike.head(1).assign(**{"pairs of this kind": alike["with"].transform("size")}).reset_index(drop=True)


def plot_likelihood(axis: Axes, fit: Fit) -> None:
    parts = nll_by_part(fit)["nll"]
    kinds = parts.index.get_level_values("part")
    colours = np.resize(style.COLOURS, len(kinds))[kinds.factorize()[0]]
    labels = [style.plain(f"{of} ({part})" if of else part, 90) for part, of in parts.index]
    axis.bar_label(axis.barh(range(len(parts)), parts, color=colours), fmt="{:,.1f}", padding=3, fontsize="small")
    axis.axvline(0, color=style.GREY, linewidth=0.8)
    axis.set_yticks(range(len(parts)), labels, fontsize="small")
    axis.use_sticky_edges = False
    axis.set(ylim=(len(parts) - 0.4, -0.6), xmargin=0.12)
    style.set_title(axis, f"Negative log-likelihood: {fit.nll:,.2f}")


def plot_correlations(axis: Axes, fit: Fit) -> None:
    """Of the key parameters; if they are many, of those with the strongest."""
    matrix = correlations(fit)
    key = matrix.index.intersection(fit.key_parameters.index, sort=False)
    strongest = (matrix.loc[key, key] - np.eye(len(key))).abs().max().nlargest(_MOST_DRAWN).index
    shown = key[key.isin(strongest)]
    values = np.where(np.tri(len(shown)), matrix.loc[shown, shown], np.nan)
    axis.figure.colorbar(axis.imshow(values, BY_SIGN, vmin=-1, vmax=1, aspect="auto"), ax=axis, pad=0.02, aspect=30)
    for row, column in np.argwhere(np.abs(np.tril(values, -1)) > 0.7):
        axis.text(column, row, f"{values[row, column]:.2f}", ha="center", va="center", color="white", size="x-small")
    numbers = range(1, len(shown) + 1)
    axis.set_xticks(range(len(shown)), map(str, numbers), fontsize="small")
    labels = [f"{style.plain(label)}  {number:2d}" for number, label in zip(numbers, shown, strict=True)]
    axis.set_yticks(range(len(shown)), labels, fontsize="small")
    style.set_title(axis, "Correlations between estimates")


@compiled
def _terms(joint: Joint, fixed: Fixed, random: Random) -> tuple[dict[str, Array], dict[str, Array], Array]:
    values = joint.layout.unpack(fixed, random)
    return joint.observation_nll(values), joint.process_nll(values), joint.prior_nll(fixed, random)
