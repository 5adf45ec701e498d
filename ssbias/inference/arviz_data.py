"""What `sample` returns: an `InferenceData` under ArviZ 0.x, and the `DataTree` that replaces it from 1.0 on."""

import json
from importlib.metadata import version
from typing import Any

import xarray as xr

from ssbias.display import Card, Displayed, Verdict, as_html
from ssbias.inference.diagnostics import arviz
from ssbias.inference.labelling import short
from ssbias.inference.posterior import key_quantiles, mixing_sentence
from ssbias.inference.storage import as_dataset

_IS_TREE = not version("arviz").startswith("0.")
_Base: Any = xr.DataTree if _IS_TREE else arviz().InferenceData
_NEEDED = {"chain", "draw", "year", "ssb", "recruitment", "fbar"}


class Posterior(Displayed, _Base):
    """ArviZ's data, which every function of ArviZ takes, with `plot` and a verdict."""

    @classmethod
    def of(cls, groups: dict[str, xr.Dataset]) -> "Posterior":
        return cls.from_dict(groups) if _IS_TREE else cls(**groups)

    @property
    def draws(self) -> xr.Dataset | None:
        """None for a part of it, such as one group or one year, since those keep the class."""
        if "posterior" not in self:
            return None
        draws = as_dataset(self["posterior"])
        whole = {*draws.dims, *draws} >= _NEEDED and "converged" in draws.attrs
        return draws if whole else None

    def _card(self) -> Card:
        draws = as_dataset(self["posterior"])
        converged = bool(draws.attrs["converged"])
        tables = [as_html(key_quantiles(draws), short)] if converged else []
        return Card([Verdict(mixing_sentence(draws), converged)], json.loads(draws.attrs["problems"]), tables)

    def _repr_html_(self) -> str:
        return ("" if self.draws is None else super()._repr_html_()) + _Base._repr_html_(self)
