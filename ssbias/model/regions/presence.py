"""Where each age of a stock can be on 1 January."""

import numpy as np
from jaxtyping import Bool

from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.errors import InputError
from ssbias.model.regions.keys import LocalOptions, Names, structure_of

Present = Bool[np.ndarray, "region age"]


def ages_present(
    data: Stock,
    stock: int,
    regions: tuple[int, ...],
    reachable: Bool[np.ndarray, "origin region"],
    options: LocalOptions,
    notes: list[str],
) -> Present:
    """The ages that the model file gives for a region, or else those that movement can bring there."""
    structure = structure_of(data)
    stated = {regions.index(region): each for region, each in options.ages.items() if region in regions}
    present = np.zeros((len(regions), len(data.ages)), dtype=bool)
    for at, (key, ages) in stated.items():
        if stray := set(ages) - set(data.ages.tolist()):
            raise InputError(f"{key} has {min(stray)}, but the ages are {data.ages[0]} to {data.ages[-1]}.")
        present[at] = np.isin(data.ages, ages)
        if present[at, 0] != (at == 0):
            raise InputError(f"{key}: the recruits, of age {data.ages[0]}, begin the year at home and nowhere else.")
    unstated, arriving = ~np.isin(range(len(regions)), list(stated)), np.zeros_like(present)
    arriving[0, 0] = True
    for _ in range(len(data.ages) + len(regions) + 1):
        present[unstated] = arriving[unstated]
        left = reachable.T @ present
        arriving[:, 1:] = left[:, :-1]
        arriving[:, -1] |= left[:, -1]

    for at, (key, _) in stated.items():
        if (empty := present[at] & ~arriving[at]).any() and options.in_region(regions[0]).numbers.random == "rec+1":
            raise InputError(
                f"{key} has {spans(data.ages[empty])}, but no movement leaves such fish there at New Year."
            )
        if (lost := arriving[at] & ~present[at]).any():
            notes.append(
                f"Fish of {Names.of_stocks(structure).title(stock)} that would begin a year at ages "
                f"{spans(data.ages[lost])} in {Names.of_regions(structure).title(regions[at])} are lost, "
                f"as {key} omits them."
            )
    return present
