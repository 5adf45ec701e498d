"""A SAM assessment, from its configuration and ICES files or from its saved fit."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ssbias.data.ices.folder import holds_catches
from ssbias.data.ices.sam_data import SamData, read_sam_folder
from ssbias.data.r.entry import Entry
from ssbias.errors import InputError
from ssbias.files import at_home
from ssbias.model.imports.imported import Imported, PeerFit
from ssbias.model.imports.sam.binding import SamBinding
from ssbias.model.imports.sam.configuration import Configuration, read_settings
from ssbias.model.imports.sam.saved_data import data_of, settings_of
from ssbias.model.imports.sam.settings import Setting, left_to_defaults, refuse_unbuilt
from ssbias.model.imports.sam.translation import SamTranslation

_ONLY_FILES = (
    "What an R script adds, such as observation weights or a map, is not in these files. If yours does, give the fit "
    "that it saves."
)


def import_sam_configuration(path: Path, data: Any = None) -> Imported:
    """`data` is the folder of ICES files. By default they lie beside the file or in `data`, here or one folder up."""
    settings = read_settings(path)
    notes = refuse_unbuilt(settings, path.name) + left_to_defaults(settings, path.name)
    here = path.resolve().parent
    if data is None:
        data = next(filter(holds_catches, (here, here.parent)), None)
        if data is None:
            raise InputError(f"There are no ICES files, such as cn.dat, beside {path}. Give their folder with --data.")
        notes += [] if data == here else [f"The data are those in {data.name}, the folder above {path.name}'s."]
    return _imported(path.name, settings, _folder(data), [*notes, _ONLY_FILES])


def import_sam_defaults(folder: Any) -> Imported:
    """With the configuration that SAM's `defcon` gives these files."""
    data = _folder(folder)
    return _imported(
        data.name, {}, data, ["The model is SAM's default configuration, which is seldom the accepted one."]
    )


def import_sam_fit(fit: Entry) -> Imported:
    settings, name = settings_of(fit["conf"]), Path(fit.file).name
    notes = refuse_unbuilt(settings, name)
    data = data_of(fit["data"], fit["conf"]["minAge"].integer(low=0, high=1000), Path(name).stem)
    return _imported(name, settings, data, notes, fit)


def _folder(data: Any) -> SamData:
    if not isinstance(data, str | os.PathLike) or not os.path.isdir(at_home(data)):  # noqa: PTH112 (a name may be too long)
        raise InputError("The data for SAM's configuration must be a folder of ICES files, such as cn.dat.")
    return read_sam_folder(at_home(data))


def _imported(
    source: str, settings: Mapping[str, Setting], data: SamData, notes: list[str], fit: Entry | None = None
) -> Imported:
    configuration = Configuration(source, settings, data)
    translation, (first, last) = SamTranslation(configuration), configuration.vector("fbarRange", 2).tolist()
    try:
        stock = data.stock(configuration.ages, translation.states >= 0, (first, last))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    draft = Imported(stock, translation.content)
    model = draft.model(source)
    if model.joint.numbers.curve.uses_ssb and stock.first_age == 0 and stock.maturity[:, 0].any():
        raise configuration.error("stockRecruitmentModelCode", "makes mature fish of age 0 their own parents.")
    binding = SamBinding(translation, model.catalogue, fit)
    content = translation.content | binding.settings()
    peer = _peer(fit, binding, stock.years) if fit else None
    return replace(draft, content=content, notes=(*notes, *binding.notes), fit=peer)


def _peer(fit: Entry, binding: SamBinding, years: np.ndarray) -> PeerFit | None:
    """None for a model that was set up and not run."""
    search, report = fit.get("opt"), fit.get("sdrep")
    if not (binding.estimated and search and search.kind == "list" and report and report.kind == "list"):
        return None
    reported = report["value"]
    log_ssb = reported.numbers(None, missing=True)[np.array(reported.names or [], dtype=str) == "logssb"]
    version = fit.attribute("Version")
    return PeerFit(
        program=f"SAM {version.string()}" if version and version.kind == "character" else "SAM",
        nll=search["objective"].number(),
        ssb=dict(zip(years.tolist(), np.exp(log_ssb).tolist(), strict=False)),
        estimates=binding.estimates(),
        converged=not search.get("convergence") or search["convergence"].number() == 0,
    )
