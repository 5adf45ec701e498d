"""From a design to its trials. Each model is fitted to the real data and lengthened once, however many use it."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from ssbias.assessment import draws
from ssbias.assessment.advice.advice_year import catch_in
from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.benchmarks import Benchmarks, official_points
from ssbias.assessment.advice.biology import catch_weight
from ssbias.assessment.advice.forecast import Forecast
from ssbias.assessment.advice.ices_points import ices_points
from ssbias.assessment.advice.past import exploited
from ssbias.assessment.advice.recent import RECENT_YEARS, Recent
from ssbias.assessment.advice.targets import Benchmark
from ssbias.assessment.finding import generator
from ssbias.errors import ConvergenceWarning
from ssbias.experiments import design
from ssbias.experiments.closed_loop import procedures
from ssbias.experiments.closed_loop.adviser import Adviser, Policy, Timetable, View, appraise
from ssbias.experiments.closed_loop.arms import SHORTCUT, Branch
from ssbias.experiments.closed_loop.assessor import Assessor, reassess
from ssbias.experiments.closed_loop.chance import SimulatedRecruits
from ssbias.experiments.closed_loop.lengthening import lengthened
from ssbias.experiments.closed_loop.manager import TARGET, Manager, Safeguards
from ssbias.experiments.closed_loop.monitoring import Monitoring, Records
from ssbias.experiments.closed_loop.replicate import Trial
from ssbias.experiments.closed_loop.settings import LoopSettings
from ssbias.experiments.closed_loop.world import Histories, World, begin
from ssbias.inference import laplace
from ssbias.inference.observations import require_same_sampling
from ssbias.inference.result import Fit
from ssbias.model.model import Model
from ssbias.model.parameters.idle import coverage
from ssbias.variability.simulator import Simulator

DRAWS = 1000  # of the history, whatever the number of replicates, so that more can be added later
_SAME_SSB = 1e-3
_FAR = np.log(10)


@dataclass(eq=False)
class Workshop:
    settings: LoopSettings
    seed: np.uint32
    given: Fit | None = None
    posterior: Any = None
    simulator: Simulator | None = None
    problems: list[str] = field(default_factory=list)
    _made: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    def longer(self, model: Model, cv: float | None) -> Model:
        return self._once("longer", model, cv, lambda: lengthened(model, self.settings.years, cv))

    def check(self, branch: Branch) -> None:
        """Find what mistakes can be found before anything is fitted."""
        truth = self.longer(branch.truth, branch.true_cv)
        if branch.estimator:
            require_same_sampling(truth, self.longer(branch.estimator, branch.assumed_cv))
        self.settings.assumptions.life_history_of(truth, corrected=True)
        if procedures.follows_index(branch.procedure):
            self._indices(branch)
        elif isinstance(branch.procedure, Mapping):
            procedures.read_target(branch.procedure, truth.stock, 1e6, lambda name: None)

    def trial(self, branch: Branch) -> Trial:
        fit, settings = self._true_fit(branch.truth), self.settings
        world, histories = self._once("world", branch.truth, repr(branch.operating), lambda: self._world(branch, fit))
        recent, stock = Recent.of(branch.truth, RECENT_YEARS), branch.truth.stock
        timetable = Timetable(int(stock.years[-1]) - recent.last_year, settings.lag, settings.interval)
        truth = self.longer(branch.truth, branch.true_cv)
        referee = Adviser.of(truth, Assumptions(), settings.spr, timetable)

        first_catch = catch_in(fit, recent.last_year)
        max_change = np.inf if settings.max_change is None else settings.max_change
        rules = Safeguards(*np.array([first_catch, max_change, settings.fallback]), np.int64(settings.lag))  # type: ignore[arg-type,call-arg]
        informed = self.longer(branch.estimator, branch.assumed_cv) if branch.estimator else truth
        adviser = Adviser.of(informed, settings.assumptions, settings.spr, timetable)
        parts: dict[str, Any] = {
            "first_year": np.int64(stock.first_year),
            "is_shortcut": np.bool_(branch.information == SHORTCUT),
        }
        if branch.estimator:
            fit = self._fit(branch.estimator, "assess the stock with an estimation model")
            records = begin(world, histories, self.seed, np.int64(1))[1]
            first_fit = functools.partial(self._assessor, fit, informed, adviser, world.monitoring, records)
            parts["assessor"] = self._once("assessor", branch.estimator, branch.assumed_cv, first_fit)
        manager = Manager(rules, adviser, **parts, **self._rule(branch, fit, timetable))
        return Trial(world, histories, referee, manager, self.seed)

    def _once(self, what: str, model: Model, variant: Any, make: Any) -> Any:
        if (key := (what, model.options.model_dump_json(), variant)) not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _fit(self, model: Model, purpose: str) -> Fit:
        def fit() -> Fit:
            if self.given and self.given.method == "laplace" and _alike(self.given.model, model):
                return self.given
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                return laplace.fit(model, start=self.given if self.given and self.given.converged else None)

        found = self._once("fit", model, None, fit)
        found.require_convergence(purpose)
        return found

    def _true_fit(self, model: Model) -> Fit:
        """A ramp's b makes up for the shrinkage of estimates, so it serves the truth that has the whole correction."""
        ramp = self.given if self.given and self.given.method == "penalised" else None
        if ramp and _alike(ramp.model.with_options({"bias_correction.process": True}), model):
            ramp.require_convergence("build an operating model")
            return ramp
        return self._fit(model, "build an operating model")

    def _world(self, branch: Branch, fit: Fit) -> tuple[World, Histories]:
        model, truth = branch.truth, self.longer(branch.truth, branch.true_cv)
        replaced = design.with_true_parameters(model, branch.operating, np.full(len(fit.values), np.nan))
        elements = np.where(np.isnan(replaced), self._draws(fit), replaced)
        recent = np.pad(Recent.of(model, RECENT_YEARS).years.fishing, (0, self.settings.years))
        arrays: Any = catch_weight(truth.stock), recent, self.settings.imperfections
        world = World(truth.joint, Monitoring.of(model, truth), *arrays, model.joint.layout, len(model.stock.years))  # type: ignore[call-arg]
        return jax.device_put((world, Histories(*model.split(elements), self._recruits(fit))))

    def _draws(self, fit: Fit) -> draws.Draws:
        if self.posterior is not None:
            return draws.from_posterior(fit, self.posterior, DRAWS, generator(int(self.seed)))
        if not self.settings.uncertainty:
            return np.tile(fit.values, (DRAWS, 1))
        drawn, vague = draws.from_fit(fit, DRAWS, generator(int(self.seed)))
        if vague:
            self.problems.append(
                f"The truth holds {'; '.join(vague)} at the estimate, which is too vague to draw from."
            )
        return drawn

    def _recruits(self, fit: Fit) -> SimulatedRecruits | None:
        if self.simulator is None:
            return None
        history = self.simulator.history
        recruits = SimulatedRecruits.of(self.simulator, int(fit.model.stock.years[-1]) + 1)
        for name, theirs in (("ssb", history.ssb), ("recruitment", history.recruitment)):
            if abs(np.log(np.median(theirs) / float(fit.series[name].median()))) > _FAR:
                self.problems.append(
                    f"The simulator's {name} is over ten times off the model's. Are the units the same?"
                )
        # In the order of a posterior's draws, so that each meets the hockey stick that was fitted to it.
        chosen = np.resize(generator(int(self.seed)).permutation(len(history.ssb)), DRAWS)
        return jax.tree.map(lambda by_draw: by_draw[chosen], recruits)

    def _assessor(
        self, fit: Fit, longer: Model, adviser: Adviser, monitoring: Monitoring, records: Records
    ) -> Assessor:
        """The first assessment has only the real data, and so is made once for all replicates."""
        assessor = Assessor.of(fit, longer)
        first = reassess(assessor, monitoring, records, assessor.start, measure=True).estimates
        view = View(longer.joint, first.fixed, first.random)
        ssb = np.asarray(appraise(adviser, view, records).ssb)[: len(fit.model.stock.years)]
        if not (gap := np.abs(ssb / fit.series["ssb"].to_numpy() - 1).max()) < _SAME_SSB:
            self.problems.append(
                f"With years to come, the estimation model is not quite the one given: on the real data their SSBs "
                f"differ by up to {gap:.1%}."
            )
        return dataclasses.replace(assessor, start=first)

    def _rule(self, branch: Branch, fit: Fit, timetable: Timetable) -> dict[str, Any]:
        """The manager's fields that hold the procedure."""
        procedure, model = branch.procedure, fit.model
        if callable(procedure):
            policies = {kind: Policy.of(aim, set(), model, timetable) for kind, aim in procedures.unit_aims().items()}
            return {"function": procedure, "policies": policies}
        if procedures.follows_index(procedure):
            return {"indices": self._indices(branch), "policies": {}}
        fixed_point = functools.partial(self._fixed_point, fit)
        aim, estimated = procedures.read_target(procedure, model.stock, float(fit.series["ssb"].max()), fixed_point)
        return {"policies": {TARGET: Policy.of(aim, estimated, model, timetable)}}

    def _indices(self, branch: Branch) -> np.ndarray:
        truth = self.longer(branch.truth, branch.true_cv)
        sampled = coverage(truth.stock, (each for each in truth.joint.observations if each.sets_scale))[:, -1]
        return procedures.chosen_indices(branch.procedure, truth.stock, sampled)  # type: ignore[arg-type]

    def _fixed_point(self, fit: Fit, name: str) -> Benchmark | None:
        """ICES's points stay as they were set at the start. None for one that each cycle estimates."""
        points, assumed = self.settings.points, self.settings.assumptions
        if name in ("f_spr", "ssb_spr") or (
            name == "f_msy" and "fmsy" not in points and exploited(fit.model.joint).has_msy
        ):
            return None
        if name != "f_msy" and "fmsy" not in points:
            given = {key: points.get(key) for key in ("blim", "bpa", "btrigger")}
            given |= {"recent_years": assumed.recent_years, "recruitment_years": assumed.recruitment_years}
            found = self._once("points", fit.model, fit.method, lambda: ices_points(fit, **given))
            self.problems += [f"Of ICES's points: {problem}" for problem in found.problems]
            points = official_points(found) | points
        return Benchmarks(Forecast(fit, assumed, 1, 1), None, points).find(name, 0)


def _alike(one: Model, other: Model) -> bool:
    return one.options.model_dump() == other.options.model_dump()
