"""What is known of each fleet's catch in each year. A year without a total is either closed or unknown."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.model.model import Model
from ssbias.model.options.closures import ByFleet, name_years
from ssbias.model.parameters.links import is_nothing

Years = Bool[np.ndarray, " year"]


@dataclass(frozen=True, eq=False)
class CatchRecord:
    stock: Stock
    elements: Int[np.ndarray, "fleet year"]  # the place of each F in the catalogue
    closed: ByFleet  # F is held at 0
    unknown: ByFleet  # F is estimated with no total behind it, nor behind an F that it is tied to; or `ended`
    ended: ByFleet  # no data are left this late, so F is held

    @classmethod
    def of(cls, model: Model) -> "CatchRecord":
        catalogue, fleets = model.catalogue, model.stock.fleets
        elements = np.flatnonzero(catalogue.select("fishing", "mean")).reshape(len(fleets), -1)
        missing = np.isin(np.arange(len(catalogue.labels)), elements[np.isnan([fleet.total for fleet in fleets])])
        free, missing = catalogue.is_estimated[elements], catalogue.in_whole_ties(missing)[elements]
        closed = ~free & is_nothing(catalogue.start[elements])
        ended = catalogue.is_idle[elements] & ~closed
        return cls(model.stock, elements, closed, free & missing | ended, ended)

    @property
    def known_years(self) -> Years:
        return np.all(~self.unknown, axis=0)

    @property
    def closed_years(self) -> Years:
        """Those in which no fleet fished."""
        return np.all(self.closed, axis=0)

    @property
    def final_gap(self) -> Years:
        """The years after the last whose catch is known."""
        return np.logical_and.accumulate(~self.known_years[::-1])[::-1]

    @property
    def problems(self) -> tuple[str, ...]:
        sentences = []
        if ended := spans(self.stock.years[self.ended.any(axis=0)]):
            sentences.append(f"All data of {ended} are left out. F there is held at a guess, and nothing is estimated.")
        if unknown := name_years(self.stock, self.unknown & ~self.ended):
            sentences.append(
                f"There is no catch total for {unknown}. F there is not 0: it is estimated from the other data, and "
                "may be far off. If a fleet did not fish, set data.closed; if it did, give its catch, even roughly."
            )
        if caught := name_years(self.stock, self.closed & [fleet.total > 0 for fleet in self.stock.fleets]):
            sentences.append(
                f"F is fixed at 0 for {caught}, but there is a catch. No fit can take it, and trying distorts every "
                "estimate."
            )
        return tuple(sentences)
