"""What works only for one stock in one region, and what only for several."""

from ssbias.data.stock import Stock
from ssbias.errors import InputError
from ssbias.model.options.schema import Options


def refuse_misplaced(data: Stock, options: Options) -> None:
    if data.structure:
        _refuse_what_needs_one_stock(data, options)
    else:
        _refuse_what_needs_regions(options)


def _refuse_what_needs_one_stock(data: Stock, options: Options) -> None:
    asked = {
        "numbers.plus_group = false": not options.numbers.plus_group,
        "fishing.process = 'random-walk'": options.fishing.process == "random-walk",
        "observation.at_age": options.observation.at_age,
        "observation.aggregate": options.observation.aggregate,
        "Giving the shares of F and M before spawning by age": data.fishing_before_spawning is not None,
    }
    for what in (what for what, is_asked in asked.items() if is_asked):
        raise InputError(f"{what} needs one stock in one region, without seasons, but the data have {data.structure}.")


def _refuse_what_needs_regions(options: Options) -> None:
    effects = [effect for covariate in options.covariate for effect in covariate.effects]
    asked = {
        "[stocks]": options.stocks,
        "[[movement]]": options.movement,
        "extra_mortality": options.extra_mortality,
        "A covariate's effect on movement, or by stock or region,": any(
            each.on == "movement" or each.stocks or each.regions for each in effects
        ),
    }
    for what in (what for what, is_asked in asked.items() if is_asked):
        raise InputError(f"{what} needs data with stocks, regions or seasons: a tidy table with rows of `home`.")
