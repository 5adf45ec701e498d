"""What other programs can rely on, as a table that can be frozen and compared."""

import dataclasses
import importlib
import inspect

import typer

import ssbias
from ssbias import variability
from ssbias.cli.main import app
from ssbias.model.options import Options

# What the docs and notebooks import, and the classes of what the public functions take and return.
DOCUMENTED = {
    "assessment.advice": "Assessment Settings",
    "assessment.importance": "LaplaceCheck",
    "assessment.one_step": "Residuals",
    "assessment.peels": "Retrospective",
    "assessment.profiles": "Profile",
    "assessment.projection": "Projection",
    "assessment.recovery": "SelfTest",
    "assessment.reference": "ReferencePoints",
    "assessment.starts": "Jitter",
    "data.asap.writer": "write_asap",
    "data.reading": "read_stock",
    "data.stock": "SelectivityBlock Series Stock",
    "data.tidy.writer": "stock_to_frame write_tidy",
    "experiments.result": "Experiment",
    "inference.comparison": "Comparison",
    "inference.ramp": "RampFit",
    "inference.result": "Fit",
    "inference.simulation": "Simulation",
    "model.model": "Model",
    "report.advice": "plot_annual_point plot_kobe plot_projection",
    "report.comparison": "plot_ramp plot_series plot_sigma",
    "report.diagnostics": "plot_bubbles plot_profile plot_quantiles plot_residuals plot_retrospective plot_self_test",
    "report.experiment": "experiment_figure plot_aic plot_coverage plot_errors plot_trend",
    "variability.allen": "AllenRates",
    "variability.answer": "SigmaAnswer",
    "variability.history": "History",
    "variability.match": "Match",
    "variability.simulator": "Future",
    "variability.tuning": "Tuned",
}
MADE_BY_USERS = ("Ramp", "SelectivityBlock", "Series", "Settings", "Simulator", "Stock", "YearlyRamp")


def interface():
    public = {f"ssbias.{name}" for name in ssbias.__all__}
    public |= {f"ssbias.variability.{name}" for name in variability.__all__}
    public |= {f"ssbias.{module}.{name}" for module, names in DOCUMENTED.items() for name in names.split()}
    callables, attributes = {}, {}
    for path in sorted(public):
        module, _, name = path.rpartition(".")
        found = getattr(importlib.import_module(module), name)
        if inspect.isclass(found):
            attributes[path] = _attributes(found)
            methods = {each: getattr(found, each, None) for each in attributes[path]}
            callables |= {
                f"{path}.{each}": _arguments(own)
                for each, own in methods.items()
                if inspect.isroutine(own) and callable(own)
            }
        if not inspect.isclass(found) or name in MADE_BY_USERS:
            callables[path] = _arguments(found)
    return {
        "arguments": callables,
        "attributes": attributes,
        "commands": dict(_commands(typer.main.get_command(app), "ssbias")),
        "keys": _keys(),
    }


def _arguments(function):
    """In order, marked `*` if they cannot be given by position and `=` if they can be left out."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(each.kind.name, "") + name + "=" * (each.default is not each.empty or each.kind is each.VAR_KEYWORD)
        for name, each in inspect.signature(function).parameters.items()
    ]


def _attributes(kind):
    declared = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = {*dir(tuple), *dir(Exception)}
    return sorted(name for name in {*declared, *dir(kind)} - inherited if not name.startswith("_"))


def _commands(command, name):
    yield name, [flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag[0] == "-"]
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _keys():
    schema = Options.model_json_schema()
    tables = schema["$defs"]

    def walk(node, prefix):
        if isinstance(node, list):
            for each in node:
                yield from walk(each, prefix)
        elif isinstance(node, dict):
            node = tables[node["$ref"].rpartition("/")[2]] if "$ref" in node else node
            for name, inner in node.get("properties", {}).items():
                yield prefix + name
                yield from walk(inner, f"{prefix}{name}.")
            yield from walk([node.get(part) for part in ("anyOf", "items", "additionalProperties")], prefix)

    return {"model file": sorted(set(walk(schema, "")))}
