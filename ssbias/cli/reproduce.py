"""`ssbias reproduce`: our figures beside a paper's."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ssbias.cli.arguments import OutOption
from ssbias.cli.console import say, show_table
from ssbias.cli.experiment import Scheduler, Workers
from ssbias.files import write_text

if TYPE_CHECKING:
    from ssbias.experiments.papers import Exhibit

app = typer.Typer(help="Print our figures beside a paper's.", no_args_is_help=True, rich_markup_mode=None)

Seed = Annotated[int, typer.Option(min=0)]
Count = Annotated[int, typer.Option(min=2, max=100_000)]


@app.command()
def bergh(seed: Seed = 1) -> None:
    """Bergh (2025): recruitment variance less estimation variance."""
    from ssbias.experiments.papers.bergh import reproduce

    _show(reproduce(seed))


@app.command()
def sardine(draws: Count = 1000, seed: Seed = 1) -> None:
    """The sardine task team (2018): simulating recruitment to match history."""
    from ssbias.experiments.papers.sardine import reproduce

    _show(reproduce(draws, seed))


@app.command()
def horwood(replicates: Count = 20_000, seed: Seed = 1) -> None:
    """Horwood: bias and variance in Allen's recruitment rate."""
    from ssbias.experiments.papers.horwood import reproduce

    _show(reproduce(replicates, seed))


@app.command()
def methot_taylor(
    replicates: Annotated[int, typer.Option(min=2, max=100_000, help="Of the survey experiment.")] = 100,
    populations: Annotated[
        int, typer.Option(min=0, max=100_000, help="Of the age-structured experiment. The paper has 100; 0 skips it.")
    ] = 10,
    mcmc: Annotated[bool, typer.Option(help="Sample each data-poor set with NUTS.")] = True,
    out: OutOption = Path("ssbias-out/methot-taylor"),
    seed: Seed = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Methot and Taylor (2011): bias ramps for shrunk recruitment estimates. Run it again to resume or extend."""
    from ssbias.experiments.papers.methot_taylor_survey import reproduce

    _show(reproduce(replicates, seed))
    if not populations:
        return

    from ssbias.cli.folders import check_folder, set_aside_others
    from ssbias.experiments.papers.methot_taylor import run
    from ssbias.experiments.papers.methot_taylor_findings import findings
    from ssbias.report.methot_taylor import save_figures

    check_folder(out, None)
    parts = run(out, populations, seed, mcmc=mcmc, workers=workers, scheduler=scheduler)
    found = findings(parts)
    set_aside_others(out, None)
    for name, finding in found.items():
        write_text(out / f"{name}.csv", finding.table.round(4).to_csv(index=False, lineterminator="\n"))
    _show(list(found.values()))
    save_figures(parts, out)
    if populations < 100:
        say(f"These figures rest on {populations} populations. For the paper's number, add --populations 100.")
    say(f"Wrote the tables and figures in {out}")


def _show(findings: "list[Exhibit]") -> None:
    for title, table, remark in findings:
        say(title)
        show_table(table.round(4))
        if remark:
            say(textwrap.fill(remark, 100) + "\n")
