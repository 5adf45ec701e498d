import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

from ssbias.experiments import device
from ssbias.experiments.design import cross
from ssbias.experiments.result import Experiment
from ssbias.experiments.study import Plan

SCRIPT = """
import sys, jax, ssbias
jax.config.update("jax_num_cpu_devices", 2)
assert len(jax.local_devices()) == 2
ssbias.experiment(ssbias.load(sys.argv[1]), 6, 3, operating={"correction": 1}, device=True, chunk=4, out=sys.argv[2])
"""


@pytest.mark.slow
def test_chunks_sharded_over_two_devices_equal_fits_steered_from_the_host(fit, result, tmp_path):
    """Six replicates in chunks of four: each device vmaps two, and the last chunk is padded."""
    command = [sys.executable, "-c", SCRIPT, fit.save(tmp_path / "fit.nc"), tmp_path / "out"]
    subprocess.run(command, check=True, env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_OPTIMIZATION_LEVEL": "O0"})
    on_host = result.fits.query("om_process == 1 and om_observation == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(Experiment.load(tmp_path / "out").fits, on_host, rtol=1e-5, atol=1e-5)


def test_a_whole_fit_lowers_for_cuda_with_no_call_to_the_host(fit):
    (levels,) = cross({"correction": 0}, "operating")
    scenario, _ = Plan.of(fit.model, levels, [levels]).realise({}, np.uint32(0))
    arguments = scenario.source, scenario.seed, np.arange(2), scenario.arms[0], scenario.arms[0].no_start(2)
    leaves, structure = jax.tree.flatten(arguments)
    program = device.program(jax.devices()[:1])
    flat = jax.jit(lambda *leaves: jax.tree.leaves(program(*jax.tree.unflatten(structure, leaves))))
    module = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "cusolver" in module
    assert not any(word in module for word in ("@lapack_", "python_gpu_callback", "stablehlo.infeed"))
