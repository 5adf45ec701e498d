"""The usual set of diagnostics and advice, in one call."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssbias.assessment.advice import projection
from ssbias.assessment.advice import reference_points as reference
from ssbias.assessment.advice.biology import catch_weight
from ssbias.assessment.advice.projection import Projection, project
from ssbias.assessment.advice.recent import RECENT_YEARS, Recent
from ssbias.assessment.advice.reference_points import ReferencePoints
from ssbias.assessment.diagnostics import retrospective as peeling
from ssbias.assessment.diagnostics import self_test as recovery
from ssbias.assessment.diagnostics.jitter import Jitter, jitter
from ssbias.assessment.diagnostics.laplace_check import LaplaceCheck, check_laplace
from ssbias.assessment.diagnostics.profiles import Profile, check_parameter, profile
from ssbias.assessment.diagnostics.residuals import Residuals, residuals
from ssbias.assessment.diagnostics.retrospective import Retrospective
from ssbias.assessment.diagnostics.self_test import SelfTest, self_test
from ssbias.assessment.finding import Finding, check_count, converged_fit, short
from ssbias.display import Card, Verdict
from ssbias.errors import InputError
from ssbias.inference import laplace
from ssbias.inference.ramp import RampFit
from ssbias.inference.result import Fit
from ssbias.inference.verdict import cautions, runaways
from ssbias.model.model import Model
from ssbias.model.options.model_file import read
from ssbias.model.regions.refusal import require_one_stock

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class AssessmentSettings:
    """The keyword arguments of `assess`. A count of 0 skips its diagnostic."""

    peels: int | None = None  # seven, or as many as leave five years
    jitters: int = 5
    self_tests: int = 0
    profiles: Sequence[str] = ()
    spr: float = 40
    convention: str = "wham"
    recent_years: int = RECENT_YEARS
    years: int = projection.YEARS
    f: projection.Target = None  # adds a projection
    catch: projection.Target = None  # the last known catch, to two digits
    limit: float | None = None  # half the SSB at X% SPR
    paths: int = projection.PATHS
    seed: int = 0

    def check(self, model: Model) -> None:
        """Refuse bad settings before any long work."""
        require_one_stock(model, "Advice")
        check_count("peels", self.peels or 0, 0, peeling.most_peels(model))
        check_count("jitters", self.jitters, 0, 10_000)
        check_count("self_tests", self.self_tests, 0, 100_000)
        check_count("seed", self.seed, 0, 2**32 - 1)
        reference.check_settings(self.spr, self.convention)
        Recent.of(model, self.recent_years)
        projection.check_size(self.years, self.paths, self.limit)
        projection.check_memory(model, self.years, self.paths)
        recovery.check_memory(model, self.self_tests)
        for name, target in (("f", self.f), ("catch", self.catch)):
            projection.by_future_year(name, 0 if target is None else target, self.years)
        if isinstance(self.profiles, str):
            raise InputError(f"profiles takes a list of names, as ['{self.profiles}'].")
        for parameter in self.profiles:
            check_parameter(model, parameter)


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Finding):
    fit: Fit
    settings: AssessmentSettings
    reference_points: ReferencePoints
    projections: dict[str, Projection]  # last_f, spr40 (say), catch, and where they apply msy and f
    source: str  # of the stochastic paths' starts: fit or posterior
    residuals: Residuals
    retrospective: Retrospective | None
    jitter: Jitter | None
    laplace_check: LaplaceCheck | None
    self_test: SelfTest | None
    profiles: tuple[Profile, ...]

    @property
    def converged(self) -> bool:
        """Every peel converged, no jittered start beat the fit, and its likelihood has a maximum."""
        peeled = not self.retrospective or self.retrospective.converged
        return peeled and not (self.jitter and self.jitter.best) and not self.fit.optimum.runaway.any()

    @property
    def diagnostics(self) -> list[Finding]:
        run = (self.retrospective, self.residuals, self.jitter, self.laplace_check, self.self_test, *self.profiles)
        return [finding for finding in run if finding]

    @property
    def problems(self) -> tuple[str, ...]:  # type: ignore[override]
        findings = (self.reference_points, *self.diagnostics)
        sentences = [*self.fit.problems, *_unsaid(self.fit)]
        sentences += [problem for finding in findings for problem in finding.problems]
        titles: dict[str, list[str]] = {}
        for each in self.projections.values():
            for problem in each.problems:
                titles.setdefault(problem, []).append(each.title)
        for problem, own in titles.items():
            sentences.append(f"{own[0]}: {problem}" if len(own) == 1 else problem)
        return tuple(dict.fromkeys(sentences))

    @property
    def verdict(self) -> str:
        return " ".join(finding.verdict for finding in (self.reference_points, *self.diagnostics))

    @property
    def table(self) -> pd.DataFrame:
        """The catch options: the first year's F and catch, and the last year's SSB. Medians are over paths."""
        rows = {}
        for each in self.projections.values():
            first, last = each.paths.isel(year=0), each.paths.isel(year=-1)
            start, end = int(first["year"]), int(last["year"])
            row = {
                f"median F {start}": first["full_f"].median(),
                f"median catch {start}": first["catch"].median(),
                f"plug-in SSB {end}": each.plug_in["ssb"][-1],
                f"median SSB {end}": last["ssb"].median(),
                f"mean SSB {end}": last["ssb"].mean(),
            }
            if each.limit is not None:
                row[f"P(SSB {end} < {short(each.limit)})"] = each.probability_below(each.limit)[-1]
            rows[each.title] = {name: float(value) for name, value in row.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("projection")

    def summary(self) -> dict[str, Any]:
        """The content of `advice.json`."""
        content: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "model": self.fit.model.name,
            "converged": self.converged,
            "verdict": self.verdict,
            "problems": self.problems,
            "settings": dataclasses.asdict(self.settings) | {"source": self.source},
            "years": self.fit.model.stock.years,
            "status_year": self.reference_points.status_year,
            "averaged_years": self.reference_points.recent_years,
            **self.reference_points.summary(),
            **{f"project_{name}": each.summary() for name, each in self.projections.items()},
            "profiles": {each.parameter: each.summary() for each in self.profiles},
        }
        run: dict[str, Finding | None] = {"osa": self.residuals, "retro": self.retrospective, "jitter": self.jitter}
        run |= {"laplace_check": self.laplace_check, "self_test": self.self_test}
        return content | {name: finding.summary() for name, finding in run.items() if finding}

    def _card(self) -> Card:
        verdicts = [Verdict(each.verdict, each.passed) for each in (self.reference_points, *self.diagnostics)]
        return super()._card()._replace(verdicts=[Verdict(self.fit.heading(), self.fit.converged), *verdicts])


def assess(fit: Any, *, posterior: Any = None, progress: bool = True, **settings: Any) -> Assessment:
    """Diagnose a fit, or anything that `fit` takes, and give advice. `AssessmentSettings` has the keywords."""
    chosen = AssessmentSettings(**settings)
    fit = fit.fit if isinstance(fit, RampFit) else fit
    model = fit.model if isinstance(fit, Fit) else read(fit)
    chosen.check(model)
    fit = converged_fit(fit if isinstance(fit, Fit) else laplace.fit(model), "give advice")
    points = reference.reference_points(fit, chosen.spr, convention=chosen.convention, recent_years=chosen.recent_years)
    peels = min(peeling.PEELS, peeling.most_peels(model)) if chosen.peels is None else chosen.peels
    random: dict[str, Any] = {"seed": chosen.seed, "progress": progress}
    return Assessment(
        fit=fit,
        settings=dataclasses.replace(chosen, recent_years=len(points.recent_years)),
        reference_points=points,
        projections=_projections(fit, points, chosen, posterior),
        source="fit" if posterior is None else "posterior",
        residuals=residuals(fit, **random),
        retrospective=peeling.retrospective(fit, peels, progress=progress) if peels else None,
        jitter=jitter(fit, chosen.jitters, **random) if chosen.jitters else None,
        laplace_check=check_laplace(fit, **random) if fit.method == "laplace" and fit.n_random else None,
        self_test=self_test(fit, chosen.self_tests, **random) if chosen.self_tests else None,
        profiles=tuple(profile(fit, parameter, progress=progress) for parameter in chosen.profiles),
    )


def _unsaid(fit: Fit) -> list[str]:
    """What a fit that version 0.1.0 saved does not say of itself."""
    if not fit.optimum.runaway.any():
        return cautions(fit.model)
    sentence = (
        "This fit was saved as converged, but its likelihood has no maximum: it is still rising where "
        f"{runaways(fit.model.catalogue, fit.optimum)}. Do not use its AIC or this advice; fit the model again."
    )
    return [sentence, *cautions(fit.model)]


def _projections(
    fit: Fit, points: ReferencePoints, chosen: AssessmentSettings, posterior: Any
) -> dict[str, Projection]:
    targets: dict[str, dict[str, Any]] = {"last_f": {}}
    for basis in points.titles:
        if np.isfinite(points.static["f"].sel(basis=basis)):
            targets[basis] = {"f_msy" if basis == "msy" else "f_spr": 1}
    if chosen.f is not None:
        targets["f"] = {"f": chosen.f}
    last_catch = float(f"{_catch_in(fit, points.status_year):.2g}")
    targets["catch"] = {"catch": last_catch if chosen.catch is None else chosen.catch}
    half = float(points.static["ssb"][0]) / 2
    shared = {name: getattr(chosen, name) for name in ("years", "paths", "recent_years", "seed")}
    shared["limit"] = chosen.limit or (half if np.isfinite(half) else None)
    return {
        name: project(fit, **target, **shared, reference=points, posterior=posterior)
        for name, target in targets.items()
    }


def _catch_in(fit: Fit, year: int) -> float:
    """In the unit of projections. The fit stands in for a total that is missing or in the other unit."""
    fleets, at = fit.model.stock.fleets, year - fit.model.stock.first_year
    weights, in_weight = catch_weight(fit.model.stock)[..., at], any(fleet.total_in_weight for fleet in fleets)
    fitted = (weights * fit.series["predicted_at_age"].to_numpy()[: len(fleets), at]).sum(axis=1)
    observed = np.array([fleet.total[at] if fleet.total_in_weight == in_weight else np.nan for fleet in fleets])
    return np.where(observed > 0, observed, fitted).sum()
