"""What has been made of an input so far."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ssbias.model.arrays import HALF_LOG_TWO_PI
from ssbias.model.imports.wham.par import Par
from ssbias.model.imports.wham.saved import SavedInput
from ssbias.model.parameters.labels import Coordinate, Label
from ssbias.model.parameters.links import EXTREME, Link

Table = dict[str, Any]


class Binding(NamedTuple):
    """Our elements under a name, in their order, are these of WHAM's, on the same scale."""

    name: Label
    par: Par


@dataclass
class Translation:
    saved: SavedInput
    years: Int[np.ndarray, " year"]
    ages: Int[np.ndarray, " age"]
    content: Table = field(default_factory=dict)  # as in a model file
    bindings: list[Binding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    constant: float = 0.0  # WHAM's terms that no parameter enters, and that we lack
    by_stock: dict[int, Table] = field(default_factory=dict)  # sections, before what they share is taken out
    by_region: dict[tuple[int, int], Table] = field(default_factory=dict)
    priors: dict[Label, Table] = field(default_factory=dict)
    routes: dict[tuple[int, ...], int] = field(default_factory=dict)  # by stock, season, region and other: its table
    _with_priors: set[int] = field(default_factory=set)

    def with_prior(self, par: Par, mean: float, sd: float) -> Par:
        """Ours counts once, and only for what is estimated."""
        if not (0 < sd < np.inf and np.isfinite(mean)):
            raise par.entry.error("has a prior whose mean is not finite, or whose sd is not positive.")
        if not par.is_free:
            self.add_normal(par.value - mean, sd)
        elif par.level.item() in self._with_priors:
            raise par.refusal("is tied so that a prior counts twice")
        self._with_priors.add(par.level.item())
        return par

    def add_normal(self, residuals: Any, sd: Any) -> None:
        self.constant += float(np.sum(0.5 * (residuals / sd) ** 2 + np.log(sd) + HALF_LOG_TWO_PI))

    def bind(self, family: str, par: Par, **place: Coordinate) -> None:
        self.bindings.append(Binding(Label(family, **place), par))

    def bind_correlations(self, suffix: str, by_age: Par | None, by_year: Par | None, **place: Coordinate) -> None:
        for family, par in ((f"rho_age{suffix}", by_age), (f"rho_year{suffix}", by_year)):
            if par is not None:
                self.bind(family, par, **place)

    def place(self, stock: int | None = None, region: int | None = None) -> dict[str, int]:
        """Coordinates, without those of which there is only one."""
        along = {"stock": stock, "region": region}
        return {axis: at + 1 for axis, at in along.items() if at is not None and self.saved.size[axis] > 1}

    @property
    def homes(self) -> list[int]:
        return list(self.saved.positions("spawn_regions", self.saved.size["region"]).tolist())

    @property
    def reachable(self) -> Bool[np.ndarray, "stock region"]:
        """Where each stock can be at some time."""
        reached = np.asarray(self.saved.flags("NAA_where").any(axis=2))
        if self.saved.size["other"]:
            routes = np.asarray(self.saved.flags("can_move").any(axis=1))
            for _ in range(self.saved.size["other"]):
                reached |= (reached[:, :, None] & routes).any(axis=1)
        return reached


def tidy(values: Any, digits: int = 13) -> Any:
    """Without the noise in their last digits that logs and logits leave."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])(values)


def natural(link: Link, value: Any) -> Any:
    """As a model file gives it. An infinite logit is exactly its bound."""
    return tidy(link.natural(np.where(np.abs(value) < EXTREME, value, np.sign(value) * np.inf))).tolist()


def one_or_each(values: list[Any]) -> Any:
    return values[0] if len(set(values)) == 1 else values


def numbered(keys: Iterable[Any]) -> list[int]:
    """A group number for each, from 1 and in order of appearance."""
    numbers: dict[Any, int] = {}
    return [numbers.setdefault(key, len(numbers) + 1) for key in keys]


def rows_of(index: Int[np.ndarray, " member"], rows: int, members: Iterable[int]) -> list[Any]:
    """For each row of deviations, the members that WHAM's index, which counts from 1, gives it to."""
    listed = np.array(list(members))
    taken = (listed[index == row + 1].tolist() for row in range(rows))
    return [own[0] if len(own) == 1 else own for own in taken]
