"""Putting together the population of several stocks, regions or seasons."""

import functools

import jax
import numpy as np

from ssbias.data.stock import Stock
from ssbias.data.structure import Structure
from ssbias.errors import InputError
from ssbias.model.components.registry import Components
from ssbias.model.options.recruits_tied import with_recruits_tied
from ssbias.model.options.schema import EffectOptions, Options
from ssbias.model.parameters.parameter import Parameter
from ssbias.model.population.first_year import FirstYear
from ssbias.model.population.fish import Fish
from ssbias.model.processes.covariates import usual_targets
from ssbias.model.regions.dynamics import RegionalDynamics
from ssbias.model.regions.keys import LocalOptions, Names, structure_of
from ssbias.model.regions.mortality import LocalMortality, RegionalMortality, mortality_target
from ssbias.model.regions.movement import Movement
from ssbias.model.regions.numbers import RegionalNumbers, StockNumbers
from ssbias.model.regions.presence import ages_present
from ssbias.model.regions.refusal import refuse_misplaced
from ssbias.model.regions.residents import Residents
from ssbias.model.regions.routes import Crossings
from ssbias.model.regions.seasons import Itinerary


def declare_regions(data: Stock, options: Options, components: Components, notes: list[str]) -> Fish:
    structure = structure_of(data)
    local = [LocalOptions(structure, options, at, components) for at in range(len(structure.stocks))]
    seeded = [
        [stock.home, *(region for region, (_, ages) in own.ages.items() if ages)]
        for stock, own in zip(structure.stocks, local, strict=True)
    ]
    crossings = Crossings(structure, options.movement, seeded)
    notes += (
        f"movement.{number} moves no fish, since none of its stocks reach its origin." for number in crossings.idle
    )
    movement, of_movement, settings = Movement.declare(data, options, crossings, components)
    with_extra = Names.of_regions(structure).find_all(options.extra_mortality, "extra_mortality")

    stocks, mortalities, ties = [], [], list(options.tie)
    first_year, of_numbers, of_mortality = list[FirstYear](), list[Parameter](), dict[str, Parameter]()
    for at, (own, regions) in enumerate(zip(local, crossings.regions, strict=True)):
        present = ages_present(data, at, regions, movement.reachable(at, regions), own, notes)
        residents, mortality = [], []
        for region, ages in zip(regions, present, strict=True):
            chosen = with_recruits_tied(
                own.in_region(region), data.ages, structure.place(at), structure.place(None, region), notes
            )
            refuse_misplaced(data, chosen)
            fish, of_fish = Residents.declare(data, at, region, ages, chosen, components)
            processes, of_fish = FirstYear.declare(chosen.numbers.first_year, of_fish)
            deaths, of_deaths = LocalMortality.declare(
                data, at, region, chosen.mortality, region in with_extra, components
            )
            residents.append(fish)
            mortality.append(deaths)
            ties += chosen.tie
            first_year += processes
            of_numbers += of_fish
            of_mortality |= {each.name: each for each in of_deaths}
        kinds = movement.kinds(at, len(structure.seasons))
        itinerary = Itinerary.of(data, at, regions, movement.simultaneous[at], kinds)
        _require_spawners(structure, at, itinerary, movement)
        alone = residents[0].numbers.dynamics
        dynamics = RegionalDynamics(alone.curve, alone.lag, itinerary, tuple(map(tuple, present.tolist())))
        stocks.append(StockNumbers(dynamics, tuple(residents)))
        mortalities.append(tuple(mortality))
    _require_fish(data, crossings)

    random_rows = sum(len(each.random_ages) for stock in stocks for each in stock.residents)
    bias = np.full((random_rows, len(data.years) - 1), float(options.bias_correction.process))
    fished = tuple(fleet.region for fleet in data.fleets)
    numbers = RegionalNumbers(tuple(stocks), movement, len(structure.regions), fished, jax.device_put(bias))
    parameters = [*of_numbers, *of_movement, *of_mortality.values()]
    aim = functools.partial(_targets, structure, numbers)
    return Fish(numbers, RegionalMortality(tuple(mortalities)), tuple(first_year), parameters, ties, settings, aim)


def _require_spawners(structure: Structure, stock: int, itinerary: Itinerary, movement: Movement) -> None:
    home, season = itinerary.regions[0], itinerary.spawning_season
    routes = [route for route in movement.routes if (route.stock, route.season) == (stock, season)]
    if any(each.forced and each.origin == home for each in routes) and all(each.destination != home for each in routes):
        name = Names.of_stocks(structure).title(stock)
        raise InputError(f"movement: all of {name} must leave home in season {season + 1}, so none are there to spawn.")


def _require_fish(data: Stock, crossings: Crossings) -> None:
    structure = structure_of(data)
    visited = {region for regions in crossings.regions for region in regions}
    for label, series in zip(data.series_labels, data.series, strict=True):
        if series.region not in visited:
            raise InputError(
                f"{label} ({series.name}) is in {Names.of_regions(structure).title(series.region)}, where no stock "
                "spawns and to which none moves. Add a [[movement]] table with it as the destination."
            )


def _targets(structure: Structure, numbers: RegionalNumbers, effect: EffectOptions, key: str) -> tuple[str, ...]:
    chosen = Names.of_stocks(structure).find_all(effect.stocks, f"{key}.stocks")
    targets: list[str] = []
    if effect.on == "recruitment":
        for home in (numbers.stocks[at].home for at in chosen):
            if not home.numbers.fields:
                raise InputError(f"{key}: an effect on recruitment needs numbers.random = 'rec' or 'rec+1'.")
            targets += map(dict(home.scope.names).__getitem__, usual_targets(home.numbers.curve, effect, key))
    elif effect.on == "mortality":
        regions = Names.of_regions(structure).find_all(effect.regions, f"{key}.regions")
        visited = ((at, region) for at in chosen for region in numbers.stocks[at].dynamics.itinerary.regions)
        targets += (mortality_target(at, region) for at, region in visited if region in regions)
    elif effect.on == "movement":
        targets += [key] * any(key in route.effects for route in numbers.movement.routes)
    else:
        targets += usual_targets(numbers.stocks[0].dynamics.curve, effect, key)
    if not targets:
        raise InputError(f"{key} acts on nothing: its stocks have no such {effect.on}.")
    return tuple(targets)
