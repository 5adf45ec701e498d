"""Arguments that the model commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ssbias.cli.console import warn
from ssbias.errors import InputError

if TYPE_CHECKING:
    from ssbias.inference.result import Fit
    from ssbias.model.model import Model

DEFAULT_OUT = Path("ssbias-out")
NOT_CONVERGED = 3

ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A model file, a data file or folder, a saved fit, WHAM's or SAM's .rds, .RData or .cfg, or `example`.",
    ),
]
DataOption = Annotated[Path | None, typer.Option("--data", help="Use these data instead of the model file's.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the model file, as numbers.random=rec."),
]
OutOption = Annotated[Path, typer.Option("--out", help="The folder for results.")]
SeedOption = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The seed of the random numbers.")]


def open_model_or_fit(
    model: str, data: Path | None, settings: list[str] | None, print_notes: bool = True
) -> "Model | Fit":
    """Read MODEL and print its notes. A saved fit stays a fit unless its options are changed."""
    from ssbias.inference.result import Fit
    from ssbias.inference.storage import load
    from ssbias.model.options.model_file import names_saved_file, read
    from ssbias.model.options.overrides import parse_settings

    changes = parse_settings(settings or [])
    opened: Model | Fit
    if names_saved_file(model):
        saved = load(model)
        if not isinstance(saved, Fit):
            raise InputError(f"{model} holds a posterior, not a fit.")
        if data:
            raise InputError(f"{model} holds its own data, so it takes no --data.")
        opened = saved.model.with_options(changes) if changes else saved
    else:
        opened = read(model, data, changes)
    warn(model_of(opened).notes if print_notes else [], "Note")
    return opened


def open_model(model: str, data: Path | None, settings: list[str] | None, print_notes: bool = True) -> "Model":
    return model_of(open_model_or_fit(model, data, settings, print_notes))


def model_of(opened: "Model | Fit") -> "Model":
    return getattr(opened, "model", opened)  # type: ignore[arg-type]
