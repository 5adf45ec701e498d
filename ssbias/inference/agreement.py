"""How closely a fit agrees with the one that another program saved."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ssbias.engine.laplace import evaluate
from ssbias.engine.search import EXACT_MODE
from ssbias.model.model import Model
from ssbias.model.origin import PeerFit, linked_values
from ssbias.model.parameters.catalogue import Elements

_SAME_NLL, _SAME_SSB = 0.01, 0.005


@dataclass(frozen=True)
class Agreement:
    program: str
    their_nll: float
    nll_difference: float  # ours less theirs
    ssb_difference: float  # the largest of any year, relative to theirs
    nll_at_their_estimates: float  # by our likelihood; NaN where the optima agree, or it cannot be evaluated
    agrees: bool
    their_converged: bool = True

    @classmethod
    def of(
        cls, peer: PeerFit, model: Model, nll: float, values: Elements, ssb: Float[np.ndarray, " year"]
    ) -> "Agreement":
        theirs = np.array([peer.ssb.get(year, np.nan) for year in model.stock.years.tolist()], dtype=float)
        gaps = np.abs(ssb[theirs > 0] / theirs[theirs > 0] - 1)
        gap, same = float(gaps.max()) if gaps.size else math.nan, abs(nll - peer.nll) < _SAME_NLL
        at_theirs = math.nan if same else _nll_at(model, peer, values)
        agrees = bool(same and not gap > _SAME_SSB)
        return cls(peer.program, float(peer.nll), nll - peer.nll, gap, at_theirs, agrees, peer.converged)

    def __str__(self) -> str:
        percent = f"{max(100 * self.ssb_difference, 0.001):.{3 if self.ssb_difference < 0.01 else 1}f}%"
        ssb = f", and SSB is within {percent} in every year" if self.ssb_difference >= 0 else ""
        if math.isnan(self.their_nll):
            return f"The fit of {self.program} has no nll to compare{ssb}."
        gap = round(self.nll_difference, 4)
        relation = f"is {abs(gap):.4f} {'above' if gap > 0 else 'below'}" if gap else "equals"
        facts = f"the nll {relation} its {self.their_nll:.4f}{ssb}."
        if self.agrees:
            return f"This agrees with the fit of {self.program}: {facts}"
        return f"This DIFFERS from the fit of {self.program}: {facts}{self._cause()}"

    def _cause(self) -> str:
        same = abs(self.nll_at_their_estimates - self.their_nll) < _SAME_NLL
        if not (same or self.their_converged):  # its nll need not then be that of its estimates
            return " That fit had not converged, so this does not show whether the likelihoods are the same."
        if math.isnan(self.nll_at_their_estimates):
            return ""
        found = f" At its estimates our nll is {self.nll_at_their_estimates:.4f}, so"
        if not same:
            return f"{found} the likelihoods are not the same. Do not take this fit for that assessment."
        return (
            f"{found} the likelihoods agree, and this is a {'worse' if self.nll_difference > 0 else 'better'} optimum."
        )


def _nll_at(model: Model, peer: PeerFit, ours: Elements) -> float:
    """NaN if the peer lacks one of our fixed effects. Its random effects only start the search for the mode."""
    catalogue, task = model.catalogue, model.task
    known = linked_values(catalogue, peer.estimates)
    if not known.keys() >= set(catalogue.labels[catalogue.free & ~catalogue.is_random]):
        return math.nan
    theirs = [known.get(label, own) for label, own in zip(catalogue.labels, ours, strict=True)]
    fixed, random = model.split(np.where(catalogue.is_estimated, theirs, ours))
    nll = float(evaluate(task.problem, fixed, random, task.integrate, np.float64(EXACT_MODE)).nll)
    return nll if math.isfinite(nll) else math.nan
