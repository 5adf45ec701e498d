"""A saved input or fit, whose entries are read by name, in their proper shapes and for the years of the model."""

import re
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Int

from ssbias.data.limits import check_count
from ssbias.data.r.entry import Entry
from ssbias.errors import InputError
from ssbias.model.imports.wham import entries
from ssbias.model.imports.wham.par import HELD, Par

_COUNTS = {
    "stock": ("n_stocks", "stocks"),
    "region": ("n_regions", "regions"),
    "season": ("n_seasons", "seasons"),
    "age": ("n_ages", "ages"),
    "fleet": ("n_fleets", "fleets"),
    "index": ("n_indices", "indices"),
    "ecov": ("n_Ecov", "covariates"),
}
_OPEN_AXES = ("any", "year", "later_year", "ecov_year")  # a projection adds years, and a peel may leave some unused
_CURVE_COLUMNS = 6  # in `logit_selpars`, after one for each age


class SavedInput:
    def __init__(self, saved: Entry) -> None:
        self.fit = saved if saved.get("input") or saved.get("env") else None
        self.source = saved.get("input", saved)
        if self.fit and not saved.get("input"):  # as a peel is kept
            self.data, self._par, settings = saved["env"]["data"], saved["parList"], saved["env"]
        else:
            self.data, self._par, settings = self.source["data"], self.source["par"], self.source
        self._require_version_2()
        self._estimates = saved.get("parList") if saved.get("opt") else None
        self._map = settings.get("map") or {}
        random = settings.get("random" if settings is self.source else ".random")
        self._random = random.strings() if random else []
        self._refuse_unknown_entries()

        self.size: dict[str, int] = {}
        for axis, (name, what) in _COUNTS.items():
            self.size[axis] = self.data[name].integer(low=1)
            check_count(self.size[axis], what, saved.file)
        self.size["block"] = self.data["selblock_models"].size
        check_count(self.size["block"], "selectivity blocks", saved.file)
        self.all_years = self.data["n_years_model"].integer(low=3)
        check_count(self.all_years, "years", saved.file)
        years = min(self.years_in_use("years_use", least=3), self.all_years)
        self.size |= {"year": years, "later_year": years - 1, "other": self.size["region"] - 1}
        self.size["selpar"] = self.size["age"] + _CURVE_COLUMNS
        self.size["ecov_year"] = self.years_in_use("years_use_Ecov", least=1)

    @property
    def program(self) -> str:
        stated = self.fit and self.fit.get("wham_version")
        version = re.match(r"\d[\d.]{0,20}", stated.string()) if stated else None
        return f"WHAM {version[0]}" if version else "WHAM"

    @property
    def has_estimates(self) -> bool:
        return self._estimates is not None

    def years_in_use(self, name: str, least: int) -> int:
        used = self.data[name].integers(None)
        if len(used) < least or not np.array_equal(used, np.arange(len(used))):
            raise self.data[name].error(f"should count {least} or more years from 0, with no gaps.")
        return len(used)

    def numbers(self, name: str, missing: bool = False) -> np.ndarray:
        return self._cut(self.data[name], entries.DATA[name], partial(self.data[name].numbers, missing=missing))

    def integers(self, name: str, low: int = 0, high: int | None = None, missing: int | None = None) -> np.ndarray:
        read = partial(self.data[name].integers, low=low, high=high, missing=missing)
        return self._cut(self.data[name], entries.DATA[name], read)

    def flags(self, name: str) -> np.ndarray:
        return self.integers(name, high=1) == 1

    def positions(self, name: str, among: int) -> np.ndarray:
        """Pointers, counted from 0."""
        return self.integers(name, 1, among) - 1

    def code(self, name: str, low: int = 0, high: int | None = 1) -> int:
        if name in entries.IMPLIED and not self.data.get(name):
            return entries.IMPLIED[name]
        return self.data[name].integer(low, high)

    def names(self, key: str, axis: str) -> list[str]:
        """Those that the owner gave, if each has one."""
        given, count = self.source.get(key), self.size[axis]
        names = given.strings(missing=True) if given and given.kind == "character" else []
        if len(names) == count and all(name and name.strip() for name in names):
            return [" ".join(name.split()) for name in names]
        return [f"{axis}_{number + 1}" for number in range(count)]

    def par(self, name: str) -> Par:
        entry, axes = self._par[name], entries.PAR[name]
        value = entry.numbers(*self._shape(axes), missing=True)
        level = self._levels[name].reshape(value.shape, order="F")
        free = level != HELD
        if free.any():  # TMB starts tied elements at their mean
            member = np.unique(level[free], return_inverse=True)[1]
            value[free] = (np.bincount(member, value[free]) / np.bincount(member))[member]
        estimate = value
        if self._estimates is not None and free.any():
            estimate = np.where(free, self._estimates[name].numbers(*value.shape, missing=True), value)
        whole = Par(entry, value, estimate, level, np.full(value.shape, name in self._random))
        return whole[self._years_of(entry, axes, value.shape)]

    def fixed_effects(self) -> dict[str, set[int]]:
        """The levels that WHAM counts as parameters, by name."""
        fixed = (name for name in self._levels if name not in self._random)
        return {name: set(self._levels[name].tolist()) - {HELD} for name in fixed}

    @cached_property
    def _levels(self) -> dict[str, Int[np.ndarray, " _element"]]:
        levels, used = {}, 0
        for name, entry in self._par.items():
            own = self._map[name].factor(entry.size) if self._map.get(name) else np.arange(entry.size)
            levels[name] = np.where(own < 0, HELD, own + used)
            used += own.max(initial=-1) + 1
        return levels

    def _shape(self, axes: tuple[str, ...]) -> list[int | None]:
        return [None if axis in _OPEN_AXES else int(axis) if axis.isdecimal() else self.size[axis] for axis in axes]

    def _cut(self, entry: Entry, axes: tuple[str, ...], read: Callable[..., np.ndarray]) -> np.ndarray:
        array = read(*self._shape(axes))
        return np.asarray(array[self._years_of(entry, axes, array.shape)])

    def _years_of(self, entry: Entry, axes: tuple[str, ...], shape: tuple[int, ...]) -> tuple[slice, ...]:
        for axis, length in zip(axes, shape, strict=True):
            if length < self.size.get(axis, 0):
                raise entry.error(f"should cover {self.size[axis]} years, but has {length}.")
        return tuple(slice(self.size.get(axis)) for axis in axes)

    def _require_version_2(self) -> None:
        if "n_stocks" in self.data or not ("log_N1_pars" in self._par or "log_F1" in self._par):
            return
        program = "WHAM 1" if self.program == "WHAM" else self.program
        if "n_lengths" in self.data:
            raise InputError(f"{self.data.file} is from the growth branch of {program}, but ssbias fits no lengths.")
        raise InputError(
            f"{self.data.file} is from {program}, but ssbias reads the inputs and fits of WHAM 2. Run your script "
            "under WHAM 2 and save its input, or give ssbias the ASAP3 file. For WHAM 1's defaults, turn on both bias "
            "corrections and turn off decouple_recruitment."
        )

    def _refuse_unknown_entries(self) -> None:
        # What `simulate(complete = TRUE)` returns has the whole report beside the data.
        is_simulated = all(name in self.data for name in ("NAA", "SSB", "pred_catch"))
        known: Any = self.data if is_simulated else entries.DATA.keys() | entries.UNREAD
        for table, names in ((self.data, known), (self._par, entries.PAR)):
            for name in table:
                if name not in names and table.get(name):
                    raise table[name].error(
                        "is no part of WHAM 2.0 or 2.1, and may change the model. If it does not, set it to NULL."
                    )
        for name in self._map:
            if name not in self._par and self._map.get(name):
                raise self._map[name].error("maps a parameter that is not in par.")
        if unknown := [name for name in self._random if name not in self._par]:
            raise self._par[unknown[0]].error("is missing.")
