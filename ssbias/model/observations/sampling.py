"""Which series are fitted as totals and compositions, and which as SAM fits them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssbias.data.defaults import flat_selectivity
from ssbias.data.stock import Series, Stock
from ssbias.errors import InputError
from ssbias.model.observations.lognormal import Lognormal
from ssbias.model.observations.lognormal_setup import declare_aggregates, declare_at_age
from ssbias.model.observations.measures import Measures
from ssbias.model.options.schema import AggregateOptions, AtAgeOptions, Options
from ssbias.model.options.series_names import find_series, tables_by_series
from ssbias.model.parameters.parameter import Parameter


@dataclass(frozen=True)
class Sampling:
    stock: Stock
    options: Options
    at_age: dict[int, tuple[str, AtAgeOptions]]  # each series' table and its key, by the series' position
    aggregate: dict[int, tuple[str, AggregateOptions]]

    @classmethod
    def of(cls, stock: Stock, options: Options) -> "Sampling":
        chosen, positions = options.observation, range(len(stock.series))
        indices = positions[len(stock.fleets) :]
        aggregate = tables_by_series(stock, chosen.aggregate, "observation.aggregate", indices, "an index")
        aged = [at for at in positions if at not in aggregate and stock.series[at].composition.any()]
        what = "a series with values at age, and not in observation.aggregate"
        sampling = cls(
            stock, options, tables_by_series(stock, chosen.at_age, "observation.at_age", aged, what), aggregate
        )
        sampling._refuse_idle_settings()
        return sampling

    @property
    def lognormal(self) -> set[int]:
        return {*self.at_age, *self.aggregate}

    @property
    def own_q(self) -> list[int]:
        """The indices that have their catchability from their observations, counted among the indices."""
        return sorted(at - len(self.stock.fleets) for at in self.lognormal if at >= len(self.stock.fleets))

    @property
    def unselective(self) -> set[int]:
        """The series in which F at age or q at age takes the place of a selectivity."""
        fleets = range(len(self.stock.fleets))
        return (self.lognormal - set(fleets)) | set(fleets if self.options.fishing.process == "random-walk" else ())

    @property
    def for_selectivity(self) -> Stock:
        """With flat curves for the unselective series. An index may pool older ages, and so sees them all."""
        stock, flat = self.stock, self._unused_blocks
        if not flat:
            return stock
        blocks = (flat_selectivity(len(stock.ages)) if at in flat else own for at, own in enumerate(stock.selectivity))
        everywhere = np.ones(len(stock.ages), dtype=bool)
        indices = (
            replace(own, covered=everywhere) if at in self.own_q else own for at, own in enumerate(stock.indices)
        )
        return replace(stock, selectivity=tuple(blocks), indices=tuple(indices))

    @property
    def for_totals(self) -> Stock:
        """Without the observations that are fitted in another way."""
        if not self.lognormal:
            return self.stock
        series = [_unobserved(own) if at in self.lognormal else own for at, own in enumerate(self.stock.series)]
        fleets = len(self.stock.fleets)
        return replace(self.stock, fleets=tuple(series[:fleets]), indices=tuple(series[fleets:]))

    def declare(self) -> tuple[list[Lognormal], Measures | None, list[Parameter]]:
        stock, bias = self.stock, self.options.bias_correction.observation
        at_age, of_at_age = declare_at_age(stock, self.at_age, bias) if self.at_age else (None, [])
        if not self.aggregate:
            return [at_age] if at_age else [], None, of_at_age
        aggregates, of_aggregates = declare_aggregates(stock, self.aggregate, at_age, bias)
        measures = Measures.declare(stock, {at: table.measures for at, (_, table) in self.aggregate.items()})
        return [*([at_age] if at_age else []), aggregates], measures, of_at_age + of_aggregates

    def idle_settings(self) -> Iterator[str]:
        """Notes and not errors, so that `observation.at_age` can be set on any model."""
        stock, options = self.stock, self.options
        aged = {at for at, series in enumerate(stock.series) if series.composition.any()}
        if self.at_age and aged <= self.lognormal and options.composition.model_dump(exclude_defaults=True):
            yield "The keys under composition have no effect, as every series is fitted as numbers at age."
        for name in options.observation.estimate_error:
            if self.lognormal >= set(find_series(stock, name, "observation.estimate_error")):
                yield f"observation.estimate_error has no effect on {name}, whose error is estimated already."

    @property
    def _unused_blocks(self) -> set[int]:
        return {int(block) for at in self.unselective for block in self.stock.series[at].block}

    def _refuse_idle_settings(self) -> None:
        stock, options, flat = self.stock, self.options, self._unused_blocks
        for at, (label, series) in enumerate(zip(stock.series_labels, stock.series, strict=True)):
            if at not in self.unselective and (shared := flat & set(series.block.tolist())):
                raise InputError(
                    f"{label} shares selectivity block {min(shared) + 1} with a series that has none here."
                )
        for number, table in enumerate(options.selectivity, start=1):
            if (table.block or number) - 1 in flat and table.model_dump(exclude_defaults=True, exclude={"block"}):
                raise InputError(
                    f"selectivity.{number}: block {table.block or number} is not used, as its series has F or q by age."
                )
        for number, edit in enumerate(options.data.edits, start=1):
            key = f"data.edits.{number}"
            if edit.field != "total" and self.lognormal >= set(find_series(stock, edit.series, f"{key}.series")):
                raise InputError(f"{key}: the error of {edit.series} is estimated, so its {edit.field} is not used.")


def _unobserved(series: Series) -> Series:
    return replace(series, total=np.full_like(series.total, np.nan), composition=np.zeros_like(series.composition))
