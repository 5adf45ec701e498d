"""The observed values of an environmental covariate."""

import numpy as np
from jaxtyping import Array, Float, Int

from ssbias.data.stock import Stock
from ssbias.engine.pytree import component, static
from ssbias.model.arrays import SeriesAtAge
from ssbias.model.observations.observation import Basis, ByRow, Normal, Observed
from ssbias.model.parameters.labels import Label
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior
from ssbias.model.processes.covariate_series import CovariateSeries


@component
class Readings(Normal):
    kind, stage, sets_scale = "covariate", 0, False

    log_given_se: ByRow | None  # None if it is estimated
    series: tuple[int, ...] = static()  # its one position among the covariates
    latent: str = static()  # the parameter that it observes
    lead: int = static()  # how many years that starts before the model

    @classmethod
    def declare(
        cls, stock: Stock, series: CovariateSeries, latent: Parameter, position: int
    ) -> tuple["Readings", list[Parameter]]:
        years = np.asarray(latent.coordinates["year"])
        present = np.isin(years, series.years)[None]
        observed, log_se = np.zeros((2, *present.shape))
        observed[present] = series.values
        static_fields = (position,), latent.name, int(stock.first_year - years[0])
        if series.se is not None:
            log_se[present] = np.log(series.se)
            return cls(observed, present, log_se, *static_fields), []  # type: ignore[arg-type]
        start = series.values.std() / 2
        error = Parameter(
            Label("error", series=latent.name),
            series.spread_link,
            start,
            weak_prior=WeakPrior(1.5, start),
            role="spread",
            owner="covariate error",
            remedy=f"The latent series can match an observation exactly. Give covariate.{position + 1}.se.",
        )
        return cls(observed, present, None, *static_fields), [error]  # type: ignore[arg-type]

    def distribution(self, values: Values, log_at_age: SeriesAtAge) -> tuple[ByRow, Float[Array, "..."]]:
        given = self.log_given_se
        return values[self.latent][None], values[Label("error", series=self.latent)] if given is None else given

    @property
    def name(self) -> str:
        return f"{self.latent} observations"

    @property
    def steps(self) -> Int[np.ndarray, " column"]:
        return np.arange(self.present.shape[-1]) - self.lead

    def labels(self, stock: Stock) -> list[str]:
        return [self.latent]

    def titles(self, stock: Stock) -> list[str]:
        return [self.name]

    def as_series(self, least_log: float) -> dict[str, np.ndarray]:
        return {}

    def basis(self) -> Basis:
        """Whichever number the covariate has, and however far its lags draw the latent series out."""
        present, observed = np.asarray(self.present)[0], np.asarray(self.observed)[0]
        reason = "they are fitted to different covariates. Keep the covariate in both, without its effect in one"
        return {reason: [[*self.steps[present], *observed[present]]]}

    def for_arviz(self) -> tuple[str, Observed]:
        return self.latent.replace(" ", "_"), self.observed
