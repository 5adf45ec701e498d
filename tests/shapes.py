"""Checks jaxtyping's shapes and dtypes whenever a function or method of the package returns.

jaxtyping's own import hook wraps each function, which the cache's keys and warnings would notice. It also rejects the
bad input that tests pass on purpose, and a NumPy array where a JAX one is named. So this one puts the check inside.
"""

import ast
import functools
import sys
import types
import typing
from importlib.machinery import PathFinder, SourceFileLoader

import jax
import numpy as np
from jaxtyping import AbstractArray, Float, Real, jaxtyped

_NOT_ARRAYS = (types.NoneType, bool, int, float, complex, str, np.bool_, np.number)
_UNIONS = (typing.Union, types.UnionType)

faults = {}  # by function and argument. They do not interrupt a test, so that one run finds them all


def check(module, function, annotations, arguments, result):
    """An axis must have one size among all the arguments and the result."""
    if hints := _hints(module, annotations):
        values = (*arguments, result)
        with jaxtyped("context"):
            for position, name, hint in hints:
                if not _fits(values[position], hint):
                    found = {name: jax.tree.map(_describe, values[at]) for at, name, _ in hints}
                    wanted = dict(annotations)[name]
                    faults[module, function, name] = f"{module}.{function}: `{name}` is not {wanted}. Found {found}"
    return result


def take_faults():
    return [faults.pop(key) for key in list(faults)]


@functools.cache
def _hints(module, annotations):
    hints = []
    for position, (name, text) in enumerate(annotations):
        try:
            hint = eval(text, vars(sys.modules[module]))
        except NameError:  # imported only for mypy
            continue
        if _has_shapes(hint):
            hints.append((position, name, hint))
    return hints


def _is_array(hint):
    return isinstance(hint, type) and issubclass(hint, AbstractArray)


def _has_shapes(hint):
    return _is_array(hint) or any(map(_has_shapes, typing.get_args(hint)))


def _fits(value, hint):
    """Only arrays can fail. Other types are mypy's concern."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if _is_array(hint):
        dtype = Real if hint.dtype is Float else hint.dtype  # as an int serves for a float
        is_array = isinstance(value, np.ndarray | np.generic | jax.Array)
        return not is_array or isinstance(value, dtype[typing.Any, hint.dim_str])
    if not _has_shapes(hint):
        return True
    if origin in _UNIONS:
        return any(_fits(value, part) for part in parts if part not in _NOT_ARRAYS)
    if isinstance(value, dict) and len(parts) == 2:
        return all(_fits(each, parts[1]) for each in value.values())
    if isinstance(value, tuple | list) and parts:
        each_own = origin is tuple and parts[-1] is not ...
        return all(map(_fits, value, parts if each_own else parts[:1] * len(value)))
    return True


def _describe(value):
    return f"{value.dtype}{list(value.shape)}" if hasattr(value, "dtype") else type(value).__name__


class _Checked(ast.NodeTransformer):
    """Keeps a function's arguments as it begins, and passes them to `check` with whatever it returns."""

    call = None

    def visit_FunctionDef(self, node):
        if self.call:
            return node  # a nested function may be pickled by value
        given = [each for each in (*node.args.posonlyargs, *node.args.args, *node.args.kwonlyargs) if each.annotation]
        named = [(each.arg, each.annotation) for each in given] + [("return", node.returns or ast.Constant(None))]
        texts = tuple(
            (name, str(hint.value) if isinstance(hint, ast.Constant) else ast.unparse(hint)) for name, hint in named
        )
        self.call = [ast.Name("__name__", ast.Load()), ast.Constant(node.name), ast.Constant(texts)]
        node.body.append(ast.copy_location(ast.Return(), node))
        self.generic_visit(node)
        self.call = None
        arguments = ast.Tuple([ast.Name(each.arg, ast.Load()) for each in given], ast.Load())
        keep = ast.copy_location(ast.Assign([ast.Name("_arguments_", ast.Store())], arguments), node)
        node.body.insert(ast.get_docstring(node) is not None, keep)
        return node

    def visit_Return(self, node):
        arguments = [*self.call, ast.Name("_arguments_", ast.Load()), node.value or ast.Constant(None)]
        node.value = ast.Call(ast.Name("_check_shapes_", ast.Load()), arguments, [])
        return node


class Loader(SourceFileLoader):
    def get_code(self, name):
        """Never from or to `__pycache__`."""
        tree = _Checked().visit(ast.parse(self.get_data(self.path)))
        return compile(ast.fix_missing_locations(tree), self.path, "exec")

    def exec_module(self, module):
        module._check_shapes_ = check
        super().exec_module(module)


class _Finder:
    def find_spec(self, name, path, target=None):
        if name.startswith("ssbias.") and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = Loader(name, spec.origin)
            return spec
        return None


def install():
    """Before the package is imported. Commands and workers run unchecked."""
    sys.meta_path.insert(0, _Finder())
