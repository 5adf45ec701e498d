"""Reading an `input` list or a fit of WHAM 2.

The parts of the model are translated first, each saying which of WHAM's parameters ours are. What is held, tied and
integrated over then follows from `map` and `random` in one way for all.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ssbias.data.r.entry import Entry
from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.model.imports.imported import Imported, PeerFit
from ssbias.model.imports.wham.covariates import read_covariates
from ssbias.model.imports.wham.mortality import read_extra_mortality, read_mortality
from ssbias.model.imports.wham.movement import read_movement
from ssbias.model.imports.wham.numbers import read_numbers
from ssbias.model.imports.wham.rates import read_catchability, read_fishing
from ssbias.model.imports.wham.saved import SavedInput
from ssbias.model.imports.wham.sections import arrange
from ssbias.model.imports.wham.selectivity import read_selectivity
from ssbias.model.imports.wham.series import FLEETS, INDICES, read_series
from ssbias.model.imports.wham.settings import Matched
from ssbias.model.imports.wham.stock import ages_of, build_stock, years_of
from ssbias.model.imports.wham.translation import Translation, tidy
from ssbias.model.population.selectivity_blocks import never_seen

_NEGLIGIBLE = 1e-8  # in the nll
_LEVEL_GRADIENT = 0.01
_RECENT_YEARS = 5  # over which both programs average by default


def import_wham(entry: Entry) -> Imported:
    with np.errstate(all="ignore"):  # unused parts of an input hold NA and infinities
        saved, notes = SavedInput(entry), list[str]()
        into = Translation(saved, years_of(saved), ages_of(saved, notes), notes=notes)
        stock = _translate(into)
        covariates = read_covariates(into)
        arrange(into)
        draft = Imported(stock, into.content, covariates)
        matched = Matched(draft.model(entry.file).catalogue, into.bindings)
        _add_settings(into, matched)
        notes += [*_left_out(into, matched), *_advice_left_aside(into)]
        if saved.has_estimates:
            return dataclasses.replace(draft, notes=tuple(notes), fit=_fit(into, matched))
        return dataclasses.replace(draft, notes=tuple(notes), starts=matched.starts())


def _translate(into: Translation) -> Stock:
    saved = into.saved
    switches = {"process": "bias_correct_pe", "observation": "bias_correct_oe"}
    into.content["bias_correction"] = {key: bool(saved.code(name)) for key, name in switches.items()}
    blocks = read_selectivity(into)
    unselected = np.array([block.unselected for block in blocks])
    fleets, indices = (read_series(into, entries, unselected) for entries in (FLEETS, INDICES))
    first_f = read_fishing(into)
    for series, start in zip([*fleets, *indices], [*first_f, *read_catchability(into)], strict=True):
        series["initial_scale"] = float(tidy(start, 6)) if 0 < start < np.inf else None
    read_numbers(into, np.nan_to_num(first_f @ np.array([blocks[fleet["block"][0]].start for fleet in fleets])))
    mortality = read_mortality(into)
    read_extra_mortality(into, mortality)
    read_movement(into)
    stock = build_stock(into, fleets, indices, [block.for_stock() for block in blocks], mortality)
    for position, table in enumerate(into.content["selectivity"]):
        unseen = set(np.flatnonzero(never_seen(stock, position)) + 1)
        if table["form"] == "age-specific" and unseen - set(table["fixed"]):
            table["as_given"] = True
    return stock


def _add_settings(into: Translation, matched: Matched) -> None:
    parameters = matched.parameters()
    for name, prior in into.priors.items():
        parameters[str(name)] = parameters.get(name, {}) | {"prior": prior, "optional": True}
    added = {"parameters": parameters, "tie": list(matched.ties())}
    into.content.update({key: value for key, value in added.items() if value})
    if not np.isfinite(into.constant):
        raise into.saved.source.error("holds an sd at 0 or NA, so that WHAM's likelihood has no value.")
    if abs(into.constant) > _NEGLIGIBLE:
        into.content["estimation"] = {"constant": float(tidy(into.constant))}
        into.notes.append(
            f"To equal WHAM's, the nll includes {into.constant:.6g} that no parameter affects (estimation.constant)."
        )


def _left_out(into: Translation, matched: Matched) -> Iterator[str]:
    saved, ours = into.saved, matched.levels
    if idle := {name: len(levels - ours) for name, levels in saved.fixed_effects().items() if levels - ours}:
        listed = ", ".join(f"{count} in {name}" for name, count in idle.items())
        yield f"WHAM's map estimates parameters that its likelihood does not depend on, and n_fixed omits: {listed}."
    if len(into.years) < saved.all_years:
        yield f"The model ends in {into.years[-1]}, the last of data$years_use."
    if projected := saved.code("n_years_proj", 0, None):
        yield f"The {projected} years that WHAM projected are left out. ssbias.project makes projections."


def _advice_left_aside(into: Translation) -> Iterator[str]:
    """None of this bears on the likelihood, so what is malformed is passed over."""
    data, steps = into.saved.data, np.arange(into.saved.all_years)

    def stated(name: str) -> list[float]:
        entry = data.get(name)
        is_numeric = entry and entry.kind in ("logical", "integer", "double") and not entry.classes
        return np.ravel(entry.numbers(missing=True), order="F").tolist() if is_numeric else []

    usual = {"percentSPR": 40, "XSPR_R_opt": 2, "bias_correct_brps": 0, "SPR_weight_type": 0}
    differing = [f"{name} = {value:g}" for name in usual for value in stated(name)[:1] if value != usual[name]]
    if (chosen := steps[np.isin(steps, stated("XSPR_R_avg_yrs"))]).size not in (0, len(steps)):
        differing.append(f"recruitment averaged over {spans(chosen + into.years[0])}")
    recent = set(steps[-_RECENT_YEARS:].tolist())
    averaged = [set(stated(name)) for name in data if name.startswith("avg_years_ind_static")]
    if any(own and own - {0, len(recent)} != recent - {0, len(recent)} for own in averaged):
        differing.append(f"conditions averaged over other years than the last {_RECENT_YEARS}")
    if differing:
        yield (
            f"WHAM's settings for reference points are not carried over: {'; '.join(differing)}. "
            "Give ssbias its own when you ask for advice."
        )


def _fit(into: Translation, matched: Matched) -> PeerFit:
    fit, stocks = into.saved.fit, into.saved.size["stock"]
    assert fit is not None
    ssb = fit["rep"]["SSB"].numbers(None, stocks, missing=True).sum(axis=1)
    gradient = fit["final_gradient"].numbers(missing=True) if fit.get("final_gradient") else np.zeros(0)
    lacks_errors = fit.get("na_sdrep") and (fit["na_sdrep"].numbers(missing=True) == 1).any()
    return PeerFit(
        program=into.saved.program,
        nll=fit["opt"]["objective"].numbers(1, missing=True).item(),
        ssb=dict(zip(into.years.tolist(), ssb.tolist(), strict=False)),
        estimates=matched.estimates(),
        converged=bool((np.abs(gradient) < _LEVEL_GRADIENT).all() and not lacks_errors),
    )
