"""Fitting an ssbias model with the WHAM that is installed in R, and timing it."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssbias.data.asap.writer import write_asap
from ssbias.model.model import Model

_FIT = """
taped <- function(input) {
  TMB::MakeADFun(input$data, input$par, input$map, random = input$random, DLL = "wham", silent = TRUE)
}
optimised <- function(model) {
  best <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 1000, eval.max = 1000))
  c(best, list(hessian = optimHess(best$par, model$fn, model$gr)))
}
model <- taped(input)
seconds <- system.time({
  best <- optimised(model)
  TMB::sdreport(model, par.fixed = best$par, hessian.fixed = best$hessian)
})[["elapsed"]]
"""
SAVED_TIMING = f"""
suppressMessages(library(wham))
input <- readRDS(commandArgs(TRUE)[1])
{_FIT}
writeLines(c("", jsonlite::toJSON(list(nll = best$objective, seconds = seconds), auto_unbox = TRUE, digits = 8)))
"""
_INPUT = """
suppressMessages(input <- do.call(wham::prepare_wham_input, c(list(wham::read_asap3_dat("stock.dat")), arguments)))
"""
_CYCLE = """
library(wham)
target <- list(n.yrs = 1, use.FXSPR = TRUE, percentFXSPR = 75)
seconds <- system.time({
  fit <- fit_wham(input, n.newton = 0, do.sdrep = FALSE, do.retro = FALSE, do.osa = FALSE, MakeADFun.silent = TRUE)
  projected <- project_wham(fit, target, do.sdrep = FALSE, MakeADFun.silent = TRUE)
})[["elapsed"]]
cat(sprintf("%.10f", c(sum(tail(projected$rep$pred_catch, 1)), seconds)), file = "result.txt")
"""
_TIMING = (
    _FIT
    + """
at_best <- model$env$last.par.best
input$par <- model$env$parList(best$par, at_best)
set.seed(1)
refit_seconds <- vapply(seq_len(refits), function(replicate) {
  input$data <- model$simulate(par = at_best, complete = TRUE)
  refit <- taped(input)
  tryCatch(system.time(optimised(refit))[["elapsed"]], error = function(failure) NaN)
}, 0)
cat(sprintf("%.10f", c(best$objective, seconds, refit_seconds)), file = "result.txt")
"""
)


class Timing(NamedTuple):
    nll: float
    seconds: float  # nlminb, one Hessian and sdreport
    refit_seconds: list[float]  # nlminb from the truth and one Hessian, on simulated data; NaN where it fails


def version() -> str | None:
    if not shutil.which("Rscript"):
        return None
    run = subprocess.run(["Rscript", "-e", 'cat(format(packageVersion("wham")))'], capture_output=True, text=True)
    return run.stdout if run.returncode == 0 else None


def time_fit(model: Model, refits: int = 0) -> Timing:
    nll, seconds, *refit_seconds = _results(model, f"refits <- {refits}\n{_TIMING}")
    return Timing(nll, seconds, refit_seconds)


def time_cycle(model: Model) -> tuple[float, float]:
    """Next year's catch at 75% of F40%, and the seconds of the fit and its projection, without standard errors."""
    catch, seconds = _results(model, _CYCLE)
    return catch, seconds


def _results(model: Model, work: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        write_asap(model.stock, Path(folder, "stock.dat"))
        script = f"arguments <- {_in_r(_arguments(model))}\n{_INPUT}{work}"
        Path(folder, "fit.R").write_text(script)
        run = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(f"WHAM failed on {model.name}: {run.stderr[-500:]}")
        return [float(each) for each in Path(folder, "result.txt").read_text().split()]


def _arguments(model: Model) -> dict[str, Any]:
    """Of `prepare_wham_input`. An option that is not carried over shows as a different `nll`."""
    options, numbers = model.options, model.options.numbers
    arguments: dict[str, Any] = {
        "recruit_model": {"mean": 2, "beverton-holt": 3, "ricker": 4}[options.recruitment.curve],
        "NAA_re": {
            "sigma": numbers.random,
            "cor": numbers.correlation,
            "decouple_recruitment": numbers.decouple_recruitment,
            "N1_model": "equilibrium" if numbers.first_year == "equilibrium" else "age-specific-fe",
        },
        "age_comp": options.composition.likelihood,
        "basic_info": {
            "bias_correct_process": options.bias_correction.process,
            "bias_correct_observation": options.bias_correction.observation,
        },
    }
    if blocks := options.selectivity:
        arguments["selectivity"] = {
            "model": np.array([block.form for block in blocks]),
            "re": np.array([block.random for block in blocks]),
            "initial_pars": [np.array(block.initial) for block in blocks],
            "fix_pars": [np.array(block.fixed) for block in blocks],
        }
    if options.mortality.random != "none":
        kind = {"2dar1": "ar1_ay", "iid": "iid_ay"}.get(options.mortality.random, options.mortality.random)
        arguments["M"] = {"re_model": np.array([[kind]])}
    if options.mortality.estimate == "constant":
        arguments["M"] = {"mean_model": "estimate-M", "means_map": np.ones((1, 1, len(model.stock.ages)))}
    if options.catchability:
        random = {table.index: table.random for table in options.catchability}
        arguments["catchability"] = {
            "re": np.array([random.get(n + 1, "none") for n in range(len(model.stock.indices))])
        }
    return arguments | ({"ecov": _covariate(model)} if options.covariate else {})


def _covariate(model: Model) -> dict[str, Any]:
    (table,), (series,) = model.options.covariate, model.covariates
    (effect,) = table.effects
    how = f"lag-{effect.lag}-linear"
    return {
        "label": "covariate",
        "year": series.years,
        "mean": series.values[:, None],
        "logsigma": "est_1" if series.se is None else np.log(series.se)[:, None],
        "use_obs": np.ones((len(series.years), 1)),
        "process_model": table.process,
    } | (
        {"recruitment_how": np.array([[f"{effect.how}-{how}"]])}
        if effect.on == "recruitment"
        else {"M_how": np.full((1, 1, len(model.stock.ages), 1), how)}
    )


def _in_r(value: Any) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'{name} = {_in_r(each)}' for name, each in value.items())})"
    if isinstance(value, list):
        return f"list({', '.join(map(_in_r, value))})"
    if isinstance(value, np.ndarray):
        vector = f"c({', '.join(map(_in_r, value.ravel(order='F').tolist()))})"
        return vector if value.ndim == 1 else f"array({vector}, c{value.shape})"
    return str(value).upper() if isinstance(value, bool) else json.dumps(value)
