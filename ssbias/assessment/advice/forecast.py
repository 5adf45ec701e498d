"""A fit's paths into the future, ready to be fished to any targets. All targets meet the same random numbers."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import xarray as xr

from ssbias.assessment import draws
from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.biology import LifeHistory
from ssbias.assessment.advice.interim import Interim
from ssbias.assessment.advice.outlook import Horizon, Shocks, look_ahead_of_paths
from ssbias.assessment.advice.past import exploited
from ssbias.assessment.advice.paths import Outlook, Returns, run_paths
from ssbias.assessment.advice.recent import Recent
from ssbias.assessment.advice.targets import Aim, as_harvest
from ssbias.assessment.finding import check_count, generator
from ssbias.inference.labelling import place_coordinates
from ssbias.inference.result import Fit
from ssbias.model.joint import Joint

BATCH = 125  # paths at a time: the programs, and most of the memory, are the same for any number of them
_ORDER = ("ssb", "recruitment", "catch", "landings", "discards", "full_f", "fbar")
_NO_FISHING = 1e-25  # a closed fleet's F is held far below this, rather than at 0


@dataclass(frozen=True, eq=False)
class Forecast:
    """Results are by path and year, and `met` says where the target was."""

    fit: Fit
    assumed: Assumptions
    count: int  # of years
    paths: int
    posterior: Any = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0, 2**32 - 1)
        if self.posterior is not None:
            draws.check_posterior(self.fit.model, self.posterior)

    @functools.cached_property
    def recent(self) -> Recent:
        return Recent.of(self.fit.model, self.assumed.recent_years)

    @functools.cached_property
    def horizon(self) -> Horizon:
        return self.assumed.horizon(self.fit.model, self.count)

    @property
    def years(self) -> np.ndarray:
        return self.fit.model.stock.years[-1] + 1 - self.horizon.lead + np.arange(self.count)

    @functools.cached_property
    def central(self) -> Outlook:
        """A batch of plug-in paths, so that they need no program of their own."""
        estimates = np.tile(Interim.of(self.fit).fit.values, (BATCH, 1))
        shocks = Shocks.none(self.fit.model.joint, self.horizon, BATCH)
        return self._outlook(self.fit.task.problem, self.assumed.life_history(self.fit), estimates, shocks)

    @property
    def starts(self) -> draws.Draws:
        return self._drawn[0]

    @property
    def problems(self) -> list[str]:
        sentences = [*Interim.of(self.fit).problems, *self.recent.problems]
        first_unknown, model = self.recent.last_year + 1, self.fit.model
        if model.joint.fleets.is_random and self.years[0] > first_unknown:
            sentences.append(
                f"The catch of {first_unknown} is unknown, and its F is left as estimated. To set a target for it, "
                f"as SAM's forecast does, give first_year={first_unknown}."
            )
        if vague := self._drawn[2]:
            sentences.append(f"The paths hold {'; '.join(vague)} at the estimate, which is too vague to draw from.")
        return sentences

    @functools.cached_property
    def source(self) -> tuple[Joint, LifeHistory]:
        """Of the drawn paths. A posterior was sampled with b = 1, whatever the fit's own correction."""
        if self.posterior is None:
            return self.fit.task.problem, self.assumed.life_history(self.fit)
        return self.fit.model.joint.with_bias(1.0), self.assumed.life_history_of(self.fit.model, corrected=True)

    def plug_in(self, aims: Sequence[Aim]) -> xr.Dataset:
        return self._fished([self.central], [aims])[0].isel(path=0)

    def drawn(self, plans: Sequence[Sequence[Aim]], with_shocks: bool = True) -> tuple[list[xr.Dataset], list[str]]:
        """The paths under each plan, and a sentence if any had to be left out."""
        results = [each.isel(path=slice(self.paths)) for each in self._fished(self._batches(with_shocks), plans)]
        values = [each[name].to_numpy() for each in results for name in _ORDER if name in each]
        finite = np.isfinite(values).all(axis=(0, 2))
        lost = [] if finite.all() else [f"{(~finite).sum()} of {self.paths} paths overflowed, and are left out."]
        return [each.isel(path=finite) for each in results], lost

    @functools.cached_property
    def _drawn(self) -> tuple[draws.Draws, Shocks, list[str]]:
        rng, interim, vague = generator(self.seed), Interim.of(self.fit), list[str]()
        if self.posterior is None:
            starts, vague = draws.from_fit(interim.fit, self.paths, rng)
        else:
            starts = draws.from_posterior(self.fit, self.posterior, self.paths, rng)
        shocks = Shocks.none(self.fit.model.joint, self.horizon, self.paths)
        # The year past the last comes last, so that a seed gives the paths of version 0.1.0.
        for years in (slice(-1), slice(-1, None)):
            for array in jax.tree.leaves(shocks[:-1]):
                array[:, years] = rng.standard_normal(array[:, years].shape)
        return interim.imposed_on(starts), shocks._replace(are_drawn=~shocks.are_drawn), vague

    def _batches(self, with_shocks: bool) -> Iterator[Outlook]:
        shocks = self._drawn[1] if with_shocks else Shocks.none(self.fit.model.joint, self.horizon, self.paths)
        for first in range(0, self.paths, BATCH):
            rows = np.arange(first, first + BATCH) % self.paths
            yield self._outlook(*self.source, *jax.tree.map(lambda each, rows=rows: each[rows], (self.starts, shocks)))

    def _outlook(self, joint: Joint, schedule: LifeHistory, values: draws.Draws, shocks: Shocks) -> Outlook:
        effects = self.fit.model.split(values)
        return Outlook(exploited(joint), *look_ahead_of_paths(joint, schedule, self.horizon, *effects, shocks))

    def _fished(self, batches: Iterator[Outlook] | list[Outlook], plans: Sequence[Sequence[Aim]]) -> list[xr.Dataset]:
        harvests = [as_harvest(aims, len(self.fit.model.stock.fleets)) for aims in plans]
        parts = [jax.device_get([run_paths(batch, harvest) for harvest in harvests]) for batch in batches]
        return [self._labelled(*each) for each in jax.tree.map(lambda *all: np.concatenate(all), *parts)]

    def _labelled(self, returns: Returns, met: np.ndarray) -> xr.Dataset:
        stock, names = self.fit.model.stock, [name for name in _ORDER if name in returns.total]
        results = xr.Dataset({name: (("path", "year"), returns.total[name]) for name in names}, {"year": self.years})
        if len(stock.fleets) > 1:
            fished = returns.by_fleet["full_f"] > _NO_FISHING
            for name in filter(returns.by_fleet.__contains__, names):
                results[f"{name}_by_fleet"] = ("path", "year", "fleet"), returns.by_fleet[name] * fished
            results["fleet"] = list(stock.series_labels[: len(stock.fleets)])
        if by_stock := {name: each for name, each in returns.total.items() if name not in names}:
            results = results.assign({name: (("path", "year", "stock"), each) for name, each in by_stock.items()})
            results = results.assign_coords(place_coordinates(self.fit.model, "stock"))
        return results.assign(met=(("path", "year"), met))
