"""`ssbias assess`: from a fit to advice."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ssbias.cli.arguments import (
    DEFAULT_OUT,
    NOT_CONVERGED,
    DataOption,
    ModelArgument,
    OutOption,
    SeedOption,
    SetOption,
    model_of,
    open_model_or_fit,
)
from ssbias.cli.console import say, show_table, warn
from ssbias.cli.fitting import report_fit
from ssbias.errors import InputError
from ssbias.files import write_json

if TYPE_CHECKING:
    from ssbias.inference.result import Fit


def assess(
    model: ModelArgument,
    data: DataOption = None,
    settings: SetOption = None,
    out: OutOption = DEFAULT_OUT,
    peels: Annotated[int | None, typer.Option(help="Retrospective peels; 0 for none.  [default: 7]")] = None,
    jitters: Annotated[int, typer.Option(help="Refits from jittered starts.")] = 5,
    self_tests: Annotated[int, typer.Option(help="Refits to simulated data.")] = 0,
    profiles: Annotated[
        list[str] | None, typer.Option("--profile", metavar="NAME", help="Profile a parameter.")
    ] = None,
    spr: Annotated[float, typer.Option(help="The percentage of unfished spawning per recruit.")] = 40,
    convention: Annotated[str, typer.Option(help="Of reference SSB and yield: wham, mean or median.")] = "wham",
    recent_years: Annotated[int, typer.Option(help="Years averaged for reference points and projections.")] = 5,
    years: Annotated[int, typer.Option(help="Years to project.")] = 3,
    f: Annotated[str | None, typer.Option(metavar="F[,F...]", help="Also project at this F, or one a year.")] = None,
    catch: Annotated[
        str | None,
        typer.Option(metavar="C[,C...]", help="The catch to project.  [default: the last known, to two digits]"),
    ] = None,
    limit: Annotated[float | None, typer.Option(help="An SSB to stay above.  [default: half that at --spr]")] = None,
    paths: Annotated[int, typer.Option(help="Stochastic paths in each projection.")] = 1000,
    posterior: Annotated[Path | None, typer.Option(help="Start the paths from this posterior.nc.")] = None,
    seed: SeedOption = 0,
) -> None:
    """Diagnose a fit, give reference points and projections, and write a report."""
    from ssbias.assessment import assess as assessing
    from ssbias.assessment.draws import check_posterior
    from ssbias.cli.folders import check_folder
    from ssbias.data.table import write_csv
    from ssbias.inference import laplace
    from ssbias.inference.storage import load
    from ssbias.report.assessment_page import write_assessment

    opened = open_model_or_fit(model, data, settings)
    chosen: dict[str, Any] = {"peels": peels, "jitters": jitters, "self_tests": self_tests, "profiles": profiles or ()}
    chosen |= {"spr": spr, "convention": convention, "recent_years": recent_years, "limit": limit, "seed": seed}
    chosen |= {"years": years, "paths": paths, "f": _numbers("--f", f), "catch": _numbers("--catch", catch)}
    assessing.AssessmentSettings(**chosen).check(model_of(opened))
    sampled = load(posterior) if posterior else None
    if sampled is not None:
        check_posterior(model_of(opened), sampled)
    check_folder(out, opened)
    fit = opened if isinstance(opened, laplace.Fit) else laplace.fit(opened)
    report_fit(fit, out, at_age_intervals=True)
    if not fit.converged:
        _write_failure(fit, out)
        raise typer.Exit(NOT_CONVERGED)

    result = assessing.assess(fit, posterior=sampled, **chosen)
    write_json(out / "advice.json", result.summary())
    write_csv(out / "residuals.csv", result.residuals.values)
    write_assessment(result, out / "report.html")
    show_table(result.reference_points.table, "Reference points")
    show_table(result.table, "Catch options")
    for finding in (result.reference_points, *result.diagnostics):
        say(textwrap.fill(finding.verdict, 100, subsequent_indent="  "))
    warn([problem for problem in result.problems if problem not in fit.problems], "Warning")
    say(f"Wrote advice.json, residuals.csv and report.html in {out}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


COMMANDS = (assess,)


def _numbers(option: str, text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} takes a number, or one for each year as in 150,200,250, but got '{text}'."
        ) from None
    if any(part[:1] == "0" and part[1:2].isdigit() for part in text.split(",")[1:]):
        raise InputError(f"{option} got '{text}'. Commas separate years, so write thousands without them.")
    return numbers if len(numbers) > 1 else numbers[0]


def _write_failure(fit: "Fit", out: Path) -> None:
    """Replace the advice of any earlier run, so that it cannot be taken for this fit's."""
    from ssbias.assessment.assess import FORMAT_VERSION
    from ssbias.report.assessment_page import write_failure

    facts = {"format_version": FORMAT_VERSION, "model": fit.model.name, "converged": False, "problems": fit.problems}
    write_json(out / "advice.json", facts)
    write_failure(fit, out / "report.html")
    (out / "residuals.csv").unlink(missing_ok=True)
    say("There is no advice from a fit that did not converge; advice.json and report.html say why.")
