"""What a component declares of its parameters."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike

from ssbias.engine.sparsity import BORDER
from ssbias.model.parameters.labels import Coordinate, Label, Place
from ssbias.model.parameters.links import Link, Log

Values = dict[str, Array]  # by parameter name, each on its link's scale
Role = Literal["mean", "spread", "correlation", "state"]
# By dimension. Along a ragged one, such as the estimated parameters of several curves, each coordinate is a place.
Coordinates = Mapping[str, Sequence[Coordinate] | Sequence[Place] | np.ndarray]


class WeakPrior(NamedTuple):
    """The default for MCMC: normal on the link's scale, about the starting value if there is no `median`."""

    sd: float
    median: float | tuple[float, ...] | None = None  # one for all elements, or one for each


class Hyperparameter(NamedTuple):
    """A spread, a correlation or the like, as a process or a likelihood declares it."""

    link: Link
    start: float  # on the natural scale
    weak_prior: WeakPrior = WeakPrior(2.0)

    @property
    def role(self) -> Role:
        return "spread" if isinstance(self.link, Log) else "correlation"


@dataclass(frozen=True, eq=False)
class Parameter:
    """An array of estimated quantities. Fields that can be arrays broadcast to the shape of its coordinates."""

    name: str  # its key in `Values`; a `Label` if it belongs to one series, block or covariate
    link: Link
    start: ArrayLike  # on the natural scale
    coordinates: Coordinates = field(default_factory=dict)
    step: ArrayLike = BORDER  # the position of the one year in which an element acts
    random: ArrayLike = False
    weak_prior: WeakPrior | None = None  # none for effects that have a density of their own
    role: Role = "mean"  # what is random and has no weak prior is a state
    owner: str = ""  # the part of the model that it describes: `recruitment`, `fishing`, `totals`
    called: str = ""  # what users know it as, if not its name
    in_reml: bool = False  # REML integrates over it
    levels_off: bool = False  # the likelihood can stay finite as it runs to a bound, so a flat prior is improper
    is_detail: bool = False  # one of a long run by year or age, which short tables leave out
    remedy: str = ""  # for a variance, what to do if the likelihood grows without limit in it
    uninformed: ArrayLike | str = ""  # where no data bear on an element, why not and what to do
    own_links: Sequence[Link] = ()  # one for each element, in place of `link`, where the user has chosen bounds
    serves: Sequence[Sequence[Place]] = ()  # the blocks or series that each element acts on, if its place does not say

    def __post_init__(self) -> None:
        if self.weak_prior is None and np.any(self.random):
            object.__setattr__(self, "role", "state")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coordinates.values()))

    def flat(self, attribute: ArrayLike | str) -> np.ndarray:
        return np.broadcast_to(attribute, self.shape).ravel()

    @functools.cached_property
    def labels(self) -> list[Label]:
        """Of its elements, in the order of `flat`."""
        axes = (
            [at if isinstance(at, Mapping) else {dimension: at} for at in np.asarray(along, dtype=object)]
            for dimension, along in self.coordinates.items()
        )
        places = ({key: at for part in parts for key, at in part.items()} for parts in itertools.product(*axes))
        return [Label.of(self.called or self.name, **place) for place in places]


def owned_by(owner: str, parameters: Iterable[Parameter]) -> list[Parameter]:
    """Those that already have an owner keep it."""
    return [each if each.owner else dataclasses.replace(each, owner=owner) for each in parameters]
