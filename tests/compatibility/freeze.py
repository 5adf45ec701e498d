"""Write a release's fixtures. Run it once, with that release, in a new folder that holds copies of the input files."""

import shutil
from pathlib import Path

import xarray as xr

import ssbias
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import joint_nll
from ssbias.files import write_json
from ssbias.inference.storage import as_dataset, save_posterior

EXPERIMENT = {"replicates": 2, "seed": 3, "operating": {"correction": 1}, "estimation": {"correction": [0, 1]}}


def freeze_fits():
    plain = ssbias.fit("plain.toml")
    fits = {
        "plain": plain,
        "ramp": ssbias.fit_ramp(plain).fit,
        "rich": ssbias.fit("rich.toml"),
        "reml": ssbias.fit("rich.toml", {"estimation.reml": True}),
    }
    for name, fit in fits.items():
        fit.require_convergence(f"freeze {name}")
        fit.save(f"{name}.nc")
        write_json(f"{name}.json", fit.summary())


@compiled
def _evaluate(joint, fixed, random):
    return joint_nll(joint, fixed, random)


def density_of(fit):
    """The joint density at the estimates, which changes if any of the data or options is read otherwise."""
    return float(_evaluate(fit.task.problem, *fit.model.split(fit.values)))


def freeze_densities():
    write_json("densities.json", {name: density_of(ssbias.load(f"{name}.nc")) for name in ("ramp", "rich", "reml")})


def freeze_results():
    comparison = ssbias.compare("plain.toml", progress=False)
    write_json("compare.json", comparison.summary())
    groups = {name: as_dataset(comparison.posterior[name]) for name in ("posterior", "sample_stats")}
    thinned = {name: group.thin(draw=group.sizes["draw"] // 10) for name, group in groups.items()}
    save_posterior(xr.DataTree.from_dict(thinned), "posterior.nc")
    write_json("advice.json", ssbias.assess(ssbias.load("plain.nc"), peels=1, jitters=1, paths=100).summary())


def freeze_experiments():
    ssbias.experiment("plain.toml", **EXPERIMENT, workers=1, out="finished")
    # What an interruption after the first replicate leaves.
    for name in ("design.json", "parts/1/1.json"):
        Path("half", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path("finished", name), Path("half", name))


if __name__ == "__main__":
    from interface import interface

    write_json("interface.json", interface())
    freeze_fits()
    freeze_densities()
    freeze_experiments()
    freeze_results()
