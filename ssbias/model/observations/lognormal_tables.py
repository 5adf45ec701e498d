"""What lognormal observations and F at age add to a fit's tables."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ssbias.model.arrays import SeriesAtAge
from ssbias.model.joint import Joint
from ssbias.model.observations.lognormal import Lognormal, NumbersAtAge
from ssbias.model.parameters.parameter import Values


def amended(tables: dict[str, Array], joint: Joint, values: Values, log_at_age: SeriesAtAge) -> dict[str, Array]:
    """Predictions as the observations are compared with them. F or q at age, over its largest, is the selectivity."""
    tables, fleets = dict(tables), len(log_at_age) - len(tables["catchability"])

    def put(name: str, rows: np.ndarray, content: Array) -> None:
        tables[name] = tables[name].at[rows].set(content)

    if joint.fleets.is_random:
        f = tables["selectivity"][:fleets]
        put("selectivity", np.arange(fleets), f / f.max(axis=1, keepdims=True))
    for each in joint.observed(Lognormal):  # type: ignore[type-abstract]
        series = np.array(each.series)
        is_index, predicted = series >= fleets, jnp.exp(each.log_predicted(values, log_at_age))
        observed = jnp.where(each.present, jnp.exp(each.observed), jnp.nan)
        q = jnp.broadcast_to(jnp.exp(each.by_cell(values, "q")), predicted.shape)
        if isinstance(each, NumbersAtAge):
            sampled, unit = each.present.any(axis=2, keepdims=True), joint.totals.unit[series]
            predicted = predicted * (sampled | ~is_index[:, None, None])
            tables["observed_at_age"] = jnp.full(log_at_age.shape, jnp.nan).at[series].set(observed)
            put("predicted_at_age", series, predicted)
            highest = jnp.where(sampled, q, 0.0).max(axis=1)
            put("selectivity", series[is_index], (q * sampled / highest[:, None])[is_index])
            total = jnp.nansum(unit * observed, axis=1)
            observed, predicted, q = jnp.where(each.used, total, jnp.nan), (unit * predicted).sum(axis=1), highest
        tables.setdefault("observed_total", jnp.where(joint.totals.present, jnp.exp(joint.totals.observed), jnp.nan))
        put("observed_total", series, observed)
        put("predicted_total", series, predicted)
        indices = series[is_index] - fleets
        put("catchability", indices, tables["catchability"][indices] * q[is_index])
    return tables
