"""Saved fits: netCDF files that hold the results, the model's options and its data, and no pickles."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ssbias.data.storage import stock_from_arrays, stock_to_arrays
from ssbias.errors import InputError
from ssbias.files import PathLike, atomic
from ssbias.inference.result import Fit
from ssbias.model.covariate_series import CovariateSeries
from ssbias.model.model import Model
from ssbias.model.overrides import validate

FORMAT_VERSION = 1
_FIT, _POSTERIOR = "ssbias-fit", "ssbias-posterior"
_ARRAYS = ("values", "standard_errors", "free", "covariance", "determinant_hessian", "bias")
_FACTS = ("method", "converged", "problems", "nll", "max_gradient")


def save_fit(fit: Fit, path: PathLike) -> Path:
    model = fit.model
    stock_facts, stock_arrays = stock_to_arrays(model.source)
    arrays = {name: getattr(fit, name) for name in _ARRAYS}
    arrays |= {f"stock/{name}": array for name, array in stock_arrays.items()}
    arrays |= {f"truth/{name}": array for name, array in (model.truth or {}).items()}
    facts = {name: getattr(fit, name) for name in _FACTS} | {
        "name": model.name,
        "options": model.options.model_dump(exclude_unset=True),
        "labels": model.catalogue.labels.tolist(),
        "stock": stock_facts,
        "covariates": [
            [each.source, each.years.tolist(), each.values.tolist(), None if each.se is None else each.se.tolist()]
            for each in model.covariates
        ],
        "arrays": [[name, str(np.asarray(array).dtype), np.shape(array)] for name, array in arrays.items()],
    }
    # Two flat variables, since the netCDF libraries take milliseconds over each one.
    state = xr.Dataset(
        {
            "facts": ("byte", np.frombuffer(json.dumps(facts).encode(), dtype=np.uint8)),
            "numbers": ("number", np.concatenate([np.ravel(array) for array in arrays.values()], dtype=float)),
        }
    )
    return _write(xr.DataTree.from_dict({"/": fit.series.assign_attrs(_stamp(_FIT)), "state": state}), path)


def save_posterior(posterior: Any, path: PathLike) -> Path:
    """Write the result of `sample` as a file that ArviZ also reads."""
    groups = {name: as_dataset(posterior[name]) for name in ("posterior", "sample_stats")}
    return _write(xr.DataTree.from_dict({"/": xr.Dataset(attrs=_stamp(_POSTERIOR)), **groups}), path)


def load(path: PathLike) -> Any:
    """Read a saved fit, a folder that holds `fit.nc`, or a saved posterior."""
    path = Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path} is not a saved fit or posterior, or it is damaged.") from None
    if tree.attrs.get("format") not in (_FIT, _POSTERIOR):
        raise InputError(f"{path} is a netCDF file, but ssbias did not write it.")
    if tree.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} was written by ssbias {tree.attrs['ssbias_version']}, in a newer format. Upgrade ssbias."
        )
    if tree.attrs["format"] == _POSTERIOR:
        return as_arviz({name: child.to_dataset() for name, child in tree.children.items()})
    try:
        return _restore_fit(tree)
    except (KeyError, UnicodeDecodeError, json.JSONDecodeError):
        raise InputError(f"{path} is a damaged saved fit.") from None


def as_dataset(group: xr.Dataset | xr.DataTree) -> xr.Dataset:
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def as_arviz(groups: dict[str, xr.Dataset]) -> Any:
    """An `InferenceData` under ArviZ 0.x, and the `DataTree` that replaces it from 1.0 on."""
    if version("arviz").startswith("0."):
        from ssbias.inference.diagnostics import arviz

        return arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _stamp(kind: str) -> dict[str, Any]:
    return {"format": kind, "format_version": FORMAT_VERSION, "ssbias_version": version("ssbias")}


def _write(tree: xr.DataTree, path: PathLike) -> Path:
    with atomic(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")
    return Path(path)


def _restore_fit(tree: xr.DataTree) -> Fit:
    facts = json.loads(tree["state/facts"].to_numpy().tobytes())
    ends = np.cumsum([int(np.prod(shape)) for _, _, shape in facts["arrays"]])
    pieces = zip(facts["arrays"], np.split(tree["state/numbers"].to_numpy(), ends[:-1]), strict=True)
    arrays = {name: piece.astype(dtype).reshape(shape) for (name, dtype, shape), piece in pieces}

    def folder(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    covariates = [
        CovariateSeries(source, np.array(years), np.array(values), None if se is None else np.array(se))
        for source, years, values, se in facts["covariates"]
    ]
    stock, options = stock_from_arrays(facts["stock"], folder("stock/")), validate(facts["options"], facts["name"])
    model = Model(stock, options, facts["name"], covariates, folder("truth/") or None)
    if model.catalogue.labels.tolist() != facts["labels"]:
        raise KeyError("labels")
    series = tree.to_dataset()
    series.attrs = {name: value for name, value in series.attrs.items() if name not in _stamp(_FIT)}
    stored: dict[str, Any] = {name: facts[name] for name in _FACTS} | {"problems": tuple(facts["problems"])}
    stored |= {name: arrays[name] for name in _ARRAYS}
    return Fit(model=model, series=series, **stored)
