"""Whether `ssbias.sample` passes its checks with default options.

    python benchmarks/convergence.py RESULTS.csv MODEL...

Each run adds a row to RESULTS.csv, and those that are there already are not run again.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import pandas as pd

import ssbias


def run(path: Path, seed: int) -> dict[str, object]:
    began = time.process_time()
    try:
        posterior = ssbias.sample(path, seed=seed, progress=False)["posterior"]
    except ssbias.ConvergenceError as error:
        return {"converged": 0, "problems": str(error)}
    checks = posterior.attrs
    return {
        **{name: checks[name] for name in ("converged", "max_rhat", "min_ess_bulk", "divergences", "target_accept")},
        "draws": posterior.sizes["draw"],
        "core_seconds": time.process_time() - began,
        "problems": " ".join(json.loads(checks["problems"])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("models", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=1, help="how many")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ssbias.ConvergenceWarning)  # the problems are in the table
    rows = pd.read_csv(given.results).to_dict("records") if given.results.exists() else []
    for path in given.models:
        for seed in range(given.seeds):
            if not any((row["model"], row["seed"]) == (path.stem, seed) for row in rows):
                rows.append({"model": path.stem, "seed": seed, **run(path, seed)})
                pd.DataFrame(rows).to_csv(given.results, index=False, float_format="%.5g")
    table = pd.DataFrame(rows)
    print(table.drop(columns="problems").to_string(index=False))
    print(f"{table['converged'].sum()} of {len(table)} passed.")
    for failed in table[table["converged"] == 0].itertuples():
        print(f"{failed.model}, seed {failed.seed}: {failed.problems}")


if __name__ == "__main__":
    main()
