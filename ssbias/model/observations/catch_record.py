"""What is known of each fleet's catch in each year. A year without a total is either closed or unknown."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int

from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.errors import InputError
from ssbias.model.model import Model
from ssbias.model.observations.lognormal import NumbersAtAge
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
    uncaught: ByFleet  # the data have no catch. Under a random walk, F is then neither closed nor unknown

    @classmethod
    def of(cls, model: Model) -> "CatchRecord":
        catalogue, fleets = model.catalogue, model.stock.fleets
        elements = np.flatnonzero(catalogue.select("fishing", "mean")).reshape(len(fleets), -1)
        missing = np.isnan([fleet.total for fleet in fleets])
        for each in model.joint.observed(NumbersAtAge):
            own = [at for at in each.series if at < len(fleets)]
            missing[own] = ~np.asarray(each.used)[: len(own)]
        if model.joint.fleets.is_random:
            never = np.zeros_like(missing)
            return cls(model.stock, elements, never, never, never, missing)
        unseen = catalogue.in_whole_ties(np.isin(np.arange(len(catalogue.labels)), elements[missing]))[elements]
        free = catalogue.is_estimated[elements]
        closed = ~free & is_nothing(catalogue.start[elements])
        ended = catalogue.is_idle[elements] & ~closed
        return cls(model.stock, elements, closed, free & unseen | ended, ended, missing)

    @property
    def last_catch_year(self) -> int:
        return int(self.stock.years[~self.uncaught.all(axis=0)][-1])

    @property
    def known_years(self) -> Years:
        return np.all(~self.unknown, axis=0)

    @property
    def closed_years(self) -> Years:
        """Those in which no fleet fished."""
        return np.all(self.closed, axis=0)

    @property
    def ended_years(self) -> Years:
        """The last ones, if all their data are left out. Nothing in them is an estimate."""
        return np.any(self.ended, axis=0)

    @property
    def final_gap(self) -> Years:
        """The years after the last whose catch is known."""
        return np.logical_and.accumulate(~self.known_years[::-1])[::-1]

    @property
    def problems(self) -> tuple[str, ...]:
        sentences = []
        if ended := spans(self.stock.years[self.ended_years]):
            sentences.append(f"All data of {ended} are left out. F there is held at a guess, and nothing is estimated.")
        if unknown := name_years(self.stock, self.unknown & ~self.ended):
            sentences.append(
                f"There is no catch total for {unknown}. F there is not 0: it is estimated from the other data, and "
                "may be far off. If a fleet did not fish, set data.closed; if it did, give its catch, even roughly."
            )
        if not self.elements.size and (walked := name_years(self.stock, self.uncaught)):
            sentences.append(f"There is no catch for {walked}, so F there rests on its random walk and the indices.")
        if caught := name_years(self.stock, self.closed & [fleet.total > 0 for fleet in self.stock.fleets]):
            sentences.append(
                f"F is fixed at 0 for {caught}, but there is a catch. No fit can take it, and trying distorts every "
                "estimate."
            )
        return tuple(sentences)


def require_last_year(model: Model, purpose: str) -> None:
    if CatchRecord.of(model).ended.any():
        raise InputError(f"{purpose} by their last year, whose data are left out. Give data that end earlier.")
