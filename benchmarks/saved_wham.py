"""Time the fit of a saved WHAM `input`, with standard errors, beside WHAM's own from the same start.

python benchmarks/saved_wham.py [--alone] FILE.rds...

Each program runs in a process of its own, so that its peak memory is its own. Ours is timed once it has compiled, and
WHAM's once it has taped: nlminb, one Hessian and sdreport.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import wham
from timing import timed

import ssbias
from ssbias.engine.interpreter.policy import always_compiled
from ssbias.model.imports.wham.settings import Matched


def fit_ours(path: Path) -> dict[str, float]:
    """We would scale the start to the data, so for the same start we must be told to take all of `par`."""
    with mock.patch.object(Matched, "starts", lambda matched: matched.estimates(np.isfinite(matched.par.value))):
        same = ssbias.read(path)
    own = ssbias.read(path)
    first, _ = timed(lambda: ssbias.fit(own))
    with always_compiled():
        compiling, from_own = timed(lambda: ssbias.fit(own))
        seconds, from_same = timed(lambda: ssbias.fit(same))
    return {
        "nll": from_same.nll if from_same.converged else np.nan,
        "seconds": seconds,
        "nll, our start": from_own.nll if from_own.converged else np.nan,
        "seconds, first fit": first,
        "seconds, the fit that compiles": compiling,
    }


def measured(command: list[str], **environment: str) -> dict[str, float]:
    """What a process prints on its last line, as JSON, and its peak memory."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | environment) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command[0]} failed on {command[-1]}.")
    return json.loads(output.splitlines()[-1]) | {"peak GB": usage.ru_maxrss / 1e6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--alone", action="store_true", help="without WHAM")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        return print(json.dumps(fit_ours(arguments.files[0])))
    for path in arguments.files:
        rows = {"ssbias": measured([sys.executable, __file__, "--child", str(path)], SSBIAS_CACHE="off")}
        if not arguments.alone and wham.version():
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "fit.R").write_text(wham.SAVED_TIMING)
                rows["WHAM"] = measured(["Rscript", str(Path(folder, "fit.R")), str(path)])
        print(f"\n{path.name}\n{pd.DataFrame(rows).to_string(float_format='{:.4f}'.format, na_rep='')}")
        if "WHAM" in rows:
            print(f"{rows['WHAM']['seconds'] / rows['ssbias']['seconds']:.1f} times WHAM's speed, from the same start")
    return None


if __name__ == "__main__":
    main()
