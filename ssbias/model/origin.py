"""What came with a model besides its data and options: values to start from, and another program's fit of it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ssbias.data.table import read_table
from ssbias.data.text import quoted
from ssbias.errors import InputError
from ssbias.model.options.schema import Options
from ssbias.model.options.stored import current_name, without_files
from ssbias.model.parameters.catalogue import Catalogue


@dataclass(frozen=True)
class PeerFit:
    """Where another program's search ended, on the same model."""

    program: str  # with its version, as in "WHAM 2.1.0"
    nll: float
    ssb: Mapping[int, float]  # by year, of all stocks together
    estimates: Mapping[str, float]  # by our labels, as `Catalogue.natural` gives them; any may be left out
    converged: bool = True

    def __post_init__(self) -> None:
        """Python's own numbers, which JSON can hold."""
        object.__setattr__(self, "ssb", {int(year): float(value) for year, value in self.ssb.items()})
        object.__setattr__(self, "converged", bool(self.converged))


@dataclass(frozen=True)
class Origin:
    starts: Mapping[str, float] = field(default_factory=dict)  # as `PeerFit.estimates`
    peer: PeerFit | None = None  # only while the model is the one that it fitted
    overruled: tuple[str, ...] = ()  # names under [parameters] whose own starts come first

    @classmethod
    def of(cls, options: Options) -> "Origin":
        """From the table that `estimation.starts` names."""
        if options.estimation.starts is None:
            return cls()
        table, starts = read_table(options.estimation.starts, ("parameter",), ("start",)), dict[str, float]()
        for row, (label, value) in enumerate(zip(table.texts("parameter"), table.numbers("start"), strict=True)):
            if current_name(label) in starts:
                raise InputError(f"{table.where(row)}: {quoted(label)} has a start already.")
            starts[current_name(label)] = float(value)
        return cls(starts, overruled=tuple(_own_starts(options)))

    def adapted(self, before: Options, after: Options) -> "Origin":
        """For the model with other options. Its starts still serve, but the peer's results may not."""
        peer = self.peer if self.peer and _substance(before) == _substance(after) else None
        if after.estimation.starts != before.estimation.starts:
            return replace(Origin.of(after), peer=peer)
        earlier, own = _own_starts(before), _own_starts(after)
        overruled = (name for name in own if name in self.overruled or own[name] != earlier.get(name))
        return Origin(self.starts, peer, tuple(overruled))

    def usable_starts(self, catalogue: Catalogue) -> dict[str, float]:
        """On the scales of estimation."""
        linked = linked_values(catalogue, self.starts)
        own = {label for name in self.overruled for label in catalogue.labels[catalogue.find(name, optional=True)]}
        return {label: value for label, value in linked.items() if label not in own}

    def notes(self, catalogue: Catalogue, options: Options) -> Iterator[str]:
        if self.peer and self.starts and options.estimation.starts is None:
            verdict = "" if self.peer.converged else ", which had not converged"
            yield f"A fit starts from the estimates of {self.peer.program}{verdict}."
        if options.estimation.starts is not None:
            usable = linked_values(catalogue, self.starts)
            if unused := [label for label, value in self.starts.items() if label not in usable and value == value]:
                yield (
                    f"{len(unused)} of the {len(self.starts)} rows of estimation.starts, such as {quoted(unused[0])}, "
                    "are out of range or not of this model, and are passed over."
                )

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Origin":
        """From `dataclasses.asdict`, after a journey through JSON."""

        def renamed(values: Mapping[str, float]) -> dict[str, float]:
            return {current_name(name): value for name, value in values.items()}

        if peer := stored["peer"]:
            peer = PeerFit(peer["program"], peer["nll"], peer["ssb"], renamed(peer["estimates"]), peer["converged"])
        return cls(renamed(stored["starts"]), peer, tuple(map(current_name, stored["overruled"])))


def linked_values(catalogue: Catalogue, natural: Mapping[str, float]) -> dict[str, float]:
    """On the scales of estimation, without those that the model lacks or that are out of range."""
    values = catalogue.from_natural(np.array([natural.get(label, np.nan) for label in catalogue.labels], dtype=float))
    return {
        label: value for label, value in zip(catalogue.labels, values.tolist(), strict=True) if math.isfinite(value)
    }


def _own_starts(options: Options) -> dict[str, Any]:
    return {name: setting.start for name, setting in options.parameters.items() if setting.start is not None}


def _substance(options: Options) -> dict[str, Any]:
    """The options that bear on the likelihood."""
    content = without_files(options, estimation={"epsilon"}, data={"fbar_ages", "units"})
    held = {name.partition("[")[0] for name, setting in options.parameters.items() if setting.fixed}
    settings = {
        name: {key: value for key, value in setting.items() if key != "start" or name.partition("[")[0] in held}
        for name, setting in content.get("parameters", {}).items()
    }
    return content | {"parameters": {name: setting for name, setting in settings.items() if setting}}
