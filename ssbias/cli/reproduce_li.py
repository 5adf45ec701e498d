"""`ssbias reproduce li`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from ssbias.cli.arguments import NOT_CONVERGED, OutOption, SeedOption
from ssbias.cli.console import say, show_table, warn
from ssbias.cli.experiment import Chunk, Device, Replicates, Scheduler, Workers
from ssbias.files import write_text


def li(
    data: Annotated[Path, typer.Option(help="The folder with the paper's three ASAP3 files.")],
    out: OutOption = Path("ssbias-out/li"),
    replicates: Replicates = 100,
    reml_replicates: Annotated[int, typer.Option(min=0, help="Also compare REML, on this many replicates.")] = 0,
    seed: SeedOption = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = False,
    chunk: Chunk = None,
) -> None:
    """Li et al.: bias correction in three stocks. Run it again to resume."""
    from ssbias.cli.folders import check_folder, set_aside_others
    from ssbias.experiments.papers import li_findings
    from ssbias.experiments.papers.li import run, run_reml

    running: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "device": device, "chunk": chunk}
    check_folder(out, None)
    results = run(data, out, replicates, seed, **running)
    findings, experiments = li_findings.findings(results), list(results.values())
    if reml_replicates:
        restricted = run_reml(data, out, reml_replicates, seed, **running)
        findings["reml"] = li_findings.reml(restricted)
        experiments += restricted.values()
    set_aside_others(out, None)
    for name, (title, table, remark) in findings.items():
        write_text(out / f"{name}.csv", table.to_csv(index=False, lineterminator="\n"))
        show_table(table, title)
        say(textwrap.fill(remark, 100) + "\n")
    fits, seconds = sum(len(each.fits) for each in experiments), sum(each.cpu_seconds for each in experiments)
    say(f"{fits} fits took {seconds / 60:.1f} core-minutes, {seconds / fits:.3f} s each. Wrote the tables in {out}")
    if problems := [f"{each.name}: {problem}" for each in experiments for problem in each.problems]:
        warn(problems, "Warning")
        raise typer.Exit(NOT_CONVERGED)
