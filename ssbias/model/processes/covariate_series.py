"""Reading a covariate's observations from a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from ssbias.data.stock import Stock
from ssbias.errors import InputError, suggestion
from ssbias.model.options.schema import CovariateOptions
from ssbias.model.parameters.links import Log

if TYPE_CHECKING:
    from ssbias.data.table import Table

MAX_SPAN = 1000  # years; a longer series comes from a mistyped year


@dataclass(frozen=True, eq=False)
class CovariateSeries:
    """The years that have a value, in order."""

    source: str
    years: Int[np.ndarray, " observed"]
    values: Float[np.ndarray, " observed"]
    se: Float[np.ndarray, " observed"] | None  # None if it is to be estimated

    @property
    def spread_link(self) -> Log:
        """A covariate's units are arbitrary, so its spreads are bounded relative to its own."""
        return Log(limits=(np.log(self.values.std() * 1e-3), np.log(self.values.std() * 1e3)))

    def without(self, years: Sequence[int]) -> "CovariateSeries":
        kept = ~np.isin(self.years, years)
        se = None if self.se is None else self.se[kept]
        return replace(self, years=self.years[kept], values=self.values[kept], se=se)


def read_covariate(options: CovariateOptions, key: str) -> CovariateSeries:
    from ssbias.data.table import read_table

    table = read_table(options.file, (options.year,), (options.value,))
    years = table.numbers(_column(table, options.year, f"{key}.year"))
    name = _column(table, options.value, f"{key}.value")
    values = table.numbers(name)
    se = None if options.se is None else np.full(len(years), 0.0 if isinstance(options.se, str) else options.se)
    if isinstance(options.se, str):
        se = table.numbers(_column(table, options.se, f"{key}.se"))

    first_seen: dict[float, int] = {}
    for row in np.flatnonzero(~np.isnan(years) | ~np.isnan(values)).tolist():
        if not years[row].is_integer():
            raise InputError(f"{table.where(row)}: the year is missing or not a whole number.")
        if first_seen.setdefault(years[row], row) != row:
            raise InputError(
                f"{table.where(row)}: {years[row]:.0f} is repeated from {table.where(first_seen[years[row]])}."
            )
        if np.isinf(values[row]):
            raise InputError(f"{table.where(row)}: the value is infinite.")
        if se is not None and not np.isnan(values[row]) and not 0 < se[row] < np.inf:
            raise InputError(f"{table.where(row)}: the standard error must be positive.")

    kept = [row for row in np.argsort(years) if not np.isnan(values[row])]
    if len(set(values[kept])) < 3:
        raise InputError(f"{options.file}: column '{name}' needs at least three different values.")
    return CovariateSeries(name, years[kept].astype(int), values[kept], None if se is None else se[kept])


def reuse_or_read(
    options: CovariateOptions, key: str, held: Iterable[tuple[CovariateOptions, CovariateSeries]]
) -> CovariateSeries:
    """A file is read only for a column that is not held, since a saved fit may be far from its files."""
    for table, series in held:
        if (table.file, table.year, table.value) == (options.file, options.year, options.value):
            if table.se == options.se:
                return series
            if not isinstance(options.se, str):
                return replace(series, se=None if options.se is None else np.full(len(series.years), options.se))
    return read_covariate(options, key)


def check_coverage(
    stock: Stock, series: CovariateSeries, options: CovariateOptions, key: str, notes: list[str]
) -> None:
    span = f"{series.years[0]}-{series.years[-1]}"
    if absent := set(options.unused) - set(series.years.tolist()):
        raise InputError(f"{key}.unused names {min(absent)}, in which {options.file} has no value.")
    if options.span and not 0 <= options.span[1] - options.span[0] <= MAX_SPAN:
        raise InputError(f"{key}.span must be [first, last], at most {MAX_SPAN} years apart, not {options.span}.")
    if options.span and np.ptp([*options.span, *stock.years]) > MAX_SPAN:
        raise InputError(f"{key}.span lies more than {MAX_SPAN} years from the model's years.")
    series = series.without(options.unused)
    if options.unused and len(set(series.values)) < 3:
        raise InputError(f"{key}.unused leaves fewer than three different values.")
    for lag in sorted({effect.lag for effect in options.effects} or {0}):
        needed = stock.years - lag
        missing = ~np.isin(needed, series.years)
        wanted = f"{needed[0]}-{needed[-1]}"
        if missing.all():
            raise InputError(
                f"{key}: {options.file} covers {span}, and so misses the years that the model needs, {wanted}."
            )
        if missing.any():
            notes.append(
                f"Covariate '{series.source}' has no value for {missing.sum()} of the years {wanted}; "
                "those are estimated from its process."
            )
    if max(series.years[-1], stock.years[-1]) - min(series.years[0], stock.years[0]) > MAX_SPAN:
        raise InputError(f"{key}: {options.file} covers {span}, more than the limit of {MAX_SPAN} years.")


def _column(table: "Table", wanted: str, key: str) -> str:
    if (found := table.find(wanted)) is None:
        raise InputError(f"{key}: the file has no column '{wanted}'. {suggestion(wanted, table.columns)}")
    return found
