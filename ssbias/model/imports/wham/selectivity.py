"""Selectivity blocks, and their random effects in either of WHAM's codings."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ssbias.data.stock import SelectivityBlock
from ssbias.model.imports.wham.par import Par
from ssbias.model.imports.wham.saved import SavedInput
from ssbias.model.imports.wham.translation import Table, Translation, natural, one_or_each, rows_of, tidy
from ssbias.model.parameters.links import Logit
from ssbias.model.population.selectivity_forms import FORMS

_FORMS = ("age-specific", "logistic", "double-logistic", "decreasing-logistic-wham")
_NONE, _IID, _BY_PARAMETER, _BY_YEAR, _BY_BOTH = range(5)


class ReadBlock(NamedTuple):
    table: Table
    start: Float[np.ndarray, " age"]  # the curve at the starting values
    unselected: Bool[np.ndarray, " age"]

    def for_stock(self) -> SelectivityBlock:
        """The data's own copy, within the default bounds."""
        form = self.table["form"].removesuffix("-wham")
        initial = np.clip(self.table["initial"], 0, FORMS[form].link(len(self.start)).high)
        return SelectivityBlock(form, tuple(initial), tuple(self.table["fixed"]))


def read_selectivity(into: Translation) -> list[ReadBlock]:
    saved = into.saved
    names = ("selblock_pointer_fleets", "selblock_pointer_indices")
    pointers = np.hstack([saved.positions(name, saved.size["block"]) for name in names])
    forms = saved.positions("selblock_models", len(_FORMS))
    blocks = [_block(into, at, _FORMS[form], (pointers == at).any(axis=1)) for at, form in enumerate(forms)]
    into.content["selectivity"] = [block.table for block in blocks]
    if _is_early(saved) and not saved.has_estimates and (saved.integers("selblock_models_re") == _IID).all():
        _add_later_reading(into)
    return blocks


def _is_early(saved: SavedInput) -> bool:
    """Up to 2.1.0.9005 the codes for random effects count from 1, and the effects lie in other rows and columns."""
    return not saved.data.get("selpars_re_index")


def _add_later_reading(into: Translation) -> None:
    """An input has no nll of its own, so we give that of WHAM 2.1.0.9009, to which the early "none" is "iid"."""
    saved = into.saved
    effects, variances, years = saved.par("selpars_re"), saved.par("sel_repars"), saved.flags("selblock_years").sum(0)
    if not (effects.is_off and variances[:, 1:].is_off) or variances.is_free.any():
        return
    before = into.constant
    into.add_normal(0.0, np.repeat(np.exp(variances.value[:, 0]), years))
    added = into.constant - before
    into.notes.append(
        f"The version of WHAM that saved this input prints an nll that is {abs(added):.4f} "
        f"{'higher' if added < 0 else 'lower'}, with the same estimates. Ours is that of WHAM 2.1.0.9009, which reads "
        "the earlier code for no random effects in selectivity as iid effects, all held at 0, and adds their density."
    )


def _block(into: Translation, at: int, form: str, used: Bool[np.ndarray, " year"]) -> ReadBlock:
    saved, ages = into.saved, len(into.ages)
    names, usual = FORMS[form].parameter_names(into.ages), FORMS[form].link(ages)
    first = {"age-specific": 0, "double-logistic": ages + 2}.get(form, ages)
    columns = first + np.arange(len(names))
    if not used.any():
        if saved.integers("selblock_models_re")[at] > _is_early(saved):
            covered = saved.flags("selblock_years")[:, at]
            rows = np.arange(covered.sum()) if _is_early(saved) else covered
            saved.par("selpars_re")[at][rows, :1].require_integrated_out(f"block {at + 1}")
        table = {
            "form": form,
            "initial": list(FORMS[form].default_start(ages)),
            "fixed": list(range(1, len(names) + 1)),
        }
        return ReadBlock(table, np.ones(ages), np.full(ages, False))

    logits = saved.par("logit_selpars")[at, columns]
    lower, upper = (saved.numbers(f"selpars_{end}", missing=True)[at, columns] for end in ("lower", "upper"))
    if not ((lower >= 0) & (lower < upper) & np.isfinite(upper)).all():
        raise saved.data["selpars_lower"].error(f"should be 0 or more and below selpars_upper in block {at + 1}.")
    if np.isnan(logits.value).any():
        raise logits.entry.error(f"is NA in block {at + 1}.")
    exact = np.array([natural(Logit(*ends), logit) for *ends, logit in zip(lower, upper, logits.value, strict=True)])
    initial = np.where(logits.is_free, tidy(exact, 4), exact).clip(lower, upper)
    table = {"form": form, "initial": initial.tolist(), "fixed": (np.flatnonzero(~logits.is_free) + 1).tolist()}
    for key, bounds, default in (("lower", lower, usual.low), ("upper", upper, usual.high)):
        table |= {key: one_or_each(bounds.tolist())} if (bounds != default).any() else {}
    for position in np.flatnonzero(logits.is_free):
        into.bind("selectivity", logits[position], block=at + 1, parameter=names[position])
    table |= _deviations(into, at, columns, logits, used)
    unselected = (initial == 0) & ~logits.is_free if form == "age-specific" else np.full(ages, False)
    return ReadBlock(table, _curve(form, exact, ages), unselected)


def _curve(form: str, parameters: Float[np.ndarray, " parameter"], ages: int) -> Float[np.ndarray, " age"]:
    """Good enough to tell the most selected age."""
    if form == "age-specific":
        return parameters
    limbs = 1 / (1 + np.exp((parameters[::2, None] - np.arange(1, ages + 1)) / parameters[1::2, None]))
    curves = {"logistic": limbs[0] / limbs[0, -1], "double-logistic": limbs[0] * (1 - limbs[-1])}
    return np.asarray(curves.get(form, np.append(1, 1 - limbs[0, 1:])))


def _deviations(
    into: Translation, at: int, columns: Int[np.ndarray, " parameter"], logits: Par, used: Bool[np.ndarray, " year"]
) -> Table:
    saved = into.saved
    is_early = _is_early(saved)
    code = saved.integers("selblock_models_re", int(is_early), _BY_BOTH + is_early)[at] - is_early
    if code == _NONE:
        return {}
    covered, effects = saved.flags("selblock_years")[:, at], saved.par("selpars_re")[at].transposed
    if is_early:
        deviates = saved.numbers("selpars_est")[at, columns] > 0
        index, rows, effects = deviates * np.cumsum(deviates), int(deviates.sum()), effects[:, : covered.sum()]
    else:
        rows, effects = saved.integers("n_selpars_re", 0)[at], effects[:, covered]
        index = saved.integers("selpars_re_index", missing=0)[at, : len(columns)]
    if not (len(index) == len(columns) and index.max() <= rows and 0 < rows <= len(effects.value)):
        raise effects.refusal(f"does not have the columns that the parameters of block {at + 1} point at")
    effects = _in_years_of_use(into, at, effects[:rows], covered, used)

    variances = saved.par("sel_repars")[at]
    sigma, by_row, by_year = variances[0], variances[1], variances[2]
    if is_early and code == _BY_YEAR:
        effects, index, rows = effects.one_for_all(f"the parameters of block {at + 1}")[None], index.clip(max=1), 1
    if code == _BY_PARAMETER:
        random, effects = "ar1", effects.one_for_all(f"the years of block {at + 1}", axis=1)
    elif rows > 1:
        random = "iid" if by_row.is_off and by_year.is_off else "2dar1"
    else:
        random = "iid" if by_year.is_off else "ar1_y"
    has_rows = random in ("ar1", "2dar1") and rows > 1
    if rows == 1 and not by_row.is_off and (code == _BY_PARAMETER or (is_early and code != _BY_YEAR)):
        raise by_row.refusal(f"has a correlation across the one deviating parameter of block {at + 1}")
    has_years = random in ("ar1_y", "2dar1")
    into.bind("sigma_selectivity", sigma, block=at + 1)
    into.bind_correlations("_selectivity", by_row if has_rows else None, by_year if has_years else None, block=at + 1)
    into.bind("selectivity_deviation", effects, block=at + 1)

    varies = logits.is_free | (np.abs(logits.value) < 25)
    usual = varies * (1 if random == "ar1_y" else np.cumsum(varies))
    is_usual = np.array_equal(index, usual) and rows == usual.max() and (varies | np.isinf(logits.value)).all()
    table: Table = {"random": random} | ({"as_given": True} if random == "ar1" else {})
    return table | ({} if is_usual else {"deviations": rows_of(index, rows, range(1, len(index) + 1))})


def _in_years_of_use(
    into: Translation, at: int, effects: Par, covered: Bool[np.ndarray, " year"], used: Bool[np.ndarray, " year"]
) -> Par:
    """Effects before or after those years integrate out."""
    kept = used[covered]
    spare = effects[:, ~kept]
    if (
        (used & ~covered).any()
        or np.ptp(np.flatnonzero(kept)) >= kept.sum()
        or not (spare.is_free & spare.random).all()
    ):
        raise into.saved.data["selblock_years"].error(
            f"gives block {at + 1} random effects in other years than those in which it is used, which ssbias cannot "
            "follow. Set it to NULL and run set_selectivity again."
        )
    return effects[:, kept]
