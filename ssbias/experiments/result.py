"""The result of an experiment, and its files."""

import functools
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ssbias.display import Card, Displayed, Verdict, as_html
from ssbias.errors import InputError
from ssbias.experiments import risks, summaries
from ssbias.files import PathLike, write_json, write_text
from ssbias.formats import Format
from ssbias.terminal import harmless

FORMAT: Format[dict[str, Any]] = Format()
_SOURCES = ("operating", "replicates", "by_year")  # the other tables follow from these
_FACTS = ("name", "seed", "replicates", "cpu_seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Displayed):
    """Look at `problems` and `risks` first. In the tables, `om_` and `em_` columns name the two models."""

    name: str
    seed: int
    replicates: int  # as asked for, of each operating model
    operating: pd.DataFrame  # each operating model's true parameters
    fits: pd.DataFrame  # a row a fit; `kept` is false if any fit of its replicate failed
    by_year: pd.DataFrame  # the same rows' relative errors, in columns by quantity and year
    cpu_seconds: float  # of the replicates, with the workers' compiling

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        return summaries.summarise(self.fits)

    @functools.cached_property
    def convergence(self) -> pd.DataFrame:
        return summaries.convergence(self.fits)

    @functools.cached_property
    def aic(self) -> pd.DataFrame:
        return summaries.aic_choices(self.fits)

    @functools.cached_property
    def risks(self) -> pd.DataFrame:
        return risks.risk_table(self.summary, self.convergence)

    @property
    def answer(self) -> str:
        return risks.answer(self.risks, self.fits)

    @property
    def discarded(self) -> pd.DataFrame:
        """The fits that failed, and so cost their replicates."""
        columns = [*summaries.factors(self.fits, "om", "em"), "replicate", "problem", "max_gradient"]
        return self.fits.loc[~self.fits["converged"], columns].reset_index(drop=True)

    @property
    def problems(self) -> tuple[str, ...]:
        """A sentence for each operating model that reached the cap on discards before it had enough replicates."""
        truth = summaries.factors(self.fits, "om")
        return tuple(
            f"The operating model [{summaries.describe_levels({name: row[name] for name in truth})}] kept only "
            f"{row['kept']} of {self.replicates} replicates in {row['attempts']} attempts."
            for row in self.convergence.drop_duplicates(truth).to_dict("records")
            if row["kept"] < self.replicates
        )

    def heading(self) -> str:
        truth, choice = summaries.factors(self.fits, "om"), summaries.factors(self.fits, "em")
        lost = len(self.discarded.drop_duplicates([*truth, "replicate"]))
        return (
            f"{self.name}: {len(self.operating)} operating × {len(self.fits.drop_duplicates(choice))} estimation "
            f"models × {self.replicates} replicates; {len(self.fits)} fits; replicates discarded: {lost}"
        )

    def save(self, folder: PathLike) -> Path:
        folder = Path(folder)
        tables = {
            "replicates": self.fits,
            "by_year": self.by_year.set_axis([f"{name}_{year}" for name, year in self.by_year], axis=1),
            "risks": self.risks.reset_index(),
        } | {name: getattr(self, name) for name in ("operating", "summary", "convergence", "aic", "discarded")}
        for name, table in tables.items():
            write_text(folder / f"{name}.csv", table.to_csv(index=False, lineterminator="\n"))
        facts = {name: getattr(self, name) for name in (*_FACTS, "problems", "answer")}
        write_json(folder / "experiment.json", {"format_version": FORMAT.version, **facts, "sha256": _digest(folder)})
        return folder

    @classmethod
    def load(cls, folder: PathLike) -> "Experiment":
        """Read what `save` wrote."""
        try:
            facts = json.loads((Path(folder) / "experiment.json").read_text(encoding="utf-8"))
            facts = FORMAT.upgraded(facts, facts["format_version"], f"The experiment in {folder}")
            return cls(**{name: facts[name] for name in _FACTS}, **_read_tables(Path(folder), facts["sha256"]))
        except InputError:
            raise
        except FileNotFoundError as error:
            missing = Path(error.filename).name
            raise InputError(f"{folder} holds no finished experiment: {missing} is missing.") from None
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"The files in {folder} were changed. Run the experiment again to rewrite them.") from None

    def __repr__(self) -> str:
        table = risks.readable(self.risks).to_string()
        return harmless("\n".join([self.heading(), *self.problems, table, self.answer]))

    def _card(self) -> Card:
        verdicts = [Verdict(self.answer), Verdict(self.heading(), False if self.problems else None)]
        return Card(verdicts, self.problems, [as_html(risks.readable(self.risks))])


def _digest(folder: Path) -> str:
    """A spreadsheet may round, sort or translate what it saves, so only untouched tables are read back."""
    content = b"".join((folder / f"{name}.csv").read_bytes() for name in _SOURCES)
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _read_tables(folder: Path, digest: str) -> dict[str, pd.DataFrame]:
    if _digest(folder) != digest:
        raise ValueError(digest)
    operating, fits, by_year = (pd.read_csv(folder / f"{name}.csv") for name in _SOURCES)
    columns = [(name, int(year)) for name, year in by_year.columns.str.split("_")]
    by_year.columns = pd.MultiIndex.from_tuples(columns, names=["quantity", "year"])
    return {
        "operating": operating,
        "fits": fits.assign(problem=fits["problem"].astype(object).fillna("").map(str)),
        "by_year": by_year,
    }
