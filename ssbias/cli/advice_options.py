"""The options with which commands say what to assume of the years to come."""

import re
from typing import Annotated, Any

import typer

from ssbias.errors import InputError

Spr = Annotated[float, typer.Option(help="The percentage of unfished spawning per recruit.")]
Convention = Annotated[str, typer.Option(help="Of reference SSB and yield: wham, mean or median.")]
RecentYears = Annotated[int, typer.Option(help="Years averaged for reference points and projections.")]
Paths = Annotated[int, typer.Option(help="Stochastic paths in each projection.")]
InterimOption = Annotated[
    list[str] | None,
    typer.Option(
        "--interim",
        metavar="KIND=VALUE",
        help="The target of a year before that of the advice, as catch=9000; repeat it for more, or give `none`.  "
        "[default: one year at the last F]",
    ),
]
PointOption = Annotated[
    list[str] | None,
    typer.Option("--point", metavar="NAME=VALUE", help="An official reference point, as fmsy=0.31 or blim=107000."),
]
Recruitment = Annotated[str | None, typer.Option(help="In years to come: model, average, geometric or resample.")]
RecruitmentYears = Annotated[
    str | None, typer.Option(metavar="FIRST-LAST", help="Whose recruits stand for those to come.")
]
FutureOption = Annotated[
    list[str] | None,
    typer.Option(
        "--future",
        metavar="NAME=V,V...",
        help="Future maturity, spawning_weight, catch_weight or natural_mortality by age; repeat it for later years. "
        "That of one stock is maturity[stock 1].",
    ),
]
Continued = Annotated[
    list[str] | None,
    typer.Option("--continue", metavar="NAME", help="Let selectivity, mortality or movement go on varying."),
]
FirstYear = Annotated[int | None, typer.Option(help="The first year to project, if it lies within the data.")]


def targets(option: str, texts: list[str] | None) -> list[dict[str, Any]] | None:
    """From `catch=9000`, `catch=1500/7500` for each fleet, or `catch[fleet 1]=500;f_spr=1`."""
    if not texts:
        return None
    return [] if texts == ["none"] else [_target(option, text) for text in texts]


def points(texts: list[str] | None) -> dict[str, float] | None:
    return {name: number("--point", value) for name, value in (_pair("--point", each) for each in texts or ())} or None


def assumptions(
    recruitment: str | None, years: str | None, future: list[str] | None, continued: list[str] | None
) -> dict[str, Any]:
    tables: dict[str, list[list[float]]] = {}
    for name, row in (_pair("--future", each) for each in future or ()):
        tables.setdefault(name, []).append([number("--future", each) for each in row.split(",")])
    if years is not None and not re.fullmatch(r"\s*\d+\s*([-:,]\s*\d+\s*)?", years):
        raise InputError(f"--recruitment-years takes a first and a last year, as 2000-2018, but got '{years}'.")
    future_tables: dict[str, Any] = {}
    for key, rows in tables.items():
        name, _, whose = (each.strip() for each in key.removesuffix("]").partition("["))
        if name in future_tables and not (whose and isinstance(future_tables[name], dict)):
            raise InputError(f"--future gives {name} both for all and for some.")
        table = rows[0][0] if len(rows) == len(rows[0]) == 1 else rows
        future_tables[name] = future_tables.get(name, {}) | {whose: table} if whose else table
    return {
        "recruitment": recruitment,
        "recruitment_years": years and [int(year) for year in re.findall(r"\d+", years)],
        "future": future_tables or None,
        "continued": tuple(continued or ()),
    }


def number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        remedy = " Write thousands without commas, and separate fleets by /." * ("," in text)
        raise InputError(f"{option} needs a number, but got '{text}'.{remedy}") from None


def _target(option: str, text: str) -> dict[str, Any]:
    target: dict[str, Any] = {}
    for name, value in (_pair(option, part) for part in text.split(";")):
        kind, _, fleet = (each.strip() for each in name.removesuffix("]").partition("["))
        if kind in target and not (fleet and isinstance(target[kind], dict)):
            raise InputError(f"{option} gives {kind} twice in '{text}'. Repeat the option for another year.")
        if fleet:
            target.setdefault(kind, {})[fleet] = number(option, value)
        elif "/" in value:
            target[kind] = [number(option, each) for each in value.split("/")]
        else:
            target[kind] = value if kind == "rule" else number(option, value)
    return target


def _pair(option: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise InputError(f"{option} takes a name, = and a value, but got '{text}'.")
    return name.strip(), value.strip()
