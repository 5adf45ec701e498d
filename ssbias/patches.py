"""Noticing that a program has replaced a part of ssbias, whose compiled code is otherwise found by its source."""

import importlib
import itertools
import operator
import sys
from types import ModuleType
from typing import Any, NamedTuple


class Place(NamedTuple):
    module: str
    owner: str  # a class of the module, or empty for the module itself
    name: str


Patches = dict[Place, Any]

MODEL = "ssbias.model."  # patches here change results, so workers take them over and experiments record them
_SIGNS_OF_TRACING = {"jnp", "compiled", "compiled_inline", "direct"}

edition = 0  # of the code in force: 0 as imported, and a new number for every other state
_editions = itertools.count(1)
_imported: dict[tuple[str, str], tuple[Any, dict[str, Any]]] = {}  # each module or class, and what it held at first
_noticed: Patches = {}


def record(module: ModuleType) -> None:
    """Remember what a module holds once it is imported, if any of it may end up in a compiled program."""
    name, members = module.__name__, vars(module)
    is_traced = name.startswith(("ssbias.engine.", MODEL)) or members.keys() & _SIGNS_OF_TRACING
    if not is_traced or (name, "") in _imported:
        return
    # It may just have imported another module's patch.
    patched = {(place.name, id(value)): _original(place) for place, value in _noticed.items()}
    _imported[name, ""] = module, {key: patched.get((key, id(value)), value) for key, value in members.items()}
    for key, kind in members.items():
        if isinstance(kind, type) and kind.__module__ == name:
            _imported[name, key] = kind, dict(vars(kind))


def in_force(prefix: str = "") -> Patches:
    """What has been replaced in the modules under `prefix`, or added to their classes."""
    patches = {}
    for (module, owner), (holder, originals) in list(_imported.items()):
        members = vars(holder).copy()
        is_intact = len(members) == len(originals) and all(map(operator.is_, members.values(), originals.values()))
        for name, value in members.items() if module.startswith(prefix) and not is_intact else ():
            if originals.get(name, ... if owner else value) is not value and not _is_bookkeeping(name, originals):
                patches[Place(module, owner, name)] = value
    return patches


def notice() -> int:
    """Bring `edition` up to date. It takes too long to do before every compiled call."""
    global edition, _noticed
    now = in_force()
    if now.keys() != _noticed.keys() or any(value is not _noticed[place] for place, value in now.items()):
        edition, _noticed = next(_editions) if now else 0, now
        sys.modules["jax"].clear_caches()  # of what it traced
    return edition


def impose(patches: Patches, prefix: str) -> None:
    """Make these the only ones under `prefix`, as a worker must to follow its parent."""
    for place in patches:
        importlib.import_module(place.module)
    for place in in_force(prefix) | patches:
        holder, originals = _imported[place.module, place.owner]
        if place in patches or place.name in originals:
            setattr(holder, place.name, patches.get(place, _original(place)))
        else:
            delattr(holder, place.name)
    notice()


def _original(place: Place) -> Any:
    return _imported[place.module, place.owner][1].get(place.name)


def _is_bookkeeping(name: str, originals: dict[str, Any]) -> bool:
    """Python and libraries keep records under such names. A special method that was there before is not one."""
    return name.startswith("__") and not callable(originals.get(name))
