"""`ssbias compare-advice`: the next catch advice by each method."""

from typing import Annotated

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
    open_model,
)
from ssbias.cli.console import say, show_table, warn
from ssbias.cli.fitting import Chains, Draws, Priors, TargetAccept, Warmup, sampling_settings
from ssbias.files import write_json


def compare_advice(
    model: ModelArgument,
    data: DataOption = None,
    settings: SetOption = None,
    out: OutOption = DEFAULT_OUT,
    target: Annotated[str, typer.Option(metavar="KIND=VALUE", help="The target of the year of advice.")] = "f_spr=1",
    interim: options.InterimOption = None,
    points: options.PointOption = None,
    spr: options.Spr = 40,
    convention: options.Convention = "wham",
    recent_years: options.RecentYears = 5,
    recruitment: options.Recruitment = None,
    recruitment_years: options.RecruitmentYears = None,
    future: options.FutureOption = None,
    continued: options.Continued = None,
    paths: options.Paths = 1000,
    draws: Draws = None,
    warmup: Warmup = None,
    chains: Chains = None,
    target_accept: TargetAccept = None,
    priors: Priors = None,
    seed: SeedOption = 0,
) -> None:
    """What do the bias correction and the method do to the catch advice?"""
    from ssbias.assessment.advice import by_method
    from ssbias.cli.folders import check_folder, set_aside_others
    from ssbias.data.table import write_csv
    from ssbias.inference.storage import save_posterior

    opened = open_model(model, data, settings)
    check_folder(out, opened)
    say(f"Fitting {opened.name} by Laplace, with the bias ramp, and by NUTS ...")
    result = by_method.compare_advice(
        opened,
        next(iter(options.targets("--target", [target]) or ()), {}),
        options.targets("--interim", interim),
        spr=spr,
        convention=convention,
        points=options.points(points),
        sampling=sampling_settings(priors, draws=draws, warmup=warmup, chains=chains, target_accept=target_accept),
        paths=paths,
        seed=seed,
        recent_years=recent_years,
        **options.assumptions(recruitment, recruitment_years, future, continued),
    )
    set_aside_others(out, opened)
    if (posterior := result.comparison.posterior) is not None:
        save_posterior(posterior, out / "posterior.nc")
    write_json(out / "advice_by_method.json", result.summary())
    write_csv(out / "advice_by_method.csv", result.values.reset_index())
    show_table(result.table)
    say(result.verdict)
    warn(result.problems, "Warning")
    say(f"Wrote advice_by_method.json{', posterior.nc' * (posterior is not None)} and advice_by_method.csv in {out}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
