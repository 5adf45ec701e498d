import ast
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import ssbias

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs_and_shows_tables_figures_and_progress(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit notebooks without their outputs"
    shutil.copytree(path.parents[1] / "docs", tmp_path / "docs")
    (folder := tmp_path / "notebooks").mkdir()
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("<table" in output.get("data", {}).get("text/html", "") for output in outputs)
    assert any("<img" in output.get("data", {}).get("text/html", "") for output in outputs)
    assert not any("TqdmWarning" in output.get("text", "") for output in outputs)
    assert any("%|" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_uses_only_what_is_exported(path):
    public = {f"ssbias.{name}" for name in (*ssbias.__all__, "components", "variability")}
    public |= {f"{each.__name__}.{name}" for each in (ssbias.components, ssbias.variability) for name in each.__all__}
    code = [cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    used = set()
    for node in ast.walk(ast.parse(re.sub(r"(?m)^%.*", "", "\n".join(code)))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            used |= {".".join(filter(None, [getattr(node, "module", None), each.name])) for each in node.names}
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used.add(ast.unparse(node))
    assert set() < {name for name in used if name.startswith("ssbias.")} <= public


@pytest.mark.slow
def test_a_figure_is_shown_once_however_it_is_asked_for(tmp_path):
    shown = {
        "import ssbias; ramp = ssbias.variability.Ramp(1980, 1990, 2000, 2010, 0.9)": 0,
        "ramp": 1,
        "ramp.plot()": 1,
        "figure = ramp.plot()": 1,
        "figure": 1,
        "for _ in range(2): ramp.plot()": 2,
        "ramp.plot().show()": 1,
        "%matplotlib inline\nimport matplotlib.pyplot as plt\nplt.plot([1]);": 1,
        "ramp.plot('ramp')": 1,
        "import time\nwith ssbias.progress.Activity('Compiling').shown(): time.sleep(1.3)": 0,
    }
    cells = [nbformat.v4.new_code_cell(source) for source in ["import ssbias.progress, ssbias.engine.nuts", *shown]]
    NotebookClient(nbformat.v4.new_notebook(cells=cells), resources={"metadata": {"path": tmp_path}}).execute()

    def images(cell):
        bundles = [output.get("data", {}) for output in cell.outputs]
        return sum(("image/png" in each) + each.get("text/html", "").count("<img") for each in bundles)

    assert {cell.source: images(cell) for cell in cells[1:]} == shown
    assert cells[0].outputs == []
    assert "Compiling: 1 s" in "".join(output["text"] for output in cells[-1].outputs)
