"""Where the modules and names of earlier releases are now, and the import hook that finds them there."""

import functools
import importlib
import pkgutil
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from ssbias import patches

# A module that has become a package hands on to its successor whatever the package lacks.
MODULES = {
    "assessment.advice": "assessment.assess",
    "assessment.biology": "assessment.advice.biology",
    "assessment.conditionals": "model.observations.conditionals",
    "assessment.descent": "assessment.diagnostics.descent",
    "assessment.equilibrium": "assessment.advice.equilibrium",
    "assessment.importance": "assessment.diagnostics.laplace_check",
    "assessment.interim": "assessment.advice.interim",
    "assessment.one_step": "assessment.diagnostics.residuals",
    "assessment.paths": "assessment.advice.paths",
    "assessment.peels": "assessment.diagnostics.retrospective",
    "assessment.predictive": "assessment.diagnostics.predictive",
    "assessment.profiles": "assessment.diagnostics.profiles",
    "assessment.projection": "assessment.advice.projection",
    "assessment.recent": "assessment.advice.recent",
    "assessment.recovery": "assessment.diagnostics.self_test",
    "assessment.reference": "assessment.advice.reference_points",
    "assessment.roots": "engine.roots",
    "assessment.selection": "assessment.diagnostics.aic",
    "assessment.starts": "assessment.diagnostics.jitter",
    "model.ageing": "experiments.papers.methot_taylor_observations",
    "model.analytic_catchability": "experiments.papers.methot_taylor_observations",
    "model.catalogue": "model.parameters.catalogue",
    "model.catch_driven": "experiments.papers.methot_taylor_population",
    "model.catch_record": "model.observations.catch_record",
    "model.catchability": "model.observations.catchability",
    "model.closures": "model.options.closures",
    "model.cohorts": "model.population.cohorts",
    "model.composition_likelihoods": "model.observations.composition_likelihoods",
    "model.compositions": "model.observations.compositions",
    "model.covariate_series": "model.processes.covariate_series",
    "model.covariates": "model.processes.covariates",
    "model.deviations": "model.processes.deviations",
    "model.edits": "model.options.edits",
    "model.field": "model.processes.field",
    "model.fishing": "model.population.fishing",
    "model.groups": "model.parameters.groups",
    "model.growth": "experiments.papers.methot_taylor_growth",
    "model.links": "model.parameters.links",
    "model.model_file": "model.options.model_file",
    "model.mortality": "model.population.mortality",
    "model.numbers": "model.population.numbers",
    "model.observed": "model.observations.observed",
    "model.options": "model.options.schema",
    "model.overrides": "model.options.overrides",
    "model.parameters": "model.parameters.parameter",
    "model.penalty": "experiments.papers.methot_taylor_penalty",
    "model.priors": "model.parameters.priors",
    "model.recruitment": "model.population.recruitment",
    "model.removals": "experiments.papers.methot_taylor_population",
    "model.selectivity": "model.population.selectivity",
    "model.selectivity_blocks": "model.population.selectivity_blocks",
    "model.selectivity_forms": "model.population.selectivity_forms",
    "model.series_names": "model.options.series_names",
    "model.stored_options": "model.options.stored",
    "model.totals": "model.observations.totals",
    "model.unfished": "experiments.papers.methot_taylor_population",
    "variability.population": "experiments.papers.horwood_population",
}

# Under the module's present path.
NAMES = {
    "assessment.advice.biology.RECENT_YEARS": "assessment.advice.recent.RECENT_YEARS",
    "assessment.advice.biology.Schedule": "assessment.advice.biology.LifeHistory",
    "assessment.advice.paths.Shocks": "assessment.advice.outlook.Shocks",
    "assessment.assess.Settings": "assessment.assess.AssessmentSettings",
    "assessment.diagnostics.residuals.Step": "assessment.diagnostics.residuals.Conditioned",
    "data.asap.layout.Field": "data.asap.layout.Item",
    "data.storage.FORMAT_VERSION": "data.storage.FORMAT.version",
    "engine.compilation.is_traced": "engine.steering.is_traced",
    "engine.compilation.repeat": "engine.steering.repeat",
    "engine.compilation.when": "engine.steering.when",
    "engine.laplace.Profile": "engine.laplace.ProfiledJoint",
    "engine.nuts.Chains": "engine.chains.Chains",
    "engine.nuts.Draws": "engine.chains.Draws",
    "experiments.batch.pools.Cluster": "experiments.batch.cluster.Cluster",
    "experiments.batch.pools.WORKER_ENVIRONMENT": "experiments.batch.worker.WORKER_ENVIRONMENT",
    "experiments.batch.store.FORMAT_VERSION": "experiments.batch.store.FORMAT.version",
    "experiments.papers.Finding": "experiments.papers.Exhibit",
    "experiments.papers.horwood_population.Population": "experiments.papers.horwood_population.StablePopulation",
    "experiments.refit.Outcome": "experiments.refit.Refitted",
    "experiments.result.FORMAT_VERSION": "experiments.result.FORMAT.version",
    "inference.result.SUMMARY_VERSION": "inference.summary.SUMMARY_VERSION",
    "model.observations.composition_likelihoods.DispersionParameter": "model.parameters.parameter.Hyperparameter",
    "model.options.schema.Table": "model.options.schema.Section",
    "model.parameters.parameter.Layout": "model.parameters.layout.Layout",
    "model.processes.covariates.Effect": "model.processes.covariates.CovariateEffect",
    "report.advice.plot_projection": "report.projection.plot_projection",
    "report.assessment_page.about_fit": "report.fit_page.about_fit",
    "report.assessment_page.fits_to_data": "report.fit_page.fits_to_data",
    "report.diagnostics.plot_bubbles": "report.residuals.plot_bubbles",
    "report.diagnostics.plot_quantiles": "report.residuals.plot_quantiles",
    "report.diagnostics.plot_residuals": "report.residuals.plot_residuals",
    "report.fit.plot_deviations": "report.recruitment.plot_deviations",
    "report.fit.plot_mean_age": "report.compositions.plot_mean_age",
    "report.fit.plot_ramp": "report.recruitment.plot_ramp",
    "report.fit.plot_stock_recruitment": "report.recruitment.plot_stock_recruitment",
    "report.fit.sampled_series": "report.compositions.sampled_series",
    "report.page.Panel": "report.picture.Panel",
    "report.page.Table": "report.page.PageTable",
    "variability.curves.HockeyStick": "variability.curves.FittedHockeyStick",
    "variability.saved.is_netcdf": "files.is_netcdf",
    "variability.series.Draws": "variability.series.RecruitmentDraws",
    "variability.series.Series": "variability.series.RecruitmentSeries",
}

_PARENTS = {old.rpartition(".")[0] for old in (*MODULES, *NAMES)}


class Finder:
    """Imports nothing until it is asked for an old path. It also shows each new module to `patches`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "ssbias":
            return None
        for finder in sys.meta_path:
            if not isinstance(finder, Finder) and (spec := finder.find_spec(name, path, target)):
                spec.loader = _WithOldNames(spec.loader)  # type: ignore[assignment]
                return spec
        return ModuleSpec(name, _Alias()) if module in MODULES else None  # type: ignore[arg-type]


class _Alias:
    """The old path gives the very module, so that patches and `isinstance` hold under either."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _imported(MODULES[module.__name__.removeprefix("ssbias.")])


class _WithOldNames:
    def __init__(self, loader: Any) -> None:
        self.loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self.loader.exec_module(module)
        if (name := module.__name__.removeprefix("ssbias.")) in MODULES or name in _PARENTS:
            vars(module)["__getattr__"] = functools.partial(_old_name, name)
        patches.record(module)


def _old_name(module: str, name: str) -> Any:
    old = f"{module}.{name}"
    if old in NAMES:
        return pkgutil.resolve_name(f"ssbias.{NAMES[old]}")
    if old in MODULES:
        return _imported(old)
    if module in MODULES and name == "__all__":
        return [each for each in vars(_imported(MODULES[module])) if not each.startswith("_")]
    # Python asks a package for a submodule before it imports it.
    if module in MODULES and not name.startswith("__") and not find_spec(f"ssbias.{old}"):
        return getattr(_imported(MODULES[module]), name)
    raise AttributeError(f"module 'ssbias.{module}' has no attribute '{name}'")


def _imported(module: str) -> ModuleType:
    return importlib.import_module(f"ssbias.{module}")
