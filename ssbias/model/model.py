"""A stock together with the choices that make it a model."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Shaped

from ssbias.data.stock import Stock
from ssbias.display import Card, Displayed, Verdict
from ssbias.engine.search import FULL_PERIOD, Task
from ssbias.errors import InputError
from ssbias.model.assembly import assemble
from ssbias.model.components.registry import Component, Components, Key, Registry
from ssbias.model.options.edits import apply_edits
from ssbias.model.options.overrides import override, validate, words_in
from ssbias.model.options.schema import Options
from ssbias.model.origin import Origin
from ssbias.model.parameters.catalogue import Elements
from ssbias.model.processes.covariate_series import CovariateSeries, read_covariate, reuse_or_read
from ssbias.model.starts import calibrate
from ssbias.terminal import harmless

Truth = Mapping[str, Float[np.ndarray, "..."]]

# A precise total holds a sum over ages to a narrow, curved valley. This is a CV of 0.01 with 15 ages.
_STIFF = 1.5e5


class Model(Displayed):
    """A `stock` with the `options` that make it a model. Make one with `ssbias.read`; its methods give variants.

    Example:
        >>> model = ssbias.read("example")
        >>> model.options.numbers.random, model.stock.series_labels
        ('rec', ('fleet 1', 'index 1'))
    """

    origin = Origin()

    def __init__(
        self,
        source: Stock,
        options: Options,
        name: str,
        covariates: Iterable[CovariateSeries] | None = None,
        truth: Truth | None = None,
        components: Mapping[Key, Component] | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.source = source  # before the edits
        self.options = options
        self.name = name
        self.truth = truth  # known only for a simulated stock
        self.components = Components(components)  # any that are not given are taken as now registered
        notes = list(source.notes)
        try:
            if covariates is None:
                tables = enumerate(options.covariate, start=1)
                covariates = [read_covariate(table, f"covariate.{number}") for number, table in tables]
            self.covariates = tuple(covariates)
            self.origin = origin or Origin.of(options)
            self.stock = apply_edits(source, options.data)
            self.joint, self.catalogue = assemble(self.stock, options, self.covariates, self.components, notes)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        self.notes = (*notes, *self.origin.notes(self.catalogue, options))

    def with_options(self, changes: Mapping[str, Any]) -> "Model":
        """The same data under other options.

        Args:
            changes: values by the dotted keys of a model file.

        Returns:
            A new model. It keeps this one's components, but for those that the changes name.

        Example:
            >>> model = ssbias.read("example").with_options({"bias_correction.process": False})
            >>> model.options.bias_correction.process
            False
        """
        options = validate(override(self.options.model_dump(exclude_unset=True), changes), self.name, self.components)
        named = words_in(changes)
        kept = {
            (kind, name): each
            for (kind, name), each in self.components.items()
            if name not in named or name not in Registry.of_kind[kind]
        }
        for key in ("file", "plus_group", "first_year"):
            if getattr(options.data, key) != getattr(self.options.data, key):
                raise InputError(f"{self.name}: the data are already read. To change data.{key}, read anew.")
        held = list(zip(self.options.covariate, self.covariates, strict=True))
        tables = enumerate(options.covariate, start=1)
        covariates = (reuse_or_read(table, f"covariate.{number}", held) for number, table in tables)
        origin = self.origin.adapted(self.options, options)
        return Model(self.source, options, self.name, covariates, self.truth, kept, origin)

    @functools.cached_property
    def task(self) -> Task:
        """The Laplace fit, as the engine takes it."""
        catalogue, fixed = self.catalogue, ~self.catalogue.is_random
        limits = catalogue.free[fixed], catalogue.lower[fixed], catalogue.upper[fixed]
        finest_cv = min(series.cv[series.total > 0].min(initial=np.inf) for series in self.stock.series)
        stiff = np.bool_(len(self.stock.ages) / finest_cv**2 > _STIFF)
        return Task(self.joint, *jax.device_put((*limits, np.bool_(True), FULL_PERIOD, stiff)))

    def start(self, f_multiplier: float = 1.0, as_told: bool = True, steady: bool = False) -> Elements:
        """Starting values scaled to the data.

        Args:
            f_multiplier: scales the first guess at F.
            as_told: if false, the user's starts count only where they are fixed.
            steady: gives all years the same recruitment.

        Returns:
            A value for each of `catalogue.labels`, on its scale of estimation.

        Example:
            >>> model = ssbias.read("example")
            >>> model.start().shape == model.catalogue.labels.shape
            True
        """
        catalogue = self.catalogue
        told = catalogue.has_start if as_told else ~catalogue.is_estimated
        scaled = catalogue.default_start + np.log(f_multiplier) * catalogue.select("fishing", "mean")
        guess = np.where(told, catalogue.start, scaled)
        guess = np.where(catalogue.is_estimated, guess.clip(catalogue.lower, catalogue.upper), guess)
        calibrated = self.joint.layout.interleave(*calibrate(self.joint, *self.split(guess), np.bool_(steady)))
        return catalogue.averaged_over_ties(np.where(told, guess, calibrated))

    def split(self, elements: Shaped[np.ndarray, "*batch element"]) -> tuple[Any, Any]:
        """Into the engine's fixed and random effects.

        Args:
            elements: something for each of `catalogue.labels`, along the last axis.

        Returns:
            Those of the fixed effects, and those of the random ones.

        Example:
            >>> model = ssbias.read("example")
            >>> fixed, random = model.split(model.catalogue.labels)
            >>> "sigma_rec" in fixed
            True
        """
        return elements[..., ~self.catalogue.is_random], elements[..., self.catalogue.is_random]

    def _card(self) -> Card:
        return self.stock._card()._replace(verdicts=[Verdict(repr(self))], problems=self.notes)

    def __repr__(self) -> str:
        stock, options, catalogue = self.stock, self.options, self.catalogue
        switches = [name for name, on in options.bias_correction.model_dump().items() if on]
        return (
            f"Model {harmless(self.name)}\n"
            f"  years {stock.years[0]}-{stock.years[-1]}, ages {stock.ages[0]}-{stock.ages[-1]}+, "
            f"fleets: {len(stock.fleets)}, indices: {len(stock.indices)}\n"
            f"  {options.numbers.random}, {options.numbers.correlation}, {options.recruitment.curve} recruitment, "
            f"bias correction: {', '.join(switches) or 'off'}\n"
            f"  {(catalogue.free & ~catalogue.is_random).sum()} fixed and {catalogue.is_random.sum()} random effects"
        )
