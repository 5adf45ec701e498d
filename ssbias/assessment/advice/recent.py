"""The years on which advice rests: the latest whose catch is known."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssbias.assessment.finding import check_count
from ssbias.data.spans import spans
from ssbias.errors import InputError
from ssbias.model.model import Model
from ssbias.model.observations.catch_record import CatchRecord, Years

RECENT_YEARS = 5


class KnownYears(NamedTuple):
    """Its arrays may be traced. Each property holds the weights of an average over years."""

    known: Bool[Array, " year"]  # the catch is
    fished: Bool[Array, " year"]  # and is not 0
    asked: Int[Array, ""]  # how many to average

    @property
    def recent(self) -> Float[Array, " year"]:
        return _evenly(_latest(self.known, self.asked))

    @property
    def fishing(self) -> Float[Array, " year"]:
        """For the pattern of fishing: the same, unless the fishery was closed in all of them."""
        recent = _latest(self.known, self.asked)
        was_open = (recent & self.fished).any()
        return _evenly(recent & was_open | _latest(self.fished, self.asked) & ~was_open)

    @property
    def last(self) -> Float[Array, " year"]:
        return _evenly(_latest(self.known, 1))


class Recent(NamedTuple):
    record: CatchRecord
    years: KnownYears

    @classmethod
    def of(cls, model: Model, count: int) -> "Recent":
        check_count("recent_years", count, 1, 1000)
        record = CatchRecord.of(model)
        known = record.known_years
        if model.joint.fleets.is_random:  # the walk carries F past the last catch, but has learnt little of it there
            known = model.stock.years <= record.last_catch_year
        fished = known & ~record.closed_years
        if not fished.any():
            reasons = " ".join(record.problems)
            raise InputError(f"Advice needs a year of fishing in which every fleet's catch is known. {reasons}")
        return cls(record, KnownYears(known, fished, np.int64(count)))  # type: ignore[arg-type]

    @property
    def asked(self) -> int:
        return int(self.years.asked)

    @property
    def averaged(self) -> Years:
        return np.asarray(self.years.recent > 0)

    @property
    def fished(self) -> Years:
        return np.asarray(self.years.fishing > 0)

    @property
    def last_year(self) -> int:
        return int(self.record.stock.years[self.last])

    @property
    def last(self) -> int:
        """The position of the last year whose catch is known."""
        return int(np.flatnonzero(self.averaged)[-1])

    @property
    def problems(self) -> list[str]:
        years, count, sentences = self.record.stock.years, int(self.averaged.sum()), []
        averaged, unknown = spans(years[self.averaged]), ~self.years.known
        if count < self.asked:
            have = f"{count} years whose catch is known" if unknown.any() else f"{count} years"
            sentences.append(f"recent_years is {self.asked}, but the stock has only {have}: {averaged} are averaged.")
        elif (skipped := unknown & (years > years[self.averaged][0])).any():
            sentences.append(
                f"Recent conditions are those of {averaged}, since the catch of {spans(years[skipped])} is unknown."
            )
        if (self.fished != self.averaged).any():
            sentences.append(
                f"The fishery was closed in {averaged}, so its selectivity is that of {spans(years[self.fished])}."
            )
        return sentences


def _latest(years: Bool[Array, " year"], count: Int[Array, ""] | int) -> Bool[Array, " year"]:
    return years & (years[::-1].cumsum()[::-1] <= count)


def _evenly(years: Bool[Array, " year"]) -> Float[Array, " year"]:
    return years / years.sum()
