"""Finding the files of a Lowestoft folder by SAM's names: `cn.dat`, `CN.DAT`, `cod_cn.dat`, `cn_00002.dat`."""

import re
from collections import defaultdict
from pathlib import Path

from ssbias.errors import InputError

REQUIRED = {"cn": "catch numbers", "cw": "catch weights", "mo": "maturity", "nm": "natural mortality"}
LANDINGS = UNUSED = ("lf", "lw", "dw")  # in no likelihood
_NAME = re.compile(r"(?:.*[_.\- ])?(cn_sum|cn|cw|dw|lw|lf|mo|nm|pf|pm|sw|survey)(_\d+)?\.(?:dat|txt)", re.IGNORECASE)


def is_lowestoft_name(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name))


def find_files(folder: Path) -> dict[str, list[Path]]:
    """The files of each kind. Only catches and their weights may have several, numbered by fleet."""
    files = _by_kind(folder)
    if "cn" not in files and (folder / "data").is_dir():  # the layout of stockassessment.org
        files = _by_kind(folder / "data")
    missing = [f"{kind}.dat ({what})" for kind, what in REQUIRED.items() if kind not in files]
    if missing:
        raise InputError(f"{folder} is not a whole ICES (Lowestoft) folder: it lacks {', '.join(missing)}.")
    if "cn_sum" in files:
        raise InputError(f"{files['cn_sum'][0]}: catches summed over fleets cannot be used. Combine the fleets.")
    if len(files["cw"]) not in (1, len(files["cn"])):
        raise InputError(f"{folder} has {len(files['cn'])} catch files but {len(files['cw'])} of catch weights.")
    return files


def holds_catches(folder: Path) -> bool:
    """Itself, or in its folder `data`."""
    return any(each.is_dir() and "cn" in _by_kind(each) for each in (folder, folder / "data"))


def _by_kind(folder: Path) -> dict[str, list[Path]]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    found: dict[str, dict[int, Path]] = defaultdict(dict)
    for path in paths:
        if match := _NAME.fullmatch(path.name):
            kind, fleet = match[1].lower(), int(match[2][1:]) if match[2] else -1
            rivals = [
                other
                for number, other in found[kind].items()
                if kind not in ("cn", "cw", "cn_sum", *LANDINGS) or fleet == number or -1 in (fleet, number)
            ]
            if rivals:
                raise InputError(f"{folder} has both {rivals[0].name} and {path.name}. Keep one of them.")
            found[kind][fleet] = path
    return {kind: [numbered[fleet] for fleet in sorted(numbered)] for kind, numbered in found.items()}
