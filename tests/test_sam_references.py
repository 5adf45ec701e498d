"""SAM's own results for real assessments, from our default starts and with the references' own tolerances."""

import json

import pytest

import ssbias
from ssbias.files import to_json
from ssbias.model.origin import Origin
from tests.conftest import SHARED

pytestmark = pytest.mark.usefixtures("hasty_module")

CASES = sorted(path.stem for path in (SHARED / "peers").glob("sam_*.json") if "." not in path.stem) or ["all"]


def reference(shared, name):
    return json.loads((shared / "peers" / f"{name}.json").read_text("utf-8"))


@pytest.mark.parametrize("case", CASES)
def test_fit_matches_sam(case, shared, mismatches):
    sam = reference(shared, case)
    model = ssbias.read(shared / "peers" / sam["model"])
    model.origin = Origin()  # a saved fit would start from its own estimates
    ours = json.loads(to_json(ssbias.fit(model).summary()))
    assert mismatches(ours, sam) == []


def test_cod_has_sam_s_mohn_s_rho_and_standard_normal_residuals(shared):
    fit = ssbias.fit(shared / "peers" / reference(shared, "sam_cod")["model"])
    rho = {f"rho_{name}": value for name, value in ssbias.retrospective(fit, 5).rho.items()}
    assert rho == pytest.approx(reference(shared, "sam_cod.advice")["retro"], abs=1e-6)
    residuals = ssbias.residuals(fit).values
    assert residuals["residual"].std() == pytest.approx(1, abs=0.1)
    assert residuals["year"][residuals["residual"].isna()].max() <= fit.model.stock.first_year + 1
