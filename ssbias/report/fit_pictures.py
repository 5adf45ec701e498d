"""Which pictures a fit has, and their captions. Listing them computes nothing."""

import numpy as np

from ssbias.inference.ramp import RampFit
from ssbias.inference.result import Fit
from ssbias.report import compositions, likelihood, population
from ssbias.report import fit as plots
from ssbias.report.picture import Picture, Pictures, failure, panel, panels
from ssbias.report.stock import model_pictures


def fit_pictures(fit: Fit) -> Pictures:
    if not fit.converged:
        return failure(f"{fit.model.name}: NOT CONVERGED, so there are no estimates to draw", fit.problems)
    groups = (estimates, observations, at_age, selectivity, processes, recruitment, objective)
    return {name: picture for group in groups for name, picture in group(fit).items()} | model_pictures(fit.model)


def ramp_fit_pictures(ramp: RampFit) -> Pictures:
    pictures = fit_pictures(ramp.fit)
    return {"deviations": pictures["deviations"]} | pictures if ramp.converged else pictures


def estimates(fit: Fit) -> Pictures:
    shown = panels(plots.plot_estimate, fit, ("ssb", "fbar", "recruitment"))
    return {"estimates": Picture.grid(shown, "Estimates, with 95% intervals.")}


def observations(fit: Fit) -> Pictures:
    pictures = {}
    if totals := panels(plots.plot_totals, fit, plots.series_with_totals(fit)):
        caption = (
            "Totals: observed (dots, with the 95% intervals of their given CVs) and fitted (line), on a log scale."
        )
        pictures["totals"] = Picture.grid(totals, caption, height=2.7)
    if sampled := compositions.sampled_series(fit):
        average = "Age compositions, averaged over the years sampled: observed (bars) and fitted (line)."
        mean_age = "Mean age in the compositions: observed (dots) and fitted (line)."
        pictures |= {
            "compositions": Picture.grid(panels(compositions.plot_composition, fit, sampled), average, height=2.4),
            "mean age": Picture.grid(panels(compositions.plot_mean_age, fit, sampled), mean_age, height=2.4),
            "yearly compositions": compositions.yearly_picture(fit),
        }
    return pictures


def at_age(fit: Fit) -> Pictures:
    numbers, f = fit.series["numbers"], fit.series["fishing_mortality"]
    plus_group = f"Age {fit.model.stock.ages[-1]} is a plus group."
    lines = [panel(population.plot_numbers, numbers), panel(population.plot_f_at_age, f)]
    cohorts = "Numbers relative to the mean of their age. A strong cohort is a diagonal of large circles."
    pictures = {
        "at age": Picture.grid(lines, f"Numbers at the start of the year (log scale), and F. {plus_group}", height=3.4),
        "cohorts": Picture.grid([panel(population.plot_age_structure, numbers)], cohorts, height=_by_ages(fit)),
    }
    if fit.model.options.numbers.random == "rec+1":
        caption = (
            "Log deviations of numbers from the survivors expected, about their mean: blue is more fish. Blocks of one "
            "colour point to a change in mortality, in reporting or in migration that the model lacks."
        )
        pictures["survival"] = Picture.grid([panel(population.plot_survival, fit)], caption, height=_by_ages(fit))
    return pictures


def selectivity(fit: Fit) -> Pictures:
    curves = panels(plots.plot_selectivity, fit, fit.model.stock.series_labels)
    varies = (np.ptp(fit.series["selectivity"].values, axis=1) > 1e-9).any()
    caption = "Selectivity at age" + (", from early years (dark) to late (light)." if varies else ", in all years.")
    return {"selectivity": Picture.grid(curves, caption, height=2.4)}


def processes(fit: Fit) -> Pictures:
    pictures = {}
    if varying := panels(plots.plot_catchability, fit, plots.varying_indices(fit)):
        pictures["catchability"] = Picture.grid(varying, "Catchability that varies in time, with 95% intervals.")
    if covariates := panels(plots.plot_covariate, fit, range(1, len(fit.model.covariates) + 1)):
        pictures["covariates"] = Picture.grid(covariates, "Covariates: observed (dots) and estimated, with 95% bands.")
    if not np.allclose(fit.series["natural_mortality"], fit.model.stock.natural_mortality):
        pictures["mortality"] = Picture.grid([panel(plots.plot_mortality, fit)], "Natural mortality, as estimated.")
    return pictures


def recruitment(fit: Fit) -> Pictures:
    caption = f"Recruits against the spawners that bore them. {_curve(fit)}"
    pictures = {"recruitment": Picture.grid([panel(plots.plot_stock_recruitment, fit)], caption, height=4)}
    if fit.model.joint.has_random_recruits:
        caption = "Deviations with 95% intervals, and the share of each that the data explain. " + (
            "This Laplace fit integrates the deviations out, so its b need not follow that share."
            if fit.method == "laplace"
            else "This penalised fit needs that share as its b (Methot and Taylor 2011)."
        )
        pictures["deviations"] = Picture.grid([panel(plots.plot_deviations, fit), panel(plots.plot_ramp, fit)], caption)
    return pictures


def objective(fit: Fit) -> Pictures:
    rows = 3 + sum(len(each.series) for each in fit.model.joint.observations)
    parts = "The objective by part, at the estimated states. Compare a part between fits, not with other parts."
    pictures = {"likelihood": Picture.grid([panel(likelihood.plot_likelihood, fit)], parts, height=0.8 + 0.2 * rows)}
    if (count := fit.key_parameters["se"].count()) > 1 and len(likelihood.correlations(fit)) > 1:
        caption, height = "Correlations between the estimates of key parameters.", 1 + 0.21 * min(count, 24)
        pictures["correlations"] = Picture.grid([panel(likelihood.plot_correlations, fit)], caption, height=height)
    return pictures


def _curve(fit: Fit) -> str:
    if not fit.model.joint.has_random_recruits:
        return "Recruits are fixed effects here, and the line is their geometric mean."
    if fit.method == "penalised":
        return "Under the bias ramp, the line is mean recruitment."
    if fit.bias.any():
        return "The process correction is on, so the line is mean recruitment."
    return "The process correction is off, so the line is median recruitment."


def _by_ages(fit: Fit) -> float:
    return min(1.2 + 0.22 * len(fit.model.stock.ages), 5.5)
