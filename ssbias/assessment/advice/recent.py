"""The years on which advice rests: the latest whose catch is known."""

from typing import NamedTuple

import numpy as np

from ssbias.assessment.finding import check_count
from ssbias.data.spans import spans
from ssbias.errors import InputError
from ssbias.model.model import Model
from ssbias.model.observations.catch_record import CatchRecord, Years

RECENT_YEARS = 5


class Recent(NamedTuple):
    record: CatchRecord
    asked: int
    averaged: Years
    fished: Years  # for the pattern of fishing: the same, unless the fishery was closed in all of them

    @classmethod
    def of(cls, model: Model, count: int) -> "Recent":
        check_count("recent_years", count, 1, 1000)
        record = CatchRecord.of(model)
        fished = record.known_years & ~record.closed_years
        if not fished.any():
            reasons = " ".join(record.problems)
            raise InputError(f"Advice needs a year of fishing in which every fleet's catch is known. {reasons}")
        averaged = _latest(record.known_years, count)
        return cls(record, count, averaged, averaged if (averaged & fished).any() else _latest(fished, count))

    @property
    def last(self) -> int:
        """The position of the last year whose catch is known."""
        return int(np.flatnonzero(self.averaged)[-1])

    @property
    def problems(self) -> list[str]:
        years, count, sentences = self.record.stock.years, int(self.averaged.sum()), []
        averaged, unknown = spans(years[self.averaged]), ~self.record.known_years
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


def _latest(years: Years, count: int) -> Years:
    return years & (years[::-1].cumsum()[::-1] <= count)
