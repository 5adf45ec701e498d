"""What the correction, the priors and the method each do. An effect lies between two fits that differ in one thing."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ssbias.inference.by_stock import among
from ssbias.inference.diagnostics import arviz
from ssbias.inference.labelling import short
from ssbias.inference.outcomes import Outcome
from ssbias.inference.prior_fit import PriorFit
from ssbias.model.model import Model

_QUANTITIES = ("sigma_rec", "ssb", "recruitment")  # the series in their last year
_NIL, _NOTABLE = 0.001, 0.05


class _Step(NamedTuple):
    title: str
    noun: str
    subject: str  # of a sentence


_STEPS = {
    "correction": _Step("The correction", "the correction", "Switching the correction on"),
    "reml": _Step("The method: ML for REML", "REML", "Changing the method from REML to maximum likelihood"),
    "priors": _Step("The priors", "the priors", "Adding MCMC's priors to the Laplace fit"),
    "mcmc": _Step("The method: MCMC", "MCMC", "Changing the method to MCMC, under the same priors,"),
    "ramp": _Step("The method: bias ramp", "the bias ramp", "Changing the method to the bias ramp"),
}
_FITS = {
    "laplace_off": "the Laplace fit with the correction off",
    "laplace_on": "the Laplace fit with the correction on",
    "laplace_ml": "the Laplace fit without REML",
    "laplace_priors": "the Laplace fit under MCMC's priors",
    "ramp": "the penalised fit",
    "mcmc": "the sampler",
}


class Effect(NamedTuple):
    name: str
    before: str
    after: str
    change: dict[str, float]  # relative, by quantity

    @property
    def sizes(self) -> dict[str, float]:
        """Such that a halving ranks with a doubling."""
        return {quantity: abs(np.log1p(change)) for quantity, change in self.change.items()}

    @property
    def size(self) -> float:
        return max(self.sizes.values())


@dataclass(frozen=True, eq=False)
class Effects:
    model: Model
    outcomes: Mapping[str, Outcome]
    under_priors: PriorFit
    draws: xr.Dataset | None
    stock: int | None = None  # whose outcomes and draws they are

    @functools.cached_property
    def measured(self) -> list[Effect]:
        """Those between fits that both converged, largest first."""
        effects = []
        for name, methods in self._pairs.items():
            before, after = (self.outcomes[method] for method in methods)
            if before.converged and after.converged:
                change = {quantity: after.last(quantity) / before.last(quantity) - 1 for quantity in _QUANTITIES}
                effects.append(Effect(name, *methods, change))
        return sorted(effects, key=lambda effect: -effect.size)

    @property
    def table(self) -> pd.DataFrame:
        last = self.model.stock.years[-1]
        rows = {_STEPS[each.name].title: [100 * each.change[name] for name in _QUANTITIES] for each in self.measured}
        columns = ["σ_R, %", f"SSB {last}, %", f"R {last}, %"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns, dtype=float).rename_axis("effect")

    @functools.cached_property
    def verdict(self) -> str:
        if not self.measured:
            return f"Too few of the methods converged to be compared. {self._unknown()}"
        sentences = []
        for effect in self.measured:
            sentences.append(self._sentence(effect))
            if effect.name == "priors" and effect.size > _NOTABLE:
                sentences.append(self._behind_the_priors(effect))
        sentences += [self._unknown(), self._sampling_error()]
        if "sigma_rec" not in self._estimated:
            sentences.append("The model holds sigma_rec fixed.")
        return " ".join(filter(None, sentences))

    @property
    def _pairs(self) -> dict[str, tuple[str, str]]:
        plain = "laplace_ml" if "laplace_ml" in self.outcomes else "laplace_on"
        pairs = {
            "correction": ("laplace_off", "laplace_on"),
            "reml": ("laplace_on", plain),
            "priors": (plain, "laplace_priors"),
            "mcmc": ("laplace_priors", "mcmc"),
            "ramp": ("laplace_on", "ramp"),
        }
        return {
            name: (before, after)
            for name, (before, after) in pairs.items()
            if before != after and after in self.outcomes
        }

    @functools.cached_property
    def _estimated(self) -> dict[str, str]:
        """The quantities that are free to move, as sentences name them."""
        catalogue = self.model.catalogue
        own = catalogue.select("recruitment", "spread", **among(self.stock))
        sigma = {"sigma_rec": "σ_R"} if catalogue.is_estimated[own].all() else {}
        return {"ssb": "SSB", "recruitment": "recruitment"} | sigma

    def _sentence(self, effect: Effect) -> str:
        subject, leads = _STEPS[effect.name].subject, effect is self.measured[0]
        verb = "changes the last year's" if leads else "changes"
        if effect.size < _NIL:
            return f"{subject} {verb} {_listed(list(self._estimated.values()))} by less than {_NIL:.1%}."
        if leads and len(self.measured) > 1:
            among = "" if len(self.measured) == len(self._pairs) else ", of what could be measured"
            subject += f" matters most{among}: it"
        changes = [f"{name} by {_percent(effect.change[quantity])}" for quantity, name in self._estimated.items()]
        noise = f", give or take {self._monte_carlo_error():.1%} of Monte Carlo error" if effect.name == "mcmc" else ""
        return f"{subject} {verb} {_listed(changes)}{noise}."

    def _behind_the_priors(self, effect: Effect) -> str:
        """Which priors do it, and how firmly the data resist. It speaks of SSB unless another moves far more."""
        fitted, free = self.under_priors, self.outcomes[effect.before]
        quantity = "ssb" if effect.sizes["ssb"] > effect.size / 2 else max(effect.sizes, key=effect.sizes.__getitem__)
        estimate, pulled = free.last(quantity), self.outcomes[effect.after].last(quantity)
        interval = free.interval(quantity) and f" (95% interval {free.interval(quantity)})"
        sentence = f"These priors move {self._estimated[quantity]} from {short(estimate)}{interval} to {short(pulled)}"
        family = fitted.strongest_family(quantity, self.stock)
        without = Outcome.of_fit(
            fitted.refitted(np.where(fitted.families[family], np.inf, fitted.priors[1])).fit, self.stock
        )
        # Named only if a refit bears it out.
        if np.log(without.last(quantity) / pulled) / np.log(estimate / pulled) > 0.5:
            count = fitted.families[family].sum()
            priors = f"the prior on {family}" if count == 1 else f"the {count} priors on {family}"
            sentence += f", chiefly through {priors}, without which it is {short(without.last(quantity))}"
        return f"{sentence}."

    def _monte_carlo_error(self) -> float:
        """The largest relative standard error of the medians."""
        assert self.draws is not None
        last = self.draws[list(self._estimated)].isel(year=-1, drop=True)
        errors = arviz().mcse(last, method="median")
        return max(float(errors[name] / last[name].median()) for name in last)

    def _unknown(self) -> str:
        failed = [_FITS[method] for method, outcome in self.outcomes.items() if not outcome.converged]
        measured = {effect.name for effect in self.measured}
        unknown = [_STEPS[name].noun for name in self._pairs if name not in measured]
        return f"Nothing can be said of {_listed(unknown, 'or')}, since {_listed(failed)} failed." if unknown else ""

    def _sampling_error(self) -> str:
        method = next(each for each in ("mcmc", "laplace_on", "laplace_priors") if self.outcomes[each].converged)
        intervals = {name: self.outcomes[method].interval(quantity) for quantity, name in self._estimated.items()}
        ranges = [f"{interval} for {name}" for name, interval in intervals.items() if interval]
        source = "MCMC" if method == "mcmc" else "Laplace"
        return f"For scale, the 95% interval by {source} is {_listed(ranges)}." if ranges else ""


def _percent(change: float) -> str:
    return f"{round(change, 3) + 0.0:+.{1 if abs(change) < 0.0995 else 0}%}"


def _listed(words: Sequence[str], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
