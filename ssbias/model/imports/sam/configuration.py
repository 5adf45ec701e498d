"""A SAM configuration: its text, its defaults, and its settings in the shapes that the data call for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Int

from ssbias.data.ices.sam_data import SamData
from ssbias.data.limits import check_count
from ssbias.data.text import parse_number, quoted, read_text
from ssbias.errors import InputError
from ssbias.model.imports.sam.settings import Setting

Keys = Int[np.ndarray, "..."]  # the number of a parameter, or -1 for none

_NAME = re.compile(r"\$([A-Za-z][\w.]*)", re.ASCII)
_LARGEST = 1e6
_SCRIPT = "If a script adds, drops or cuts data before SAM sees them, give the fit that it saves in place of this file."


@dataclass(frozen=True)
class Configuration:
    """Like SAM's `loadConf`, it takes a setting that is left out from the defaults for the data."""

    source: str
    given: Mapping[str, Setting]
    data: SamData

    def error(self, name: str, fault: str) -> InputError:
        return InputError(f"{self.source}: {name} {fault}")

    @property
    def ages(self) -> range:
        first, last = (int(self.vector(name, 1)[0]) for name in ("minAge", "maxAge"))
        if not 0 <= first < last:
            raise self.error("minAge", f"is {first} and maxAge is {last}, which is no range of ages.")
        check_count(last - first + 1, "ages", self.source)
        return range(first, last + 1)

    def numbers(self, name: str) -> np.ndarray:
        setting = self._setting(name)
        if setting.size and setting.dtype.kind == "U":
            word = min(setting.ravel().tolist(), key=lambda word: parse_number(word) is not None)
            raise self.error(name, f"has {quoted(word)}, which is not a number.")
        return setting.astype(float)

    def keys(self, name: str) -> Keys:
        numbers = np.nan_to_num(self.numbers(name), nan=-1, posinf=np.inf)
        if (wrong := (np.abs(numbers) > _LARGEST) | (numbers != np.round(numbers))).any():
            raise self.error(name, f"has {numbers[wrong][0]:g}, but takes whole numbers.")
        return numbers.astype(int).clip(-1)

    def vector(self, name: str, count: int) -> Keys:
        return self._stretched(name, self.keys(name).ravel(), count)

    def words(self, name: str, count: int) -> list[str]:
        return self._stretched(name, self._setting(name).astype(str).ravel(), count).tolist()

    def by_fleet(self, name: str, columns: int | None = None) -> Int[np.ndarray, "fleet age"]:
        keys, shape = self.keys(name), (len(self.data.fleets), columns or len(self.ages))
        if not keys.size:
            if name == "keyLogFpar" and len(self.data.fleets) > len(self.data.catches):
                raise self.error(name, "is empty, but needs a row for each fleet.")
            return np.full(shape, -1)
        keys = keys.reshape(len(keys), -1)
        if keys.shape[0] != shape[0]:
            fleets = f"{len(self.data.catches)} for catches and {shape[0] - len(self.data.catches)} for surveys"
            raise self.error(name, f"has {len(keys)} rows, but the data need {fleets}. {_SCRIPT}")
        if keys.shape[1] < shape[1]:
            raise self.error(name, f"has {keys.shape[1]} columns, but minAge and maxAge call for {shape[1]}.")
        return keys[:, : shape[1]]

    def _setting(self, name: str) -> Setting:
        return self.given[name] if name in self.given else np.asarray(_default(name, self.data))

    def _stretched(self, name: str, values: np.ndarray, count: int) -> np.ndarray:
        """Early versions had one value for all fleets."""
        if len(values) < count and (len(values) != 1 or name in ("keyVarLogN", "fbarRange")):
            raise self.error(name, f"needs {count} value{'s' * (count > 1)}, but has {len(values)}.")
        return np.resize(values, count)


def read_settings(path: Path) -> dict[str, Setting]:
    """Each is a line with `$` and its name, and then its rows."""
    rows: dict[str, list[list[str]]] = {}
    name = None
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if not (words := line.partition("#")[0].split()):
            continue
        where = f"{path}, line {number}"
        if heading := _NAME.fullmatch(words[0]):
            if (name := heading[1]) in rows:
                raise InputError(f"{where}: {name} is set twice. SAM would ignore both and use its default.")
            if words[1:]:
                raise InputError(f"{where}: the values of {name} belong on the next line. SAM would not see these.")
            rows[name] = []
        elif name is None:
            raise InputError(
                f"{where}: expected a setting such as $minAge. This is not a configuration of SAM's R package, as "
                "saveConf writes it. Those of the earlier ADMB program cannot be read."
            )
        else:
            rows[name].append([word.strip("\"'") for word in words])
    if not rows:
        raise InputError(f"{path} holds no settings. For SAM's defaults, give the folder, with data.sam = true.")
    return {name: _array(own, name, path) for name, own in rows.items()}


def _array(rows: list[list[str]], name: str, path: Path) -> Setting:
    words = [word for row in rows for word in row]
    numbers = [float(word) if word in ("Inf", "-Inf") else parse_number(word) for word in words]
    flat = np.array(words) if None in numbers else np.array(numbers, dtype=float)
    if len({len(row) for row in rows}) == 1:
        return flat.reshape(len(rows), -1)
    if rows and name.startswith(("key", "predVar")) and name not in ("keyScaledYears", "keyVarLogN", "keyBiomassTreat"):
        raise InputError(f"{path}: the rows of {name} have {' and '.join(sorted({str(len(r)) for r in rows}))} values.")
    return flat


def _default(name: str, data: SamData) -> object:
    """As SAM's `defcon` has it."""
    ages, catches = np.array(data.ages), len(data.catches)
    is_catch = np.arange(len(data.fleets))[:, None] < catches
    own = np.array([np.isin(ages, each.table.ages if each.has_ages else ages[0]) for each in data.fleets])
    seen = np.array([(each.table.on(each.table.years, data.ages) > 0).any(axis=0) for each in data.fleets])
    row = np.arange(len(own))[:, None]
    if name == "fbarRange":
        return _default_fbar(data)
    return {
        "minAge": ages[0],
        "maxAge": ages[-1],
        "maxAgePlusGroup": own[:, -1],
        "keyLogFsta": _last_two_together(seen & is_catch),
        "keyLogFpar": _last_two_together(own & ~is_catch),
        "keyVarF": np.where(own & is_catch, row, -1),
        "keyVarObs": np.where(own, row, -1),
        "keyVarLogN": ages > ages[0],
        "corFlag": 2,
        "obsCorStruct": "ID",
        **dict.fromkeys(("stockRecruitmentModelCode", "noScaledYears", "keyBiomassTreat"), 0),
        **dict.fromkeys(("fixVarToWeight", "logNMeanAssumption"), 0),
    }.get(name, [])


def _last_two_together(chosen: np.ndarray) -> Keys:
    within = np.minimum(chosen.cumsum(axis=1), np.maximum(chosen.sum(axis=1, keepdims=True) - 1, 1)) * chosen
    earlier = np.cumsum(within.max(axis=1)) - within.max(axis=1)
    return np.where(chosen, earlier[:, None] + within - 1, -1)


def _default_fbar(data: SamData) -> list[int]:
    """The middle half of a sum that SAM forms from each age's log catches and weights."""
    caught = [fleet.table.on(data.years, data.ages) for fleet in data.catches]
    weights = np.ma.masked_invalid([table.on(table.years, data.ages) for table in data.tables["cw"][:1]]).sum(
        axis=(0, 1)
    )
    amounts = np.ma.log(np.nan_to_num(caught)).sum(axis=(0, 1)).filled(0) * weights.filled(0)
    if not amounts.sum():
        return [data.ages[0], data.ages[-1]]
    young, old = (int(np.argmax(np.cumsum(each) / amounts.sum() >= 0.25)) for each in (amounts, amounts[::-1]))
    return [data.ages[young], data.ages[-1 - old]]
