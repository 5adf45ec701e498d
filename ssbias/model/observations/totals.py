"""Total catches and indices, observed with lognormal error."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.errors import InputError
from ssbias.model.arrays import BySeries, SeriesAtAge, one_hot
from ssbias.model.observations.observation import Basis, Normal
from ssbias.model.options.schema import Options
from ssbias.model.options.series_names import find_series
from ssbias.model.parameters.links import SPREAD
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior


@component
class Totals(Normal):
    """On the log scale, with a row for every series."""

    kind = "total"

    log_given_sd: BySeries
    unit: SeriesAtAge  # the weight of a fish where a total is in weight, else 1
    bias: Scalar  # b: 0 for no correction, 1 for all of it
    rescaled: tuple[int, ...] = static()  # the series whose sd has an estimated multiplier
    is_empty: bool = static(default=False)  # every series is fitted in another way, so these need cost nothing

    @classmethod
    def declare(cls, stock: Stock, options: Options) -> tuple["Totals", list[Parameter]]:
        observed = np.array([series.total for series in stock.series])
        used = observed > 0
        unit = np.array([np.where(series.total_in_weight, series.weight.T, 1.0) for series in stock.series])
        if (unweighed := used & (unit.sum(axis=1) <= 0)).any():
            series, year = np.argwhere(unweighed)[0]
            raise InputError(
                f"{stock.series_labels[series]} has a total in {stock.years[year]}, but no weights at age."
            )
        unit = np.where(unit.sum(axis=1, keepdims=True) > 0, unit, 1.0)
        cv = np.where(used, [series.cv for series in stock.series], 1.0)

        chosen = [find_series(stock, name, "observation.estimate_error") for name in options.observation.estimate_error]
        rescaled = tuple(sorted({position for positions in chosen for position in positions if used[position].any()}))
        places = [stock.series_labels[position] for position in rescaled]
        multiplier = Parameter(
            "error_multiplier",
            SPREAD,
            1.0,
            {"series": places},
            weak_prior=WeakPrior(1.0, 1.0),
            role="spread",
            owner="totals",
            remedy="Yearly F, or q, can match these totals exactly. Take the series out of observation.estimate_error.",
        )
        log_observed, log_sd = np.log(np.where(used, observed, 1.0)), 0.5 * np.log(np.log1p(cv**2))
        bias = np.float64(options.bias_correction.observation)
        totals = cls(log_observed, used, log_sd, unit, bias, rescaled, not used.any())  # type: ignore[arg-type]
        return totals, [multiplier] if rescaled else []

    @property
    def series(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(range(len(self.present)))

    @property
    def log_observed(self) -> BySeries:
        return self.observed

    @property
    def amounts(self) -> Float[np.ndarray, "series year"]:
        """NaN where missing."""
        return np.where(self.present, np.exp(self.observed), np.nan)

    def log_predicted(self, log_at_age: SeriesAtAge) -> BySeries:
        return jnp.log((self.unit * jnp.exp(log_at_age)).sum(axis=1))

    def distribution(self, values: Values, log_at_age: SeriesAtAge) -> tuple[BySeries, Float[Array, "series #year"]]:
        log_sd = self.log_given_sd
        if self.is_empty:
            return self.observed, log_sd
        if self.rescaled:
            log_sd = log_sd + (values["error_multiplier"] @ one_hot(self.rescaled, len(log_sd)))[:, None]
        return self.log_predicted(log_at_age) - self.bias * jnp.exp(2 * log_sd) / 2, log_sd

    def as_series(self, least_log: float) -> dict[str, np.ndarray]:
        return {"total": self.amounts}

    def basis(self) -> Basis:
        return {"they are fitted to different years, catches or indices": self._rows(self.present, self.observed)}
