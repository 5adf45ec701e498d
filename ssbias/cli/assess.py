"""`ssbias assess`: from a fit to advice."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ssbias.cli import advice_options as options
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
from ssbias.cli.compare_advice import compare_advice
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
    spr: options.Spr = 40,
    convention: options.Convention = "wham",
    recent_years: options.RecentYears = 5,
    years: Annotated[int, typer.Option(help="Years to project.")] = 3,
    f: Annotated[str | None, typer.Option(metavar="F[,F...]", help="Also project at this F, or one a year.")] = None,
    catch: Annotated[
        str | None,
        typer.Option(metavar="C[,C...]", help="The catch to project.  [default: the last known, to two digits]"),
    ] = None,
    limit: Annotated[float | None, typer.Option(help="An SSB to stay above.  [default: half that at --spr]")] = None,
    paths: options.Paths = 1000,
    posterior: Annotated[Path | None, typer.Option(help="Start the paths from this posterior.nc.")] = None,
    seed: SeedOption = 0,
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", metavar="KIND=VALUE", help="Also project with these, one a year, as catch=9000."),
    ] = None,
    recruitment: options.Recruitment = None,
    recruitment_years: options.RecruitmentYears = None,
    future: options.FutureOption = None,
    continued: options.Continued = None,
    first_year: options.FirstYear = None,
    rho: Annotated[
        str | None,
        typer.Option(metavar="own|RHO", help="Adjust the advice for the peels' Mohn's rho, or for this one."),
    ] = None,
    scenarios: Annotated[bool, typer.Option(help="Give the table of catch scenarios.")] = True,
    interim: options.InterimOption = None,
    points: options.PointOption = None,
    previous_advice: Annotated[
        float | None, typer.Option(help="For the rollover.  [default: the interim catch]")
    ] = None,
    p_star: Annotated[float, typer.Option(help="The chance of overfishing that the ABC accepts.")] = 0.4,
    ofl_cv: Annotated[float | None, typer.Option(help="The CV of the OFL.  [default: that of the paths]")] = None,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Leave out each index, and give MASE.")] = False,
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
    chosen |= options.assumptions(recruitment, recruitment_years, future, continued) | {"first_year": first_year}
    chosen |= {"targets": options.targets("--target", targets), "interim": options.targets("--interim", interim)}
    chosen |= {"scenarios": scenarios, "points": options.points(points), "previous_advice": previous_advice}
    chosen |= {"p_star": p_star, "ofl_cv": ofl_cv, "rho": rho and (rho == "own" or options.number("--rho", rho))}
    chosen |= {"sensitivity": sensitivity}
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
    if result.scenarios:
        write_csv(out / "scenarios.csv", result.scenarios.values.reset_index())
    else:
        (out / "scenarios.csv").unlink(missing_ok=True)
    write_assessment(result, out / "report.html")
    show_table(result.reference_points.table, "Reference points")
    show_table(result.table, "Catch options")
    if table := result.scenarios:
        if table.equilibrium:
            show_table(table.equilibrium.table, "ICES reference points, with F as Fbar")
        show_table(table.table, "Catch scenarios")
    for finding in filter(None, (result.reference_points, result.scenarios, *result.diagnostics)):
        say(textwrap.fill(finding.verdict, 100, subsequent_indent="  "))
    warn([problem for problem in result.problems if problem not in fit.problems], "Warning")
    say(f"Wrote advice.json, {'scenarios.csv, ' * scenarios}residuals.csv and report.html in {out}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


COMMANDS = (assess, compare_advice)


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
    for name in ("residuals.csv", "scenarios.csv"):
        (out / name).unlink(missing_ok=True)
    say("There is no advice from a fit that did not converge; advice.json and report.html say why.")
