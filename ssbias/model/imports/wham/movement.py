"""Movement between regions: a table for each route, or for each stock on it where WHAM tells stocks apart."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
from jaxtyping import Bool

from ssbias.model.imports.wham.par import Par
from ssbias.model.imports.wham.translation import Table, Translation, natural
from ssbias.model.parameters.links import Log, Logit

Cells = Bool[np.ndarray, "stock season"]

_NONE, _BY_AGE, _BY_YEAR, _BY_BOTH = range(4)


def read_movement(into: Translation) -> None:
    saved, found = into.saved, defaultdict[str, list[Par]](list)
    for origin, other in itertools.product(range(saved.size["region"]), range(saved.size["other"])):
        route = _Route(into, origin, other, found)
        for stock, season in route.units():
            route.add(stock, season)
    for family, parts in found.items():
        into.bind(family, Par.joined(parts))


class _Route:
    """`mu_model` says whether its prior and its random effects are by stock, by season, by both or by neither."""

    def __init__(self, into: Translation, origin: int, other: int, found: dict[str, list[Par]]) -> None:
        saved = into.saved
        self.into, self.saved, self.found, self.at = into, saved, found, (origin, other)
        self.destination = other + (other >= origin)
        kind, self.random = divmod(int(saved.positions("mu_model", 16)[self.at]), 4)
        self.by_season, self.by_stock = map(bool, divmod(kind, 2))
        self.simultaneous = saved.flags("mig_type")
        exits = saved.flags("can_move")[:, :, origin] & (np.arange(saved.size["region"]) != origin)
        self.open: Cells = exits[:, :, self.destination]
        self.forced: Cells = saved.flags("must_move")[:, :, origin] & ~self.simultaneous[:, None] & self.open
        self.is_certain: Cells = self.forced & (exits.sum(axis=2) == 1)  # so that no rate bears on it

    def units(self) -> list[tuple[int | None, int | None]]:
        """None stands for all."""
        stocks, seasons = self.open.shape
        apart = self.by_stock or len(set(self.simultaneous[self.open.any(axis=1)])) > 1
        return list(itertools.product(range(stocks) if apart else [None], range(seasons) if self.by_season else [None]))

    def add(self, stock: int | None, season: int | None) -> None:
        saved, cells = self.saved, np.zeros_like(self.open)
        chosen = tuple(slice(None) if at is None else at for at in (stock, season))
        cells[chosen] = self.open[chosen]
        first = (stock or 0) * self.by_stock, season or 0
        means = saved.par("trans_mu")[:, :, *self.at]
        has_prior = saved.flags("use_mu_prior")[*first, *self.at]
        if not has_prior:
            cells &= means.is_free | (means.value > -np.inf) | self.forced
        if not (cells & ~self.is_certain).any():
            self._require_no_density(first, has_prior, bool(self.open[chosen].any()))
        if not cells.any():
            return

        is_simultaneous = bool(self.simultaneous[cells.any(axis=1)][0])
        link = Log() if is_simultaneous else Logit()
        table = self._place(cells) | ({"simultaneous": True} if is_simultaneous else {})
        if has_prior:
            if means[first].is_free:
                raise means.refusal("estimates the mean of a prior")
            sd = saved.numbers("trans_mu_prior_sigma", missing=True)[*first, *self.at].item()
            table["prior"] = {"median": natural(link, means[first].value), "sd": sd}
            rates = [self.into.with_prior(saved.par("mu_prior_re")[*first, *self.at], means[first].value.item(), sd)]
            by = list[str]()
        else:
            by, rates = self._rates(means, cells)
        if (cells & ~self.is_certain).any():
            self.found["movement"] += rates
            if not has_prior and 0 < (rate := natural(link, rates[0].value)) < (np.inf if is_simultaneous else 1):
                table["rate"] = rate
            if self.random != _NONE:
                table |= self._deviations(first, season, by)
        by += ["season"] * (self.by_season and "season" not in by)

        tables = self.into.content.setdefault("movement", [])
        tables.append(table | ({"by": by} if by else {}))
        self.into.routes |= {(*cell, *self.at): len(tables) for cell in np.argwhere(cells).tolist()}

    def _require_no_density(self, first: tuple[int, int], has_prior: bool, is_open: bool) -> None:
        whose = f"movement from region {self.at[0] + 1}"
        if has_prior:
            self.saved.par("mu_prior_re")[*first, *self.at].require_integrated_out(whose)
        if is_open and self.random != _NONE:
            self.saved.par("mu_re")[first[0], 0, first[1], 0, *self.at].require_integrated_out(whose)

    def _place(self, cells: Cells) -> Table:
        stocks = np.flatnonzero(cells.any(axis=1)).tolist()

        def seasons(chosen: Cells) -> Any:
            own = {f"stock {at + 1}": (np.flatnonzero(chosen[at]) + 1).tolist() for at in stocks}
            return own[f"stock {stocks[0] + 1}"] if (chosen[stocks] == chosen[stocks[0]]).all() else own

        table: Table = {"origin": f"region {self.at[0] + 1}", "destination": f"region {self.destination + 1}"}
        table |= {"stocks": [f"stock {at + 1}" for at in stocks], "seasons": seasons(cells)}
        return table | ({"must_leave": seasons(cells & self.forced)} if (cells & self.forced).any() else {})

    def _rates(self, means: Par, cells: Cells) -> tuple[list[str], list[Par]]:
        """The coarsest split within which the map has one value, and each part's."""
        places = np.argwhere(cells & ~self.is_certain).tolist()
        for axes in ((), (0,), (1,), (0, 1)):
            parts = defaultdict(list)
            for place in places:
                parts[tuple(place[axis] for axis in axes)].append(means[*place])
            if all(Par.joined(members).is_same_along(0) for members in parts.values()):
                break
        return [("stock", "season")[axis] for axis in axes], [parts[key][0] for key in sorted(parts)]

    def _deviations(self, first: tuple[int, int], season: int | None, by: list[str]) -> Table:
        """WHAM takes their density in the first season with movement, and their values from the first of all."""
        stock, effects = first[0], self.saved.par("mu_re")[first[0], ..., *self.at]
        movers = [stock] if self.by_stock or self.by_season else np.flatnonzero(self.open.any(axis=1))
        counted = int(self.open[movers[-1]].argmax()) if season is None else season
        if not self.open[movers[-1], counted] or (len(set(self.simultaneous)) > 1 and not self.by_stock):
            raise effects.refusal("is shared by stocks that move in different ways")
        kept = slice(1 if self.random == _BY_YEAR else None), slice(1 if self.random == _BY_AGE else None)
        effects = effects[:, [first[1], counted]][kept[0], :, kept[1]].one_for_all("seasons that share it", axis=1)

        variances = self.saved.par("mu_repars")[stock, counted, *self.at]
        by_age, by_year = self.random != _BY_YEAR, self.random != _BY_AGE
        is_iid = variances[np.array([False, by_age, by_year])].is_off
        own = {"sigma_movement": variances[0], "movement_deviation": effects}
        own |= {"rho_age_movement": variances[1]} if by_age and not is_iid else {}
        own |= {"rho_year_movement": variances[2]} if by_year and not is_iid else {}
        for family, par in own.items():
            self.found[family].append(par)
        names = {_BY_AGE: ("ar1_a", "iid_a"), _BY_YEAR: ("ar1_y", "iid_y"), _BY_BOTH: ("2dar1", "iid")}
        return {"random": names[self.random][is_iid]} | ({"random_by": []} if by else {})
