"""Every scalar of a model by name, with what the user has said of it."""

import functools
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from ssbias.errors import InputError, suggestion
from ssbias.model.options.schema import ParameterOptions, Prior
from ssbias.model.parameters.labels import Coordinate, Label, terms_of
from ssbias.model.parameters.links import EXTREME, NOTHING, Link
from ssbias.model.parameters.parameter import Parameter, Role

Elements = Float[np.ndarray, " element"]
Flags = Bool[np.ndarray, " element"]


class Catalogue:
    """Arrays with an entry for each fixed or random effect, in declared order and on the scales of estimation."""

    def __init__(self, parameters: Sequence[Parameter], settings: Mapping[str, ParameterOptions]) -> None:
        def each(attribute: str) -> np.ndarray:
            return np.concatenate([parameter.flat(getattr(parameter, attribute)) for parameter in parameters])

        self._parameters = [parameter for parameter in parameters for _ in parameter.labels]
        self._labels = [label for parameter in parameters for label in parameter.labels]
        self.labels = np.array([str(label) for label in self._labels], dtype=object)
        self.families = np.array([label.family for label in self._labels], dtype=object)  # `f` for `f[fleet 1, 1990]`
        self.places = [label.place for label in self._labels]
        self.owners, self.roles = each("owner"), each("role")
        self.links = [parameter.link for parameter in self._parameters]
        self.is_random: Flags = each("random")
        self.is_spread: Flags = self.roles == "spread"
        self.is_variance: Flags = self.is_spread | (self.roles == "correlation")
        self.levels_off: Flags = each("levels_off")
        self.is_detail: Flags = each("is_detail")
        self.remedies = np.array([parameter.remedy for parameter in self._parameters], dtype=object)
        self.uninformed = np.concatenate([own.flat(np.asarray(own.uninformed, dtype=object)) for own in parameters])
        self.is_state: Flags = self.is_random & (self.roles == "state")
        self.lower, self.upper = np.array([link.limits for link in self.links]).T
        self.default_start: Elements = self._by_link("linked", each("start"))
        self.start: Elements = self.default_start.copy()
        self.has_start: Flags = np.zeros(len(self.labels), dtype=bool)
        self.free: Flags = ~self.has_start
        self.prior_mean: Elements = np.zeros(len(self.labels))
        self.prior_sd: Elements = np.full(len(self.labels), np.inf)
        # The more specific name has the last word.
        for name in sorted(settings, key=lambda name: -self.find(name).sum()):
            self._apply(name, settings[name])

    def select(
        self, owner: str | None = None, role: Role | None = None, **among: Collection[Coordinate] | np.ndarray
    ) -> Flags:
        """The elements of an owner, in a role, and at any of some coordinates: `select("fishing", year=[1990])`."""
        chosen = np.ones(len(self.labels), dtype=bool)
        for own, wanted in ((self.owners, owner), (self.roles, role)):
            chosen &= wanted is None or own == wanted
        for dimension, coordinates in among.items():
            allowed = set(coordinates)
            chosen &= [place.get(dimension) in allowed for place in self.places]
        return chosen

    def find(self, name: str) -> Flags:
        """The elements that a user's name covers: `f`, `f[fleet 1]`, `f[1990]` or `f[fleet 1, 1990]`."""
        family, coordinates = terms_of(name)
        found = np.array([own == family and coordinates <= where for own, where in self._terms])
        if not found.any():
            relatives = self.labels[[own == family for own, _ in self._terms]].tolist()
            hint = suggestion(name, relatives) if relatives else suggestion(family, dict.fromkeys(self.families))
            raise InputError(f"parameters: this model has no parameter '{name}'. {hint}")
        return found

    def common_name(self, chosen: Flags) -> str:
        """The narrowest name that covers these elements of one family."""
        first, *others = (self._labels[element] for element in np.flatnonzero(chosen))
        shared = {key: at for key, at in first.place.items() if all(other.place.get(key) == at for other in others)}
        return str(Label(first.family, **shared))

    def natural(self, values: Float[ArrayLike, "*batch element"]) -> Float[np.ndarray, "*batch element"]:
        return self._by_link("natural", values)

    def slope(self, values: Elements) -> Elements:
        """The derivative of `natural`."""
        return self._by_link("slope", values)

    def linked(self, name: str, value: float, chosen: Flags) -> Float[np.ndarray, " chosen"]:
        """A natural value on the scale of each chosen element. `name` says where the value came from."""
        linked = self._by_link("linked", np.full(len(self.labels), float(value)))[chosen]
        if np.isnan(linked).any():
            culprit = np.flatnonzero(chosen)[np.isnan(linked)][0]
            low, high = self.links[culprit].natural([-np.inf, np.inf])
            raise InputError(f"{name} is {value:g}, but {self.labels[culprit]} lies between {low:g} and {high:g}.")
        return linked

    def with_weak_priors(self, centre: Elements, stated: Mapping[str, Prior]) -> tuple[Elements, Elements]:
        """The means and sds of priors for MCMC: those `stated`, then the model's own, then the weak defaults."""
        mean, sd = self.prior_mean.copy(), self.prior_sd.copy()
        for element, parameter in enumerate(self._parameters):
            if (weak := parameter.weak_prior) and np.isinf(sd[element]):
                mean[element] = centre[element] if weak.median is None else parameter.link.linked(weak.median)
                sd[element] = weak.sd
        for name in sorted(stated, key=lambda name: -self.find(name).sum()):
            chosen = self._settable(name)
            mean[chosen], sd[chosen] = self._prior_mean(name, stated[name], chosen), stated[name].sd
        return mean, np.where(self.free, sd, np.inf)

    @functools.cached_property
    def _terms(self) -> list[tuple[str, frozenset[str]]]:
        return [terms_of(label) for label in self._labels]

    def _settable(self, name: str) -> Flags:
        chosen = self.find(name) & ~self.is_state
        if not chosen.any():
            raise InputError(f"parameters: '{name}' is a random effect, so it takes no start, fixed value or prior.")
        return chosen

    def _apply(self, name: str, setting: ParameterOptions) -> None:
        chosen, key = self._settable(name), f"parameters.{name}"
        if setting.start is not None:
            self.start[chosen], self.has_start[chosen] = self.linked(f"{key}.start", setting.start, chosen), True
            if (np.abs(self.start) == EXTREME)[chosen & self.is_variance].any():
                raise InputError(f"{key}.start lies on a bound, where the density is undefined. Use a value near it.")
            self.start[chosen & (self.start == -EXTREME) & np.isfinite(self.lower)] = NOTHING
        if setting.fixed is not None:
            if setting.fixed and not self.has_start[chosen].all():
                raise InputError(f"{key}: fixed = true needs `start`, the value to hold it at.")
            self.free[chosen] = not setting.fixed
        if setting.prior is not None:
            self.prior_mean[chosen] = self._prior_mean(name, setting.prior, chosen)
            self.prior_sd[chosen] = setting.prior.sd

    def _prior_mean(self, name: str, prior: Prior, chosen: Flags) -> Float[np.ndarray, " chosen"]:
        mean = self.linked(f"The prior median of {name}", prior.median, chosen)
        if (np.abs(mean) == EXTREME).any():
            raise InputError(f"The prior median of {name} lies on a bound of the parameter.")
        return mean

    def _by_link(self, method: str, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        result = np.empty_like(values)
        members: dict[Link, list[int]] = {}
        for element, link in enumerate(self.links):
            members.setdefault(link, []).append(element)
        for link, elements in members.items():
            result[..., elements] = getattr(link, method)(values[..., elements])
        return result
