"""The observed values of an environmental covariate."""

import dataclasses

import numpy as np
from jaxtyping import Array, Float, Int

from ssbias.data.stock import Stock
from ssbias.engine.pytree import component, static
from ssbias.model.arrays import SeriesAtAge, one_hot
from ssbias.model.observations.observation import Basis, ByRow, Normal, Observed
from ssbias.model.options.schema import CovariateOptions
from ssbias.model.parameters.labels import Label
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
from ssbias.model.processes.covariate_series import CovariateSeries
from ssbias.model.processes.deviations import Perturbation, RandomDeviations
from ssbias.model.processes.process import INDEPENDENT


@component
class Readings(Normal):
    kind, stage, sets_scale = "covariate", 0, False

    log_given_se: ByRow | None  # None if it is estimated
    series: tuple[int, ...] = static()  # its one position among the covariates
    latent: str = static()  # the parameter that it observes
    lead: int = static()  # how many years that starts before the model
    yearly: tuple[int, ...] = static(default=())  # the columns that have their own estimated error
    deviations: RandomDeviations | None = static(default=None)  # of the log error

    @classmethod
    def declare(
        cls, stock: Stock, series: CovariateSeries, latent: Parameter, position: int, options: CovariateOptions
    ) -> tuple["Readings", list[Parameter]]:
        years, series = np.asarray(latent.coordinates["year"]), series.without(options.unused)
        present = np.isin(years, series.years)[None]
        observed, log_se = np.zeros((2, *present.shape))
        observed[present] = series.values
        readings = cls(observed, present, None, (position,), latent.name, int(stock.first_year - years[0]))  # type: ignore[arg-type]
        if series.se is not None and not options.error:
            log_se[present] = np.log(series.se)
            return dataclasses.replace(readings, log_given_se=log_se), []  # type: ignore[arg-type]

        error, others = _error(series, latent.name, position), list[Parameter]()
        if options.error == "yearly":
            readings = dataclasses.replace(readings, yearly=tuple(np.flatnonzero(present).tolist()))
            start, steps = error.start if series.se is None else series.se, latent.flat(latent.step)[present[0]]
            error = dataclasses.replace(
                error, start=start, coordinates={"year": series.years}, step=steps, is_detail=True
            )
        if options.error == "random":
            place, rows, steps = {"series": latent.name}, {"age": ["all"]}, np.arange(len(years))
            deviations, (*others, states) = RandomDeviations.declare("error", place, INDEPENDENT, rows, years, steps)
            readings = dataclasses.replace(readings, deviations=deviations)
            others.append(dataclasses.replace(states, step=latent.step))
        return readings, owned_by("covariate error", [error, *others])

    @property
    def processes(self) -> list[Perturbation]:
        return [Perturbation("covariate error", self.deviations)] if self.deviations else []

    def distribution(self, values: Values, log_at_age: SeriesAtAge) -> tuple[ByRow, Float[Array, "..."]]:
        if (log_se := self.log_given_se) is None:
            log_se = values[Label("error", series=self.latent)]
        if self.yearly:
            log_se = log_se[None] @ one_hot(self.yearly, self.present.shape[-1])
        if self.deviations:
            log_se = log_se + values[self.deviations.name]
        return values[self.latent][None], log_se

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


def _error(series: CovariateSeries, name: str, position: int) -> Parameter:
    start = series.values.std() / 2 if series.se is None else np.exp(np.log(series.se).mean())
    return Parameter(
        Label("error", series=name),
        series.spread_link,
        start,
        weak_prior=WeakPrior(1.5, start),
        role="spread",
        remedy=f"The latent series can match an observation exactly. Give covariate.{position + 1}.se.",
    )
