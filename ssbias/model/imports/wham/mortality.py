"""Natural mortality. What WHAM holds fixed, by age or through mapped-off `M_re`, becomes the data's M."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from ssbias.model.imports.wham.par import Par
from ssbias.model.imports.wham.series import weights
from ssbias.model.imports.wham.translation import Table, Translation, numbered, rows_of, tidy
from ssbias.model.parameters.labels import Label

Rates = Float[np.ndarray, "year age"]
_Factor = tuple[Table, Par]

_ROUNDING = 1e-12
_BY_WEIGHT = 2  # of M_model
_NONE, _BY_AGE, _BY_YEAR, _BY_BOTH = range(1, 5)
_EXPONENT, _EXPONENT_SD = 0.305, 0.08  # WHAM's prior, on the log scale


def read_mortality(into: Translation) -> Float[np.ndarray, "stock region year age"]:
    saved, reachable = into.saved, into.reachable
    rates = np.zeros((*reachable.shape, len(into.years), len(into.ages)))
    for stock, region in np.argwhere(reachable).tolist():
        read = _by_weight if saved.code("M_model", 1, 2) == _BY_WEIGHT else _by_age
        log_rates, table = read(into, stock, region)
        if not (log_rates < np.log(1e3)).all():
            raise saved.par("Mpars").entry.error("gives, with M_re, an M that is NA or above 1000.")
        rates[stock, region] = tidy(np.exp(log_rates))
        into.by_region.setdefault((stock, region), {})["mortality"] = table
    has_density = saved.integers("M_re_model", _NONE, _BY_BOTH) != _NONE
    saved.par("M_re")[has_density & ~reachable][..., 0].require_integrated_out("a region that a stock never reaches")
    at_home = rates[np.arange(len(rates)), into.homes][:, None]
    return np.where(reachable[:, :, None, None], rates, at_home)


def read_extra_mortality(into: Translation, rates: Float[np.ndarray, "stock region year age"]) -> None:
    """L is added to M in place, where both are given."""
    saved, regions = into.saved, []
    if (codes := saved.integers("L_model", high=3)).max() > 1:
        raise saved.data["L_model"].error("asks for random extra mortality, which ssbias lacks.")
    is_given = not any(own.get("mortality") for own in into.by_region.values()) and not saved.flags("Ecov_how_M").any()
    for region in np.flatnonzero(codes).tolist():
        log_rate = saved.par("L_repars")[region, 0]
        if is_given and not log_rate.is_free:
            rates[:, region] = tidy(rates[:, region] + np.exp(log_rate.value))
            into.notes.append(f"The extra mortality L of region {region + 1} is added to M.")
        else:
            regions.append(f"region {region + 1}")
            into.bind("extra_mortality", log_rate, **into.place(region=region))
    if regions:
        into.content["extra_mortality"] = regions


def _by_age(into: Translation, stock: int, region: int) -> tuple[Rates, Table]:
    saved, place = into.saved, into.place(stock, region)
    means, effects = saved.par("Mpars")[stock, region], saved.par("M_re")[stock, region]
    index = saved.integers("M_re_index", high=len(into.ages), missing=0)[stock, region]
    log_rates = np.tile(means.value, (len(into.years), 1))
    table, factors = Table(), list[_Factor]()
    if (code := saved.integers("M_re_model", _NONE, _BY_BOTH)[stock, region]) != _NONE:
        table = _deviations(into, stock, region, code, index)
    else:
        effects = effects[:, index[index > 0] - 1]
        log_rates[:, index > 0] += np.where(effects.is_free, 0.0, effects.value)
        factors += _factors(into, effects, into.ages[index > 0])

    if means.is_free.any() and np.abs(log_rates - means.value).max() < _ROUNDING:
        groups = numbered(means.identities)
        into.bind("mortality", means[np.unique(groups, return_index=True)[1]], **place)
        table |= {"estimate": "age-groups", "groups": groups} if max(groups) > 1 else {"estimate": "constant"}
    elif means.is_free.any():  # an estimated level for an M that varies by year as given
        relative = means.shifted(-means.value, -means.value)
        factors += _factors(into, relative[np.indices(log_rates.shape)[1]], into.ages)
    if factors:
        into.bind("mortality_multiplier", Par.joined([par for _, par in factors]), **place)
        table["multipliers"] = [own for own, _ in factors]
    return log_rates, table


def _factors(into: Translation, logs: Par, ages: np.ndarray) -> Iterator[_Factor]:
    """What is estimated by year and age without a density, as a change of regime is."""
    for level in dict.fromkeys(logs.level[logs.is_free].tolist()):
        cells = logs.level == level
        years, own_ages = into.years[cells.any(axis=1)].tolist(), ages[cells.any(axis=0)].tolist()
        if cells.sum() != (years[-1] - years[0] + 1) * len(own_ages):
            raise logs.refusal("is mapped to an estimate that is not for the same ages in a run of years")
        yield {"ages": own_ages, "years": sorted({years[0], years[-1]})}, logs[cells][0]


def _deviations(into: Translation, stock: int, region: int, code: int, index: np.ndarray) -> Table:
    saved, place = into.saved, into.place(stock, region)
    effects, variances = saved.par("M_re")[stock, region].transposed, saved.par("M_repars")[stock, region]
    rows = 1 if code == _BY_YEAR else saved.integers("n_M_re", 1, len(into.ages))[stock, region]
    identities = [tuple(effects[row].identities) for row in range(len(into.ages))]
    for row in set(index.tolist()) - set(range(rows + 1)):  # columns with no density, unless tied to one that has
        if identities[row - 1] in identities[:rows]:
            index = np.where(index == row, identities.index(identities[row - 1]) + 1, index)
        elif effects[row - 1].is_off:
            index = np.where(index == row, 0, index)
        else:
            raise effects.refusal(f"has a column {row} that acts on M but has no density")

    by_age, by_year, effects = variances[1], variances[2], effects[:rows]
    if code == _BY_AGE:
        random, effects = "ar1_a", effects.one_for_all("years, though its density is over ages alone", axis=1)
    elif rows > 1:
        random = "iid" if by_age.is_off and by_year.is_off else "2dar1"
    else:
        random = "ar1_y"
    if rows == 1 and code != _BY_YEAR and not by_age.is_off:
        raise by_age.refusal("has a correlation over ages where there is only one")
    of_ages = by_age if random != "iid" and rows > 1 else None
    into.bind("sigma_mortality", variances[0], **place)
    into.bind_correlations("_mortality", of_ages, by_year if random in ("ar1_y", "2dar1") else None, **place)
    into.bind("mortality_deviation", effects, **place)
    usual = np.ones_like(index) if random == "ar1_y" else np.arange(len(index)) + 1
    return {"random": random} | ({} if (index == usual).all() else {"deviations": rows_of(index, rows, into.ages)})


def _by_weight(into: Translation, stock: int, region: int) -> tuple[Rates, Table]:
    saved, place, always = into.saved, into.place(stock, region), np.full(len(into.years), True)
    effects = saved.par("M_re")[stock, region]
    if saved.integers("M_re_model", _NONE, _BY_BOTH)[stock, region] != _NONE or not effects[:, :2].is_off:
        raise effects.refusal("varies the parameters of M as a function of weight")
    means, exponent = saved.par("Mpars")[stock, region], saved.par("log_b")[stock, region]
    weight = weights(into, "waa_pointer_M", stock, always)
    log_rates = means.value - np.exp(exponent.value) * np.log(weight)
    has_prior = saved.code("use_b_prior")
    if not (has_prior or exponent.is_free or means.is_free.any()):
        return log_rates, {}
    if not np.array_equal(weight, weights(into, "waa_pointer_ssb", stock, always)):
        raise saved.data["waa_pointer_M"].error("points at other weights than the spawners', which ssbias lacks.")
    if has_prior:
        exponent = _with_prior(into, stock, region, exponent)
    into.bind("mortality", means.one_for_all("ages, though M follows weight"), **place)
    into.bind("mortality_exponent", exponent, **place)
    return log_rates, {"estimate": "weight"}


def _with_prior(into: Translation, stock: int, region: int, exponent: Par) -> Par:
    """`log_b_model` says whether WHAM's density is for the first stock or all, and the first region or all."""
    saved = into.saved
    by_stock, by_region = divmod(saved.code("log_b_model", 1, 4) - 1, 2)
    counted = saved.par("log_b")[: None if by_stock else 1, : None if by_region else 1]
    if counted.identities.count(exponent.identities[0]) != 1 or not counted.is_free.all():
        raise exponent.refusal("is held or tied so that its prior does not count once")
    median = float(tidy(_EXPONENT * np.exp(-saved.code("bias_correct_pe") * _EXPONENT_SD**2 / 2)))
    into.priors[Label("mortality_exponent", **into.place(stock, region))] = {"median": median, "sd": _EXPONENT_SD}
    return exponent
