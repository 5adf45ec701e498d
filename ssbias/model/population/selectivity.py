"""Selectivity at age of every fleet and index."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.data.stock import Stock
from ssbias.engine.pytree import component, static
from ssbias.errors import InputError
from ssbias.model.arrays import SeriesAtAge, one_hot
from ssbias.model.parameters.labels import Label, Place
from ssbias.model.parameters.links import EXTREME, Bounds, Logit
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
from ssbias.model.population.selectivity_blocks import Block
from ssbias.model.population.selectivity_forms import Form, LogCurves, Logits
from ssbias.model.processes.deviations import RandomDeviations, who_deviates

# A start on a bound would leave the search on a plateau.
_STARTING_LOGITS = (-5.0, 3.0)


@component
class Curves:
    """Blocks of one form and bounds, stacked. A block with random deviations stands alone."""

    form: Form = static()
    estimates: str | None = static()
    deviations: RandomDeviations | None = static()
    held: Float[Array, "parameter block"]  # the logits of fixed parameters, 0 for the others
    source: Float[Array, "parameter block estimate"]
    deviation_row: Float[Array, "parameter row"]
    usage: Float[Array, "series block year"]
    bounds: Bounds | None = static(default=None)  # if not the form's own

    @property
    def is_steady_formula(self) -> bool:
        """A few estimated parameters give all ages, in all years."""
        return bool(self.estimates and self.form.names) and self.deviations is None

    def logits(self, values: Values) -> Logits:
        return self.held + (self.source @ values[self.estimates] if self.estimates else 0.0)

    def log_curve(self, logits: Logits, ages: int) -> LogCurves:
        return (
            self.form.log_curve_within(logits, self.bounds, ages) if self.bounds else self.form.log_curve(logits, ages)
        )

    def log_selectivity(self, values: Values, ages: int) -> SeriesAtAge:
        logits = self.logits(values)
        if self.deviations is None:
            curves = self.log_curve(logits, ages)
            return jnp.broadcast_to(curves, (len(self.usage), *curves.shape)) @ self.usage  # spares XLA a transpose
        logits = logits + self.deviation_row @ self.deviations.by_year(values, self.usage.shape[-1])
        return self.log_curve(logits, ages) * self.usage


@component
class Selectivity:
    curves: tuple[Curves, ...]
    log_coverage: Float[Array, "series age #year"]

    @classmethod
    def declare(cls, stock: Stock, blocks: list[Block]) -> tuple["Selectivity", list[Parameter]]:
        estimates = _estimates(blocks, len(stock.ages))
        parameters = [each.parameter() for each in estimates.values()]
        stacks: dict[object, list[int]] = {}
        for position, block in enumerate(blocks):
            stacks.setdefault(position if block.process else (block.form, block.links), []).append(position)
        curves = []
        for positions in stacks.values():
            stack, own = _stack(stock, blocks, positions, estimates)
            curves.append(stack)
            parameters += own
        covered = np.array([series.covered for series in stock.series])[:, :, None]
        return cls(tuple(curves), np.where(covered, 0.0, -EXTREME)), owned_by("selectivity", parameters)  # type: ignore[arg-type]

    @property
    def deviations(self) -> list[RandomDeviations]:
        return [curves.deviations for curves in self.curves if curves.deviations]

    def log_selectivity(self, values: Values) -> SeriesAtAge:
        ages = self.log_coverage.shape[1]
        return sum((curves.log_selectivity(values, ages) for curves in self.curves), self.log_coverage)

    def log_formulas(self, values: Values) -> Float[Array, "block age"]:
        """The curves of the blocks that follow a steady formula."""
        ages = self.log_coverage.shape[1]
        curves = [each.log_curve(each.logits(values), ages).T for each in self._formulas]
        return jnp.concatenate(curves) if curves else jnp.zeros((0, ages))

    def with_formulas_moved(self, offsets: Float[Array, "block age"]) -> "Selectivity":
        usage = jnp.concatenate([curves.usage for curves in self._formulas], axis=1)
        return dataclasses.replace(self, log_coverage=self.log_coverage + offsets.T @ usage)

    @property
    def _formulas(self) -> list[Curves]:
        return [curves for curves in self.curves if curves.is_steady_formula]


class _Estimates(NamedTuple):
    """The estimated parameters of forms with one range, with their starting logits and own bounds by label."""

    name: str
    link: Logit
    starts: dict[Label, float]
    uninformed: dict[Label, str]
    links: dict[Label, Logit]
    blocks: dict[Label, list[Place]]

    def parameter(self) -> Parameter:
        logits = np.clip(list(self.starts.values()), *_STARTING_LOGITS)
        start = np.array([link.natural(logit) for link, logit in zip(self.links.values(), logits, strict=True)])
        prior = WeakPrior(2.0, tuple((link.low + link.high) / 2 for link in self.links.values()))
        return Parameter(
            self.name,
            self.link,
            start,
            {"estimate": [label.place for label in self.starts]},
            called="selectivity",
            weak_prior=prior,
            in_reml=True,
            levels_off=True,
            is_detail=True,
            uninformed=np.array(list(self.uninformed.values())),
            own_links=list(self.links.values()),
            serves=list(self.blocks.values()),
        )


def _labels(block: Block) -> list[Label | None]:
    described = zip(block.names, block.shared_as, block.estimated, strict=True)
    return [
        Label("selectivity", **shared or {"block": block.number, "parameter": name}) if free else None
        for name, shared, free in described
    ]


def _why_uninformed(block: Block) -> str:
    if not block.unaged:
        return ""
    return (
        f"{block.label} has no age compositions from {block.unaged}. Any estimate rests on totals alone, and SSB can "
        "depend on it. In [[selectivity]], hold it with `initial` and `fixed`, or tie it to another with `shared`."
    )


def _estimates(blocks: list[Block], ages: int) -> dict[Logit, _Estimates]:
    by_link: dict[Logit, _Estimates] = {}
    links: dict[str, tuple[Logit, Logit]] = {}
    for block in blocks:
        link = block.form.link(ages)
        for label, logit, own in zip(_labels(block), block.initial_logits, block.links, strict=True):
            if label is None:
                continue
            if links.setdefault(label, (link, own)) != (link, own):
                raise InputError(f"{label} is shared between parameters with different ranges.")
            group = by_link.setdefault(link, _Estimates(f"selectivity {len(by_link) + 1}", link, {}, {}, {}, {}))
            group.blocks.setdefault(label, []).append({"block": block.number})
            group.starts.setdefault(label, logit)
            group.links[label] = own
            # One block with compositions is enough for a shared parameter.
            group.uninformed[label] = group.uninformed.get(label, "unseen") and _why_uninformed(block)
    return by_link


def _stack(
    stock: Stock, blocks: list[Block], positions: list[int], estimates: dict[Logit, _Estimates]
) -> tuple[Curves, list[Parameter]]:
    members = [blocks[position] for position in positions]
    first = members[0]
    link = first.form.link(len(stock.ages))
    known = list(estimates[link].starts) if link in estimates else []
    source = [[known.index(label) if label else -1 for label in _labels(block)] for block in members]
    held = np.array([np.where(block.estimated, 0.0, block.initial_logits) for block in members])
    usage = np.array([[series.block == position for position in positions] for series in stock.series], dtype=float)

    deviations, parameters, deviation_row = None, list[Parameter](), np.zeros((len(first.names), 0))
    if first.process:
        # As in WHAM, by default every parameter that is not held on a bound deviates, estimated or not.
        rows = first.deviating or [[at + 1] for at in np.flatnonzero(np.abs(held[0]) < EXTREME).tolist()]
        if not rows:
            raise InputError(f"selectivity {first.label} is random, but all its parameters are fixed on bounds.")
        key, numbers = f"selectivity {first.label}: `deviations`", range(1, len(first.names) + 1)
        deviation_row = who_deviates(key, rows, numbers, first.process)
        names = [" and ".join(first.names[at - 1] for at in row) or f"idle {n + 1}" for n, row in enumerate(rows)]
        deviations, parameters = RandomDeviations.declare(
            "selectivity",
            {"block": first.number},
            first.process,
            {"parameter": names},
            stock.years,
            np.flatnonzero(first.used),
        )
        parameters = [dataclasses.replace(each, uninformed=_why_uninformed(first)) for each in parameters]

    name = estimates[link].name if known else None
    source_matrix = one_hot(np.transpose(source), len(known))
    bounds = None if set(first.links) == {link} else Bounds(first.links)
    return Curves(first.form, name, deviations, held.T, source_matrix, deviation_row, usage, bounds), parameters  # type: ignore[arg-type]
