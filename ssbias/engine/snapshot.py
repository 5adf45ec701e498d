"""A copy of a value that later edits cannot reach, with a digest of all the code and data behind it.

A user's functions, classes and modules are copied along with every global that they read. Installed libraries are
referred to by name. The digest ignores comments, docstrings and where code stands, so it is the same in every process.
"""

import abc
import contextlib
import copy
import dis
import functools
import hashlib
import importlib
import operator
import sys
from collections.abc import Iterator
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

T = TypeVar("T")

_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
_LIBRARIES = {"ssbias", "jax", "jaxlib", "numpy", "scipy", *sys.stdlib_module_names}
_INSTALLED = {"site-packages", "dist-packages"}
_MAKERS = {"builtins", "abc", "types"}  # the `__module__` of a user's class from `exec`, `type` or `make_dataclass`
_HEAP_TYPE = 1 << 9  # the flag of every class that is written in Python


class Snapshot(NamedTuple, Generic[T]):
    value: T
    digest: str


def snapshot(value: T) -> Snapshot[T]:
    copier = _Copier(type(value).__module__.partition(".")[0])
    return Snapshot(copier.copy(value), copier.hash.hexdigest()[:16])


class _Copier:
    def __init__(self, own_package: str) -> None:
        self.hash = hashlib.sha256()
        self._own_package = own_package  # it is followed even if it is installed
        self._met: dict[int, tuple[int, Any, Any]] = {}  # the turn, the original and its copy

    def copy(self, value: Any) -> Any:
        kind = type(value)
        if kind in _ATOMS:
            self._note(value)
            return value
        if kind in (tuple, set, frozenset):
            self._note(kind.__name__, len(value))
            return kind(map(self.copy, value if kind is tuple else sorted(value, key=repr)))
        if id(value) in self._met:
            turn, _, copied = self._met[id(value)]
            self._note("again", turn)
            return copied
        self._remember(value, value)
        return self._remember(value, self._copy_object(value))

    def _copy_object(self, value: Any) -> Any:
        kind = type(value)
        if name := self._library_name(value):
            self._note(name)
            return value
        if kind in (list, dict):
            self._note(kind.__name__)
            return kind(self.copy(tuple(value.items() if kind is dict else value)))
        if kind is MappingProxyType:
            return kind(self.copy(dict(value)))
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, np.number):
            self.copy(np.asarray(value))
            return value
        if kind is np.ndarray and not value.dtype.hasobject:
            self._note(value.shape, value.dtype.str, value.tobytes())
            return value.copy()
        if isinstance(value, type):
            return self._copy_class(value)
        if kind is FunctionType:
            return self._copy_function(value)
        if kind is MethodType:
            return MethodType(*self.copy((value.__func__, value.__self__)))
        if kind in (staticmethod, classmethod):
            return kind(self.copy(value.__func__))
        if kind is property:
            return property(*self.copy((value.fget, value.fset)))
        if kind is functools.cached_property:  # whose lock cannot be sent to a worker
            return property(self.copy(value.func))
        if isinstance(value, ModuleType):
            module = self._remember(value, SimpleNamespace())
            vars(module).update(self.copy({name: each for name, each in vars(value).items() if name[:2] != "__"}))
            return module
        if hasattr(kind, "cache_clear") or (hasattr(kind, "lower") and hasattr(value, "__wrapped__")):
            return self.copy(value.__wrapped__)  # what `lru_cache` or `jit` remembers may be out of date
        return self._copy_instance(value)

    def _copy_instance(self, value: Any) -> Any:
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # such as an open file
            recipe = type(value).__name__
        if isinstance(recipe, str):
            self._note(recipe)
            return value
        parts = self.copy(tuple(tuple(part) if isinstance(part, Iterator) else part for part in recipe))
        return copy.copy(_Recipe(parts))

    def _copy_function(self, function: FunctionType) -> FunctionType:
        code, home = function.__code__, function.__globals__
        is_library = self._is_library(home.get("__name__") or "")
        space = home if is_library else {name: home.get(name) for name in ("__name__", "__package__")}
        cells = tuple(CellType() for _ in code.co_freevars)
        copied = self._remember(function, FunctionType(code, space, function.__name__, None, cells))
        copied.__qualname__ = function.__qualname__
        for name, argument in _instructions(code):
            self._note(name)
            if isinstance(argument, _ATOMS) or name == "LOAD_CONST":
                self.copy(None if isinstance(argument, CodeType) else argument)
            elif isinstance(argument, tuple):
                self._note(argument)
            if name in ("LOAD_GLOBAL", "LOAD_NAME") and argument in home and not is_library:
                space[argument] = self.copy(home[argument])
            if name == "IMPORT_NAME" and argument and not is_library:
                with contextlib.suppress(ImportError):
                    self.copy(importlib.import_module(argument))
        copied.__defaults__, copied.__kwdefaults__ = self.copy((function.__defaults__, function.__kwdefaults__))
        vars(copied).update(self.copy(vars(function)))
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            if original != CellType():
                cell.cell_contents = self.copy(original.cell_contents)
        return copied

    def _copy_class(self, kind: type) -> type:
        """An enum, a named tuple or a pytree cannot be made anew, so it is shared. It still counts in the digest."""
        bases, members = self.copy(kind.__bases__), dict(vars(kind))
        is_plain = type(kind) in (type, abc.ABCMeta) and "__slots__" not in members
        is_plain = is_plain and not jax.tree_util.is_tree_node(kind)
        blank = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
        copied = self._remember(kind, type(kind)(kind.__name__, bases, blank) if is_plain else kind)
        for name, member in members.items():
            if name in ("__dict__", "__weakref__", "__abstractmethods__", "_abc_impl"):
                continue
            if name[:2] != "__" or callable(member):  # the others are Python's own records
                self._note(name)
                member = self.copy(member)
            if is_plain:
                setattr(copied, name, member)
        return abc.update_abstractmethods(copied)

    def _library_name(self, value: Any) -> str | None:
        if isinstance(value, ModuleType):
            return value.__name__ if self._is_library(value.__name__) else None
        if not callable(value) or not isinstance(module := getattr(value, "__module__", None), str):
            return None
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
        is_own_class = isinstance(value, type) and not (module in _MAKERS and value.__flags__ & _HEAP_TYPE)
        with contextlib.suppress(AttributeError, KeyError):
            if self._is_library(module) and (is_own_class or operator.attrgetter(name)(sys.modules[module]) is value):
                # Ours may move, and keep their digests. Others repeat their names, as each distribution's `cdf` does.
                return f"{'ssbias' if module.startswith('ssbias.') else module} {name}"
        return None

    def _is_library(self, module: str) -> bool:
        package = module.partition(".")[0]
        file = PurePath(getattr(sys.modules.get(package), "__file__", None) or "")
        is_installed = package not in ("__main__", self._own_package) and not _INSTALLED.isdisjoint(file.parts)
        return package in _LIBRARIES or is_installed

    def _remember(self, original: Any, copied: T) -> T:
        turn = self._met.get(id(original), (len(self._met),))[0]
        self._met[id(original)] = turn, original, copied
        return copied

    def _note(self, *facts: Any) -> None:
        self.hash.update(repr(facts).encode())


class _Recipe:
    """Lets `copy.copy` build an object from what `__reduce_ex__` gave."""

    def __init__(self, parts: tuple[Any, ...]) -> None:
        self.parts = parts

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return self.parts


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Each with its argument, after the function's signature. Those of the functions inside it follow."""
    yield "SIGNATURE", (code.co_varnames, code.co_argcount, code.co_kwonlyargcount)
    for each in dis.get_instructions(code):
        if each.opname != "NOP":
            # Python 3.11 gives no `argval` for the names of a call's keywords.
            yield each.opname, code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
