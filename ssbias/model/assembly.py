"""Putting the components together for a stock and its options."""

import itertools
from collections import Counter
from collections.abc import Sequence

import jax
import numpy as np

from ssbias.data.stock import Stock
from ssbias.errors import InputError
from ssbias.model.components.registry import Components
from ssbias.model.joint import Joint
from ssbias.model.observations.catchability import Catchability
from ssbias.model.observations.compositions import declare_compositions
from ssbias.model.observations.readings import Readings
from ssbias.model.observations.sampling import Sampling
from ssbias.model.observations.totals import Totals
from ssbias.model.options.closures import closed_years, describe_closures
from ssbias.model.options.schema import Options, ParameterOptions
from ssbias.model.parameters.catalogue import Catalogue
from ssbias.model.parameters.labels import Label
from ssbias.model.parameters.parameter import Parameter
from ssbias.model.parameters.priors import Priors
from ssbias.model.parameters.settling import settle
from ssbias.model.population.fish import Fish
from ssbias.model.population.fishing import YearlyF, fishing_parameter
from ssbias.model.population.selectivity import Selectivity
from ssbias.model.population.selectivity_blocks import settle_blocks
from ssbias.model.population.walking_f import WalkingF
from ssbias.model.processes.covariate_series import CovariateSeries, check_coverage
from ssbias.model.processes.covariates import Covariate
from ssbias.model.processes.process import PROCESSES, Process, RandomWalk
from ssbias.model.regions.assembly import declare_regions
from ssbias.model.regions.joint import RegionalJoint
from ssbias.model.regions.refusal import refuse_misplaced


def assemble(
    stock: Stock, options: Options, series: Sequence[CovariateSeries], components: Components, notes: list[str]
) -> tuple[Joint, Catalogue]:
    """The joint density and its parameters. Sentences on what was assumed are added to `notes`."""
    if len(stock.years) < 3 or len(stock.ages) < 2:
        raise InputError(f"A model needs 3 years and 2 ages; the data have {len(stock.years)} and {len(stock.ages)}.")
    refuse_misplaced(stock, options)
    sampling = Sampling.of(stock, options)
    selecting, totalled = sampling.for_selectivity, sampling.for_totals
    blocks = settle_blocks(selecting, options.selectivity, components, notes)
    if stock.structure:
        fish = declare_regions(stock, options, components, notes)
    else:
        fish = Fish.of_one_stock(stock, options, components, notes)
    selectivity, of_selectivity = Selectivity.declare(selecting, blocks)
    if len(sampling.unselective) == len(stock.series):
        selectivity = Selectivity((), selectivity.log_coverage)
    catchability, of_catchability = Catchability.declare(stock, options.catchability, components, sampling.own_q)
    totals, of_totals = Totals.declare(totalled, options)
    compositions, of_compositions = declare_compositions(totalled, options.composition, blocks, components, notes)
    parameters = [*fish.parameters, *of_catchability, *of_selectivity, *of_totals, *of_compositions]
    lognormal, measures, of_lognormal = sampling.declare()
    parameters += of_lognormal
    covariates, observations = [], [totals, *compositions, *lognormal]
    if not any(each.used[np.less(each.series, len(stock.fleets))].any() for each in (totals, *lognormal)):
        raise InputError("No fleet has a positive total catch, so nothing sets the size of the stock.")
    for number, (observed, table) in enumerate(zip(series, options.covariate, strict=True), start=1):
        check_coverage(stock, observed, table, f"covariate.{number}", notes)
        process = components.take(PROCESSES, "ar1_y" if table.process == "ar1" else table.process, 1)
        covariate, of_covariate = Covariate.declare(stock, observed, table, fish.aim, process, number)
        readings, of_readings = Readings.declare(stock, observed, of_covariate[-1], number - 1, table)
        covariates.append(covariate)
        observations.append(readings)
        level = -2 if covariate.has_mean else -1  # in tables the spreads stand together, before the mean
        parameters += [*of_covariate[:level], *of_readings, *of_covariate[level:]]
    fishing, closed = fishing_parameter(stock), closed_years(stock, options.data)
    is_walk = options.fishing.process == "random-walk"
    fleets, of_fleets = WalkingF.declare(stock, options.fishing) if is_walk else (YearlyF(), [fishing])
    parameters += of_fleets
    _refuse_namesakes(parameters)
    notes += [*sampling.idle_settings(), *_without_marginal_sd(components)]
    if options.data.closed:
        notes.append(describe_closures(stock, closed))

    at_zero = ParameterOptions(start=0, fixed=True)
    settings = _settings(options, fish.settings) | dict.fromkeys(
        itertools.compress(fishing.labels, closed.flat), at_zero
    )
    layout, catalogue = settle(parameters, settings, fish.ties, options.estimation, notes)
    if options.estimation.reml and options.estimation.reml_full is False:
        notes.append("REML does not integrate over selectivity and the first year here, but estimates them.")
    _hold_unobserved_catchability(stock, sampling.own_q, catalogue, notes)
    in_fbar = (stock.ages >= stock.fbar_ages[0]) & (stock.ages <= stock.fbar_ages[1])
    joint = (RegionalJoint if stock.structure else Joint)(
        layout=layout,
        selectivity=selectivity,
        fleets=fleets,
        mortality=fish.mortality,
        catchability=catchability,
        numbers=fish.numbers,
        covariates=tuple(covariates),
        observations=tuple(observations),
        last_step=jax.device_put(max(each.steps[-1] for each in observations)),
        timing=jax.device_put(np.array(np.broadcast_arrays(*(np.array(each.timing, float) for each in stock.series)))),
        fbar_weights=in_fbar / in_fbar.sum(),
        mortality_bias=jax.device_put(np.float64(options.bias_correction.mortality)),
        catchability_bias=jax.device_put(np.float64(options.bias_correction.catchability)),
        fixed_priors=Priors.none(),
        random_priors=Priors.none(),
        first_year=fish.first_year,
        constant=options.estimation.constant,
        measures=measures,
    )
    joint = joint.with_priors(catalogue.prior_mean, np.where(catalogue.free, catalogue.prior_sd, np.inf))
    return jax.device_put(joint), catalogue


def _refuse_namesakes(parameters: list[Parameter]) -> None:
    if twice := [name for name, count in Counter(each.name for each in parameters).items() if count > 1]:
        raise InputError(f"Two parts of the model have a parameter called {twice[0]}. Rename that of your component.")


def _without_marginal_sd(components: Components) -> list[str]:
    return [
        f"The process '{name}' gives no marginal_sd, so its first year and any bias correction use the sd of one "
        "year's innovation."
        for (_, name), each in components.items()
        if isinstance(each, Process) and not each.is_stationary and not isinstance(each, RandomWalk)
    ]


def _settings(options: Options, implied: dict[str, ParameterOptions]) -> dict[str, ParameterOptions]:
    priors = implied | {
        Label("q", series=f"index {table.index}"): ParameterOptions(start=table.prior.median, prior=table.prior)
        for table in options.catchability
        if table.prior
    }
    for name, setting in options.parameters.items():
        said = {key: value for key, value in setting if value is not None}
        priors[name] = priors[name].model_copy(update=said) if name in priors else setting
    return priors


def _hold_unobserved_catchability(stock: Stock, own_q: list[int], catalogue: Catalogue, notes: list[str]) -> None:
    indices = zip(stock.series_labels[len(stock.fleets) :], stock.indices, strict=True)
    unobserved = [label for at, (label, index) in enumerate(indices) if at not in own_q and not (index.total > 0).any()]
    idle = catalogue.in_whole_ties(catalogue.select("catchability", "mean", series=unobserved))
    catalogue.free[idle & ~catalogue.is_random] = False
    for label in unobserved:
        if (idle & catalogue.select(series=[label])).any():
            notes.append(f"{label.capitalize()} has no totals, so its catchability is not estimated.")
