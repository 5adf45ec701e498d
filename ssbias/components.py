"""Write a selectivity form, a recruitment curve, a composition likelihood or a random process, and use it by name.

Subclass `Form`, `Curve`, `Likelihood` or `Process`, try an instance with `check_component`, and `register` it.
"""

import re

from ssbias.errors import InputError
from ssbias.model.components.checks import check_component
from ssbias.model.components.registry import Component, Registry, registry_of
from ssbias.model.observations.composition_likelihoods import Likelihood, Samples
from ssbias.model.observations.conditionals import Conditional
from ssbias.model.parameters.links import Identity, Log, Logit
from ssbias.model.parameters.parameter import Hyperparameter, WeakPrior
from ssbias.model.population.recruitment import Curve
from ssbias.model.population.selectivity_forms import Form, LogCurves, Logits
from ssbias.model.processes.process import Process

__all__ = [
    "Conditional",
    "Curve",
    "Form",
    "Hyperparameter",
    "Identity",
    "Likelihood",
    "Log",
    "LogCurves",
    "Logit",
    "Logits",
    "Process",
    "Samples",
    "WeakPrior",
    "check_component",
    "register",
    "unregister",
]

_RESERVED = {
    "none": "it means no process",
    "ar1": "it stands for 'ar1_a' in selectivity and for 'ar1_y' elsewhere",
}


def register(name: str, instance: Component) -> None:
    """Make a component usable as `name` in model files and options, in place of any other of its kind and name.

    Models that are read from now on take it. Models and fits that exist keep the components that they have.

        register("gaussian", Gaussian())
        ssbias.fit("example", {"selectivity": [{"block": 1, "form": "gaussian"}]})
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w([\w .+-]*[\w+])?", name):
        raise InputError(
            f"register takes a name and then an instance, as in register('gaussian', Gaussian()). A name has letters, "
            f"digits, spaces and _ . + -, which {name!r} has not."
        )
    registry = registry_of(instance)
    if isinstance(instance, Process) and name in _RESERVED:
        raise InputError(f"A process cannot be called '{name}': {_RESERVED[name]}.")
    registry[name] = instance


def unregister(name: str) -> None:
    """Remove whatever has been registered as `name`. A built-in component gets its name back."""
    registries = [registry for registry in Registry.of_kind.values() if name in registry]
    if not registries:
        raise InputError(f"No component is registered as {name!r}.")
    for registry in registries:
        if name in registry.built_in:
            registry[name] = registry.original[name]
        else:
            del registry[name]
