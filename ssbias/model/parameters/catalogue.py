"""Every scalar of a model by name, with what the user has said of it."""

import functools
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from ssbias.errors import InputError, suggestion
from ssbias.model.options.schema import ParameterOptions, Prior
from ssbias.model.parameters.labels import Coordinate, Label, covers, terms_of
from ssbias.model.parameters.links import EXTREME, NOTHING, Link
from ssbias.model.parameters.parameter import Parameter, Role

Elements = Float[np.ndarray, " element"]
Flags = Bool[np.ndarray, " element"]


class Catalogue:
    """Arrays with an entry for each fixed or random effect, in declared order and on the scales of estimation."""

    def __init__(self, parameters: Sequence[Parameter], settings: Mapping[str, ParameterOptions]) -> None:
        def each(attribute: str) -> np.ndarray:
            return np.concatenate([parameter.flat(getattr(parameter, attribute)) for parameter in parameters])

        self._parameters = [(parameter, at) for parameter in parameters for at in range(len(parameter.labels))]
        self._labels = [label for parameter in parameters for label in parameter.labels]
        self.labels = np.array([str(label) for label in self._labels], dtype=object)
        self.families = np.array([label.family for label in self._labels], dtype=object)  # `f` for `f[fleet 1, 1990]`
        self.places = [label.place for label in self._labels]
        self.served = [at for own in parameters for at in own.serves or [[label.place] for label in own.labels]]
        self.owners, self.roles = each("owner"), each("role")
        self.links = [link for each in parameters for link in each.own_links or [each.link] * len(each.labels)]
        self.is_random: Flags = each("random")
        self.is_spread: Flags = self.roles == "spread"
        self.is_variance: Flags = self.is_spread | (self.roles == "correlation")
        self.levels_off: Flags = each("levels_off")
        self.is_detail: Flags = each("is_detail")
        self.remedies = np.array([parameter.remedy for parameter, _ in self._parameters], dtype=object)
        self.uninformed = np.concatenate([own.flat(np.asarray(own.uninformed, dtype=object)) for own in parameters])
        self.in_reml: Flags = each("in_reml")
        self.told_random = np.full(len(self.labels), None)  # the user's choice, if any
        self.leader: Int[np.ndarray, " element"] = np.arange(len(self.labels))  # of its tie, or else itself
        self.offset: Elements = np.zeros(len(self.labels))  # from its leader
        self.lower, self.upper = np.array([link.limits for link in self.links]).T
        self.default_start: Elements = self._by_link("linked", each("start"))
        self.start: Elements = self.default_start.copy()
        self.has_start: Flags = np.zeros(len(self.labels), dtype=bool)
        self.free: Flags = ~self.has_start  # in a tie, only the leader can be
        self.is_idle: Flags = ~self.free  # held because the data that bore on it are left out
        self.is_edited: Flags = ~self.free  # a process's state that is held, tied or not integrated over
        self.prior_mean: Elements = np.zeros(len(self.labels))
        self.prior_sd: Elements = np.full(len(self.labels), np.inf)
        # The more specific name has the last word.
        found = {name: self.find(name, optional=setting.optional) for name, setting in settings.items()}
        for name in sorted(settings, key=lambda name: -found[name].sum()):
            if found[name].any():
                self._apply(name, found[name], settings[name])

    @property
    def is_state(self) -> Flags:
        return self.is_random[self.leader] & (self.roles == "state")

    @property
    def is_estimated(self) -> Flags:
        """Free, or tied to what is."""
        return self.free[self.leader]

    @property
    def is_follower(self) -> Flags:
        return self.leader != np.arange(len(self.leader))

    @property
    def is_tied(self) -> Flags:
        return self.with_ties(self.is_follower)

    def with_ties(self, chosen: Flags) -> Flags:
        """These elements, and all that are tied to any of them."""
        return np.isin(self.leader, self.leader[chosen])

    def in_whole_ties(self, chosen: Flags) -> Flags:
        """These elements, less any that is tied to one that is not among them."""
        return ~self.with_ties(~chosen)

    def averaged_over_ties(self, values: Elements) -> Elements:
        totals = np.bincount(self.leader, values - self.offset)[self.leader]
        return totals / np.bincount(self.leader)[self.leader] + self.offset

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

    def find(self, name: str, key: str = "parameters", optional: bool = False) -> Flags:
        """The elements that a user's name covers: `f`, `f[fleet 1]`, `f[1990-1995]` or `f[fleet 1, 1990]`."""
        family, coordinates = terms_of(name)
        found = np.array([own == family and covers(coordinates, where) for own, where in self._terms])
        if not (found.any() or optional):
            relatives = self.labels[[own == family for own, _ in self._terms]].tolist()
            hint = suggestion(name, relatives) if relatives else suggestion(family, dict.fromkeys(self.families))
            raise InputError(f"{key}: this model has no parameter '{name}'. {hint}")
        return found

    def hold(self, chosen: Flags, value: float | None = None) -> None:
        """Stop estimating these, at their starts or at a linked value. One with a density of its own integrates out."""
        has_density = (self.is_random & np.isfinite(self.prior_sd))[self.leader]
        chosen = self.in_whole_ties(chosen) & self.is_estimated & ~has_density
        if value is not None:
            self.start[chosen] = value + self.offset[chosen]
        self.free[chosen], self.has_start[chosen], self.is_idle[chosen] = False, True, True

    def common_name(self, chosen: Flags) -> str:
        """The narrowest name that covers these elements of one family."""
        first, *others = (self._labels[element] for element in np.flatnonzero(chosen))
        shared = {key: at for key, at in first.place.items() if all(other.place.get(key) == at for other in others)}
        return str(Label(first.family, **shared))

    def natural(self, values: Float[ArrayLike, "*batch element"]) -> Float[np.ndarray, "*batch element"]:
        return self._by_link("natural", values)

    def from_natural(self, values: Elements) -> Elements:
        """The inverse of `natural`, with NaN for a value out of range."""
        return self._by_link("linked", values)

    def slope(self, values: Elements) -> Elements:
        """The derivative of `natural`."""
        return self._by_link("slope", values)

    def linked(self, name: str, value: float | list[float], chosen: Flags) -> Float[np.ndarray, " chosen"]:
        """A natural value, or one for each, on the scales of the chosen elements. `name` says where it came from."""
        if isinstance(value, list) and len(value) != chosen.sum():
            first, last = self.labels[chosen][[0, -1]]
            covered = f"{chosen.sum()} parameters, from {first} to {last}" if first != last else f"only {first}"
            raise InputError(f"{name} has {len(value)} values, but its name covers {covered}.")
        natural = np.zeros(len(self.labels))
        natural[chosen] = value
        linked = self._by_link("linked", natural)[chosen]
        if np.isnan(linked).any():
            culprit = np.flatnonzero(chosen)[np.isnan(linked)][0]
            low, high = self.links[culprit].natural([-np.inf, np.inf])
            given = natural[culprit]
            raise InputError(f"{name} is {given:g}, but {self.labels[culprit]} lies between {low:g} and {high:g}.")
        return linked

    def with_weak_priors(self, centre: Elements, stated: Mapping[str, Prior]) -> tuple[Elements, Elements]:
        """The means and sds of priors for MCMC: those `stated`, then the model's own, then the weak defaults."""
        mean, sd = self.prior_mean.copy(), self.prior_sd.copy()
        for element, (parameter, at) in enumerate(self._parameters):
            if (weak := parameter.weak_prior) and np.isinf(sd[element]):
                median = weak.median[at] if isinstance(weak.median, tuple) else weak.median
                mean[element] = centre[element] if median is None else self.links[element].linked(median)
                sd[element] = weak.sd
        for name in sorted(stated, key=lambda name: -self.find(name).sum()):
            chosen = self._without_states(name, self.find(name))
            mean[self.leader[chosen]] = self._prior_mean(name, stated[name], chosen) - self.offset[chosen]
            sd[self.leader[chosen]] = stated[name].sd
        return self.in_force(mean, sd)

    def in_force(self, mean: Elements, sd: Elements) -> tuple[Elements, Elements]:
        """Priors on what is free. An idle effect that is integrated over gets a density, to integrate to 1."""
        adrift = self.is_idle & self.is_random
        return np.where(adrift, self.start, mean), np.where(self.free, sd, np.where(adrift, 1.0, np.inf))

    @functools.cached_property
    def _terms(self) -> list[tuple[str, frozenset[str]]]:
        return [terms_of(label) for label in self._labels]

    def _without_states(self, name: str, chosen: Flags) -> Flags:
        if not (chosen := chosen & ~self.is_state).any():
            raise InputError(f"parameters: '{name}' is a random effect, whose process is its prior.")
        return chosen

    def _apply(self, name: str, chosen: Flags, setting: ParameterOptions) -> None:
        key = f"parameters.{name}"
        if setting.random is not None:
            self.told_random[chosen] = setting.random
        # The plain name of a random walk stands for its first value, which alone is a fixed effect.
        if (chosen & ~self.is_state).any() and len(terms_of(name)[1]) < 2 and not isinstance(setting.start, list):
            chosen = chosen & ~self.is_state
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
            chosen = self._without_states(name, chosen)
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
        for link, elements in self._users.items():
            result[..., elements] = getattr(link, method)(values[..., elements])
        return result

    @functools.cached_property
    def _users(self) -> dict[Link, list[int]]:
        users: dict[Link, list[int]] = {}
        for element, link in enumerate(self.links):
            users.setdefault(link, []).append(element)
        return users
