"""Whether two models are one, to the last bit that a fit could see."""

from collections.abc import Iterator

import jax
import numpy as np

from ssbias.model.model import Model

_FACTS = ("labels", "free", "is_random", "leader", "offset", "lower", "upper", "prior_mean", "prior_sd")


def model_differences(one: Model, other: Model) -> Iterator[str]:
    """Their densities are made of the same arrays and static fields, or these are the places where they are not."""
    ours, theirs = one.catalogue, other.catalogue
    if different := [name for name in _FACTS if not _equal(getattr(ours, name), getattr(theirs, name))]:
        yield from (f"the parameters' {name}" for name in different)
    elif not _equal(ours.start[~ours.is_estimated], theirs.start[~ours.is_estimated]):
        yield "the values of fixed parameters"
    (leaves, structure), (others, other_structure) = (
        jax.tree_util.tree_flatten_with_path(model.joint) for model in (one, other)
    )
    if structure != other_structure:  # type: ignore[operator]
        yield "the form of the model"
    else:
        for (path, leaf), (_, twin) in zip(leaves, others, strict=True):
            if not _equal(leaf, twin):
                yield jax.tree_util.keystr(path).lstrip(".")


def _equal(one: object, other: object) -> bool:
    return np.array_equal(one, other, equal_nan=np.asarray(one).dtype.kind == "f")  # type: ignore[arg-type]
