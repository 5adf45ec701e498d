"""The cost of advice once compiled, and how the memory of ICES's reference points grows with the paths.

Usage: python benchmarks/advice.py [MODEL...]

It fails if another mix of targets compiles anything.
"""

import resource
import sys

from timing import seconds

import ssbias
from ssbias.engine.compilation import programs
from ssbias.engine.interpreter.policy import always_compiled

REPEATS = 3


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


@always_compiled()
def compiles_once(source: str) -> bool:
    fit = ssbias.fit(source)
    points = ssbias.ices_points(fit)
    ssbias.catch_scenarios(fit, points=points)
    ssbias.project(fit, f_spr=1)
    before, mix = len(programs), [{"f_last": 0.8}, {"ssb": points.values["bpa"]}, {"f_spr": 0.75}]
    times = [
        seconds(lambda: ssbias.project(fit, targets=mix), REPEATS),
        seconds(lambda: ssbias.catch_scenarios(fit, points=points), REPEATS),
        seconds(lambda: ssbias.ices_points(fit), REPEATS),
    ]
    compiled, memory = len(programs) - before, peak_megabytes()
    ssbias.ices_points(fit, paths=10_000)
    cells = [fit.model.name, *(f"{each:.2f} s" for each in times), f"{peak_megabytes() - memory:.0f} MB", compiled]
    print("| " + " | ".join(map(str, cells)) + " |")
    return not compiled


if __name__ == "__main__":
    titles = "Model | Projection | Scenarios | ICES points, 2,000 × 200 | More peak memory at 10,000 | Compilations"
    print(f"| {titles} |\n" + "|---" * 6 + "|")
    results = [compiles_once(source) for source in sys.argv[1:] or ["example"]]
    sys.exit(0 if all(results) else 1)
