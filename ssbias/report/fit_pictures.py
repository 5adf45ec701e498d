"""Which pictures a fit has, and their captions. Listing them computes nothing."""

import numpy as np

from ssbias.inference.ramp import RampFit
from ssbias.inference.result import Fit
from ssbias.report import compositions, likelihood, population
from ssbias.report import fit as plots
from ssbias.report.at_age import observed_at_age_pictures
from ssbias.report.picture import Picture, Pictures, failure, panel, panels
from ssbias.report.places import by_place, estimated, stocks_of, titled
from ssbias.report.recruitment import centre, plot_deviations, plot_ramp, plot_stock_recruitment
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
    regions = " F is the sum over regions (grey), each of which is dashed." * (fit.series.sizes.get("region", 1) > 1)
    return {"estimates": Picture.grid(shown, f"Estimates, with 95% intervals.{regions}")}


def observations(fit: Fit) -> Pictures:
    pictures = observed_at_age_pictures(fit)
    if totals := panels(plots.plot_totals, fit, plots.series_with_totals(fit)):
        bars = ", with the 95% intervals of their given CVs" * bool(np.any(fit.model.joint.totals.present))
        caption = f"Totals: observed (dots{bars}) and fitted (line), on a log scale."
        caption += " Those without bars are sums over ages, or have an estimated error." * bool(bars and pictures)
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
    numbers, f = (by_place(estimated(fit)[name]) for name in ("numbers", "fishing_mortality"))
    lines = [panel(population.plot_numbers, own, titled("Numbers at age", place)) for place, own in numbers.items()]
    lines += [panel(population.plot_f_at_age, own, titled("F at age", place)) for place, own in f.items()]
    plus_group = f" Age {fit.model.stock.ages[-1]} is a plus group." * fit.model.options.numbers.plus_group
    bubbles = [panel(population.plot_age_structure, own, titled("Cohorts", place)) for place, own in numbers.items()]
    cohorts = "Numbers relative to the mean of their age. A strong cohort is a diagonal of large circles."
    height = min(1.2 + 0.22 * len(fit.model.stock.ages), 5.5)
    pictures = {
        "at age": Picture.grid(lines, f"Numbers at the start of the year (log scale), and F.{plus_group}", 2, 3.4),
        "cohorts": Picture.grid(bubbles, cohorts, 1, height),
    }
    if survival := panels(population.plot_survival, fit, population.survival_rows(fit)):
        caption = (
            "Log deviations of numbers from the survivors expected, about their mean: blue is more fish. Blocks of one "
            "colour point to a change in mortality, in reporting or in migration that the model lacks."
        )
        pictures["survival"] = Picture.grid(survival, caption, 1, height)
    return pictures


def selectivity(fit: Fit) -> Pictures:
    curves = panels(plots.plot_selectivity, fit, plots.selective_series(fit))
    varies = (fit.series["selectivity"].std("year") > 1e-9).any()
    caption = "Selectivity at age" + (", from early years (dark) to late (light)." if varies else ", in all years.")
    caption += " For numbers at age, it is F or q relative to its highest." * ("observed_at_age" in fit.series)
    return {"selectivity": Picture.grid(curves, caption, height=2.4)}


def processes(fit: Fit) -> Pictures:
    pictures, joint = {}, fit.model.joint
    if varying := panels(plots.plot_catchability, fit, plots.varying_indices(fit)):
        pictures["catchability"] = Picture.grid(varying, "Catchability that varies in time, with 95% intervals.")
    if covariates := panels(plots.plot_covariate, fit, range(1, len(fit.model.covariates) + 1)):
        pictures["covariates"] = Picture.grid(covariates, "Covariates: observed (dots) and estimated, with 95% bands.")
    targets = {target for covariate in joint.covariates for effect in covariate.effects for target in effect.targets}
    if fit.model.catalogue.select("mortality").any() or any("mortality" in target for target in targets):
        rates = panels(plots.plot_mortality, fit, by_place(fit.series["natural_mortality"]))
        pictures["mortality"] = Picture.grid(rates, "Natural mortality, as the fit has it.")
    return pictures


def recruitment(fit: Fit) -> Pictures:
    stocks = stocks_of(fit)
    curves = {stock: _curve(fit, stock) for stock in stocks}
    alike = len(set(curves.values())) == 1
    told = [*curves.values()][:1] if alike else [f"{stocks[stock]}: {curve}" for stock, curve in curves.items()]
    caption = " ".join(["Recruits against the spawners that bore them.", *told])
    pictures = {"recruitment": Picture.grid(panels(plot_stock_recruitment, fit, stocks), caption, 2, 3.8)}
    if random := [stock for stock in stocks if population.numbers_of(fit.model.joint)[stock or 0].fields]:
        if any(each.curve.follows_recruits for each in population.numbers_of(fit.model.joint)):
            caption = "Deviations from what the year before leads one to expect, with 95% intervals."
            return pictures | {"deviations": Picture.grid(panels(plot_deviations, fit, random), caption, 2)}
        caption = "Deviations with 95% intervals, and the share of each that the data explain. " + (
            "This Laplace fit integrates the deviations out, so its b need not follow that share."
            if fit.method == "laplace"
            else "This penalised fit needs that share as its b (Methot and Taylor 2011)."
        )
        shown = [panel(plot, fit, stock) for stock in random for plot in (plot_deviations, plot_ramp)]
        pictures["deviations"] = Picture.grid(shown, caption, 2)
    return pictures


def objective(fit: Fit) -> Pictures:
    rows = 3 + sum(len(each.series) for each in fit.model.joint.observations)
    parts = "The objective by part, at the estimated states. Compare a part between fits, not with other parts."
    pictures = {"likelihood": Picture.grid([panel(likelihood.plot_likelihood, fit)], parts, height=0.8 + 0.2 * rows)}
    if (count := fit.key_parameters["se"].count()) > 1 and len(likelihood.correlations(fit)) > 1:
        caption, height = "Correlations between the estimates of key parameters.", 1 + 0.21 * min(count, 24)
        pictures["correlations"] = Picture.grid([panel(likelihood.plot_correlations, fit)], caption, height=height)
    return pictures


def _curve(fit: Fit, stock: int | None) -> str:
    numbers = population.numbers_of(fit.model.joint)[stock or 0]
    if not numbers.fields:
        return "Recruits are fixed effects, and the line is their geometric mean."
    if numbers.curve.follows_recruits:
        return "Recruitment follows that of the year before, so there is no curve."
    period = "" if numbers.periods is None else " in the last period"
    switch = "on" if centre(fit, stock) != "median" else "off for recruits"
    reason = "Under the bias ramp," if fit.method == "penalised" else f"The process correction is {switch}, so"
    return f"{reason} the line is the {centre(fit, stock)} of recruitment{period}."
