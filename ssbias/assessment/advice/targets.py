"""From the targets that a user writes, such as `{"catch": 9000}`, to the arrays that a projection runs on."""

import itertools
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ssbias.assessment.advice.biology import landed_share
from ssbias.assessment.advice.paths import MAX_F, MULTIPLES, RATES, WEIGHTS, Harvest
from ssbias.assessment.advice.rules import FEW_KNOTS, MOST_KNOTS, HarvestRule
from ssbias.data.stock import Stock
from ssbias.engine.steering import is_traced
from ssbias.errors import InputError, suggestion
from ssbias.model.options.series_names import find_series

YearTarget = Mapping[str, Any]
_MEASURES = {"catch": "catch", "landings": "landings", "f": "full_f", "fbar": "fbar"}
_MULTIPLES = {"f_last": "last", "f_recent": "recent", "f_previous": "previous"}
_POINTS = ("f_spr", "f_msy", "f_msy_lower", "f_msy_upper", "f_pa", "f_lim")
_KINDS = (*_MEASURES, *_MULTIPLES, *_POINTS, "ssb", "rule")
_TITLES = {"catch": "Catch", "landings": "Landings", "f": "F", "fbar": "Fbar", "ssb": "SSB a year later"}
RULES = {"ices": "ICES MSY rule", "sloped": "Sloped rule"}
_SLOPED_LIMIT = 0.25  # of the SSB at X% SPR, as 10 is of 40 in the 40-10 rule


class Aim(NamedTuple):
    """One year's target. Its numbers may be traced."""

    measure: str | None = None  # of the total
    rule: HarvestRule = HarvestRule.constant(1.0)
    next_ssb: Any = 0.0
    own: Mapping[int, tuple[str, Any]] = {}  # by fleet: a measure or a multiple, and its value
    title: str = ""


class Benchmark(NamedTuple):
    """A reference point that a target refers to."""

    title: str
    value: float
    measure: str = "ssb"


def as_harvest(aims: Sequence[Aim], fleets: int) -> Harvest:
    xp: Any = jnp if is_traced(aims) else np
    knots = FEW_KNOTS if all(len(aim.rule.ssb) <= FEW_KNOTS for aim in aims) else MOST_KNOTS

    def of_year(aim: Aim) -> Harvest:
        ssb, value = (xp.asarray([*each, *[each[-1]] * (knots - len(each))], dtype=float) for each in aim.rule)
        kinds, values = zip(*(aim.own.get(fleet, (None, 0.0)) for fleet in range(fleets)), strict=True)
        return Harvest(
            measure={name: xp.asarray(name == aim.measure) for name in WEIGHTS + RATES},
            ssb=ssb,
            value=value,
            next_ssb=xp.asarray(aim.next_ssb, dtype=float),
            most_f=xp.maximum(MAX_F, 100 * value.max() * (aim.measure in RATES)),  # an F that is asked for has no cap
            own={name: xp.asarray([kind == name for kind in kinds]) for name in WEIGHTS + RATES + MULTIPLES},
            own_value=xp.asarray(values, dtype=float),
        )

    return jax.tree.map(lambda *by_year: xp.stack(by_year), *map(of_year, aims))


def listed(targets: Any, name: str = "targets") -> list[YearTarget]:
    targets = [targets] if isinstance(targets, Mapping) else targets
    if not (isinstance(targets, Sequence) and all(isinstance(each, Mapping) and each for each in targets)):
        raise InputError(f"{name} takes one for each year, as [{{'catch': 9000}}, {{'f_spr': 0.75}}], not {targets!r}.")
    return list(targets)


def title_of(aims: Sequence[Aim]) -> str:
    return ", then ".join(title for title, _ in itertools.groupby(aim.title for aim in aims))


@dataclass(frozen=True)
class TargetReader:
    stock: Stock
    last_year: int  # whose catch is known
    # Without these, as before a fit, targets are only checked.
    benchmark: Callable[[str, int], Benchmark] = lambda name, step: Benchmark(name, 1.0, "fbar")
    highest_ssb: float = 1e6
    _traced: dict[int, HarvestRule] = field(default_factory=dict)

    def read_all(self, targets: Sequence[YearTarget], years: int) -> list[Aim]:
        """The last target goes on for the years that are left."""
        if not targets:
            raise InputError("targets is empty. Give one for each year, or leave it out for the last known F.")
        if len(targets) > years:
            raise InputError(f"There are {len(targets)} targets for {years} years. Give one a year, or fewer.")
        return [self.read(targets[min(step, len(targets) - 1)], step) for step in range(years)]

    def read(self, target: YearTarget, step: int) -> Aim:
        totals, own, titles = {}, dict[int, tuple[str, float]](), []
        for kind, value in target.items():
            if kind not in _KINDS:
                raise InputError(f"There is no target '{kind}'. {suggestion(str(kind), _KINDS)}")
            if kind == "landings" and landed_share(self.stock) is None:
                raise InputError("A target of landings needs data that split the catch into landings and discards.")
            if isinstance(value, HarvestRule) or not (isinstance(value, Mapping | list | tuple) or np.ndim(value)):
                totals[kind] = value
                continue
            for fleet, amount in self._by_fleet(kind, value):
                if fleet in own:
                    raise InputError(f"{self.stock.series_labels[fleet]} has two targets in {dict(target)}.")
                own[fleet] = (_MEASURES | _MULTIPLES)[kind], amount
                titles.append(f"{self.title(kind, f'{amount:,.6g}', step)} for {self.stock.series_labels[fleet]}")
        others = [fleet for fleet in range(len(self.stock.fleets)) if fleet not in own]
        if len(totals) > 1:
            raise InputError(f"A year has one target, but got {' and '.join(totals)}.")
        if totals and not others:
            raise InputError(f"Every fleet has its own target in {dict(target)}, so none is left to meet the total.")
        if others and not totals:
            label = self.stock.series_labels[others[0]]
            raise InputError(f"{label} has no target in {dict(target)}. Give it one, or add one for the total.")
        if not totals:
            kind, amount = own[0]
            alone = len(own) == 1 and kind not in MULTIPLES
            return (Aim(kind, HarvestRule.constant(amount)) if alone else Aim(own=own))._replace(
                title="; ".join(titles)
            )
        aim = self._total(*totals.popitem(), others, step)
        return aim._replace(own=own | dict(aim.own), title="; ".join([aim.title, *titles]))

    def title(self, kind: str, amount: str, step: int = 0) -> str:
        if kind in _TITLES:
            return f"{_TITLES[kind]} = {amount}"
        last = f"F as in {self.last_year}"
        bases = {"f_last": last, "f_recent": "Recent F", "f_previous": "F as in the year before" if step else last}
        base = bases.get(kind) or self.benchmark(kind, step).title
        return base if amount == "1" else f"{amount} × {base}"

    def _total(self, kind: str, value: Any, fleets: list[int], step: int) -> Aim:
        if kind == "rule" and isinstance(value, str):
            return self._named_rule(value, step)
        is_rule = isinstance(value, HarvestRule) or callable(value)
        if kind == "rule" and not is_rule:
            raise InputError(f"A rule is one of {', '.join(RULES)}, a HarvestRule or a function of SSB, not {value!r}.")
        kind = "f" if kind == "rule" else kind
        if is_rule and (kind in _MEASURES or kind in _POINTS):
            rule, title = self._rule(value), f"{_TITLES.get(kind) or self.title(kind, '1', step)} by a harvest rule"
        else:
            rule = HarvestRule.constant(amount := _amount(kind, value))
            title = self.title(kind, f"{amount:,.6g}", step)
        if kind in _MULTIPLES:
            return Aim(own=dict.fromkeys(fleets, (_MULTIPLES[kind], amount)), title=title)
        if kind == "ssb":
            if not amount:
                raise InputError("A target for next year's SSB must be above 0.")
            return Aim(next_ssb=amount, title=title)
        if kind in _POINTS:
            point = self.benchmark(kind, step)
            return Aim(point.measure, rule.times(point.value), title=title)
        return Aim(_MEASURES[kind], rule, title=title)

    def _rule(self, given: Any) -> HarvestRule:
        if isinstance(given, HarvestRule):
            return given.checked()
        if id(given) not in self._traced:
            self._traced[id(given)] = HarvestRule.traced_from(given, self.highest_ssb)
        return self._traced[id(given)]

    def _named_rule(self, name: str, step: int) -> Aim:
        if name not in RULES:
            raise InputError(f"There is no rule '{name}'. {suggestion(name, RULES)}")
        if name == "ices":
            f, trigger, limit = (self.benchmark(each, step) for each in ("fmsy", "btrigger", "blim"))
            return Aim(f.measure, HarvestRule.sloped(f.value, trigger.value), limit.value, title=RULES[name])
        f, ssb = (self.benchmark(each, step) for each in ("f_spr", "ssb_spr"))
        return Aim(f.measure, HarvestRule.sloped(f.value, ssb.value, _SLOPED_LIMIT * ssb.value), title=RULES[name])

    def _by_fleet(self, kind: str, given: Any) -> list[tuple[int, float]]:
        count = len(self.stock.fleets)
        if kind not in _MEASURES | _MULTIPLES:
            raise InputError(f"{kind} is a target for all fleets together, so it takes one value, not {given!r}.")
        if not hasattr(given, "items"):
            if len(given) != count:
                raise InputError(f"In a year's target, {kind} takes a number or one for each fleet ({count}): {given}.")
            return [(fleet, _amount(kind, value)) for fleet, value in enumerate(given)]
        pairs = []
        for name, value in given.items():
            found = find_series(self.stock, str(name), f"The target {kind}")
            if len(found) > 1 or found[0] >= count:
                raise InputError(f"The target {kind} names '{name}', which is not one of the {count} fleets.")
            pairs.append((found[0], _amount(kind, value)))
        return pairs


def _amount(kind: str, value: Any) -> float:
    value = value.item() if getattr(value, "size", 0) == 1 else value
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and 0 <= float(value) < np.inf):
        raise InputError(f"{kind} must be a finite number, 0 or more, not {value!r}.")
    return float(value)
