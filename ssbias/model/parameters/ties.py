"""Making several parameters one estimated value. One leads, and the others follow on the scale of estimation."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int

from ssbias.errors import InputError, suggestion
from ssbias.model.options.schema import Tie
from ssbias.model.parameters.catalogue import Catalogue
from ssbias.model.parameters.links import is_nothing

Members = Int[np.ndarray, " member"]
_SAME = 1e-9  # on the scale of estimation


def tie(catalogue: Catalogue, tables: Sequence[Tie], notes: list[str]) -> None:
    """Give the catalogue its `leader` and `offset`, and make what was said of any member hold for the whole tie."""
    for number, table in enumerate(tables, start=1):
        for group in _groups(catalogue, table, f"tie.{number}"):
            _join(catalogue, group, f"tie.{number}")
    for leader in np.unique(catalogue.leader[catalogue.is_follower]):
        members = np.flatnonzero(catalogue.leader == leader)
        # The ramp, the sampler and the verdict must know a spread or a correlation when they see one.
        members = members[np.argsort(~catalogue.is_variance[members], kind="stable")]
        catalogue.leader[members] = members[0]
        catalogue.offset[members] -= catalogue.offset[members[0]]
        _check_kinds(catalogue, members, notes)
        for share in (_share_limits, _share_start, _share_prior, _share_flags):
            share(catalogue, members)


def _groups(catalogue: Catalogue, table: Tie, key: str) -> Iterator[dict[int, float]]:
    """The elements of each of a table's ties, with their offsets."""
    groups: dict[tuple, dict[int, float]] = {}
    for name, offset in zip(table.parameters, table.offsets or [0.0] * len(table.parameters), strict=True):
        for element in np.flatnonzero(catalogue.find(name, key, table.optional)).tolist():
            label, place = catalogue.labels[element], catalogue.places[element]
            if lacking := [dimension for dimension in table.each if dimension not in place]:
                hint = suggestion(lacking[0], place) if place else ""
                raise InputError(f"{key}.each: {label} has no dimension '{lacking[0]}'. {hint}".rstrip())
            group = groups.setdefault(tuple(place[dimension] for dimension in table.each), {})
            if group.setdefault(element, offset) != offset:
                raise InputError(f"{key}: {label} is named twice, with different offsets.")
    if not table.optional and all(len(group) == 1 for group in groups.values()):
        among = f" for each {' and '.join(table.each)}" if table.each else ""
        raise InputError(f"{key} ties nothing together, as it names only one parameter{among}.")
    yield from groups.values()


def _join(catalogue: Catalogue, group: dict[int, float], key: str) -> None:
    """Each member brings along whatever it is already tied to."""
    (first, base), *others = group.items()
    leader, offset = catalogue.leader, catalogue.offset
    for element, own in others:
        shift = offset[first] + own - base - offset[element]
        if leader[element] != leader[first]:
            joining = leader == leader[element]
            offset[joining] += shift
            leader[joining] = leader[first]
        elif abs(shift) > _SAME:
            raise InputError(f"{key}: {_pair(catalogue, first, element)} are already tied, with another offset.")


def _check_kinds(catalogue: Catalogue, members: Members, notes: list[str]) -> None:
    is_state = catalogue.is_random[members] & (catalogue.roles[members] == "state")
    if is_state.any() and not is_state.all():
        pair = _pair(catalogue, members[is_state][0], members[~is_state][0])
        raise InputError(f"tie: {pair} cannot be tied, as only the first is the state of a random process.")
    ranges = np.array([catalogue.links[member].natural(np.array([-np.inf, np.inf])) for member in members])
    if (unlike := (ranges != ranges[0]).any(axis=1)).any():
        notes.append(
            f"{_pair(catalogue, members[0], members[unlike][0])} have different ranges. They are tied on their log or "
            "logit scales, so their values differ."
        )


def _share_limits(catalogue: Catalogue, members: Members) -> None:
    offset = catalogue.offset[members]
    lower, upper = (catalogue.lower[members] - offset).max(), (catalogue.upper[members] - offset).min()
    if lower >= upper:
        raise InputError(f"tie: with these offsets no value keeps {_pair(catalogue, *members[:2])} within bounds.")
    catalogue.lower[members], catalogue.upper[members] = lower + offset, upper + offset


def _share_start(catalogue: Catalogue, members: Members) -> None:
    """A member that is held holds them all. Otherwise the search begins amid the starts that were given."""
    offset, held, told = catalogue.offset[members], ~catalogue.free[members], catalogue.has_start[members]
    starts = catalogue.start[members] - offset
    if (closed := held & is_nothing(starts) & (catalogue.owners[members] == "fishing")).any() and not closed.all():
        pair = _pair(catalogue, members[closed][0], members[~closed][0])
        raise InputError(f"tie: {pair} are tied, but the first is held at 0. Leave closed years out of the tie.")
    if held.any() and (other := held & (np.abs(starts - starts[held][0]) > _SAME)).any():
        raise InputError(f"tie: {_pair(catalogue, members[held][0], members[other][0])} are fixed at different values.")
    start = starts[held][0] if held.any() else starts[told if told.any() else ~told].mean()
    catalogue.start[members], catalogue.has_start[members] = start + offset, told.any()
    catalogue.default_start[members] = (catalogue.default_start[members] - offset).mean() + offset
    catalogue.free[members] = (members == members[0]) & ~held.any()


def _share_prior(catalogue: Catalogue, members: Members) -> None:
    if not len(stated := members[np.isfinite(catalogue.prior_sd[members])]):
        return
    priors = np.column_stack([catalogue.prior_mean[stated] - catalogue.offset[stated], catalogue.prior_sd[stated]])
    if (other := (np.abs(priors - priors[0]) > _SAME).any(axis=1)).any():
        pair = _pair(catalogue, stated[0], stated[other][0])
        raise InputError(f"tie: {pair} have different priors, but a tie is one value. Give a prior to one of them.")
    catalogue.prior_sd[members] = np.inf
    catalogue.prior_mean[members[0]], catalogue.prior_sd[members[0]] = priors[0]


def _share_flags(catalogue: Catalogue, members: Members) -> None:
    """What informs one member informs them all."""
    catalogue.levels_off[members] = catalogue.levels_off[members].all()
    if not catalogue.uninformed[members].astype(bool).all():
        catalogue.uninformed[members] = ""


def _pair(catalogue: Catalogue, first: int, second: int) -> str:
    return f"{catalogue.labels[first]} and {catalogue.labels[second]}"
