"""Every reference case against WHAM, through the command line and with the references' own tolerances."""

import json

import pytest
from typer.testing import CliRunner

from ssbias.cli.main import app
from tests.conftest import SHARED

CASES = sorted(path.stem for path in (SHARED / "reference").glob("*.toml")) or ["all"]


@pytest.mark.parametrize("case", CASES)
def test_fit_matches_wham(case, shared, mismatches, tmp_path):
    model = shared / "reference" / f"{case}.toml"
    run = CliRunner().invoke(app, ["fit", str(model), "--out", str(tmp_path)])
    assert run.exit_code == 0, run.output
    ours, wham = (
        json.loads(path.read_text("utf-8")) for path in (tmp_path / "summary.json", model.with_suffix(".json"))
    )
    assert mismatches(ours, wham) == []
    assert ours["n_random"] == wham["n_random"]


def test_the_ices_folder_fits_and_agrees_with_its_asap_conversion(shared, tmp_path):
    import numpy as np

    import ssbias

    fit = ssbias.fit(shared / "stocks" / "north_sea_cod_ices")
    assert fit.converged
    converted = json.loads((shared / "reference" / "stock_north_sea_cod.json").read_text())
    years = [year for year in converted["years"] if year in fit.series["year"]]
    theirs = [converted["ssb"][converted["years"].index(year)] for year in years]
    assert np.corrcoef(np.log(fit.series["ssb"].sel(year=years)), np.log(theirs))[0, 1] > 0.9
