"""Our run of Li et al.'s design, in the paper's terms. As there, `on` and `off` mean both corrections at once."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ssbias.experiments.papers import Exhibit
from ssbias.experiments.papers import li_published as published
from ssbias.experiments.papers.li import PUBLISHED_NAMES, Case, Results
from ssbias.experiments.result import Experiment
from ssbias.experiments.risks import percent_interval
from ssbias.experiments.summaries import AIC_TIE, median_interval, share_interval

_STATE = ("off", "on")
_CORRELATIONS = ("iid", "ar1_y")
_PARAMETERS = ("sigma_rec", "sigma_naa", "rho_year")
_INTERVALS = "Brackets hold 95% Monte Carlo intervals."


def findings(results: Results) -> dict[str, Exhibit]:
    """By the name of each table's file."""
    return {
        "operating": Exhibit("Tables S1-S3: the operating models", operating(results)),
        "convergence": Exhibit("Table S4: cross-tests that converge, given the self-test", convergence(results)),
        "cross_tests": Exhibit(
            "Sections 3.1-3.2: median relative error in cross-tests, rec+1",
            cross_tests(results),
            f"{_INTERVALS} `pooled` is the median over both structures' replicates. `paired` joins the years of each "
            "iid replicate and its ar1_y namesake before taking a median, as the authors' figure script does.",
        ),
        "errors": Exhibit("Sections 3.1-3.3: median relative errors", errors(results), _INTERVALS),
        "aic": Exhibit("Section 3.4: AIC between both corrections on and both off", aic(results), _INTERVALS),
    }


def operating(results: Results) -> pd.DataFrame:
    rows = []
    for case, result in results.items():
        ours = result.operating.set_index(["om_process", "om_observation"])
        theirs = published.PARAMETERS[case.stock, case.random, case.correlation]
        for switches, values in zip(published.SWITCHES, theirs, strict=True):
            row = _labels(case) | {"process": _STATE[switches[0]], "observation": _STATE[switches[1]]}
            for name, value in zip(_PARAMETERS, values, strict=True):
                row |= {name: round(ours.loc[switches].get(name, np.nan), 4), f"{name} paper": value}
            rows.append(row)
    return pd.DataFrame(rows)


def convergence(results: Results) -> pd.DataFrame:
    rows = []
    for (case, result), truth in itertools.product(results.items(), (0, 1)):
        (rates,) = result.convergence[_is_cell(result.convergence, truth, 1 - truth)].itertuples()
        ours = _share(rates.conditional, rates.conditional_lower, rates.conditional_upper)
        paper = published.CONVERGENCE.get((case.stock, case.random, case.correlation, truth), 1.0)
        counts = {"attempts": rates.attempts, "discarded": rates.attempts - rates.kept}
        rows.append(_labels(case) | {"truth": _STATE[truth], "ours": ours, "paper": f"{paper:.0%}"} | counts)
    return pd.DataFrame(rows)


def cross_tests(results: Results) -> pd.DataFrame:
    rows = []
    for (quantity, truth), by_stock in published.CROSS_TESTS.items():
        for stock, paper in by_stock.items():
            pair = [results[Case("rec+1", stock, correlation)] for correlation in _CORRELATIONS]
            yearly = [each.by_year[quantity][_is_kept(each, truth, 1 - truth)].to_numpy() for each in pair]
            apart = [np.median(each, axis=1) for each in yearly]
            paired = [np.median(np.concatenate(both)) for both in zip(*yearly, strict=False)]
            labels = {"quantity": quantity, "stock": stock, "truth": _STATE[truth], "fit": _STATE[1 - truth]}
            ours = {"paired": paired, "pooled": np.concatenate(apart)} | dict(zip(_CORRELATIONS, apart, strict=True))
            rows.append(labels | {"paper": paper} | {name: _median(values) for name, values in ours.items()})
    return pd.DataFrame(rows)


def errors(results: Results) -> pd.DataFrame:
    rows = []
    for (case, result), truth, fit in itertools.product(results.items(), (0, 1), (0, 1)):
        fits = result.fits[_is_kept(result, truth, fit)]
        medians = {name: _median(fits.get(f"{name}_error", [])) for name in ("recruitment", "ssb", *_PARAMETERS)}
        rows.append(_labels(case) | {"truth": _STATE[truth], "fit": _STATE[fit]} | medians)
    return pd.DataFrame(rows)


def aic(results: Results) -> pd.DataFrame:
    rows = []
    for (case, result), truth in itertools.product(results.items(), (0, 1)):
        right, wrong = (
            np.array(result.fits[_is_kept(result, truth, fit)].get("aic", [])) for fit in (truth, 1 - truth)
        )
        margin = wrong - right
        shares = {
            "right one lower": (margin > AIC_TIE) + 0.5 * (np.abs(margin) <= AIC_TIE),
            "by more than 2": margin > 2,
            "within 2": np.abs(margin) <= 2,
        }
        ours = {name: _share(*share_interval(share)) for name, share in shares.items()}
        rows.append(_labels(case) | {"truth": _STATE[truth]} | ours)
    return pd.DataFrame(rows)


def reml(results: Results) -> Exhibit:
    rows = []
    for stock, restricted in itertools.product(PUBLISHED_NAMES, (0, 1)):
        fits = results[Case("rec+1", stock, "iid")].fits
        fits = fits[fits["em_estimation.reml"] == restricted]
        kept = fits[fits["kept"]]
        row = {
            "stock": stock,
            "estimator": ("ML", "REML")[restricted],
            "converged": f"{fits['converged'].sum()}/{len(fits)}",
        }
        names = ("sigma_naa", "sigma_rec", "recruitment", "ssb")
        rows.append(row | {name: _median(kept.get(f"{name}_error", [])) for name in names})
    return Exhibit(
        "REML: median relative errors in self-tests, rec+1 and iid, correction off", pd.DataFrame(rows), _INTERVALS
    )


def _labels(case: Case) -> dict[str, Any]:
    return {"stock": case.stock, "random": case.random, "correlation": case.correlation}


def _is_cell(table: pd.DataFrame, truth: int, fit: int) -> pd.Series:
    switches = table[["om_process", "om_observation", "em_process", "em_observation"]]
    return (switches == [truth, truth, fit, fit]).all(axis=1)


def _is_kept(result: Experiment, truth: int, fit: int) -> pd.Series:
    return _is_cell(result.fits, truth, fit) & result.fits["kept"]


def _median(values: object) -> str:
    return percent_interval(*median_interval(values))


def _share(value: float, lower: float, upper: float) -> str:
    return "" if np.isnan(value) else f"{value:.0%} ({100 * lower:.0f}, {100 * upper:.0f})"
