"""Which of our parameters SAM's ties and fixes, and its estimates under our labels."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ssbias.data.r.entry import Entry
from ssbias.model.imports.sam.translation import SamTranslation
from ssbias.model.parameters.catalogue import Catalogue
from ssbias.model.parameters.labels import Label

Element = tuple[str, int]  # one of SAM's, by name and position

_STATES = ("logN", "logF", "missing")
# From SAM's scale to the natural one, where that is not from a log.
_NATURAL: dict[str, Callable[[float], float]] = {
    "rho_f": np.tanh,
    "rho_recruits": lambda value: np.tanh(value / 2),
    "rho_obs": lambda value: 0.5 ** np.exp(value),
    "cholesky_obs": float,
}
_EARLIER_NAMES = {("rec_pars", 0): ("rec_loga", 0), ("rec_pars", 1): ("rec_logb", 0)}


class SamBinding:
    """`catalogue` is that of the translated model, which has no parameter that no observation informs."""

    def __init__(self, translation: SamTranslation, catalogue: Catalogue, fit: Entry | None) -> None:
        self.translation, self.fit, self._known = translation, fit, set(catalogue.labels)
        self._of_numbers = set(catalogue.labels[np.isin(catalogue.owners, ("recruitment", "survival"))])
        self.estimated = fit.get("pl") if fit else None
        self.labels: dict[Element, list[Label]] = {}
        for element, labels in translation.bound.items():
            if self.estimated and "rec_pars" not in self.estimated:
                element = _EARLIER_NAMES.get(element, element)
            if element[0] not in _STATES and (ours := [own for label in labels for own in self._in_model(label)]):
                self.labels[element] = ours
        self.notes: list[str] = []

    def settings(self) -> dict[str, Any]:
        """The keys `tie` and `parameters`."""
        held = {own: value for label, value in self.translation.held.items() for own in self._in_model(label)}
        together: dict[Element, list[Label]] = defaultdict(list)
        for (name, at), labels in self.labels.items():
            if (level := self._level(name, at)) < 0 or self._is_on_bound(name, at):
                held |= {label: self._natural(label, name, at) for label in labels}
            else:
                together[name, level] += labels
        if self.fit:
            self._account_for(self.fit, together)
        ties = [{"parameters": list(map(str, own))} | self._optional(own) for own in together.values() if own[1:]]
        parameters = {str(own): {"start": value, "fixed": True} | self._optional([own]) for own, value in held.items()}
        return {key: own for key, own in (("tie", ties), ("parameters", parameters)) if own}

    def estimates(self) -> dict[str, float]:
        values = {label: self._natural(label, *element) for element, labels in self.labels.items() for label in labels}
        return {str(label): value for label, value in (*values.items(), *self._states()) if np.isfinite(value)}

    def _optional(self, labels: list[Label]) -> dict[str, Any]:
        """So that another `numbers.random` or `recruitment.curve` may do away with them."""
        return {"optional": True} if self._of_numbers.issuperset(labels) else {}

    def _in_model(self, label: Label) -> list[Label]:
        ageless = Label(label.family, **{key: at for key, at in label.place.items() if key != "age"})
        return [own for own in (label, ageless) if own in self._known][:1]

    def _natural(self, label: Label, name: str, at: int) -> float:
        assert self.estimated
        values = self.estimated[name].numbers().ravel()
        if at >= len(values):
            raise self.estimated[name].error(f"has {len(values)} values, but the configuration needs more.")
        with np.errstate(over="ignore"):
            return float(_NATURAL.get(label.family, np.exp)(values[at]))

    def _states(self) -> Iterator[tuple[Label, float]]:
        assert self.estimated
        ages, years = self.translation.ages.tolist(), self.translation.years.tolist()
        with np.errstate(over="ignore"):
            numbers = np.exp(self.estimated["logN"].numbers(len(ages), len(years)))
            fishing = np.exp(self.estimated["logF"].numbers(self.translation.states.max() + 1, len(years)))
        for age, (first, *later) in zip(ages, numbers.tolist(), strict=True):
            yield Label("first_year_numbers", age=age), first
            yield from ((Label("numbers", age=age, year=year), own) for year, own in zip(years[1:], later, strict=True))
        for (name, at), (label, *_) in self.translation.bound.items():
            if name == "logF":
                yield from ((Label.of(label, year=year), own) for year, own in zip(years, fishing[at], strict=True))

    @property
    def _map(self) -> Any:
        environment = self.fit and (objective := self.fit.get("obj")) and objective.get("env")
        return (environment and environment.get("map")) or {}

    def _level(self, name: str, at: int) -> int:
        """Elements of one name and level are one parameter, and a level of -1 is fixed."""
        factor = self._map.get(name)
        if not factor or not factor.size:
            return at
        if at >= factor.size:
            raise factor.error(f"has {factor.size} values, but the configuration needs more.")
        return int(factor.factor(factor.size)[at])

    def _is_on_bound(self, name: str, at: int) -> bool:
        """We keep to SAM's own bounds, and not to a user's. An estimate within those is the same without them."""
        if not (self.fit and self.estimated) or name == "sigmaObsParUS":
            return False
        given = [own for side in ("low", "hig") if (bounds := self.fit.get(side)) and (own := bounds.get(name))]
        limits = [np.resize(own.numbers(), at + 1)[at] for own in given if own.size]
        estimate = np.resize(self.estimated[name].numbers(), at + 1)[at]
        if reached := bool(np.isclose(limits, estimate, rtol=0, atol=1e-6).any()):
            self.notes.append(f"{name}[{at + 1}] ended on a bound that SAM was given, and is held there.")
        return reached

    def _account_for(self, fit: Entry, bound: dict[Element, list[Label]]) -> None:
        """Whatever SAM estimated is ours too, or is said not to be."""
        for name in _STATES:
            if (factor := self._map.get(name)) and factor.size:
                raise factor.error("fixes or ties states, which ssbias cannot take over.")
        optimum = (search := fit.get("opt")) and search.kind == "list" and search.get("par")
        theirs = list(optimum.names or []) if optimum else []
        known = {name for name, _ in (*self.translation.bound, *_EARLIER_NAMES.values())}
        known |= {"logQpow", "transfIRARdist", "itrans_rho", "logScale", "logXtraSd", "predVarObs", "logFpar"}
        for name in dict.fromkeys(theirs):
            if name not in known:
                raise fit.error(f"estimates {name}, for which ssbias has no parameter.")
            if (idle := theirs.count(name) - sum(own == name for own, _ in bound)) > 0:
                self.notes.append(f"SAM counts {idle} of {name} that no data inform or a bound holds; ssbias does not.")
        if theirs and not self._map:
            for name, count in Counter(name for name, _ in bound).items():
                if theirs.count(name) < count:
                    raise fit.error(
                        f"estimates {theirs.count(name)} of the {count} values of {name}, but lacks the map that says "
                        "which. Save the fit whole, with its obj."
                    )
