"""Recruitment, the first year, and the deviations of numbers at age."""

import numpy as np
from jaxtyping import Float

from ssbias.model.imports.wham.par import Par
from ssbias.model.imports.wham.saved import SavedInput
from ssbias.model.imports.wham.translation import Table, Translation, numbered

_RANDOM = ("none", "rec", "rec+1")
_CURVES = {
    "random-walk": (),
    "mean": ("mean_recruitment",),
    "beverton-holt": ("alpha", "beta"),
    "ricker": ("alpha", "beta"),
}
_FREE, _EQUILIBRIUM = 0, 1  # the third is random
_CORRELATIONS = {(False, False): "iid", (True, False): "ar1_a", (False, True): "ar1_y", (True, True): "2dar1"}
MASKING = 4  # of the codes in Ecov_how_R


def curves_of(saved: SavedInput) -> list[str | None]:
    """For each stock. None where recruits are fixed effects."""
    codes = zip(saved.positions("recruit_model", len(_CURVES)), saved.integers("NAA_re_model", high=2), strict=True)
    return [list(_CURVES)[code] if random else None for code, random in codes]


def read_numbers(into: Translation, first_f: Float[np.ndarray, " age"]) -> None:
    """`first_f` is the first year's F at the starting values."""
    saved = into.saved
    where, decoupled = saved.flags("NAA_where"), bool(saved.code("decouple_recruitment"))
    for stock, (home, curve) in enumerate(zip(into.homes, curves_of(saved), strict=True)):
        elsewhere = np.delete(where[stock, :, 0], home)
        if not where[stock, home, 0] or elsewhere.any() or not (saved.size["other"] or where.all()):
            raise saved.data["NAA_where"].error(
                f"should have the recruits of stock {stock + 1} where it spawns and nowhere else, and every age there "
                "if there is one region."
            )
        random = _RANDOM[saved.integers("NAA_re_model", high=2)[stock]]
        table = {"random": random} | _first_year(into, stock, first_f)
        if curve:
            table |= {"decouple_recruitment": decoupled} | _variances(into, stock, random == "rec+1", decoupled)
            _bind_curve(into, stock, curve)
        into.by_stock[stock] = {"numbers": table, "recruitment": {"curve": curve or "mean"}}
        for region in np.flatnonzero(where[stock].any(axis=1)).tolist():
            ages = where[stock, region] & ((np.arange(len(into.ages)) == 0) | (random == "rec+1"))
            if ages.any():
                into.bind("numbers", saved.par("log_NAA")[stock, region].transposed[ages], **into.place(stock, region))


def _bind_curve(into: Translation, stock: int, curve: str) -> None:
    for column, name in enumerate(_CURVES[curve]):
        par = into.saved.par("mean_rec_pars")[stock, column]
        if (curve, name) == ("ricker", "beta"):  # WHAM adds 1 to it for each covariate that masks
            masks = (into.saved.integers("Ecov_how_R")[:, stock] == MASKING).sum()
            par = par.shifted(masks, masks)
        into.bind(name, par, **into.place(stock))


def _first_year(into: Translation, stock: int, first_f: Float[np.ndarray, " age"]) -> Table:
    saved = into.saved
    code, where = saved.integers("N1_model", high=2)[stock], saved.flags("NAA_where")[stock]
    numbers = saved.par("log_N1")[stock]
    if code == _EQUILIBRIUM:
        into.bind("first_year_recruits", numbers[into.homes[stock], 0], **into.place(stock))
        into.bind("first_year_f", numbers[into.homes[stock], 1], **into.place(stock))
        # Before it searches, fit_wham moves which_F_age to the age of the highest F.
        stated = saved.positions("which_F_age", len(into.ages))[: 1 if saved.fit else 0]
        return {"first_year": "equilibrium", "first_year_f_age": int(into.ages[[*stated, first_f.argmax()][0]])}

    regions = np.flatnonzero(where.any(axis=1)).tolist()
    for region in regions:
        into.bind("first_year_numbers", numbers[region, where[region]], **into.place(stock, region))
    if code == _FREE:
        return {"first_year": "free"}
    process = saved.par("N1_repars")[stock]
    is_correlated = not process[regions, 2].is_off
    for region in regions:
        for column, name in enumerate(("mean", "sigma", "rho_age")[: 2 + is_correlated]):
            into.bind(f"{name}_first_year", process[region, column], **into.place(stock, region))
    return {"first_year": "ar1" if is_correlated else "iid"}


def _variances(into: Translation, stock: int, all_ages: bool, decoupled: bool) -> Table:
    saved, home = into.saved, into.homes[stock]
    sigmas, rhos = saved.par("log_NAA_sigma")[stock], saved.par("trans_NAA_rho")[stock]
    older = saved.flags("NAA_where")[stock] & (np.arange(len(into.ages)) > 0) & all_ages
    regions = np.flatnonzero(older.any(axis=1)).tolist()
    of_recruits = rhos[home, 2 if decoupled else 1]
    by_age, by_year = not rhos[regions, 0].is_off, not (rhos[regions, 1].is_off and of_recruits.is_off)

    into.bind("sigma_rec", sigmas[home, 0], **into.place(stock))
    if by_year and decoupled:
        into.bind("rho_year_rec", of_recruits, **into.place(stock))
    elif by_year and home not in regions:
        into.bind("rho_year", of_recruits, **into.place(stock, home if all_ages else None))
    for region in regions:
        place = into.place(stock, region)
        rows = older[region].sum() + (region == home and not decoupled)
        if rows == 1 and not rhos[region, 0].is_off:
            raise rhos.refusal("has a correlation over ages where there is only one")
        of_ages = rhos[region, 0] if by_age and rows > 1 else None
        into.bind_correlations("", of_ages, rhos[region, 1] if by_year else None, **place)
        _sigma_groups(into, stock, region, sigmas[region], older[region])
    return {"correlation": _CORRELATIONS[by_age, by_year]}


def _sigma_groups(into: Translation, stock: int, region: int, sigmas: Par, older: np.ndarray) -> None:
    own = sigmas[older]
    groups = np.array(numbered(own.identities))
    into.bind("sigma_naa", own[np.unique(groups, return_index=True)[1]], **into.place(stock, region))
    if groups.max() > 1:
        every_age = np.full(len(older), 2)
        every_age[0], every_age[older] = 1, groups + 1
        into.by_region.setdefault((stock, region), {})["numbers"] = {"sigma_groups": every_age.tolist()}
