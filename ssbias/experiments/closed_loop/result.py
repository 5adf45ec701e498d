"""The result of a closed-loop study, and its files."""

import functools
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssbias.display import Card, Displayed, Verdict, as_html
from ssbias.errors import InputError
from ssbias.experiments.closed_loop import performance, wording
from ssbias.experiments.summaries import factors
from ssbias.files import PathLike, write_json, write_text
from ssbias.formats import Format
from ssbias.inference.labelling import short
from ssbias.terminal import harmless

FORMAT: Format[dict[str, Any]] = Format()
_FACTS = ("name", "seed", "settings", "notes", "cpu_seconds")
_MOST_FAILURES = 0.5  # beyond this share, an arm shows the fallback and not the procedure


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Displayed):
    """Look at `answer`, `table` and `problems` first. `during(first, last)` gives the same for some years."""

    name: str
    seed: int
    settings: dict[str, Any]
    trajectories: pd.DataFrame  # a row for each arm, replicate and year
    notes: tuple[str, ...]  # on what was assumed
    cpu_seconds: float  # of the replicates, with the workers' compiling

    def __post_init__(self) -> None:
        """An arm without an assessment has no `em_` levels, which must not turn the others' into floats."""
        levels = self.trajectories[factors(self.trajectories, "om", "em")]
        gapped = levels.loc[:, levels.isna().any()].select_dtypes("number").convert_dtypes()
        object.__setattr__(self, "trajectories", self.trajectories.assign(**gapped))

    @functools.cached_property
    def arms(self) -> list[performance.Outcomes]:
        return performance.outcomes(self.trajectories)

    @functools.cached_property
    def names(self) -> wording.Names:
        return performance.names(self.arms)

    @functools.cached_property
    def performance(self) -> pd.DataFrame:
        """Each arm's metrics, with standard errors and 95% Monte Carlo intervals."""
        return performance.performance(self.arms)

    @functools.cached_property
    def differences(self) -> pd.DataFrame:
        """The same for each arm less the baseline of its truth, replicate by replicate."""
        return performance.differences(self.arms)

    @property
    def table(self) -> pd.DataFrame:
        return wording.readable(self.performance, self.names)

    @property
    def answer(self) -> str:
        return wording.answer(self.performance, self.differences, self.names)

    @property
    def converged(self) -> bool:
        """In every arm, most assessments did."""
        return not (self.performance.query("metric == 'failures'")["value"] > _MOST_FAILURES).any()

    @property
    def problems(self) -> tuple[str, ...]:
        rows, sentences, fallback = self.trajectories, [], self.settings["fallback"]
        if failed := (rows["assessed"] & ~rows["converged"]).sum():
            rule = "rolled over" if fallback == 1 else f"set to {fallback:g} times the one before"
            sentences.append(
                f"{failed:,} of {rows['assessed'].sum():,} assessments failed. The advice was then {rule}."
            )
        if not self.converged:
            sentences.append("In some arm most assessments failed, so it shows that rule rather than its procedure.")
        if short_years := (~rows["taken"]).sum():
            sentences.append(
                f"In {short_years:,} of {len(rows):,} years the catch could not be taken, even at an F of "
                f"{self.settings['max_f']:g}."
            )
        if lost := (~np.isfinite(rows["ssb"])).sum():
            sentences.append(f"The true stock overflowed in {lost:,} years. They count as below the limit.")
        if rows["ssb_limit"].isna().any():
            sentences.append(f"Some truths have no SSB at {self.settings['spr']:g}% SPR, and so no risk. Give a limit.")
        return (*sentences, *self.notes)

    @property
    def limit(self) -> str:
        """In words."""
        limits = self.trajectories["ssb_limit"]
        if self.settings["limit"] or "blim" in self.settings["points"]:
            return f"an SSB of {short(limits.iloc[0])}"
        return f"half of each replicate's true SSB at {self.settings['spr']:g}% SPR (median {short(limits.median())})"

    def during(self, first: int, last: int) -> "Evaluation":
        """The same study over some of its years, such as the long term."""
        years = self.trajectories["year"]
        if not years.min() <= first <= last <= years.max():
            raise InputError(f"The study runs from {years.min()} to {years.max()}, so it has no {first}-{last}.")
        rows = self.trajectories[years.between(first, last)].reset_index(drop=True)
        return Evaluation(self.name, self.seed, self.settings, rows, self.notes, self.cpu_seconds)

    def heading(self) -> str:
        rows, arms = self.trajectories, len(self.arms)
        fits = (rows["assessed"] & (rows["information"] == performance.ASSESSMENT)).sum()
        return (
            f"{self.name}: {arms} {'arm' if arms == 1 else 'arms'} × {rows['replicate'].nunique()} replicates of "
            f"{rows['year'].min()}-{rows['year'].max()}; {fits:,} refits. The limit is {self.limit}"
        )

    def save(self, folder: PathLike) -> Path:
        folder = Path(folder)
        for name in ("trajectories", "performance", "differences"):
            write_text(folder / f"{name}.csv", getattr(self, name).to_csv(index=False, lineterminator="\n"))
        facts = {name: getattr(self, name) for name in (*_FACTS, "converged", "problems", "answer")}
        write_json(folder / "mse.json", {"format_version": FORMAT.version, **facts, "sha256": _digest(folder)})
        return folder

    @classmethod
    def load(cls, folder: PathLike) -> "Evaluation":
        """Read what `save` wrote."""
        folder = Path(folder)
        try:
            facts = json.loads((folder / "mse.json").read_text(encoding="utf-8"))
            facts = FORMAT.upgraded(facts, facts["format_version"], f"The study in {folder}")
            if _digest(folder) != facts["sha256"]:  # a spreadsheet may round, sort or translate what it saves
                raise ValueError(folder)
            rows = pd.read_csv(
                folder / "trajectories.csv", dtype={"procedure": str}, keep_default_na=False, na_values=[""]
            )
            facts["notes"] = tuple(facts["notes"])
            return cls(trajectories=rows, **{name: facts[name] for name in _FACTS})
        except InputError:
            raise
        except FileNotFoundError as error:
            raise InputError(f"{folder} holds no finished study: {Path(error.filename).name} is missing.") from None
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"The files in {folder} were changed. Run the study again to rewrite them.") from None

    def __repr__(self) -> str:
        return harmless("\n".join([self.heading(), *self.problems, self.table.to_string(), self.answer]))

    def _card(self) -> Card:
        verdicts = [Verdict(self.answer), Verdict(self.heading(), None if self.converged else False)]
        return Card(verdicts, self.problems, [as_html(self.table)])


def _digest(folder: Path) -> str:
    return hashlib.sha256((folder / "trajectories.csv").read_bytes().replace(b"\r\n", b"\n")).hexdigest()
