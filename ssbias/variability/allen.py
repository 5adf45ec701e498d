"""Allen's recruitment rate: the share of a fishable stock that is new, from two years' catch at age (Horwood)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from ssbias.display import Card, Displayed, Verdict, as_html
from ssbias.errors import InputError
from ssbias.files import PathLike
from ssbias.variability.catches import read_catch_at_age
from ssbias.variability.years import LeftOut, describe_left_out, format_years, sift

Catch = Float[np.ndarray, "*pair age"]
Rate = Float[np.ndarray, "*pair"]

_FALSE_ALARMS = 0.01  # the chance of a warning from sampling error alone, over all years
_NOTABLE_SHIFT = 0.15  # on the log scale; a change in F alone moves the young a little


@dataclass(frozen=True, eq=False, repr=False)
class AllenRates(Displayed):
    by_year: pd.DataFrame  # rate, net_rate, se, se_horwood and selection_shift, by the second year of each pair
    left_out: LeftOut
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        table = self.by_year.to_string(float_format="{:.4f}".format, na_rep="")
        return "\n".join([table, *describe_left_out(self.left_out), *(f"Warning: {each}" for each in self.warnings)])

    def _card(self) -> Card:
        rates = self.by_year["rate"]
        verdict = Verdict(f"Allen's recruitment rate averages {rates.mean():.3f} over {len(rates)} pairs of years.")
        return Card([verdict], [*describe_left_out(self.left_out), *self.warnings], [as_html(self.by_year)])


def allen_rates(
    source: PathLike | pd.DataFrame, full_age: int, mortality: float | None = None, sample_size: float | None = None
) -> AllenRates:
    """Allen's rate of recruitment, from the catches at age of each pair of consecutive years.

    Args:
        source: a table of catches with a row a year and a column an age.
        full_age: the first fully recruited age; err on the high side.
        mortality: M, which adds the net rate.
        sample_size: the number aged each year. Without it the table must hold counts of aged animals for the standard
            errors to hold.

    Returns:
        The rates and their standard errors in `by_year`, with the years `left_out` and any `warnings`.

    Example:
        >>> import pandas as pd
        >>> catches = pd.DataFrame({"year": [2000, 2001], "1": [20, 25], "2": [50, 45], "3": [20, 22], "4": [10, 8]})
        >>> ssbias.variability.allen_rates(catches, full_age=2).by_year.index.tolist()
        [2001]
    """
    table = read_catch_at_age(source)
    _check(table.columns, full_age, mortality, sample_size)
    k, years, catch = full_age - table.columns[0] + 1, table.index.to_numpy(), table.to_numpy()
    usable, left_out = sift(years, (), {"missing": np.isnan(catch).any(axis=1), "zero": ~catch[:, k:].any(axis=1)})
    pairs = np.flatnonzero(usable[:-1] & usable[1:])
    if not len(pairs):
        problem = f"Allen's rate needs two consecutive years with catches above age {full_age}."
        raise InputError(" ".join([problem, *describe_left_out(left_out)]))
    first, second = catch[pairs], catch[pairs + 1]
    if sample_size is not None:
        first, second = (sample_size * each / each.sum(axis=1, keepdims=True) for each in (first, second))
    rates, (shift, shift_se) = rate(first, second, k), selection_shift(first, second, k)
    columns = {
        "rate": rates,
        "net_rate": np.nan if mortality is None else net_rate(rates, mortality),
        "se": np.sqrt(variance(first, second, k)),
        "se_horwood": np.sqrt(horwood_variance(first, second, k)),
        "selection_shift": shift,
    }
    by_year, warnings = pd.DataFrame(columns, pd.Index(years[pairs + 1], name="year")), []
    if sample_size is None and (catch[usable] % 1).any():
        by_year[["se", "se_horwood"]], shift_se = np.nan, np.zeros_like(shift)
        warnings.append("The catches are not counts, so standard errors need the number aged each year (sample size).")
    return AllenRates(by_year, left_out, (*warnings, *_selection_warnings(by_year, shift_se)))


def rate(first: Catch, second: Catch, k: int) -> Rate:
    """Equation 4. The first fully recruited age is the `k`th column, and the last column is a plus group."""
    return 1 - _share(second, k) / _share(first, k - 1)


def net_rate(rates: Rate, mortality: float) -> Rate:
    return rates - 1 + np.exp(-mortality)


def variance(first: Catch, second: Catch, k: int) -> Rate:
    """The delta method on equation 4, whose two shares are binomial."""
    before, after = _share(first, k - 1), _share(second, k)
    relative = (1 - before) / (before * first.sum(axis=-1)) + (1 - after) / (after * second.sum(axis=-1))
    return (after / before) ** 2 * relative


def horwood_variance(first: Catch, second: Catch, k: int) -> Rate:
    """Equation 8, with each cohort's ratio of catches ζ taken from the catches. It treats survival as known."""
    r, survival = rate(first, second, k), _old_ratio(first, second, k)
    young, next_young = first[..., : k - 1], second[..., 1:k]
    zeta = np.divide(next_young, young, out=np.zeros(young.shape), where=young > 0)
    # (ζ + ζ²)·C is written so that an age caught for the first time adds its own Poisson variance.
    entering = (1 - r) ** 2 * (second[..., 0] + np.sum((1 + zeta) * next_young, axis=-1))
    recruited = np.sum((zeta * (1 - r)[..., None] - survival[..., None]) ** 2 * young, axis=-1)
    old = r**2 * (survival + 2 * survival**2) * first[..., k - 1 :].sum(axis=-1)
    return (entering + recruited + old) / second.sum(axis=-1) ** 2


def selection_shift(first: Float[np.ndarray, "pair age"], second: Catch, k: int) -> tuple[Rate, Rate]:
    """The log of how much more the young cohorts gave than is usual, beside the old ones, and its standard error.

    Following cohorts cancels their strength, and dividing by the old ones cancels effort. Selection remains.
    """
    survival = _old_ratio(first, second, k)[:, None]
    young, total = first[:, : k - 1], np.sum(first[:, : k - 1] * survival, axis=0)
    next_young = np.where(total > 0, second[:, 1:k], 0)
    usual = survival * next_young.sum(axis=0) / np.where(total > 0, total, 1)
    seen, expected = next_young.sum(axis=1), np.sum(usual * young, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = 1 / seen + np.sum(usual**2 * young, axis=1) / expected**2
        noise += 1 / first[:, k - 1 :].sum(axis=1) + 1 / second[:, k:].sum(axis=1)
        shift = pd.Series(np.log(seen / expected)).where((seen * expected > 0) & (len(first) > 1))
    # Odd years distort what is usual, so the typical year sets the zero.
    return (shift - shift.dropna().median()).to_numpy(), np.sqrt(noise)


def _share(catch: Catch, start: int) -> Rate:
    return catch[..., start:].sum(axis=-1) / catch.sum(axis=-1)


def _old_ratio(first: Catch, second: Catch, k: int) -> Rate:
    """θ·exp(-Z): the fully recruited cohorts' second catch over their first."""
    return second[..., k:].sum(axis=-1) / first[..., k - 1 :].sum(axis=-1)


def _selection_warnings(by_year: pd.DataFrame, shift_se: Rate) -> list[str]:
    critical = -ndtri(_FALSE_ALARMS / (2 * len(by_year)))
    moved = by_year["selection_shift"].abs() > np.maximum(_NOTABLE_SHIFT, critical * shift_se)
    moved |= by_year["rate"] < -critical * by_year["se"].fillna(0) - 1e-9  # impossible under constant selection
    if not moved.any():
        return []
    return [
        f"Selection seems to move in {format_years(by_year.index[moved])}. The rates then show that movement, "
        "not recruitment, and their average is too low."
    ]


def _check(ages: pd.Index, full_age: int, mortality: float | None, sample_size: float | None) -> None:
    if not ages[0] <= full_age < ages[-1]:
        raise InputError(f"The first fully recruited age must be from {ages[0]} to {ages[-1] - 1}, not {full_age}.")
    if mortality is not None and not 0 <= mortality < np.inf:
        raise InputError(f"Natural mortality must be 0 or more, not {mortality:g}.")
    if sample_size is not None and not 0 < sample_size < np.inf:
        raise InputError(f"The sample size must be a positive number, not {sample_size:g}.")
