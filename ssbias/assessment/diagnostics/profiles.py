"""Likelihood profiles: the best fit at each value of one parameter, and which data pull which way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.interpolate import PchipInterpolator

from ssbias.assessment.finding import Finding, check_count, converged_fit, short
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.errors import InputError
from ssbias.inference.labelling import Z95
from ssbias.inference.laplace import Solution, solve
from ssbias.inference.result import Fit, FitLike
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.progress import progress_bar

_REACH = 3.0  # standard errors either side
_WIDEST = 3.0  # on a log or logit scale
_NOISE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Finding):
    parameter: str
    estimate: float
    points: pd.DataFrame  # by value: nll_change and the last year's ssb; NaN where a fit failed
    parts: pd.DataFrame  # by value: the change in each source's share of the nll, at the estimated states
    problems: tuple[str, ...] = ()

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% likelihood-ratio interval. An end that the profile does not reach is NaN."""
        root = np.sqrt(2 * self.points["nll_change"].dropna().clip(lower=0))
        return _crossing(root[root.index <= self.estimate][::-1]), _crossing(root[root.index >= self.estimate])

    @property
    def table(self) -> pd.DataFrame:
        return self.points

    @property
    def passed(self) -> bool | None:
        """A profile is no test, but it may find a better optimum."""
        return False if self.points["nll_change"].min() < -_NOISE else None

    @property
    def verdict(self) -> str:
        low, high = self.interval
        start = "below the values tried" if np.isnan(low) else short(low)
        end = "above the values tried" if np.isnan(high) else short(high)
        return f"{self.parameter} is {short(self.estimate)}; its 95% profile interval runs from {start} to {end}."

    def summary(self) -> dict[str, Any]:
        columns = self.points.rename_axis("value").reset_index().to_dict(orient="list")
        return {"estimate": self.estimate, "interval": self.interval, "parts": self.parts.to_dict("list"), **columns}


def profile(fit: FitLike, parameter: str, values: int | Sequence[float] = 10, *, progress: bool = True) -> Profile:
    """Profile the likelihood: refit with one parameter held at each of several values.

    Args:
        fit: a converged result of `fit` or `fit_ramp`.
        parameter: its name in `fit.parameters`.
        values: those to hold it at, or how many to try within three standard errors.
        progress: shows a bar in a terminal or notebook.

    Returns:
        The `points` of the profile, each source's share of it in `parts`, and the 95% `interval`.

    Example:
        >>> found = ssbias.profile(ssbias.fit("example"), "sigma_rec", [0.6, 1.0])
        >>> list(found.points)
        ['nll_change', 'ssb']
    """
    fit = converged_fit(fit, "profile a parameter")
    catalogue = fit.model.catalogue
    element = check_parameter(fit.model, parameter)
    label, link, centre = catalogue.labels[element], catalogue.links[element], fit.values[element]
    grid = _grid(fit, element, values)
    position = np.arange(len(fit.free)) == (~catalogue.is_random[: catalogue.leader[element]]).sum()
    if not fit.free[position].item():
        raise InputError(f"A penalised fit does not estimate {label}. Profile it in the Laplace fit.")
    task = fit.task._replace(free=jax.device_put(fit.free & ~position))

    effects: tuple[Fixed, Random] = fit.model.split(fit.values)
    ssb = float(fit.series["ssb"][_last_year(fit)])
    rows = {centre: {"nll_change": 0.0, "ssb": ssb} | _parts(fit, *effects, fit.nll)}
    with progress_bar("Profiling", len(grid), progress) as advance:
        for side in (grid[grid < centre][::-1], grid[grid > centre]):
            fixed, random = effects  # each fit starts from its neighbour's, walking away from the estimate
            for value in side:
                held = np.where(position, value - catalogue.offset[element], fixed)
                solution = solve(task, held, random, fit.determinant_hessian)
                rows[value] = _row(fit, solution) if solution.checks.converged else {}
                if solution.checks.converged:
                    fixed, random = solution.optimum.point.fixed, solution.optimum.point.mode
                advance(1)

    table = pd.DataFrame(list(rows.values()), pd.Index(link.natural(np.array(list(rows))), name=label))
    parts = table.iloc[:, 2:] - table.iloc[0, 2:]
    problems = [f"The fit at {short(value)} did not converge." for value in table.index[table["ssb"].isna()]]
    if table["nll_change"].min() < -_NOISE:
        problems.append(f"The fit is NOT the best optimum: the nll is lower at {short(table['nll_change'].idxmin())}.")
    return Profile(label, float(table.index[0]), table.iloc[:, :2].sort_index(), parts.sort_index(), tuple(problems))


def check_parameter(model: Model, parameter: str) -> int:
    """Its position in the catalogue."""
    catalogue = model.catalogue
    element, *others = np.flatnonzero(catalogue.find(parameter)).tolist()
    if (catalogue.leader[others] != catalogue.leader[element]).any():
        raise InputError(
            f"'{parameter}' names {len(others) + 1} parameters. Choose one, as '{catalogue.labels[element]}'."
        )
    if catalogue.is_random[catalogue.leader[element]]:
        raise InputError(f"'{parameter}' is integrated over in this model, so it has no profile.")
    if not catalogue.is_estimated[element]:
        raise InputError(f"'{parameter}' is fixed in this model. Free it to profile it.")
    return element


def _grid(fit: Fit, element: int, values: int | Sequence[float]) -> np.ndarray:
    catalogue = fit.model.catalogue
    low, high, label = catalogue.lower[element], catalogue.upper[element], catalogue.labels[element]
    if np.ndim(values) == 0:
        check_count("values, if it is not a list,", values, 2, 1000)
        reach = np.fmin(_REACH * fit.standard_errors[element], _WIDEST if np.isfinite(low) else np.inf)
        steps = np.linspace(0, reach if np.isfinite(reach) else _WIDEST, (int(values) + 1) // 2 + 1)[1:]  # type: ignore[arg-type]
        return np.unique(np.clip(fit.values[element] + np.concatenate([-steps, steps]), low, high))
    grid = catalogue.links[element].linked(np.asarray(values, dtype=float))
    if not (grid.size and (np.isfinite(grid) & (grid >= low) & (grid <= high)).all()):
        least, most = catalogue.links[element].natural(np.array([low, high]))
        raise InputError(f"The values of {label} must lie between {least:.3g} and {most:.3g}, but got {list(values)}.")  # type: ignore[arg-type]
    return np.unique(grid)


def _last_year(fit: Fit) -> int:
    """The position of the last that has an estimate."""
    return int(fit.series["ssb"].count()) - 1


def _row(fit: Fit, solution: Solution) -> dict[str, float]:
    point, ssb = solution.optimum.point, np.exp(np.asarray(solution.estimate.value["log_ssb"])[_last_year(fit)])
    return {"nll_change": float(point.nll) - fit.nll, "ssb": ssb} | _parts(fit, point.fixed, point.mode, point.nll)


def _parts(fit: Fit, fixed: Fixed, random: Random, nll: Any) -> dict[str, float]:
    joint, stock = fit.model.joint, fit.model.stock
    terms = jax.device_get(_observation_nll(joint, fixed, random))
    parts = {
        title: row.sum()
        for each in joint.observations
        for title, row in zip(each.titles(stock), terms[each.name], strict=True)
    }
    return parts | {"processes and priors": float(nll) - sum(parts.values())}


@compiled
def _observation_nll(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    return joint.observation_nll(joint.layout.unpack(fixed, random))


def _crossing(root: pd.Series) -> float:
    """Where the root of the deviance, taken outwards from the estimate, first reaches 1.96."""
    rising = root[root > root.cummax().shift(fill_value=-1.0)]
    if len(rising) < 2:
        return np.nan
    return float(PchipInterpolator(rising, rising.index, extrapolate=False)(Z95))
