"""`write_report`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ssbias.assessment.assess import Assessment
from ssbias.assessment.diagnostics.sensitivity import Sensitivity
from ssbias.assessment.finding import Finding
from ssbias.errors import InputError
from ssbias.experiments.closed_loop.result import Evaluation
from ssbias.experiments.result import Experiment
from ssbias.files import PathLike
from ssbias.inference.comparison import Comparison
from ssbias.inference.ramp import RampFit
from ssbias.inference.result import Fit, FitLike
from ssbias.report.assessment_page import finding_blocks, title_of, write_assessment
from ssbias.report.closed_loop import evaluation_sections
from ssbias.report.comparison_page import comparison_sections
from ssbias.report.experiment_page import experiment_sections
from ssbias.report.fit_page import fit_sections
from ssbias.report.fits_page import fits_sections
from ssbias.report.page import settings_and_versions, write_page

Reported = FitLike | Iterable[FitLike] | Mapping[str, FitLike] | Comparison | Experiment | Evaluation | Finding


def write_report(result: Reported, path: PathLike) -> Path:
    """Write one HTML page, which opens offline and prints.

    Args:
        result: a fit; several, as a list or by name; the result of `assess`, `compare`, `experiment` or `mse`; or that
            of one diagnostic. A fit that failed is reported with its reasons, and without estimates.
        path: the file to write.

    Returns:
        The path.

    Example:
        >>> fits = {name: ssbias.fit("example", {"bias_correction.process": name == "on"}) for name in ("on", "off")}
        >>> ssbias.write_report(fits, "fits.html").name
        'fits.html'
    """
    if isinstance(result, Assessment):
        return write_assessment(result, path)
    if isinstance(result, Comparison):
        return write_page(path, f"Recruitment variance of {result.model.name}, by method", comparison_sections(result))
    if isinstance(result, Experiment):
        return write_page(path, f"Should {result.name} be bias-corrected?", experiment_sections(result))
    if isinstance(result, Evaluation):
        return write_page(path, f"Management of {result.name} in a closed loop", evaluation_sections(result))
    if isinstance(result, Finding) and not isinstance(result, Sensitivity):
        return write_page(path, title_of(result), {"Verdict": [*finding_blocks(result), *settings_and_versions({})]})
    fits = _named(result.fits if isinstance(result, Sensitivity) else result)
    names = " and ".join(dict.fromkeys(fit.model.source.name or fit.model.name for fit in fits.values()))
    if len(fits) > 1:
        return write_page(path, f"{len(fits)} fits of {names}", fits_sections(fits))
    (fit,) = fits.values()
    return write_page(path, f"Fit of {fit.model.name}", fit_sections(fit))


def _named(given: object) -> dict[str, Fit]:
    """A list's fits go by their models' names, numbered if those do not tell them apart."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    members: list[Any] = list(given.values() if isinstance(given, Mapping) else given) if several else [given]  # type: ignore
    fits = [each.fit if isinstance(each, RampFit) else each for each in members]
    if not fits or not all(isinstance(each, Fit) for each in fits):
        stray = next((type(each).__name__ for each in fits if not isinstance(each, Fit)), None)
        found = f"a {type(given).__name__}" + (f" that holds {f'a {stray}' if stray else 'nothing'}" if several else "")
        raise InputError(f"A report needs a fit, several, or the result of assess, compare or experiment, not {found}.")
    names = [str(name) for name in given] if isinstance(given, Mapping) else [fit.model.name for fit in fits]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, start=1)]
    return dict(zip(names, fits, strict=True))
