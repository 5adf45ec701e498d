"""From `map` and `random` to a model file's `[parameters]` and `[[tie]]`, and from WHAM's values to ours."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ssbias.data.spans import spans
from ssbias.model.imports.wham.par import HELD, Par
from ssbias.model.imports.wham.translation import Binding, Table, natural, one_or_each, tidy
from ssbias.model.parameters.catalogue import Catalogue, Flags
from ssbias.model.parameters.labels import Label
from ssbias.model.parameters.links import EXTREME

Positions = Int[np.ndarray, " _chosen"]

# What every model has, whatever is switched on. Settings of the rest are optional, so that options can be changed.
_LASTING = ("f", "q")
_DEFAULT_VARIANCES = (0.0, np.log(0.1))  # WHAM's own starts, on its scales


class Tied(NamedTuple):
    names: list[Label]
    offsets: tuple[float, ...]
    is_yearly: bool = False  # a tie for each year that the names span


class Matched:
    """The catalogue of a model without settings, beside the WHAM parameter that each of its elements is."""

    def __init__(self, catalogue: Catalogue, bindings: Sequence[Binding]) -> None:
        self.catalogue = catalogue
        self._named = [(name, self._find(name, par)) for name, par in bindings]
        elements = np.concatenate([own for _, own in self._named])
        self.bound: Flags = np.isin(np.arange(len(catalogue.labels)), elements)
        if (unbound := ~self.bound & catalogue.free).any():
            raise bindings[0].par.entry.called("").error(f"does not say what {catalogue.labels[unbound][0]} is.")
        source = np.zeros(len(self.bound), dtype=int)
        source[elements] = np.arange(len(elements))
        self.par = Par.joined([par for _, par in bindings])[source]
        self._owners = np.repeat([par for _, par in bindings], [len(own) for _, own in self._named])[source]
        self.free: Flags = self.bound & self.par.is_free
        self.held: Flags = self.bound & ~self.par.is_free
        if (unknown := self.held & np.isnan(self.par.value)).any():
            raise self._owners[unknown][0].entry.error(f"is NA where it holds {catalogue.labels[unknown][0]}.")

    @property
    def levels(self) -> set[int]:
        """WHAM's parameters that ours stand for."""
        return set(self.par.level[self.free & self.catalogue.free].tolist())

    def parameters(self) -> Table:
        settings: dict[Label, Table] = defaultdict(dict)
        for name, elements in self._names(self.held):
            starts = [natural(self.catalogue.links[at], self.par.value[at]) for at in elements]
            settings[name] |= {"start": one_or_each(starts), "fixed": True}
        moved = self.free & (self.par.random != self.catalogue.is_random)
        for random in (True, False):
            for name, _ in self._names(moved & (self.par.random == random)):
                settings[name] |= {"random": random}
        return {str(name): setting | _optional([name]) for name, setting in settings.items()}

    def ties(self) -> Iterator[Table]:
        for names, offsets, is_yearly in _over_years(self._ties()):
            table: Table = {"parameters": list(map(str, names))} | ({"each": ["year"]} if is_yearly else {})
            yield table | ({"offsets": list(offsets)} if any(offsets) else {}) | _optional(names)

    def _ties(self) -> Iterator[Tied]:
        level = np.where(self.free, self.par.level, HELD)
        levels, counts = np.unique(level[self.free], return_counts=True)
        for each in levels[counts > 1]:
            members = level == each
            offsets = np.nan_to_num(self.par.value - self.par.value[members][0]).round(12)
            named = [
                (name, offset)
                for offset in dict.fromkeys(offsets[members].tolist())
                for name, _ in self._names(members & (offsets == offset))
            ]
            yield Tied([name for name, _ in named], tuple(offset for _, offset in named))

    def estimates(self, chosen: Flags | None = None) -> dict[str, float]:
        chosen = self.free & ~np.isnan(self.par.estimate) & (True if chosen is None else chosen)
        values = self.catalogue.natural(self.par.estimate.clip(-EXTREME, EXTREME))
        return dict(zip(self.catalogue.labels[chosen], values[chosen].tolist(), strict=True))

    def starts(self) -> dict[str, float]:
        """All of `par` if it holds an earlier fit, and otherwise only the variances that its owner chose."""
        catalogue, value = self.catalogue, self.par.value
        if len(set(value[self.free & (catalogue.families == "numbers")].tolist())) > 2:
            return self.estimates(np.isfinite(value))
        is_default = np.isin(tidy(value), tidy(_DEFAULT_VARIANCES)) | (catalogue.owners == "compositions")
        is_default |= np.char.startswith(catalogue.owners.astype(str), "covariate")
        return self.estimates(catalogue.is_variance & np.isfinite(value) & ~is_default)

    def _find(self, name: Label, par: Par) -> Positions:
        places = self.catalogue.places
        relatives = np.flatnonzero(self.catalogue.families == name.family)
        found = [at for at in relatives if name.place.items() <= places[at].items()]
        if len(found) != par.value.size:
            raise par.refusal(f"gives {par.value.size} values of {name}, where this model has {len(found)}")
        return np.array(found, dtype=int)

    def _names(self, chosen: Flags) -> Iterator[tuple[Label, Positions]]:
        """Few names that cover exactly these elements."""
        for name, elements in self._named:
            own = elements[chosen[elements]]
            for label, covered in [(name, own)] if len(own) == len(elements) > 0 else self._runs(own):
                if self.catalogue.find(label).sum() != len(covered):
                    raise self._owners[covered[0]].refusal(f"is mapped so as to set {label} apart from its kin")
                yield label, covered

    def _runs(self, elements: Positions) -> Iterator[tuple[Label, Positions]]:
        """Elements that differ only in consecutive years share a name."""
        places, families = self.catalogue.places, self.catalogue.families

        def run_of(pair: tuple[int, int]) -> tuple:
            count, at = pair
            return {**places[at], "year": None}, at - count

        for _, pairs in itertools.groupby(enumerate(elements.tolist()), run_of):
            run = [at for _, at in pairs]
            first, last = places[run[0]], places[run[-1]]
            span = {"year": f"{first['year']}-{last['year']}"} if len(run) > 1 else {}
            yield Label(families[run[0]], **{**first, **span}), np.array(run)


def _over_years(ties: Iterable[Tied]) -> Iterator[Tied]:
    """Ties that repeat from one year to the next become one."""
    by_year: dict[tuple, dict[int, Tied]] = defaultdict(dict)
    for tie in ties:
        year, *others = {name.place.get("year") for name in tie.names}
        if others or not isinstance(year, int | np.integer):
            yield tie
        else:
            by_year[*(_in_years(name, "") for name in tie.names), tie.offsets][year] = tie
    for alike in by_year.values():
        years = np.sort(list(alike))
        for run in np.split(years, np.flatnonzero(np.diff(years) > 1) + 1):
            tie = alike[run[0]]
            yield Tied([_in_years(name, spans(run)) for name in tie.names], tie.offsets, True) if run[1:].size else tie


def _in_years(name: Label, years: str) -> Label:
    return Label(name.family, **{**name.place, "year": years})


def _optional(names: list[Label]) -> Table:
    return {} if all(name.family in _LASTING for name in names) else {"optional": True}
