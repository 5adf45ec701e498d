"""Programs: functions that are traced once for each shape of their arguments.

Compiling one takes as long as running it a thousand times, so it is interpreted at first if it can be.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

from ssbias import patches
from ssbias.collector import without_collecting
from ssbias.engine import cache
from ssbias.engine.interpreter.policy import may_interpret
from ssbias.engine.interpreter.program import Interpreted
from ssbias.engine.interpreter.tape import UnsupportedError
from ssbias.engine.interpreter.translation import translate
from ssbias.engine.loaded import Program, ProgramTable
from ssbias.engine.steering import handed_over
from ssbias.progress import Activity

P = ParamSpec("P")
T = TypeVar("T")

_WANTED_CPU_OPTIONS: dict[str, Any] = {
    # YNNPACK's kernels are made for large tensors, and halve the speed of ours.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # These two nearly halve the time to compile, at the same speed.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    # In JAX 0.10 this pass would remove the barriers of `computed_once` before they had any effect.
    "xla_disable_hlo_passes": "cse_barrier_expander",
}


def compiler_options() -> dict[str, Any]:
    """Ours, unless JAX has been told to compile fast rather than well."""
    hasty = jax.default_backend() == "cpu" and _is_hasty()
    return _known_options() | ({"xla_backend_optimization_level": 0} if hasty else {})


def _is_hasty() -> bool:
    return jax.config.jax_optimization_level == "O0"  # type: ignore[attr-defined]


@functools.cache
def _known_options() -> dict[str, Any]:
    """The wanted options that this version of XLA knows; their names change between releases."""
    if jax.default_backend() != "cpu":
        return {}
    known = {}
    for name, value in _WANTED_CPU_OPTIONS.items():
        try:
            jax.jit(lambda x: x).lower(np.zeros(())).compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def computed_once(array: T) -> T:
    """Keep an array and its derivatives in memory. XLA would fuse all that leads to it into each of its users."""
    return jax.lax.optimization_barrier(array)


class Call(NamedTuple):
    function: Callable[..., Any]
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], Any], ...]  # the shape and type of each
    edition: int  # of the package's code, which a program may have patched
    hasty: bool = False
    inline: bool = False


programs: ProgramTable[Call] = ProgramTable()
_preparing = Activity("Preparing a model of this shape")


def compiled(function: Callable[P, T], inline: bool = False) -> Callable[P, T]:
    """`jax.jit` with our interpreter, compiler options and cache. Pass functions as `jax.tree_util.Partial`."""
    nested = jax.jit(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return nested(*args, **kwargs)
        key = Call(function, structure, _shapes(leaves), patches.edition, inline=inline)
        # An optimised program serves even those in haste.
        if (program := _in_memory(key) or _in_memory(key._replace(hasty=_is_hasty()))) is None:
            key = key._replace(edition=patches.notice(), hasty=_is_hasty())
            program = _in_memory(key) or programs.add(key, _build(key, args, kwargs))
        results = program(*args, **kwargs)
        return handed_over(results) if isinstance(program, Interpreted) else results

    return call


def compiled_inline(function: Callable[P, T]) -> Callable[P, T]:
    """Each `jnp` function is under `jit`, and switching that off saves a sixth of the tracing. Loop with `loops`."""
    return compiled(function, inline=True)


def _shapes(leaves: list[Any]) -> tuple[tuple[tuple[int, ...], Any], ...]:
    arrays = (leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves)
    return tuple((array.shape, array.dtype) for array in arrays)


def signature(tree: Any) -> Hashable:
    """Trees with the same one share their programs."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, _shapes(leaves)


def _in_memory(call: Call) -> Program | None:
    program = programs.use(call)
    return None if isinstance(program, Interpreted) and not (program.runs_left > 0 and may_interpret()) else program


def _build(call: Call, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Program:
    if jax.default_backend() != "cpu" or jax.device_count() > 1:
        # Accelerators and sharded arrays are left to JAX's own dispatch and cache.
        cache.lend_to_jax()
        return jax.jit(call.function, compiler_options=compiler_options())

    by_call = cache.call_key(call.function, (call.structure, call.arrays))
    if program := cache.load_call(by_call, call.structure):
        return program
    wanted = may_interpret() and call not in programs
    interpreted = cache.load_interpreted(by_call) if wanted else None
    if not (interpreted and interpreted.runs_left):
        is_all_ours = by_call is not None  # other code may have loops of JAX's own
        function = _without_jit(call.function) if call.inline and is_all_ours else call.function
        with _preparing.shown(), without_collecting():
            traced = jax.jit(function, keep_unused=True).trace(*args, **kwargs)
            if wanted and not interpreted:
                interpreted = _translated(traced, by_call)
    return interpreted if interpreted and interpreted.runs_left else _compile(traced, by_call, call.structure)


@functools.cache  # JAX finds what it has traced by the function's identity
def _without_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.disable_jit()(function)


def _translated(traced: jax.stages.Traced, by_call: str | None) -> Interpreted | None:
    try:
        interpreted = Interpreted(translate(traced.jaxpr), traced.out_tree)
    except UnsupportedError:
        return None
    cache.save_interpreted(by_call, interpreted)
    return interpreted


def _compile(traced: jax.stages.Traced, by_call: str | None, structure: Any) -> jax.stages.Compiled:
    with _preparing.shown():
        lowered = traced.lower()
        by_text = cache.text_key(lowered, _WANTED_CPU_OPTIONS)
        if (program := cache.load_program(by_text, structure, lowered.out_tree)) is None:
            program = lowered.compile(compiler_options())
            cache.save_program(by_text, program)
    cache.save_call(by_call, by_text, lowered.out_tree)
    return program
