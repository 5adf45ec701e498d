"""Age compositions, back from the counts, proportions or log ratios that WHAM keeps in `obsvec`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ssbias.data.spans import spans
from ssbias.errors import InputError
from ssbias.model.imports.wham.translation import Translation, one_or_each, tidy

AtAge = Float[np.ndarray, " age"]
Ages = Bool[np.ndarray, " age"]

_COUNTS, _PROPORTIONS, _LOG_RATIOS = "counts", "proportions", "log ratios"
_TRACE = 1e-30  # at a second age, it makes a sample of one age count, as it does in WHAM


class _Likelihood(NamedTuple):
    name: str
    kept_as: str
    parameters: tuple[str, ...] = ()


_BY_CODE = (
    _Likelihood("multinomial", _COUNTS),
    _Likelihood("dir-mult", _COUNTS, ("phi",)),
    _Likelihood("dirichlet-miss0", _PROPORTIONS, ("phi",)),
    _Likelihood("dirichlet-pool0", _PROPORTIONS, ("phi",)),
    _Likelihood("logistic-normal-miss0", _LOG_RATIOS, ("sigma",)),
    _Likelihood("logistic-normal-ar1-miss0", _LOG_RATIOS, ("sigma", "rho")),
    _Likelihood("logistic-normal-pool0", _LOG_RATIOS, ("sigma",)),
    _Likelihood("logistic-normal-01-infl", _PROPORTIONS, ("p50", "slope", "sigma")),
    _Likelihood("logistic-normal-01-infl-2par", _PROPORTIONS, ("size", "sigma")),
    _Likelihood("mvtweedie", _COUNTS, ("phi", "power")),
    _Likelihood("dir-mult-linear", _COUNTS, ("phi",)),
)


class CompositionEntries(NamedTuple):
    key: str  # ours, in [composition]
    proportions: str
    used: str
    kept: str
    size: str
    likelihood: str
    parameters: str


class Aged(NamedTuple):
    composition: Float[np.ndarray, "year age"]
    sample_size: Float[np.ndarray, " year"]


def read_compositions(
    into: Translation, entries: CompositionEntries, kind: str, unselected: Bool[np.ndarray, "series year age"]
) -> list[Aged]:
    likelihoods = [_BY_CODE[code] for code in into.saved.positions(entries.likelihood, len(_BY_CODE))]
    into.content.setdefault("composition", {})[entries.key] = one_or_each([each.name for each in likelihoods])
    found = []
    for at, likelihood in enumerate(likelihoods):
        label = f"{kind} {at + 1}"
        found.append(_Reader(into, entries, likelihood, at, label).read(unselected[at]))
        for column, name in enumerate(likelihood.parameters if found[-1].sample_size.any() else ()):
            into.bind(f"composition_{name}", into.saved.par(entries.parameters)[at, column], series=label)
    return found


class _Reader:
    """Of one series."""

    def __init__(
        self, into: Translation, entries: CompositionEntries, likelihood: _Likelihood, at: int, label: str
    ) -> None:
        saved = into.saved
        self.into, self.entries, self.likelihood, self.label = into, entries, likelihood, label
        self.used = saved.flags(entries.used)[:, at]
        self.stated = saved.numbers(entries.proportions, missing=True)[at]
        self.sizes = saved.numbers(entries.size, missing=True)[:, at]
        self.segments = saved.integers(entries.kept, low=-1, missing=-1)[at]
        self.vector = saved.numbers("obsvec", missing=True)
        self.vector_ages = saved.data["agesvec"].integers(len(self.vector), missing=0) - 1
        self.stale: dict[str, list[int]] = defaultdict(list)  # years, by the entry that obsvec does not follow

    def read(self, unselected: Bool[np.ndarray, "year age"]) -> Aged:
        aged = Aged(np.zeros(self.stated.shape), np.zeros(len(self.used)))
        for step in np.flatnonzero(self.used).tolist():
            aged.composition[step], aged.sample_size[step] = self._year(step, unselected[step])
        for name, years in self.stale.items():
            self.into.notes.append(
                f"data${name} differs from data$obsvec for {self.label} in {spans(years)}. WHAM fits obsvec, and so "
                "does ssbias. To make the edit count, run wham:::set_osa_obs(input)."
            )
        return aged

    def _year(self, step: int, unselected: Ages) -> tuple[AtAge, float]:
        kept_as, size, stated = self.likelihood.kept_as, self.sizes[step], self.stated[step]
        listed, amounts = self._amounts(step)
        if (amounts[unselected] > 0).any():
            raise self._fault(step, "has fish at an age whose selectivity is held at 0")
        if kept_as == _COUNTS and not (listed | unselected).all():
            raise self._fault(step, "leaves out an age whose selectivity is not held at 0")
        if not amounts.any():
            return amounts, 0.0

        row = np.where((listed | unselected) & (stated > 0), stated, 0.0)
        shares = amounts / amounts.sum()
        if not np.allclose(np.where(listed, row, 0.0) / row[listed].sum(), shares, rtol=1e-9, atol=1e-15):
            self.stale[self.entries.proportions].append(self.into.years[step])
            row = shares
        if kept_as == _COUNTS:
            if not np.isclose(size, amounts.sum(), rtol=1e-9):
                self.stale[self.entries.size].append(self.into.years[step])
                size = tidy(amounts.sum())
            return self._with_two_ages(step, row, listed), float(size)
        if kept_as == _LOG_RATIOS:
            self._match_jacobian(step, stated[listed], row[listed] / row.sum())
        if listed.sum() < 2:
            return 0 * row, 0.0
        return row, float(size) if 0 < size < np.inf else 1.0

    def _amounts(self, step: int) -> tuple[Ages, AtAge]:
        """The ages that `obsvec` lists, and amounts in proportion to what it holds for them."""
        (start, count), amounts = self.segments[step], np.zeros(self.stated.shape[1])
        values, ages = self.vector[start : start + count], self.vector_ages[start : start + count]
        if min(start, count - 1) < 0 or len(ages) < count or ages[0] < 0 or ages[-1] >= len(amounts):
            raise self._fault(step, "is missing")
        if self.likelihood.kept_as == _LOG_RATIOS:
            values = np.exp(np.append(values[:-1], 0.0))
        is_proper = (np.diff(ages) > 0).all() and np.isfinite(values.sum()) and (values >= 0).all()
        if self.likelihood.kept_as != _COUNTS:
            is_proper &= (values > 0).all()
        if self.likelihood.kept_as == _PROPORTIONS:
            is_proper &= np.isclose(values.sum(), 1, rtol=1e-9)
        if not is_proper:
            raise self._fault(step, f"is not the {self.likelihood.kept_as} that {self.likelihood.name} takes")
        amounts[ages] = values
        return np.isin(np.arange(len(amounts)), ages), amounts

    def _match_jacobian(
        self, step: int, theirs: Float[np.ndarray, " listed"], ours: Float[np.ndarray, " listed"]
    ) -> None:
        """WHAM takes the logistic-normal's from the proportions as stated, whatever they add up to."""
        saved, year = self.into.saved, self.into.years[step]
        if not ((theirs > 0) & np.isfinite(theirs)).all():
            raise self._fault(step, f"has an age at which {self.entries.proportions} is not positive")
        if len(ours) > 1 and not 0 < self.sizes[step] < np.inf:
            raise saved.data[self.entries.size].error(f"should be positive for {self.label} in {year}.")
        self.into.constant += np.log(theirs).sum() - (np.log(ours).sum() if len(ours) > 1 else 0.0)

    def _with_two_ages(self, step: int, row: AtAge, listed: Ages) -> AtAge:
        if (row > 0).sum() > 1 or listed.sum() < 2:
            return row
        if self.likelihood.name == "mvtweedie":
            raise self.into.saved.data[self.entries.used].error(
                f"uses a sample of one age for {self.label} in {self.into.years[step]}, which ssbias cannot follow."
            )
        return np.where(listed & (row == 0), _TRACE, row)

    def _fault(self, step: int, fault: str) -> InputError:
        return self.into.saved.data["obsvec"].error(
            f"{fault} for the composition of {self.label} in {self.into.years[step]}. After editing the data or "
            "selectivity, run input$by_pwi <- TRUE and input <- wham:::set_osa_obs(input)."
        )
