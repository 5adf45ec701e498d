"""What came with a model besides its data and options: values to start from, and another program's fit of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class PeerFit:
    """Where another program's search ended, on the same model."""

    program: str  # with its version, as in "WHAM 2.1.0"
    nll: float
    ssb: Mapping[int, float]  # by year, of all stocks together
    estimates: Mapping[str, float]  # by our labels, as `Catalogue.natural` gives them; any may be left out
    converged: bool = True


@dataclass(frozen=True)
class Origin:
    starts: Mapping[str, float] = field(default_factory=dict)  # as `PeerFit.estimates`
    peer: PeerFit | None = None
