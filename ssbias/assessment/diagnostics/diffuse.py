"""Residuals of a model whose first-year states have no density. Its first observations can only locate those."""

import numpy as np

from ssbias.model.arrays import HALF_LOG_TWO_PI
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.parameters.catalogue import Elements

_VAGUE_SD = 10.0  # SAM's, on the log scale


def with_vague_start(model: Model, joint: Joint, values: Elements) -> tuple[Joint, bool]:
    """With a wide prior about the estimates of such states, and whether there are any."""
    catalogue, (mean, sd) = model.catalogue, joint.priors
    numbers = catalogue.select("first year") & ~catalogue.is_state
    fishing = catalogue.select("fishing", "state", year=[model.stock.first_year])
    diffuse = (numbers | fishing) & catalogue.is_random & np.isinf(sd)
    if not diffuse.any():
        return joint, False
    return joint.with_priors(np.where(diffuse, values, mean), np.where(diffuse, _VAGUE_SD, sd)), True


def is_unforeseen(nll: float, residual: float) -> bool:
    """Whether a normal prediction, under which this residual has this nll, is little more than the wide prior."""
    return bool(np.isfinite(residual) and nll - residual**2 / 2 - HALF_LOG_TWO_PI > np.log(_VAGUE_SD / 3))
