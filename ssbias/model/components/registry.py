"""Components go by their code and data. Their names serve only model files and saved fits."""

from abc import ABC
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from ssbias.engine.snapshot import snapshot
from ssbias.errors import InputError

BUILT_IN = "built-in"  # stands for a digest, so that stored files do not depend on how ours are written


class Component(ABC):
    """A static part of the model. Two are equal, and share compiled programs, if they would run the same code."""

    kind: ClassVar[str]  # as messages call it

    def __init_subclass__(cls) -> None:
        # Or `dataclass` would write its own.
        cls.__eq__, cls.__hash__ = Component.__eq__, Component.__hash__  # type: ignore[method-assign]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Component) and digest(self) == digest(other)

    def __hash__(self) -> int:
        return hash(digest(self))


C = TypeVar("C", bound=Component)


def frozen(component: C) -> C:
    """A copy that stays as the component is now, whatever becomes of its class, helpers and constants."""
    try:
        copied, code = snapshot(component)
    except (RecursionError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The {component.kind} {type(component).__name__} holds or reads something that cannot be copied: {error}. "
            "Give it only the numbers, arrays and functions that it needs."
        ) from error
    vars(copied)["_digest"] = code
    return copied


def digest(component: Component) -> str:
    return vars(component).get("_digest") or snapshot(component).digest


class Registry(dict[str, C]):
    """The components of one kind, by name."""

    of_kind: ClassVar[dict[str, "Registry[Any]"]] = {}

    def __init__(self, base: type, built_in: dict[str, C]) -> None:
        super().__init__(built_in)
        self.original = built_in  # which users can reach, and change
        self.base, self.kind = base, base.kind  # type: ignore[attr-defined]
        self.built_in = {name: frozen(component) for name, component in built_in.items()}
        Registry.of_kind[self.kind] = self


def registry_of(given: object) -> Registry[Any]:
    for registry in Registry.of_kind.values():
        if isinstance(given, registry.base):
            return registry
        if isinstance(given, type) and issubclass(given, registry.base):
            raise InputError(f"{given.__name__} is a class. Give an instance of it: {given.__name__}().")
    raise InputError(f"A component is an instance of a subclass of Form, Curve, Likelihood or Process, not {given!r}.")


Key = tuple[str, str]  # the kind and the name


class Components(dict[Key, Component]):
    """Those of one model. Each is taken from `held`, or else from its registry as it is at the time."""

    def __init__(self, held: Mapping[Key, Component] | None = None) -> None:
        self._held = dict(held or {})

    def take(self, registry: Registry[C], name: str, *sizes: int) -> C:
        """A user's component is first tried on arrays of these sizes."""
        key = registry.kind, name
        if key not in self._held:
            if registry_of(registry[name]) is not registry:
                raise InputError(f"The {title(*key)} is a {registry[name].kind}.")
            self._held[key] = frozen(registry[name])
        component = self[key] = self._held[key]
        if component not in registry.built_in.values():
            from ssbias.model.components.trials import require_working

            require_working(component, name, *sizes)
        return component  # type: ignore[return-value]

    @property
    def digests(self) -> dict[str, str]:
        """As stored files hold them, under keys such as `selectivity form 'logistic'`."""
        return {
            title(kind, name): BUILT_IN if each == Registry.of_kind[kind].built_in.get(name) else digest(each)
            for (kind, name), each in self.items()
        }

    @property
    def superseded(self) -> list[str]:
        """Those whose names now stand for something else."""
        return [
            title(kind, name)
            for (kind, name), each in self.items()
            if name in Registry.of_kind[kind] and snapshot(Registry.of_kind[kind][name]).digest != digest(each)
        ]


def built_in() -> dict[Key, Component]:
    """Ours, whatever has been registered under their names."""
    return {(kind, name): each for kind, of in Registry.of_kind.items() for name, each in of.built_in.items()}


def title(kind: str, name: str) -> str:
    return f"{kind} '{name}'"
