"""ICES's segmented regression for several stocks, whose Blim is that of their total."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from ssbias.assessment.advice.segmented import SegmentedFit
from ssbias.inference.by_stock import of_stock, place_of
from ssbias.model.regions.scope import placed


class SegmentedByStock(NamedTuple):
    """Each stock's recruits follow its own SSB, with the breakpoint at its average share of Blim."""

    fits: tuple[SegmentedFit, ...]

    @classmethod
    def of(cls, pairs: xr.Dataset, breakpoint: float) -> "SegmentedByStock":
        shares = (pairs["stock_ssb"] / pairs["ssb"]).mean("year").to_numpy()
        return cls(tuple(SegmentedFit.of(of_stock(pairs, at), share * breakpoint) for at, share in enumerate(shares)))

    @property
    def plateau(self) -> float:
        return sum(each.plateau for each in self.fits)

    @property
    def autocorrelation(self) -> Float[np.ndarray, " stock"]:
        return np.array([each.autocorrelation for each in self.fits])

    def innovations(self, shocks: Float[np.ndarray, "path year stock"]) -> Float[np.ndarray, "path year stock"]:
        """As correlated as the stocks' residuals, since poor years that they share are the total's main risk."""
        variances, directions = np.linalg.eigh(np.corrcoef([each.log_plateaus for each in self.fits]))
        return shocks @ (directions * np.sqrt(variances.clip(0))).T

    def bootstrap(self, count: int, rng: np.random.Generator, noise: float) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """All stocks are refitted to the same resamples of the years."""
        seed, curves, sds = rng.integers(2**32), dict[str, np.ndarray](), []
        for at, each in enumerate(self.fits):
            curve, sd = each.bootstrap(count, np.random.default_rng(seed), noise)
            curves |= {str(placed(name, place_of(at))): draws for name, draws in curve.items()}
            sds.append(sd)
        return curves, np.column_stack(sds)
