"""What `numbers.sigma_groups` means when it puts older ages with the recruits, or when they have no deviations."""

import numpy as np

from ssbias.model.options.schema import Options, Tie
from ssbias.model.parameters.groups import name_ages
from ssbias.model.parameters.labels import Label, Place, spell


def with_recruits_tied(options: Options, ages: np.ndarray, stock: Place, region: Place, notes: list[str]) -> Options:
    """Those ages get a sigma of their own, which is tied to `sigma_rec`. The places are empty for a single stock."""
    groups = options.numbers.sigma_groups or []
    if groups and options.numbers.random != "rec+1":
        whose = f" for {spell(stock)}" if stock else ""
        note = f"numbers.sigma_groups has no effect{whose}, as numbers.random is not 'rec+1'."
        notes += [note] * (note not in notes)
        return options
    if len(groups) != len(ages) or groups[0] not in groups[1:]:
        return options
    sharing = {"age": name_ages(ages[1:][np.equal(groups[1:], groups[0])])} if len(set(groups)) > 1 else {}
    names = Label("sigma_rec", **stock), Label("sigma_naa", **stock, **region, **sharing)
    tie = Tie(parameters=list(map(str, names)), optional=bool(region))  # the ages may all be absent from a region
    numbers = options.numbers.model_copy(update={"sigma_groups": [min(groups) - 1, *groups[1:]]})
    return options.model_copy(update={"numbers": numbers, "tie": [*options.tie, tie]})
