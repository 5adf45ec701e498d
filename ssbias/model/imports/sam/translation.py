"""SAM's settings in our words, with a record of which of our parameters each of SAM's has become."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
from jaxtyping import Int

from ssbias.data.ices.sam_data import Fleet
from ssbias.data.spans import spans
from ssbias.model.imports.sam.configuration import Configuration, Keys
from ssbias.model.parameters.groups import name_ages
from ssbias.model.parameters.labels import Label

Table = dict[str, Any]  # of a model file

_F_CORRELATIONS = {0: "independent", 1: "equal", 2: "ar1", 4: "equal"}
_CORRELATIONS = {"ID": "independent", "AR": "ar1", "US": "unstructured"}
_CENTRES = {0: "median", 1: "mean", 2: "mode"}
_CURVES = {
    0: ("random-walk", ()),
    1: ("ricker", ("alpha", "beta")),
    2: ("beverton-holt", ("alpha", "beta")),
    3: ("mean", ("mean_recruitment",)),
    61: ("segmented", ("recruitment_plateau", "ssb_breakpoint")),
    62: ("autoregressive", ("mean_recruitment", "rho_recruits")),
}
_MEASURES = {0: "ssb", 1: "catch", 2: "exploitable-biomass", 3: "total-catch", 4: "total-landings"}
_MEASURES |= {5: "biomass", 6: "numbers", 10: "fbar"}


class SamTranslation:
    """`content` is a model file. `bound` lists our labels by the name and number of SAM's parameter, and `held` has
    those that SAM's settings fix. A label there is spelt in full, though a model leaves out an age that says nothing.
    """

    def __init__(self, configuration: Configuration) -> None:
        self.configuration, self.data = configuration, configuration.data
        self.ages, self.years = np.array(configuration.ages), np.array(self.data.years)
        self.bound: dict[tuple[str, int], list[Label]] = defaultdict(list)
        self.held: dict[Label, float] = {}
        self.states = self._states()
        catches = len(self.data.catches)
        self.labels = [f"fleet {at + 1}" if at < catches else f"index {at - catches + 1}" for at in range(self._count)]
        self._elements = {"itrans_rho": itertools.count(), "sigmaObsParUS": itertools.count()}
        fleets = list(enumerate(self.data.fleets))
        observation = {
            "at_age": [self._at_age(at, fleet) for at, fleet in fleets if fleet.has_ages],
            "aggregate": [self._aggregate(at) for at, fleet in fleets if not fleet.has_ages],
        }
        self.content: Table = {
            "recruitment": self._recruitment(),
            **self._numbers(),
            "fishing": {"process": "random-walk", "fleet": [self._walk(at) for at in range(catches)]},
            "observation": _stated(observation),
        }

    @property
    def _count(self) -> int:
        return len(self.data.fleets)

    def _chosen(self, name: str, code: Any, choices: dict[Any, Any]) -> Any:
        if code not in choices:
            known = ", ".join(map(str, choices))
            raise self.configuration.error(name, f"is {str(code)[:20]}, which ssbias lacks. It has {known}.")
        return choices[code]

    def _groups(self, keys: Keys, theirs: str, ours: str, **place: str) -> list[int | str]:
        """The ages that share each key, in the order of the keys."""
        groups = [(int(key), self.ages[: len(keys)][keys == key]) for key in np.unique(keys[keys >= 0])]
        for key, ages in groups:
            self.bound[theirs, key].append(Label(ours, **place, age=name_ages(ages)))
        return [_written(ages) for _, ages in groups]

    def _states(self) -> Int[np.ndarray, "fleet age"]:
        keys, catches = self.configuration.by_fleet("keyLogFsta"), len(self.data.catches)
        own = [set(row[row >= 0].tolist()) for row in keys]
        if any(own[catches:]) or not all(own[:catches]):
            raise self.configuration.error("keyLogFsta", f"must give F to the {catches} catch fleets, and no others.")
        if sum(map(len, own)) > len(set().union(*own)):
            raise self.configuration.error("keyLogFsta", "shares an F between fleets, which ssbias cannot fit.")
        return keys[:catches]

    def _walk(self, at: int) -> Table:
        configuration, states, label = self.configuration, self.states[at], self.labels[at]
        first_ages = (states[:, None] == states).argmax(axis=1)  # a state has the variance of its youngest age
        sigma = np.where(states >= 0, configuration.by_fleet("keyVarF")[at][first_ages], -1)
        code = configuration.vector("corFlag", len(self.states))[at]
        table = {"series": label, "states": self._groups(states, "logF", "f_at_age", series=label)}
        table["correlation"] = self._chosen("corFlag", code, _F_CORRELATIONS)
        if (sigma[states >= 0] < 0).any():
            raise configuration.error("keyVarF", f"gives no variance to an F of {label}.")
        if code == 4:
            self.held[Label("rho_f", series=label)] = 0.99
        elif code and len(table["states"]) > 1:
            self.bound["itrans_rho", next(self._elements["itrans_rho"])].append(Label("rho_f", series=label))
        return table | {"sigma": self._groups(sigma, "logSdLogFsta", "sigma_f", series=label)}

    def _recruitment(self) -> Table:
        code = self.configuration.vector("stockRecruitmentModelCode", 1)[0]
        curve, names = self._chosen("stockRecruitmentModelCode", code, _CURVES)
        breaks = np.unique(np.floor(self.configuration.numbers("constRecBreaks"))) if curve == "mean" else np.zeros(0)
        if not np.isin(breaks, self.years[1:-1]).all():
            raise self.configuration.error("constRecBreaks", f"must lie within {spans(self.years[1:-1])}.")
        labels = [Label(name) for name in names]
        if breaks.size:
            periods = np.split(self.years, np.searchsorted(self.years, breaks, side="right"))
            labels = [Label(names[0], period=spans(period)) for period in periods]
        for at, label in enumerate(labels):
            self.bound["rec_pars", at].append(label)
        return _stated({"curve": curve, "breaks": breaks.astype(int).tolist()})

    def _numbers(self) -> Table:
        configuration = self.configuration
        keys = configuration.vector("keyVarLogN", len(self.ages))
        if (keys < 0).any():
            raise configuration.error("keyVarLogN", "must give every age a variance.")
        self.bound["logSdLogN", int(keys[0])].append(Label("sigma_rec"))
        numbers: Table = {"first_year": "diffuse"}
        if len(self._groups(np.append(-1, keys[1:]), "logSdLogN", "sigma_naa")) > 1:
            numbers["sigma_groups"] = [1, *(np.unique(keys[1:], return_inverse=True)[1] + 2).tolist()]
        if not configuration.vector("maxAgePlusGroup", 1)[0]:
            numbers["plus_group"] = False
        centres = [
            self._chosen("logNMeanAssumption", each, _CENTRES) for each in configuration.vector("logNMeanAssumption", 2)
        ]
        if set(centres) not in ({"median"}, {"mean"}):
            numbers["corrected"] = centres
        return {"numbers": numbers, "bias_correction": {"process": set(centres) != {"median"}}}

    def _at_age(self, at: int, fleet: Fleet) -> Table:
        configuration, label = self.configuration, self.labels[at]
        covered = self.states[at] >= 0 if fleet.is_catch else np.isin(self.ages, fleet.table.ages)
        sampled = covered & np.isin(self.ages, fleet.table.ages)
        if not sampled.any():
            raise configuration.error("keyLogFsta", f"gives {label} no F at any age of its catch.")

        def keys(name: str) -> Keys:
            return np.where(sampled, configuration.by_fleet(name)[at], -1)

        table: Table = {"series": label}
        if not fleet.is_catch:
            table["q"] = self._groups(keys("keyLogFpar"), "logFpar", "q", series=label)
            if (absolute := self.ages[sampled & (keys("keyLogFpar") < 0)]).size:
                table["q"].append(_written(absolute))
                self.held[Label("q", series=label, age=name_ages(absolute))] = 1.0
            table["q_power"] = self._groups(keys("keyQpow"), "logQpow", "q_power", series=label)
            flags = (
                configuration.keys("maxAgePlusGroup").size > 1
                and configuration.vector("maxAgePlusGroup", self._count)[at]
            )
            table["plus_group"] = bool(flags == 1 and not sampled[-1])
        sigma = self._throughout(keys("keyVarObs"), sampled, covered, "keyVarObs", label)
        table["sigma"] = self._groups(sigma, "logSdLogObs", "sigma_obs", series=label)
        table["variance_power"] = self._groups(keys("predVarObsLink"), "predVarObs", "variance_power", series=label)
        if table["variance_power"] and not (fleet.table.values > 0).all():
            table["integrate_missing"] = [fleet.table.years[0], fleet.table.years[-1]]
        table |= self._correlation(at, sampled, covered) | self._weights(at)
        if fleet.is_catch:
            table["catch_scale"] = self._cells(self._scaling(), covered, "logScale", "catch_scale", label)
        table["extra_error"] = self._cells(self._extra_error(at), covered, "logXtraSd", "extra_error", label)
        return _stated(table)

    def _throughout(self, keys: Keys, sampled: np.ndarray, covered: np.ndarray, name: str, label: str) -> Keys:
        """Ages that are fished but not in the catch's table have no data, and may go with the nearest that has."""
        if (keys[sampled] < 0).any():
            raise self.configuration.error(
                name, f"has no parameter for {label} at age {self.ages[: len(keys)][sampled & (keys < 0)][0]}."
            )
        nearest = np.abs(np.arange(len(keys))[:, None] - np.flatnonzero(sampled)).argmin(axis=1)
        return np.where(covered, keys[sampled][nearest], -1)

    def _correlation(self, at: int, sampled: np.ndarray, covered: np.ndarray) -> Table:
        configuration, label = self.configuration, self.labels[at]
        kind = self._chosen("obsCorStruct", configuration.words("obsCorStruct", self._count)[at], _CORRELATIONS)
        if kind == "unstructured":
            for older, younger in zip(*np.tril_indices(sampled.sum(), -1), strict=True):
                place = {"age": int(self.ages[sampled][older]), "with": f"with age {self.ages[sampled][younger]}"}
                element = next(self._elements["sigmaObsParUS"])
                self.bound["sigmaObsParUS", element].append(Label("cholesky_obs", series=label, **place))  # type: ignore[arg-type]
            return {"correlation": kind}
        if kind == "ar1":
            keys, stepping = configuration.by_fleet("keyCorObs", len(self.ages) - 1)[at], _steps(sampled)
            if (keys[stepping] >= 0).any():  # with none, SAM's errors are independent
                keys = self._throughout(keys, stepping, _steps(covered), "keyCorObs", label)
                return {"correlation": kind, "rho": self._groups(keys, "transfIRARdist", "rho_obs", series=label)}
        return {}

    def _weights(self, at: int) -> Table:
        is_variance = self.configuration.vector("fixVarToWeight", self._count)[at] == 1
        return {"weights": "variance"} if is_variance else {}

    def _scaling(self) -> Int[np.ndarray, "year age"]:
        configuration, keys = self.configuration, np.full((len(self.years), len(self.ages)), -1)
        if (count := configuration.vector("noScaledYears", 1)[0]) > 0:
            years, rows = (
                configuration.keys("keyScaledYears").ravel(),
                np.atleast_2d(configuration.keys("keyParScaledYA")),
            )
            if len(years) < count or rows.shape[0] < count or rows.shape[1] != len(self.ages):
                fault = f"is {count}, so keyScaledYears needs {count} years, and keyParScaledYA {count} rows by age."
                raise configuration.error("noScaledYears", fault)
            for year, row in zip(years[:count][::-1], rows[:count][::-1], strict=True):
                keys[self.years == year] = row
        return keys

    def _extra_error(self, at: int) -> Int[np.ndarray, "year age"]:
        rows, keys = self.configuration.keys("keyXtraSd"), np.full((len(self.years), len(self.ages)), -1)
        if rows.size and rows.shape[-1] != 4:
            raise self.configuration.error("keyXtraSd", "needs four columns: fleet, year, age and parameter.")
        for fleet, year, age, key in rows.reshape(-1, 4)[::-1]:  # the first row for a cell counts
            keys[np.outer(self.years == year, self.ages == age) & (fleet == at + 1)] = key
        return keys

    def _cells(self, keys: Keys, covered: np.ndarray, theirs: str, ours: str, label: str) -> list[Table]:
        """A table for each run of years in which the same ages share a key."""
        tables = []
        for key in np.unique(keys[:, covered][keys[:, covered] >= 0]).tolist():
            by_year = zip(self.years.tolist(), map(tuple, (keys == key) & covered), strict=True)
            for chosen, run in itertools.groupby(by_year, lambda pair: pair[1]):
                years, ages = [year for year, _ in run], self.ages[list(chosen)]
                if not ages.size:
                    continue
                some = ages.size < covered.sum()
                tables.append({"years": sorted({years[0], years[-1]})} | ({"ages": _written(ages)} if some else {}))
                place: Table = {"age": name_ages(ages)} if some else {}
                place["year"] = spans(years) if years[1:] else years[0]
                self.bound[theirs, key].append(Label(ours, series=label, **place))
        return tables

    def _aggregate(self, at: int) -> Table:
        configuration, label = self.configuration, self.labels[at]
        measures = self._chosen("keyBiomassTreat", configuration.vector("keyBiomassTreat", self._count)[at], _MEASURES)
        table = {"series": label, "measures": measures}
        if measures.startswith("total"):
            return table
        q, power, sigma = (int(configuration.by_fleet(name)[at, 0]) for name in ("keyLogFpar", "keyQpow", "keyVarObs"))
        if sigma < 0:
            raise configuration.error("keyVarObs", f"has no parameter for {label} in its first column.")
        self.bound["logSdLogObs", sigma].append(Label("sigma_obs", series=label))
        if q < 0:
            self.held[Label("q", series=label)] = 1.0
        else:
            self.bound["logFpar", q].append(Label("q", series=label))
        if power >= 0 and measures in ("ssb", "exploitable-biomass"):  # SAM raises no other to a power
            self.bound["logQpow", power].append(Label("q_power", series=label))
            table["q_power"] = True
        return table | self._weights(at)


def _steps(ages: np.ndarray) -> np.ndarray:
    """From each age to the next, between the first and the last of these."""
    return np.logical_or.accumulate(ages)[:-1] & np.logical_or.accumulate(ages[::-1])[::-1][1:]


def _written(ages: np.ndarray) -> int | str:
    return int(ages[0]) if len(ages) == 1 else spans(ages)


def _stated(table: Table) -> Table:
    return {key: value for key, value in table.items() if value}
