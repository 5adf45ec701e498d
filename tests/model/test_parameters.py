"""Parameters know their owner, role and place, and labels are spelt from those."""

import pickle

import pytest

import ssbias
from ssbias.model.parameters.labels import Label
from tests.stocks import covariate_file, small_stock


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    file = covariate_file(tmp_path_factory.mktemp("covariate"), range(1995, 2016))
    options = {
        "recruitment.curve": "ricker",
        "numbers": {"correlation": "ar1_y", "sigma_groups": [1, 2, 2, 2, 3]},
        "mortality.estimate": "constant",
        "selectivity": [{"shared": {"Slope, k": [2]}}, {"form": "age-specific", "random": "ar1"}],
        "catchability": [{"random": "iid"}],
        "covariate": [{"file": file, "process": "ar1", "effects": [{"on": "mortality", "order": 2}]}],
    }
    return ssbias.read(small_stock(years=14), options=options).catalogue


@pytest.mark.parametrize(
    ("owner", "role", "among", "labels"),
    [
        ("recruitment", "mean", {}, ["alpha", "beta"]),
        ("recruitment", "spread", {}, ["sigma_rec"]),
        ("survival", "spread", {}, ["sigma_naa[ages 2-4]", "sigma_naa[age 5]"]),
        ("fishing", None, {"year": [2001, 2030]}, ["f[fleet 1, 2001]"]),
        (None, "state", {"age": [2], "year": [2003]}, ["numbers[age 2, 2003]"]),
        ("mortality", None, {}, ["mortality"]),
        (None, "spread", {"series": ["index 1"]}, ["sigma_q[index 1]", "composition_sigma[index 1]"]),
        ("selectivity", "mean", {"block": [1, 2]}, ["selectivity[block 1, a50]", "selectivity[block 2, mean]"]),
        ("selectivity", "correlation", {}, ["rho_age_selectivity[block 2]"]),
        ("covariate", None, {"power": [2]}, ["effect[covariate 1, mortality, power 2]"]),
    ],
)
def test_parameters_are_selected_by_structure(catalogue, owner, role, among, labels):
    assert catalogue.labels[catalogue.select(owner, role, **among)].tolist() == labels


def test_every_parameter_has_an_owner_and_is_found_as_a_user_types_it(catalogue):
    assert all(catalogue.owners)
    assert all(catalogue.find(label.upper().replace(",", " , "))[at] for at, label in enumerate(catalogue.labels))
    assert catalogue.labels[catalogue.find("selectivity[slope, k]")].tolist() == ["selectivity[Slope, k]"]


def test_the_common_name_covers_what_it_was_given(catalogue):
    chosen = catalogue.select("numbers", age=[3])
    assert catalogue.common_name(chosen) == "numbers[age 3]"
    assert (catalogue.find("numbers[age 3]") == chosen).all()


def test_a_label_reaches_a_worker_with_its_place():
    label = pickle.loads(pickle.dumps(Label("numbers", age=2, year=1990)))
    assert (label, label.family, label.place) == ("numbers[age 2, 1990]", "numbers", {"age": 2, "year": 1990})
