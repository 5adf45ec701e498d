"""`ssbias experiment`: should this stock be bias-corrected?"""

import textwrap
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from ssbias.cli.arguments import NOT_CONVERGED, DataOption, ModelArgument, OutOption, SeedOption, SetOption, open_model
from ssbias.cli.console import say, show_table, warn
from ssbias.errors import InputError

Replicates = Annotated[int, typer.Option(min=1, help="Converged replicates of each operating model.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Worker processes.  [default: one a core]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")]
Device = Annotated[bool, typer.Option("--device", help="Run whole fits in chunks on JAX's devices, for GPUs.")]
Chunk = Annotated[int | None, typer.Option(min=1, help="Replicates on the devices at once.  [default: as many as fit]")]
MaxDiscards = Annotated[
    int | None,
    typer.Option(min=0, help="Failed replicates to replace, an operating model.  [default: --replicates, at least 10]"),
]
Operating = Annotated[
    list[str] | None,
    typer.Option("--om", metavar="NAME=A,B", help="A factor of the operating models, as sigma_naa=0.1,0.3."),
]
Estimation = Annotated[
    list[str] | None,
    typer.Option("--em", metavar="NAME=A,B", help="A factor of the estimation models, as estimation.reml=false,true."),
]


def experiment(
    model: ModelArgument,
    data: DataOption = None,
    settings: SetOption = None,
    out: OutOption = Path("ssbias-out/experiment"),
    replicates: Replicates = 100,
    seed: SeedOption = 0,
    operating: Operating = None,
    estimation: Estimation = None,
    max_discards: MaxDiscards = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = False,
    chunk: Chunk = None,
) -> None:
    """Should this stock be bias-corrected? Simulate, refit, and compare. Run it again to resume."""
    from ssbias.cli.folders import make_way_for_batch
    from ssbias.experiments import risks, study
    from ssbias.report.experiment import save_experiment_figure
    from ssbias.report.pages import write_report

    opened = open_model(model, data, settings)
    make_way_for_batch(out, opened)
    result = study.experiment(
        opened,
        replicates,
        seed,
        operating=parse_factors(operating, "--om"),
        estimation=parse_factors(estimation, "--em"),
        max_discards=max_discards,
        out=out,
        workers=workers,
        scheduler=scheduler,
        device=device,
        chunk=chunk,
    )
    save_experiment_figure(result, out / "experiment.png")
    write_report(result, out / "report.html")
    say(result.heading())
    if len(result.discarded):
        say("Each failed fit is in discarded.csv, with its reason.")
    if len(result.risks):
        show_table(
            risks.readable(result.risks), "What each choice risks: median errors, with 95% Monte Carlo intervals"
        )
    say(textwrap.fill(result.answer, 100))
    warn(result.problems, "Warning")
    say(f"Wrote replicates.csv, its summaries, experiment.png and report.html in {out}")
    if result.problems:
        raise typer.Exit(NOT_CONVERGED)


COMMANDS = (experiment,)


def parse_factors(factors: list[str] | None, option: str) -> dict[str, list[Any]]:
    """From `name=a,b`. The levels are the items of a TOML list, or else plain words."""
    from ssbias.model.options.overrides import parse_settings

    parsed = {}
    for factor in factors or []:
        name, _, text = (part.strip() for part in factor.partition("="))
        if not (name and text):
            raise InputError(f"{option} takes NAME=LEVEL,LEVEL, as in process=0,1, but got '{factor}'.")
        if name in parsed:
            raise InputError(f"{option} names {name} twice. Give its levels together, as in {name}=A,B.")
        try:
            parsed[name] = tomllib.loads(f"levels = [{text}]")["levels"]
        except tomllib.TOMLDecodeError:
            parsed[name] = [parse_settings([f"level={word}"])["level"] for word in text.split(",")]
    return parsed
