"""The data of one stock, whatever file it came from."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from ssbias.data.optional import SERIES_TABLES, SPAWNING_TABLES, given
from ssbias.data.structure import Structure
from ssbias.data.validation import freeze, validate
from ssbias.display import Card, Displayed, Verdict, as_html


@dataclass(frozen=True)
class SelectivityBlock:
    """What the data file says of one selectivity curve. A model file may replace it."""

    form: str  # age-specific, logistic, double-logistic or decreasing-logistic
    initial: tuple[float, ...]
    fixed: tuple[int, ...] = ()  # 1-based, as in model files

    def __post_init__(self) -> None:
        object.__setattr__(self, "initial", tuple(float(value) for value in self.initial))
        object.__setattr__(self, "fixed", tuple(int(position) for position in self.fixed))


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """A fishing fleet or an index of abundance."""

    name: str
    total: Float[np.ndarray, " year"]  # positive, or NaN where missing
    cv: Float[np.ndarray, " year"]  # positive
    composition: Float[np.ndarray, "year age"]  # amounts on any scale; zeros where there are none
    sample_size: Float[np.ndarray, " year"]  # 0 switches a year's composition off
    weight: Float[np.ndarray, "year age"]
    block: Int[np.ndarray, " year"]  # 0-based position in `Stock.selectivity`
    covered: Bool[np.ndarray, " age"]  # other ages count in neither the total nor the composition
    total_in_weight: bool
    composition_in_weight: bool
    timing: float | Float[np.ndarray, " year"] | None  # fraction of the year; None is its average, as for every fleet
    initial_scale: float | None = None  # the file's guess at F for a fleet, or at q for an index
    zero_years: tuple[int, ...] = ()  # in which a fleet's total was given as 0 rather than left blank
    region: int = 0  # its position among those of the stock's `structure`
    seasons: tuple[int, ...] | None = None  # the positions of those in which it is taken; by default, as `timing` says
    observation_weight: Float[np.ndarray, "year age"] | None = None  # of lognormal observations; NaN for none
    # How a fleet's catch in numbers splits into landings and discards: all three, or none.
    landed_fraction: Float[np.ndarray, "year age"] | None = None
    landed_weight: Float[np.ndarray, "year age"] | None = None
    discard_weight: Float[np.ndarray, "year age"] | None = None

    def __post_init__(self) -> None:
        freeze(self, float, "total", "cv", "composition", "sample_size", "weight")
        freeze(self, float, *given(self, SERIES_TABLES))
        freeze(self, int, "block")
        freeze(self, bool, "covered")
        if np.ndim(self.timing):  # type: ignore[arg-type]
            freeze(self, float, "timing")
        object.__setattr__(self, "zero_years", tuple(int(year) for year in self.zero_years))
        if self.seasons is not None:
            object.__setattr__(self, "seasons", tuple(int(season) for season in self.seasons))

    def __repr__(self) -> str:
        return f"<Series {self.name!r}: {np.isfinite(self.total).sum()} totals>"

    def is_zero(self, years: Int[np.ndarray, " year"]) -> Bool[np.ndarray, " year"]:
        """Which of the stock's years have a total that was given as 0."""
        return np.isin(years, self.zero_years) & np.isnan(self.total)

    @property
    def has_composition(self) -> Bool[np.ndarray, " year"]:
        """The years whose composition can be fitted: those with a sample size and two positive ages."""
        return (self.sample_size > 0) & ((self.composition[:, self.covered] > 0).sum(axis=1) >= 2)


@dataclass(frozen=True, eq=False, repr=False)
class Stock(Displayed):
    """Biology, catches and indices by year and age. The last age is a plus group.

    It is immutable, and checked whenever one is made. `ssbias.read_stock` reads one, and `ssbias.fit` takes one.

    Example:
        >>> import dataclasses
        >>> stock = ssbias.read("example").stock
        >>> dataclasses.replace(stock, name="high M", natural_mortality=1.5 * stock.natural_mortality)
        <Stock 'high M': 1975-2024, ages 1-8+, 1 fleet, 1 index>
    """

    name: str
    first_year: int
    first_age: int
    natural_mortality: Float[np.ndarray, "year age"]
    maturity: Float[np.ndarray, "year age"]
    spawning_weight: Float[np.ndarray, "year age"]
    spawning_fraction: Float[np.ndarray, " year"]  # of the year's mortality that precedes spawning
    fbar_ages: tuple[int, int]  # first and last, as ages rather than positions
    fleets: tuple[Series, ...]
    indices: tuple[Series, ...]
    selectivity: tuple[SelectivityBlock, ...]  # the fleets' blocks, then one for each index
    initial_numbers: Float[np.ndarray, " age"] | None = None  # the file's guess at the first year
    notes: tuple[str, ...] = ()  # what the reader assumed or ignored, as sentences for the user
    structure: Structure | None = None  # of several stocks, regions or seasons; the biology above is then NaN
    # The shares of F and of M that precede spawning, if they differ by age or from each other: both, or neither.
    fishing_before_spawning: Float[np.ndarray, "year age"] | None = None
    mortality_before_spawning: Float[np.ndarray, "year age"] | None = None

    def __post_init__(self) -> None:
        freeze(self, float, "natural_mortality", "maturity", "spawning_weight", "spawning_fraction")
        freeze(self, float, *given(self, ("initial_numbers", *SPAWNING_TABLES)))
        for name in ("fbar_ages", "fleets", "indices", "selectivity", "notes"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        validate(self)

    def __repr__(self) -> str:
        return f"<Stock {self.name!r}: {self._extent()}>"

    def _card(self) -> Card:
        import pandas as pd

        counts = [(each.name, np.isfinite(each.total).sum(), each.has_composition.sum()) for each in self.series]
        table = pd.DataFrame(counts, self.series_labels, ["name", "totals", "compositions"])
        return Card([Verdict(f"{self.name}: {self._extent()}")], self.notes, [as_html(table)])

    def _extent(self) -> str:
        fleets = f"{len(self.fleets)} {'fleet' if len(self.fleets) == 1 else 'fleets'}"
        indices = f"{len(self.indices)} {'index' if len(self.indices) == 1 else 'indices'}"
        parts = f", {self.structure}" if self.structure else ""
        return f"{self.years[0]}-{self.years[-1]}, ages {self.ages[0]}-{self.ages[-1]}+, {fleets}, {indices}{parts}"

    def part(self, stock: int, region: int | None = None) -> "Stock":
        """The biology of one of several stocks in a region, by default its home, beside the series of all.

        Args:
            stock, region: their positions in `structure`.

        Returns:
            A stock without regions or seasons.

        Example:
            >>> ssbias.read("example").stock.part(0).structure is None
            True
        """
        if self.structure is None:
            return self
        own = self.structure.stocks[stock]
        region = own.home if region is None else region
        series = tuple(replace(each, region=0, seasons=None) for each in self.series)
        return replace(
            self,
            name=own.name,
            natural_mortality=own.natural_mortality[region],
            maturity=own.maturity,
            spawning_weight=own.spawning_weight,
            spawning_fraction=own.spawning_fraction,
            initial_numbers=None if own.initial_numbers is None else own.initial_numbers[region],
            fleets=series[: len(self.fleets)],
            indices=series[len(self.fleets) :],
            structure=None,
        )

    @property
    def biologies(self) -> tuple["Stock", ...]:
        """Each stock at home."""
        return tuple(map(self.part, range(len(self.structure.stocks) if self.structure else 1)))

    @property
    def years(self) -> Int[np.ndarray, " year"]:
        """From the first to the last, with no gaps."""
        return self.first_year + np.arange(self.maturity.shape[0])

    @property
    def ages(self) -> Int[np.ndarray, " age"]:
        """From the recruits' to the plus group."""
        return self.first_age + np.arange(self.maturity.shape[1])

    @property
    def series(self) -> tuple[Series, ...]:
        """The fleets, then the indices."""
        return self.fleets + self.indices

    @property
    def series_labels(self) -> tuple[str, ...]:
        """How model files and messages refer to each series: `fleet 1`, `index 2`."""
        fleets = (f"fleet {number + 1}" for number in range(len(self.fleets)))
        indices = (f"index {number + 1}" for number in range(len(self.indices)))
        return (*fleets, *indices)
