"""Ranking fits by AIC, which means something only if their likelihoods are of the same data on the same scale."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from ssbias.display import Card, Verdict, as_html
from ssbias.errors import InputError
from ssbias.frames import PandasResult
from ssbias.inference.result import Fit
from ssbias.model.model import Model
from ssbias.model.observations.observation import Basis


class AicTable(PandasResult, pd.DataFrame):
    """By model: `converged`, `parameters`, `nll`, `aic`, `delta_aic` and `weight`."""

    @property
    def verdict(self) -> str:
        ranked = self.get("delta_aic", pd.Series()).dropna().sort_values()
        if ranked.empty:
            return "No fit has an AIC."
        lead = f", by {ranked.iloc[1]:.1f} over '{ranked.index[1]}'" if len(ranked) > 1 else ""
        failed = f" Fits that did not converge: {len(self) - len(ranked)}." if len(ranked) < len(self) else ""
        return f"'{ranked.index[0]}' has the lowest AIC{lead}.{failed}"

    def _card(self) -> Card:
        return Card([Verdict(self.verdict)], tables=[as_html(self, "{:.2f}".format)])


def aic_table(fits: Mapping[str, Fit] | Iterable[Fit]) -> AicTable:
    """Rank fits by AIC.

    Args:
        fits: Laplace fits, or a mapping of names to them. Fits to different data are refused, with the reason.

    Returns:
        A row for each, from best to worst, with `aic`, `delta_aic` and `weight`. One that did not converge has none.

    Example:
        >>> fits = {name: ssbias.fit("example", {"bias_correction.process": name == "on"}) for name in ("on", "off")}
        >>> list(ssbias.aic_table(fits))
        ['converged', 'parameters', 'nll', 'aic', 'delta_aic', 'weight']
    """
    named = _named(fits)
    (first, reference), *others = ((name, _basis(fit.model)) for name, fit in named.items())
    for name, basis in others:
        for reason in reference | basis:
            if not _same(basis.get(reason), reference.get(reason)):
                raise InputError(f"The AICs of '{first}' and '{name}' are not comparable: {reason}.")
    rows = {name: (fit.converged, fit.n_fixed, fit.nll if fit.converged else np.nan) for name, fit in named.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["converged", "parameters", "nll"])
    aic = 2 * (table["nll"] + table["parameters"])
    support = np.exp((aic.min() - aic) / 2)
    table = table.assign(aic=aic, delta_aic=aic - aic.min(), weight=support / support.sum())
    return AicTable(table.sort_values("aic", kind="stable").rename_axis("model"))


def aic_groups(models: Iterable[Model]) -> list[int]:
    """A number from 1 for each model, the same for those whose AICs can be compared."""
    bases = [_basis(model) for model in models]
    firsts = [next(at for at, other in enumerate(bases) if _same(basis, other)) for basis in bases]
    return [sorted(set(firsts)).index(first) + 1 for first in firsts]


def _named(fits: Mapping[str, Fit] | Iterable[Fit]) -> dict[str, Fit]:
    given = list(fits.values() if isinstance(fits, Mapping) else fits) if isinstance(fits, Iterable) else []
    if not given or not all(isinstance(fit, Fit) and fit.method == "laplace" for fit in given):
        raise InputError("An AIC table takes a list or dict of results of ssbias.fit. A penalised fit has no AIC.")
    if isinstance(fits, Mapping):
        return dict(fits)
    return {f"{number}: {fit.model.name}": fit for number, fit in enumerate(given, start=1)}


def _basis(model: Model) -> dict[str, Any]:
    """What must be equal, by the reason to give if it is not."""
    catalogue = model.catalogue
    rows: Basis = {"they are fitted to different years, catches or indices": [model.stock.years.tolist()]}
    for observation in model.joint.observations:
        for reason, own in observation.basis().items():
            rows.setdefault(reason, []).extend(own)
    stated = catalogue.free & np.isfinite(catalogue.prior_sd) & ~catalogue.is_random
    flat = catalogue.is_random & ~catalogue.is_state & np.isinf(catalogue.prior_sd)
    priors = np.stack([catalogue.prior_mean, catalogue.prior_sd], axis=1)
    return {reason: [np.array(row) for row in sorted(own)] for reason, own in rows.items()} | {
        "REML integrates over different parameters in them": dict.fromkeys(catalogue.labels[flat], 0),
        "they hold, tie or penalise different random effects, whose densities then do not integrate to 1": (
            dict.fromkeys(catalogue.labels[catalogue.is_edited], 0)
        ),
        "their objectives include different priors": dict(zip(catalogue.labels[stated], priors[stated], strict=True)),
    }


def _same(first: Any, second: Any) -> bool:
    if jax.tree.structure(first) != jax.tree.structure(second):  # type: ignore[operator]
        return False
    pairs = zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True)
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-9, atol=1e-12) for a, b in pairs)
