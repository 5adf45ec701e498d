"""`ssbias mse`: what does a procedure, or the wrong correction, cost in catch and in risk?"""

import runpy
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from ssbias.cli import advice_options
from ssbias.cli.advice_options import PointOption, RecentYears, RecruitmentYears, Spr
from ssbias.cli.arguments import (
    NOT_CONVERGED,
    DataOption,
    ModelArgument,
    OutOption,
    SeedOption,
    SetOption,
    open_model_or_fit,
)
from ssbias.cli.console import say, show_table, warn
from ssbias.cli.experiment import Chunk, Device, Estimation, Operating, Scheduler, Workers, parse_factors
from ssbias.errors import InputError

ProcedureOption = Annotated[
    list[str] | None,
    typer.Option(
        "--procedure",
        metavar="KIND=VALUE",
        help="As f=0.2, f_spr=0.75, rule=ices, index=1 or FILE.py:FUNCTION; repeatable.  [default: f_spr=0.75]",
    ),
]
Information = Annotated[str, typer.Option(help="assessment, perfect or shortcut; or several, with commas.")]
RecruitsFrom = Annotated[
    Path | None, typer.Option(help="Draws of SSB and recruits, whose hockey sticks give the true recruits.")
]


def mse(
    model: ModelArgument,
    data: DataOption = None,
    settings: SetOption = None,
    out: OutOption = Path("ssbias-out/mse"),
    procedure: ProcedureOption = None,
    years: Annotated[int, typer.Option(help="Years to simulate.")] = 30,
    replicates: Annotated[int, typer.Option(min=1, help="Replicates of each arm.")] = 100,
    seed: SeedOption = 0,
    operating: Operating = None,
    estimation: Estimation = None,
    information: Information = "assessment",
    interval: Annotated[int, typer.Option(help="Years between assessments.")] = 1,
    lag: Annotated[int, typer.Option(help="Years between the last of the data and the first of the advice.")] = 0,
    implementation_cv: Annotated[float, typer.Option(help="The CV of the catch about the advice.")] = 0.0,
    implementation_bias: Annotated[float, typer.Option(help="0.1 takes 10% more than is advised, on average.")] = 0.0,
    max_change: Annotated[float | None, typer.Option(help="The cap on a year's change in advice, as 0.2.")] = None,
    fallback: Annotated[float, typer.Option(help="The share of the last advice that follows a failure.")] = 1.0,
    max_f: Annotated[float, typer.Option(help="The F beyond which a catch is not taken.")] = 5.0,
    shortcut_cv: Annotated[float, typer.Option(help="The CV of the shortcut's error in the stock's size.")] = 0.2,
    shortcut_correlation: Annotated[float, typer.Option(help="Its correlation from year to year.")] = 0.5,
    uncertainty: Annotated[bool, typer.Option(help="Draw each replicate's true parameters and history.")] = True,
    posterior: Annotated[Path | None, typer.Option(help="Draw them from this posterior.nc.")] = None,
    recruits_from: RecruitsFrom = None,
    limit: Annotated[
        float | None, typer.Option(help="The SSB of the risks.  [default: blim, or half of SSB at X% SPR]")
    ] = None,
    spr: Spr = 40,
    point: PointOption = None,
    recent_years: RecentYears = 5,
    recruitment: Annotated[str | None, typer.Option(help="That advice assumes: model, average or geometric.")] = None,
    recruitment_years: RecruitmentYears = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = False,
    chunk: Chunk = None,
) -> None:
    """Evaluate management in a closed loop, with the assessment inside it. Run it again to resume."""
    from ssbias.cli.folders import make_way_for_batch
    from ssbias.experiments.closed_loop import study, wording
    from ssbias.inference.storage import load
    from ssbias.report.pages import write_report
    from ssbias.variability import Simulator, fit_history

    procedures = [_procedure(text) for text in procedure or ()] or None
    assumed = advice_options.assumptions(recruitment, recruitment_years, None, None)
    opened = open_model_or_fit(model, data, settings)
    make_way_for_batch(out, opened)
    result = study.mse(
        opened,
        procedures,
        years,
        replicates,
        seed,
        operating=parse_factors(operating, "--om"),
        estimation=parse_factors(estimation, "--em"),
        information=[each.strip() for each in information.split(",")],
        posterior=posterior and load(posterior),
        simulator=Simulator.of(fit_history(recruits_from)) if recruits_from else None,
        out=out,
        workers=workers,
        scheduler=scheduler,
        device=device,
        chunk=chunk,
        interval=interval,
        lag=lag,
        implementation_cv=implementation_cv,
        implementation_bias=implementation_bias,
        max_change=max_change,
        fallback=fallback,
        max_f=max_f,
        uncertainty=uncertainty,
        shortcut_cv=shortcut_cv,
        shortcut_correlation=shortcut_correlation,
        limit=limit,
        spr=spr,
        points=advice_options.points(point),
        recent_years=recent_years,
        recruitment=recruitment,
        recruitment_years=assumed["recruitment_years"],
    )
    write_report(result, out / "report.html")
    say(textwrap.fill(f"{result.heading()}.", 100))
    show_table(result.table, "Yield and risk, with 95% Monte Carlo intervals")
    if len(result.differences):
        show_table(wording.readable(result.differences, result.names), "Paired differences from each truth's baseline")
    say(textwrap.fill(result.answer, 100))
    warn(result.problems, "Note" if result.converged else "Warning")
    say(f"Wrote trajectories.csv, performance.csv, differences.csv and report.html in {out}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


COMMANDS = (mse,)


def _procedure(text: str) -> Any:
    file, _, function = text.rpartition(":")
    if file.endswith(".py"):
        if not Path(file).is_file():
            raise InputError(f"--procedure names {file}, which does not exist.")
        if not callable(found := runpy.run_path(file).get(function)):
            raise InputError(f"--procedure names '{function}', which is no function of {file}.")
        return found
    kind, _, value = (each.strip() for each in text.partition("="))
    if kind == "index" and value:
        return {kind: f"index {value}" if value.isdecimal() else value}
    return (advice_options.targets("--procedure", [text]) or [{}])[0]
