"""Every public call says what it takes and gives, has an example that runs, and is on the API page."""

import doctest
import functools
import inspect
import re

import pytest

import ssbias
from ssbias import variability
from tests.conftest import ROOT

EXPORTED = {name: getattr(ssbias, name) for name in ssbias.__all__}
EXPORTED |= {f"variability.{name}": getattr(variability, name) for name in variability.__all__}
MEMBERS = {
    f"{kind.__name__}.{name}": inspect.getattr_static(kind, name)
    for kind in (ssbias.Fit, ssbias.Model, ssbias.Stock)
    for name in dir(kind)
    if not name.startswith("_")
}
PROPERTIES = {name: each for name, each in MEMBERS.items() if isinstance(each, property | functools.cached_property)}
METHODS = {
    name: getattr(each, "__func__", each)
    for name, each in MEMBERS.items()
    if name not in PROPERTIES and inspect.isroutine(each)
}
FUNCTIONS = {name: each for name, each in EXPORTED.items() if inspect.isfunction(each)} | METHODS
CLASSES = {name: each for name, each in EXPORTED.items() if inspect.isclass(each) and not issubclass(each, Exception)}
# The examples that need at most a plain fit, and take next to no time.
QUICK = ("Fit", "Model", "Stock", "aic_table", "fit", "load", "read", "read_stock")


def section(function, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", inspect.getdoc(function) or "", re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_result(name):
    signature = inspect.signature(FUNCTIONS[name])
    arguments = [each for each in signature.parameters.values() if each.name not in ("self", "cls")]
    described = ", ".join(re.findall(r"^    ([\w*, ]+): \S", section(FUNCTIONS[name], "Args"), re.MULTILINE))
    assert set(re.findall(r"\w+", described)) == {each.name for each in arguments}
    assert bool(section(FUNCTIONS[name], "Returns")) == (signature.return_annotation not in (None, "None"))
    for first in arguments[:1]:
        assert first.annotation is not first.empty
        assert not re.search(r"(^|\| )(typing\.)?Any\b", str(first.annotation))


def test_every_property_is_described():
    assert [name for name, each in PROPERTIES.items() if not each.__doc__] == []


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name.split(".")[0] in QUICK else pytest.mark.slow) for name in FUNCTIONS | CLASSES],
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, report = section((FUNCTIONS | CLASSES)[name], "Example"), []
    example = doctest.DocTestParser().get_doctest(text, {"ssbias": ssbias}, name, None, None)
    failed, tried = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert tried
    assert not failed, "".join(report)


def test_the_api_page_lists_what_is_public_and_nothing_else():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    calls = dict(re.findall(r"`([\w.]+)(?:\((.*?)\))?`", " ".join(rows)))
    assert set(calls) == {*EXPORTED, *METHODS}
    for name, shown in calls.items():
        if shown:
            arguments = [each for each in inspect.signature((EXPORTED | METHODS)[name]).parameters if each != "self"]
            assert shown.split(", ") == arguments[: shown.count(",") + 1], name
