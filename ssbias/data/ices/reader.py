"""What the files of a Lowestoft folder mean for a stock."""

from pathlib import Path

import numpy as np

from ssbias.data import defaults
from ssbias.data.ices.files import AgeTable, read_age_table, read_surveys
from ssbias.data.ices.folder import LANDINGS, find_files
from ssbias.data.ices.landings import split_catches
from ssbias.data.ices.series import Grid, fleet_series, survey_series
from ssbias.data.limits import check_count
from ssbias.data.stock import Series, Stock
from ssbias.errors import InputError

PRECISION_NOTE = (
    f"These files give no precision. Assumed: a CV of {defaults.CV['fleet']:g} and a sample size of "
    f"{defaults.SAMPLE_SIZE['fleet']:g} for catches, and {defaults.CV['index']:g} and "
    f"{defaults.SAMPLE_SIZE['index']:g} for surveys."
)
_NOT_SAM = (
    "This is not SAM's model, and its results can be far from SAM's. For those, give SAM's configuration file or saved "
    "fit in place of the folder, or set data.sam = true for SAM's default configuration."
)


def read_ices(folder: Path) -> Stock:
    files, notes = find_files(folder), [PRECISION_NOTE, _NOT_SAM]
    check_count(len(files["cn"]), "fleets", str(folder))
    tables = {
        kind: [read_age_table(path, notes) for path in paths]
        for kind, paths in files.items()
        if kind not in ("survey", *LANDINGS)
    }
    grid = _catch_grid(tables["cn"], folder)
    weights = tables["cw"] * (len(tables["cn"]) // len(tables["cw"]))
    fleets = [fleet_series(*pair, n, grid, notes) for n, pair in enumerate(zip(tables["cn"], weights, strict=True))]

    if "sw" not in tables:
        notes.append("There is no sw.dat, so stock weights are taken from the catch weights.")
    mortality, maturity = _filled(tables["nm"][0], grid), _filled(tables["mo"][0], grid)
    weight = _filled(tables.get("sw", tables["cw"])[0], grid)
    fraction, survival = _spawning(tables, grid, mortality, maturity, notes)

    indices: list[Series] = []
    for survey in read_surveys(files["survey"][0], notes) if "survey" in files else []:
        block = len(fleets) + len(indices)
        index = survey_series(survey, block, grid, weight, weight * survival * maturity, fraction.mean(), notes)
        indices += [index] if index else []
    fleets = split_catches(
        fleets, lambda kind: [read_age_table(path, notes) for path in files.get(kind, [])], grid, notes
    )
    stock = Stock(
        name=folder.resolve().name,
        first_year=grid.years[0],
        first_age=grid.ages[0],
        natural_mortality=mortality,
        maturity=maturity,
        spawning_weight=weight * survival,
        spawning_fraction=fraction,
        fbar_ages=(grid.ages[0], grid.ages[-1]),
        fleets=tuple(fleets),
        indices=tuple(indices),
        selectivity=(defaults.flat_selectivity(len(grid.ages)),) * (len(fleets) + len(indices)),
        notes=tuple(notes),
    )
    return defaults.with_default_selectivity(defaults.with_default_fbar(stock))


def _catch_grid(catches: list[AgeTable], folder: Path) -> Grid:
    years = range(min(table.years[0] for table in catches), max(table.years[-1] for table in catches) + 1)
    ages = range(min(table.ages[0] for table in catches), max(table.ages[-1] for table in catches) + 1)
    check_count(len(years), "years", str(folder))
    check_count(len(ages), "ages", str(folder))
    return Grid(years, ages)


def _filled(table: AgeTable, grid: Grid) -> np.ndarray:
    for what, own, needed in (("years", table.years, grid.years), ("ages", table.ages, grid.ages)):
        if needed[0] not in own or needed[-1] not in own:
            raise InputError(f"{table.name} has {what} {own[0]}-{own[-1]}, but the catch has {needed[0]}-{needed[-1]}.")
    return table.on(*grid)


def _spawning(
    tables: dict[str, list[AgeTable]], grid: Grid, mortality: np.ndarray, maturity: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """One fraction of total mortality a year, and the factor on weights that allows for M having its own."""
    before = {}
    for kind, what in (("pf", "fishing"), ("pm", "natural")):
        if kind not in tables:
            notes.append(f"There is no {kind}.dat, so no {what} mortality is taken to precede spawning.")
        before[kind] = _filled(tables[kind][0], grid) if kind in tables else np.zeros_like(maturity)
        if not ((before[kind] >= 0) & (before[kind] <= 1)).all():
            raise InputError(f"{tables[kind][0].name}: the proportions must be between 0 and 1.")
    fraction = before["pf"][:, -1]
    if np.ptp(before["pf"], axis=1).any():
        fraction = np.average(before["pf"], axis=1, weights=np.nan_to_num(maturity).clip(1e-12))
        notes.append("The proportion of F before spawning differs by age; each year's mean over mature ages is used.")
    excess = before["pm"] - fraction[:, None]
    if excess.any():
        notes.append("The proportions of F and M before spawning differ; spawning weights are scaled to allow for it.")
    return fraction, np.exp(-np.nan_to_num(mortality).clip(0, 100) * excess)
