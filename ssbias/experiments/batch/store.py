"""Where finished replicates are kept: a folder that belongs to one design, with a small file for each."""

import json
import tempfile
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ssbias.errors import InputError
from ssbias.files import PathLike, output_folder, to_json, write_json, write_text
from ssbias.formats import Format, differences, listed

Row = dict[str, Any]  # numbers, arrays of them, truth values and text
Design = dict[str, Any]

_REMEDY = "Nothing was changed. Choose another folder, or delete this one."


def _set_aside_exact_digest(design: Design) -> Design:
    """Version 1 had one digest of the data, which changed with their last bits."""
    return {"exact_data" if key == "data" else key: value for key, value in design.items()}


FORMAT = Format((_set_aside_exact_digest,))


class Result(NamedTuple):
    rows: list[Row]
    cpu_seconds: float

    @property
    def converged(self) -> bool:
        return all(row.get("converged", True) for row in self.rows)


class Store:
    """`design` is everything that a replicate's result depends on. Without a folder, nothing outlives the store.

    `compare` lists the keys at which the folder's design differs from it.
    """

    def __init__(
        self,
        folder: PathLike | None,
        design: Mapping[str, Any],
        compare: Callable[[Design, Design], list[str]] = differences,
    ) -> None:
        if folder is None:
            self._temporary = tempfile.TemporaryDirectory(prefix="ssbias-")
            folder = self._temporary.name
        self.folder = output_folder(folder)
        self._design = json.loads(to_json(design))
        self._compare = compare
        self._refuse_other_design()

    def claim(self) -> None:
        """Mark the folder as this design's. Until then, a mistaken command leaves no trace."""
        self._refuse_other_design()
        stamp = {"format_version": FORMAT.version, "ssbias_version": version("ssbias")}
        write_json(self.folder / "design.json", stamp | self._design)

    def read(self, scenario: int, number: int) -> Result | None:
        """None if it is not there, or if a power cut left it unreadable: it is then simply run again."""
        try:
            return Result(**json.loads(self._path(scenario, number).read_text(encoding="utf-8")))
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def numbers(self, scenario: int) -> list[int]:
        """Those of the replicates that have a file."""
        return sorted(int(path.stem) for path in self._path(scenario, 0).parent.glob("*.json") if path.stem.isdecimal())

    def write(self, scenario: int, number: int, result: Result) -> None:
        write_text(self._path(scenario, number), json.dumps(json.loads(to_json(result._asdict()))))

    def _path(self, scenario: int, number: int) -> Path:
        return self.folder / "parts" / str(scenario + 1) / f"{number}.json"

    def _refuse_other_design(self) -> None:
        if (held := read_design(self.folder)) is None:
            if any((self.folder / name).exists() for name in ("parts", "replicates.csv")):
                raise InputError(f"{self.folder} holds results, but no design.json for them. {_REMEDY}")
        elif changed := self._compare(held, self._design):
            raise other_design(self.folder, changed)


def read_design(folder: Path) -> Design | None:
    """As today's version would have written it."""
    try:
        held = dict(json.loads((folder / "design.json").read_text(encoding="utf-8")))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError):
        raise InputError(f"{folder} holds a design.json that cannot be read. {_REMEDY}") from None
    stored_version, _ = held.pop("format_version", None), held.pop("ssbias_version", None)
    return FORMAT.upgraded(held, stored_version, folder / "design.json")


def other_design(folder: Path, changed: list[str]) -> InputError:
    return InputError(f"{folder} holds a different design: it differs in {listed(changed)}. {_REMEDY}")
