"""Commands for recruitment variability that need only a table."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ssbias.cli.console import say, say_json, show_table, warn
from ssbias.errors import InputError
from ssbias.files import atomic

if TYPE_CHECKING:
    from ssbias.variability.simulator import Simulator

Source = Annotated[str, Argument(metavar="FILE", help="A table, posterior draws, a Report.sso, or a saved fit.")]
Exclude = Annotated[list[str] | None, Option(metavar="YEARS", help="Years to leave out, as in 2000-2004,2010.")]
Figure = Annotated[Path | None, Option(help="Save a figure here (.png, .pdf or .svg).")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def sigma_r(
    file: Source,
    estimates: Annotated[str | None, Option(help="shrunk (by a penalty or prior) or unshrunk.")] = None,
    curve: Annotated[str | None, Option(help="hockey-stick, beverton-holt or ricker. Default: the mean.")] = None,
    exclude: Exclude = None,
    figure: Figure = None,
    as_json: Json = False,
) -> None:
    """Estimate recruitment variability, allowing for estimation error."""
    from ssbias import variability

    answer = variability.sigma_r(file, estimates, curve, ",".join(exclude or []))
    _save_figure(figure, answer, "deviations")
    if as_json:
        say_json(answer.summary())
    else:
        say(repr(answer))


def ramp(
    file: Source,
    sigma: Annotated[float | None, Option(help="The sigma_R that the fit assumed.")] = None,
    figure: Figure = None,
) -> None:
    """Fit Methot and Taylor's bias ramp to standard errors."""
    from ssbias.variability import fit_ramp

    fitted, by_year = fit_ramp(file, sigma)
    _save_figure(figure, by_year, "ramp")
    show_table(by_year, "Bias fractions")
    say("\n".join(fitted.control_lines()))
    warn(by_year.attrs["warnings"], "Warning")


def match_recruitment(
    file: Annotated[str, Argument(help="A table of draw, year, ssb and recruitment, or a saved posterior.")],
    exclude: Exclude = None,
    spread: Annotated[float | None, Option(help="Sigma of simulated residuals. Default: each draw's own.")] = None,
    simulation_correction: Annotated[float | None, Option(help="Default: the spread.")] = None,
    fit_correction: Annotated[float | None, Option(help="Default: each draw's own sigma.")] = None,
    correlation: Annotated[float | None, Option(help="Default: each draw's own.")] = None,
    ratio: Annotated[float, Option(help="A factor on all simulated recruitment (RAT).")] = 1.0,
    search: Annotated[bool, Option("--search", help="Use the common sigma that matches history best.")] = False,
    bin_width: Annotated[float | None, Option(help="Of the 90 bins, in units of recruitment.")] = None,
    seed: Annotated[int, Option(min=0)] = 0,
    out: Annotated[Path | None, Option(help="Save each draw's curve and sigmas here, as CSV.")] = None,
    figure: Figure = None,
) -> None:
    """Simulate recruitment as the sardine task team did, and compare it with history."""
    from ssbias.variability import Simulator, fit_history, match_history, search_spread

    if search and (spread, simulation_correction) != (None, None):
        raise InputError("--search sets the spread and the simulation's correction, so leave those out.")
    _refuse_overwriting(file, out)
    history = fit_history(file, ",".join(exclude or []))
    shared: dict[str, Any] = {"fit_correction": fit_correction, "correlation": correlation, "ratio": ratio}
    with warnings.catch_warnings(record=True, action="always") as caught:
        if search:
            spread = search_spread(Simulator.of(history, **shared), seed, bin_width).idxmax()
        simulator = Simulator.of(history, spread=spread, simulation_correction=simulation_correction, **shared)
    match = match_history(simulator, seed, bin_width)
    _save_figure(figure, match, "distributions", "frequencies")
    say(repr(history))
    _report_draws(simulator, out)
    show_table(
        match.statistics, f"Match with history at the best common σ, {spread}" if search else "Match with history"
    )
    warn(dict.fromkeys(str(each.message) for each in caught or []), "Warning")


def allen_rate(
    file: Annotated[Path, Argument(help="Catch at age: a column year and a column an age, or year, age and catch.")],
    full_age: Annotated[int, Option(help="The first fully recruited age. Too high is safer than too low.")],
    mortality: Annotated[float | None, Option(help="Natural mortality, for the net rate.")] = None,
    sample_size: Annotated[float | None, Option(help="Animals aged each year. Default: the catches.")] = None,
    out: Annotated[Path | None, Option(help="Save the rates here, as CSV.")] = None,
    figure: Figure = None,
) -> None:
    """Allen's recruitment rate from catch at age."""
    from ssbias.data.table import write_csv
    from ssbias.variability import allen_rates
    from ssbias.variability.years import describe_left_out

    _refuse_overwriting(file, out)
    rates = allen_rates(file, full_age, mortality, sample_size)
    _save_figure(figure, rates, "allen")
    if out:
        write_csv(out, rates.by_year.reset_index())
    show_table(rates.by_year.dropna(axis=1, how="all"), "Allen's recruitment rate")
    for line in describe_left_out(rates.left_out):
        say(line)
    warn(rates.warnings, "Warning")


def _report_draws(simulator: "Simulator", out: Path | None) -> None:
    from ssbias.data.table import write_csv

    by_draw = simulator.by_draw()
    if out:
        write_csv(out, by_draw.reset_index())
    show_table(by_draw.filter(like="sigma_").median().to_frame("median"), "The five σ's")


def _refuse_overwriting(file: str | Path, out: Path | None) -> None:
    if out and out.resolve() == Path(file).resolve():
        raise InputError(f"--out would overwrite the input, {file}.")


def _save_figure(path: Path | None, result: Any, *panels: str) -> None:
    """`panels` name functions in the module of figures, which is too slow to import unless it is needed."""
    if path is None:
        return
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot save a figure as {path}: its name must end in .png, .pdf or .svg.")
    import matplotlib.figure

    from ssbias.report import variability

    figure = matplotlib.figure.Figure(figsize=(3 + 3.5 * len(panels), 3.8), layout="constrained")
    for position, panel in enumerate(panels, 1):
        getattr(variability, panel)(figure.add_subplot(1, len(panels), position), result)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)


COMMANDS = (sigma_r, ramp, match_recruitment, allen_rate)
