"""Whole fits vmapped over replicates and sharded over devices, with no round trip to the host inside a fit."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, ArrayLike, Int

from ssbias.engine.compilation import compiled
from ssbias.errors import InputError
from ssbias.experiments.batch import Row, Vectorised
from ssbias.experiments.refit import Arm, Refitted, Start, refit
from ssbias.experiments.scenario import Scenario
from ssbias.inference.simulation import Source, draw
from ssbias.memory import require_room

Fitted = tuple[tuple[Refitted, dict[str, Array]], Start]  # with the truth
Program = Callable[[Source, ArrayLike, Int[ArrayLike, " replicate"], Arm, Start], Fitted]

_AXIS = "replicate"
_CPU_BYTES = 2**28  # a CPU gains nothing from a longer chunk, and results are saved only between chunks
_ARRAYS_ALIVE = 12


def on_devices(scenario: Scenario, replicates: int, chunk: int | None = None) -> Vectorised:
    """The scenario in chunks of one length, so that each estimation model is compiled once."""
    devices = tuple(jax.local_devices())
    wanted = math.ceil(min(chunk or replicates, replicates) / len(devices))
    each = wanted if chunk else min(wanted, _room(scenario, devices[0]))
    size = each * len(devices)
    if devices[0].platform == "cpu":  # an accelerator refuses by itself, but here the system would kill the process
        require_room(size, max(map(bytes_per_fit, scenario.arms)), "fits in a chunk")
    return Vectorised(functools.partial(_run_chunk, scenario, devices, size), size)


def program(devices: Sequence[jax.Device]) -> Program:
    """Draw and fit each numbered replicate. Every device loops for as long as its own share needs."""
    whole, shared = PartitionSpec(), PartitionSpec(_AXIS)
    return jax.shard_map(
        jax.vmap(_draw_and_fit, in_axes=(None, None, 0, None, 0)),
        mesh=_mesh(devices),
        in_specs=(whole, whole, shared, whole, shared),
        out_specs=shared,
        check_vma=False,
    )


def bytes_per_fit(arm: Arm) -> int:
    """Roughly. The peak is a few tables by series, age and year for each direction that is differentiated at once."""
    series, ages, years = arm.task.problem.shape  # type: ignore[attr-defined]
    directions = max(len(arm.learnt), 4 * years)
    return 8 * _ARRAYS_ALIVE * directions * series * ages * years


def _draw_and_fit(source: Source, seed: ArrayLike, number: ArrayLike, arm: Arm, earlier: Start) -> Fitted:
    drawn = draw(source, seed, number)
    outcome, end = refit(arm, drawn, earlier)
    return (outcome, drawn.truth), end


def _mesh(devices: Sequence[jax.Device]) -> Mesh:
    return Mesh(np.array(devices), (_AXIS,))


@functools.cache
def _compiled_program(devices: tuple[jax.Device, ...]) -> Program:
    return compiled(program(devices))


def _room(scenario: Scenario, device: jax.Device) -> int:
    """How many fits a device holds at once."""
    memory = device.memory_stats()
    free = (memory["bytes_limit"] - memory["bytes_in_use"]) // 2 if memory and "bytes_limit" in memory else _CPU_BYTES
    return max(1, free // max(map(bytes_per_fit, scenario.arms)))


def _run_chunk(
    scenario: Scenario, devices: tuple[jax.Device, ...], size: int, numbers: Sequence[int]
) -> list[list[Row]]:
    padded = np.resize(np.array(numbers, dtype=np.int64), size)

    def fit(arm: Arm, earlier: Start) -> Fitted:
        earlier = jax.device_put(earlier, NamedSharding(_mesh(devices), PartitionSpec(_AXIS)))
        return _compiled_program(devices)(scenario.source, scenario.seed, padded, arm, earlier)

    try:
        results = jax.device_get(scenario.in_turn(fit, size))
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise InputError(f"The device has no room for {size} fits at once. Give a smaller chunk.") from None
    stacked = [outcome for outcome, _ in results], results[0][1]
    return [scenario.rows(*jax.tree.map(operator.itemgetter(at), stacked)) for at in range(len(numbers))]
