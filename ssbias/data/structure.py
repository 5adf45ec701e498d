"""Several stocks, regions or seasons: what a `Stock` holds in place of one biology."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from ssbias.data.validation import freeze

BIOLOGY = ("natural_mortality", "maturity", "spawning_weight", "spawning_fraction")
_SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Substock:
    """Fish that spawn together, wherever they spend the rest of the year."""

    name: str
    home: int  # the position of the region in which it spawns and recruits
    natural_mortality: Float[np.ndarray, "region year age"]
    maturity: Float[np.ndarray, "year age"]
    spawning_weight: Float[np.ndarray, "year age"]
    spawning_fraction: Float[np.ndarray, " year"]  # of the year
    spawning_season: int | None = None  # its position; by default, that in which `spawning_fraction` falls
    initial_numbers: Float[np.ndarray, "region age"] | None = None

    def __post_init__(self) -> None:
        freeze(self, float, *BIOLOGY)
        if self.initial_numbers is not None:
            freeze(self, float, "initial_numbers")

    def __repr__(self) -> str:
        return f"<Substock {self.name!r}>"


@dataclass(frozen=True, eq=False)
class Structure:
    stocks: tuple[Substock, ...]
    regions: tuple[str, ...]  # their names
    seasons: tuple[float, ...] = (1.0,)  # their lengths, in years

    def __post_init__(self) -> None:
        object.__setattr__(self, "stocks", tuple(self.stocks))
        object.__setattr__(self, "regions", tuple(self.regions))
        object.__setattr__(self, "seasons", tuple(float(length) for length in self.seasons))

    def __str__(self) -> str:
        counts = {"stock": len(self.stocks), "region": len(self.regions), "season": len(self.seasons)}
        return ", ".join(f"{count} {word}{'s' * (count != 1)}" for word, count in counts.items())

    def as_fields(self) -> dict[str, Any]:
        """For `Stock`, whose own biology is then NaN, so that no stock's can be taken for that of all."""
        by_age = np.full(self.stocks[0].maturity.shape, np.nan)
        return dict.fromkeys(BIOLOGY, by_age) | {"spawning_fraction": np.full(len(by_age), np.nan), "structure": self}

    @property
    def stock_labels(self) -> tuple[str, ...]:
        return tuple(f"stock {number + 1}" for number in range(len(self.stocks)))

    @property
    def region_labels(self) -> tuple[str, ...]:
        return tuple(f"region {number + 1}" for number in range(len(self.regions)))

    def place(self, stock: int | None = None, region: int | None = None) -> dict[str, int]:
        """The coordinates of a parameter. That of which there is only one is left out."""
        along = {"stock": (stock, self.stocks), "region": (region, self.regions)}
        return {name: at + 1 for name, (at, known) in along.items() if at is not None and len(known) > 1}

    @property
    def season_starts(self) -> Float[np.ndarray, " season"]:
        return np.cumsum([0.0, *self.seasons[:-1]])

    def seasons_at(self, fraction: Float[np.ndarray, "*shape"] | float) -> set[int]:
        """Those in which some times of the year fall. A time between two belongs to the later."""
        return set(np.searchsorted(self.season_starts[1:], np.ravel(fraction) + _SAME_TIME).tolist())
