"""From the parameters that a model's parts declare, to what is held, tied, estimated and integrated over."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ssbias.errors import InputError
from ssbias.model.options.schema import EstimationOptions, ParameterOptions, Tie
from ssbias.model.parameters.catalogue import Catalogue, Flags
from ssbias.model.parameters.layout import Follower, Layout
from ssbias.model.parameters.parameter import Parameter
from ssbias.model.parameters.ties import tie


def settle(
    parameters: Sequence[Parameter],
    settings: Mapping[str, ParameterOptions],
    ties: Sequence[Tie],
    estimation: EstimationOptions,
    notes: list[str],
) -> tuple[Layout, Catalogue]:
    """Sentences on what a user might not expect are added to `notes`."""
    catalogue = Catalogue(parameters, settings)
    states = catalogue.is_state
    tie(catalogue, ties, notes)
    catalogue.is_random = _integrated(catalogue, estimation)
    catalogue.is_detail |= states
    catalogue.is_edited = states & (catalogue.is_tied | ~catalogue.is_random)
    if (penalised := states & catalogue.free & ~catalogue.is_random).any():
        notes.append(
            f"Estimated under a penalty, not integrated over: {', '.join(dict.fromkeys(catalogue.families[penalised]))}"
            ". That draws the spread of their process towards 0, so fix it."
        )

    ends = np.cumsum([len(parameter.labels) for parameter in parameters])[:-1]
    altered = np.split(catalogue.is_edited, ends)
    edited = [each.name for each, own in zip(parameters, altered, strict=True) if own.any()]
    settled = [
        dataclasses.replace(each, random=random.reshape(each.shape))
        for each, random in zip(parameters, np.split(catalogue.is_random, ends), strict=True)
    ]
    followers = [
        Follower(element, int(catalogue.leader[element]), float(catalogue.offset[element]))
        for element in np.flatnonzero(catalogue.is_follower).tolist()
    ]
    return Layout.of(settled, followers, edited), catalogue


def _integrated(catalogue: Catalogue, estimation: EstimationOptions) -> Flags:
    """REML integrates over the parameters of the mean too. What the user holds fixed is never integrated over."""
    excused = catalogue.levels_off & (estimation.reml_full is False)
    by_reml = catalogue.in_whole_ties(catalogue.in_reml) & ~excused & estimation.reml
    told_in, told_out = (catalogue.with_ties(catalogue.told_random == choice) for choice in (True, False))
    if (both := told_in & told_out).any():
        raise InputError(f"parameters: {catalogue.labels[both][0]} is in a tie with both random = true and false.")
    integrated = (catalogue.with_ties(catalogue.is_random) | by_reml | told_in) & ~told_out & catalogue.free
    if (variances := integrated & catalogue.is_variance).any():
        raise InputError(
            f"parameters: {catalogue.labels[variances][0]} cannot be integrated over, since Laplace's approximation "
            "fails for a spread or a correlation. Give it a prior, and use ssbias.sample."
        )
    return integrated
