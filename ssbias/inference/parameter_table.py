"""A fit's parameters with their standard errors."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ssbias.engine.uncertainty import Estimate, Optimum
from ssbias.inference.labelling import Z95
from ssbias.model.parameters.catalogue import Catalogue, Elements


def standard_errors(catalogue: Catalogue, optimum: Optimum, estimate: Estimate) -> Elements:
    """On the scales of estimation. They are NaN for states, and for what is held or lies along a ridge."""
    variance, errors = np.diag(optimum.covariance), np.full(len(catalogue.labels), np.nan)
    is_determined = (variance > 0) & (np.diag(optimum.ridges) < 1e-3)
    errors[~catalogue.is_random] = np.sqrt(np.where(is_determined, variance, np.nan))
    errors[catalogue.is_random & ~catalogue.is_state] = estimate.standard_error["integrated"]
    return errors[catalogue.leader]


def parameter_table(
    catalogue: Catalogue, values: Elements, errors: Elements, free: Bool[np.ndarray, " fixed"]
) -> pd.DataFrame:
    held, errors = catalogue.is_idle.copy(), np.where(catalogue.is_idle, np.nan, errors)
    held[~catalogue.is_random] = ~free
    statuses = {"fixed": held[catalogue.leader], "bound or ridge": np.isnan(errors), "tied": catalogue.is_tied}
    columns = {
        "estimate": catalogue.natural(values),
        "se": catalogue.slope(values) * errors,
        "lower": catalogue.natural(values - Z95 * errors),
        "upper": catalogue.natural(values + Z95 * errors),
        "status": np.select(list(statuses.values()), list(statuses), ""),
    }
    return pd.DataFrame(columns, index=pd.Index(catalogue.labels, name="parameter"))[~catalogue.is_state]
