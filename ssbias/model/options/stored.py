"""Options as stored files hold them, so that no new key, changed default or new name alters what a file means."""

import copy
from collections.abc import Iterator
from pathlib import PureWindowsPath
from typing import Any, NamedTuple, get_args, get_origin

from ssbias.errors import InputError
from ssbias.formats import from_later_version
from ssbias.model.options.overrides import unknown_components, validate
from ssbias.model.options.schema import Options, Section

Content = dict[str, Any]

# What a key means where a stored file leaves it out: the behaviour from before the key existed, or else its first
# default. Entries are added and never changed. A key needs none while its default is None, false or empty.
IMPLIED: dict[str, Any] = {
    "data.closed.series": "fleets",
    "data.without.series": "all",
    "recruitment.curve": "mean",
    "numbers.random": "rec+1",
    "numbers.correlation": "iid",
    "numbers.decouple_recruitment": True,
    "numbers.first_year": "free",
    "numbers.plus_group": True,
    "bias_correction.process": False,
    "bias_correction.observation": False,
    "bias_correction.mortality": False,
    "bias_correction.catchability": False,
    "composition.likelihood": "logistic-normal-miss0",
    "fishing.process": "yearly",
    "fishing.simulate": "drawn",
    "fishing.fleet.series": "fleets",
    "fishing.fleet.correlation": "ar1",
    "observation.at_age.series": "all",
    "observation.at_age.correlation": "independent",
    "observation.at_age.weights": "precision",
    "observation.aggregate.measures": "ssb",
    "observation.aggregate.weights": "precision",
    "selectivity.random": "none",
    "mortality.estimate": "none",
    "mortality.random": "none",
    "catchability.index": 1,
    "catchability.random": "none",
    "movement.random": "none",
    "covariate.year": "year",
    "covariate.value": "value",
    "covariate.process": "ar1",
    "covariate.effects.on": "recruitment",
    "covariate.effects.how": "controlling",
    "covariate.effects.lag": 0,
    "covariate.effects.order": 1,
}

# The earlier names of parameters, each with its name today.
RENAMED: dict[str, str] = {}


class _Key(NamedTuple):
    table: Content  # that holds it, or would
    name: str
    default: Any
    implied: Any


def current_name(name: str) -> str:
    family, bracket, place = name.partition("[")
    return RENAMED.get(family, family) + bracket + place


def shareable(options: Options) -> Content:
    """Every key, with an absolute path cut to the name of its file."""
    content = options.model_dump()
    for table, key in paths_in(content):
        if (path := PureWindowsPath(table[key])).anchor:  # which splits at both kinds of slash
            table[key] = path.name
    return content


def paths_in(content: Content) -> list[tuple[Content, str]]:
    """Each table and key that names a file. The content need not be valid."""
    covariates = content.get("covariate")
    places = [(content.get("data"), "file"), (content.get("estimation"), "starts")]
    places += [(table, "file") for table in (covariates if isinstance(covariates, list) else [])]
    return [(table, key) for table, key in places if isinstance(table, dict) and isinstance(table.get(key), str)]


def to_stored(options: Options) -> Content:
    return without_implied(shareable(options))


def from_stored(stored: Content, source: object) -> Options:
    content = _renamed(stored)
    for key in _keys(Options, content):
        if key.implied != key.default:
            key.table.setdefault(key.name, key.implied)
    try:
        return validate(content, "this one cannot read its options")
    except InputError as error:
        if missing := unknown_components(content):
            raise InputError(f"{unregistered(source, missing)} If it is a later ssbias's own, upgrade.") from None
        raise from_later_version(source, str(error).removesuffix(".")) from None


def unregistered(source: object, titles: list[str]) -> InputError:
    return InputError(
        f"{source} was fitted with a user's own {' and '.join(titles)}, not registered here. A saved fit holds no "
        "code: define the component, and call ssbias.components.register before you open the fit."
    )


def without_implied(content: Content) -> Content:
    """The one spelling of these options, whichever version wrote them."""
    content = _renamed(content)
    for key in _keys(Options, content):
        if key.name in key.table and key.table[key.name] == key.implied:
            del key.table[key.name]
    return content


def without_files(options: Options, **left_out: Any) -> Content:
    """For comparing models wherever their files lie. `left_out` names more keys, as pydantic's `exclude` does."""
    content = options.model_dump(mode="json", exclude=left_out)
    for table, key in paths_in(content):
        del table[key]
    return without_implied(content)


def _renamed(content: Content) -> Content:
    parameters = {current_name(name): setting for name, setting in content.get("parameters", {}).items()}
    return copy.deepcopy(content | {"parameters": parameters})


def _keys(schema: type[Section], table: Content, prefix: str = "") -> Iterator[_Key]:
    """Each key that the schema allows, innermost first."""
    for name, field in schema.model_fields.items():
        inner, default = _schema_in(field.annotation), field.get_default(call_default_factory=True)
        if field.annotation is inner:
            default = {}
            table.setdefault(name, {})
        if inner and isinstance(value := table.get(name), dict | list):
            several = table[name].values() if get_origin(field.annotation) is dict else value
            for each in [value] if isinstance(several, dict) else several:
                yield from _keys(inner, each, f"{prefix}{name}.") if isinstance(each, dict) else ()
        yield _Key(table, name, default, IMPLIED.get(prefix + name, default))


def _schema_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_schema_in, get_args(annotation))), None)
