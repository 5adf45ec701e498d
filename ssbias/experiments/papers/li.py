"""Li et al.: lognormal bias correction in a state-space assessment, on three stocks."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import ssbias
from ssbias.errors import InputError
from ssbias.experiments.result import Experiment
from ssbias.experiments.study import experiment
from ssbias.files import PathLike, output_folder
from ssbias.inference.simulation import checked_seed
from ssbias.model.model import Model
from ssbias.model.options.model_file import read

DATA_HOME = "https://github.com/lichengxue/Bias_Correction_Project"
PUBLISHED_NAMES = {"flounder": "GBK1973.DAT", "haddock": "haddock.dat", "mackerel": "MACK_2019.DAT"}


class Case(NamedTuple):
    random: str
    stock: str
    correlation: str

    @property
    def name(self) -> str:
        return f"{self.stock}_{self.random}_{self.correlation}"


# The findings come from rec+1, so it runs first.
CASES = tuple(itertools.starmap(Case, itertools.product(("rec+1", "rec"), PUBLISHED_NAMES, ("iid", "ar1_y"))))

Results = dict[Case, Experiment]


def run(data: PathLike, out: PathLike, replicates: int = 100, seed: int = 1, **running: Any) -> Results:
    """The paper's design. Each case has a folder in `out`, and a seed of its own, so that cases can be pooled."""
    models = {case: read_case(case, data) for case in CASES}
    output_folder(out)
    return {
        case: experiment(model, replicates, _seed(seed, case), out=Path(out) / case.name, **running)
        for case, model in models.items()
    }


def run_reml(data: PathLike, out: PathLike, replicates: int, seed: int = 1, **running: Any) -> Results:
    """The first self-tests of `run` without correction, for rec+1 and iid, fitted with and without REML."""
    design: dict[str, Any] = {
        "operating": {"correction": 0},
        "estimation": {"correction": 0, "estimation.reml": [False, True]},
    }
    return {
        case: experiment(
            read_case(case, data),
            replicates,
            _seed(seed, case),
            out=Path(out) / f"{case.name}_reml",
            **design,
            **running,
        )
        for case in CASES
        if (case.random, case.correlation) == ("rec+1", "iid")
    }


def read_case(case: Case, data: PathLike) -> Model:
    structure = {"numbers.random": case.random, "numbers.correlation": case.correlation}
    model = read(model_file(case.stock), _data_file(case.stock, Path(data)), structure)
    model.name = case.name
    return model


def model_file(stock: str) -> Path:
    """A wheel has the repository's `models` folder inside the package."""
    package = Path(ssbias.__file__).parent
    return (package / "models" if (package / "models").is_dir() else package.parent / "models") / f"{stock}.toml"


def _seed(seed: int, case: Case) -> int:
    return (int(checked_seed(seed)) + CASES.index(case)) % 2**32


def _data_file(stock: str, folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. The paper's data are published at {DATA_HOME}.")
    names = PUBLISHED_NAMES[stock].lower(), f"{stock}.dat"
    for path in [*sorted(folder.glob("*")), *sorted(folder.glob("Data/*"))]:
        if path.name.lower() in names:
            return path
    also = "" if names[0] == names[1] else f" (or {names[1]})"
    raise InputError(f"{folder} has no {PUBLISHED_NAMES[stock]}{also}. It is published at {DATA_HOME}.")
