"""The report of several fits, side by side. One that did not converge has its reasons, and no numbers."""

from collections.abc import Mapping

import pandas as pd

from ssbias.assessment.diagnostics.aic import aic_groups, aic_table
from ssbias.assessment.diagnostics.retrospective import QUANTITIES
from ssbias.display import Verdict
from ssbias.errors import InputError
from ssbias.inference.result import Fit
from ssbias.model.options.stored import shareable
from ssbias.report.fits import runs_pictures, selectivity_picture
from ssbias.report.likelihood import nll_by_part, with_total
from ssbias.report.page import (
    Block,
    Box,
    Checklist,
    PageTable,
    Sections,
    flattened,
    settings_and_versions,
    unless_empty,
)
from ssbias.report.places import estimated

Fits = Mapping[str, Fit]


def fits_sections(fits: Fits) -> Sections:
    good = {name: fit for name, fit in fits.items() if fit.converged}
    verdicts = [Verdict(f"{len(good)} of the {len(fits)} fits converged.", len(good) == len(fits) or None)]
    verdicts += [Verdict(f"{name}: NOT CONVERGED, and left out.", False) for name in fits if name not in good]
    verdict: list[Block] = [Checklist(verdicts), Box(_problems(fits), caution=True)]
    settings = [*_differences(fits), *settings_and_versions({})]
    if not good:
        return {"Verdict": verdict, "Settings": settings}
    informed = {name: _informed_parameters(fit) for name, fit in good.items()}
    estimates, errors = ({name: own[column] for name, own in informed.items()} for column in ("estimate", "se"))
    parts = {name: nll_by_part(fit)["nll"] for name, fit in good.items()}
    return {
        "Verdict": [*verdict, *runs_pictures(fits).values(), _last_year(good)],
        "AIC": _aic(fits),
        "Likelihood": [
            PageTable.of(
                with_total(_side_by_side(parts)),
                "The negative log-likelihood by part, at each fit's estimated states.",
                number="{:,.2f}".format,
            )
        ],
        "Selectivity": [selectivity_picture(good)],
        "Parameters": [
            PageTable.of(_side_by_side(estimates), "Key parameters."),
            PageTable.of(_side_by_side(errors), "Their standard errors", folded=True),
        ],
        "Settings": settings,
    }


def _problems(fits: Fits) -> list[str]:
    """What all the fits say is said once."""
    shared = [each for each in next(iter(fits.values())).problems if all(each in fit.problems for fit in fits.values())]
    return shared + [f"{name}: {each}" for name, fit in fits.items() for each in fit.problems if each not in shared]


def _informed_parameters(fit: Fit) -> pd.DataFrame:
    """One whose data are left out is held at a guess, which would pass for an estimate beside the others."""
    catalogue = fit.model.catalogue
    return fit.key_parameters.drop(catalogue.labels[catalogue.is_idle], errors="ignore")


def _last_year(fits: Fits) -> Block:
    rows = {}
    for name, fit in fits.items():
        last = estimated(fit).isel(year=-1)
        rows[name] = {"year": int(last["year"])} | {title: float(last[each]) for each, title in QUANTITIES.items()}
        rows[name] |= {"se of log SSB": float(last["ssb_log_se"]), "fixed effects": fit.n_fixed}
    return PageTable.of(pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit"), "Each fit's last year.")


def _aic(fits: Fits) -> list[Block]:
    """A ranking for each set of fits whose AICs can be compared."""
    laplace = {name: fit for name, fit in fits.items() if fit.method == "laplace"}
    groups = dict(zip(laplace, aic_groups(fit.model for fit in laplace.values()), strict=True))
    blocks: list[Block] = ["A penalised fit has no AIC."] if len(laplace) < len(fits) else []
    try:
        aic_table(laplace)
    except InputError as error:
        blocks += [f"Not all can be ranked together. {error}"] if laplace else []
    for group in dict.fromkeys(groups.values()):
        if len(table := aic_table({name: fit for name, fit in laplace.items() if groups[name] == group})) > 1:
            shown = table.rename(columns={"aic": "AIC", "delta_aic": "above the lowest"})
            blocks += [PageTable.of(shown, table.verdict, number="{:,.2f}".format, failed=~table["converged"])]
    return blocks


def _differences(fits: Fits) -> list[Block]:
    settings = _side_by_side(
        {name: pd.Series(dict(flattened(shareable(fit.model.options)))) for name, fit in fits.items()}
    )
    settings = settings.rename_axis("setting")
    differs = settings.nunique(axis=1, dropna=False) > 1
    shared = settings[~differs].iloc[:, :1].set_axis(["value"], axis=1)
    return [
        *(unless_empty(settings[differs], "The settings that differ.") or ["The fits have the same settings."]),
        *unless_empty(shared, "The settings that they share", folded=True),
    ]


def _side_by_side(columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    return pd.concat(columns, axis=1, sort=False)
