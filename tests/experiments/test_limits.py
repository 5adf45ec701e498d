"""What cannot fit in memory is refused before any of it is done."""

import pytest

import ssbias
from ssbias import memory
from ssbias.assessment.assess import AssessmentSettings
from ssbias.errors import InputError
from ssbias.experiments.batch import Store, pools, run_batch
from ssbias.inference import mcmc


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: 200_000_000)


def levels(factors):
    return {f"factor {number}": range(10) for number in range(factors)}


TOO_LARGE = {
    "1,000,000,000 replicates of 16 fits": lambda fit: ssbias.experiment(fit, 10**9),
    "1,000,000,000 replicates would": lambda fit: run_batch([print], 10**9, Store(None, {})),
    "1,000 workers": lambda fit: ssbias.experiment(fit, workers=1000),
    "operating models": lambda fit: ssbias.experiment(fit, operating=levels(12)),
    "pairs of models": lambda fit: ssbias.experiment(fit, operating=levels(2), estimation=levels(2)),
    "64 chains of 100,000 draws": lambda fit: ssbias.sample(fit, draws=100_000, chains=64),
    "simulations": lambda fit: ssbias.simulate(fit, 10**9),
    "100,000 paths of 50 years": lambda fit: ssbias.project(fit, 50, paths=100_000),
    "100,000 paths of 3 years": lambda fit: ssbias.assess(fit.model, paths=100_000),
    "100,000 self-tests": lambda fit: ssbias.self_test(fit, 100_000),
    "90,000 self-tests": lambda fit: ssbias.assess(fit.model, self_tests=90_000),
    "1,000,000 draws": lambda fit: ssbias.check_laplace(fit, 1_000_000),
}


@pytest.mark.parametrize("what", TOO_LARGE)
def test_what_cannot_fit_is_named(fit, small_machine, what):
    with pytest.raises(InputError, match=rf"{what}.* not fit in memory: the 0\.2 GB here hold about \d"):
        TOO_LARGE[what](fit)


def test_the_defaults_suit_a_small_machine(fit, small_machine):
    mcmc.check_settings(fit.model)
    AssessmentSettings().check(fit.model)
    assert pools.usable_cores() == 1


@pytest.mark.parametrize(
    ("entry", "folder", "name"), [("0::", "", "memory.max"), ("4:memory:", "memory", "memory.limit_in_bytes")]
)
def test_a_batch_job_has_only_its_share_of_the_machine(entry, folder, name, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(f"2:cpu:/\n{entry}/job/step\n")
    (tmp_path / folder / "job/step").mkdir(parents=True)
    (tmp_path / folder / "job" / name).write_text("1000000\n")
    (tmp_path / folder / "job/step" / name).write_text("max\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert memory.capacity() == 1_000_000
