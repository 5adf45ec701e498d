"""Reading WHAM's saved inputs and fits."""

import json

import jax
import numpy as np
import pytest
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.model.imports.wham import entries
from ssbias.model.imports.wham.reader import import_wham
from ssbias.model.origin import linked_values
from tests.r_files import entry, write_rds
from tests.wham_inputs import (
    AGES,
    YEARS,
    Input,
    in_early_coding,
    wavy,
    with_covariate,
    with_movement,
    with_random_selectivity,
)


def edited_map():
    own = Input()
    own.estimate("logit_q", ..., -11, tied=True)
    own.hold("F_pars", np.s_[3:5, 0], [0, 0.2])
    own.hold("log_N1", np.s_[0, 0, 3], np.log(120))
    own.hold("log_NAA_sigma", np.s_[0, 0, 3], np.log(0.2))
    own.estimate("trans_NAA_rho", np.s_[0, 0, 2], 0.5)
    own.estimate("M_re", np.s_[0, 0, 4:, 2:], 0.3, tied=True)
    own.par["M_re"][0, 0, :4] = wavy((4, AGES), 0.1)
    own.estimate("Mpars", np.s_[0, 0, :2], -1.2, tied=True)
    return own


def edited_data():
    own = Input()
    own.data["catch_paa"] = own.data["catch_paa"].round(2)
    own.data["index_paa"][0, 1] = own.data["index_paa"][1, 2] = [0, 0.9, 0, 0]
    own.refresh()
    own.data["agg_catch"][2], own.data["use_indices"][:3, 0], own.data["fracyr_indices"][5:, 1] = 1, 0, 0.6
    own.data["index_paa"][1, 4] = 0.25
    own.set(index_Neff=10, bias_correct_pe=1, bias_correct_oe=1, N1_model=1, which_F_age=2)
    own.hold("log_N1", np.s_[0, 0, 1:], -1.5)
    own.par["log_index_sig_scale"][0] = 0.4
    return own


def time_varying():
    own = with_covariate(with_random_selectivity(Input()))
    own.hold("selpars_re", np.s_[0, :3], 0)
    own.set(M_re_model=3, M_re_index=[0, 1, 1, 1], use_q_prior=[0, 1], logit_q_prior_sigma=0.3, q_upper=[1000, 2])
    own.estimate("M_re", np.s_[0, 0, :, 0])
    own.estimate("M_repars", np.s_[0, 0, 0], -1)
    own.hold("logit_q", 1, -4)
    own.estimate("q_prior_re", 1, -4.2)
    own.random += ["M_re", "q_prior_re"]
    return own


def two_regions():
    return with_covariate(with_movement(Input(regions=2)))


# WHAM 2.1.0.9009's joint nll at the values in `par`, and its numbers of fixed and random effects.
BY_WHAM = {
    edited_data: (134.06914454, 24, 28),
    edited_map: (64.34936136, 26, 28),
    time_varying: (108.58720217, 35, 56),
    two_regions: (111.61511181, 41, 73),
}


@pytest.mark.slow
@pytest.mark.parametrize("make", BY_WHAM)
def test_the_joint_density_is_whams(make, hasty_compiling):
    model = import_wham(entry(make().as_fit())).model("saved")
    catalogue, given = model.catalogue, linked_values(model.catalogue, model.origin.starts)
    values = np.array([given.get(label, own) for label, own in zip(catalogue.labels, catalogue.start, strict=True)])
    nll = jax.jit(lambda joint, *at: joint.latent_nll(*at) + joint.data_nll(*at))(model.joint, *model.split(values))
    counts = (catalogue.free & ~catalogue.is_random).sum(), catalogue.is_random.sum()
    assert (float(nll), *counts) == pytest.approx(BY_WHAM[make], abs=1e-6)


def test_a_plain_input_needs_no_settings():
    imported = Input().imported()
    assert not imported.content.keys() & {"parameters", "tie", "estimation", "mortality"}
    assert imported.notes == ()
    assert imported.content["selectivity"][1]["fixed"] == [3]
    assert [index.timing for index in imported.stock.indices] == [0.2, 0.4]
    assert imported.stock.fleets[0].cv == pytest.approx(np.sqrt(np.expm1(0.1**2)))


def test_an_edited_map_becomes_ties_and_held_values():
    content = edited_map().imported().content
    assert content["tie"] == [
        {"parameters": ["f[fleet 1, 2003-2004]", "f[fleet 1, 2005]"], "offsets": [0, 0.2]},
        {"parameters": ["q[index 1]", "q[index 2]"]},
    ]
    assert content["parameters"] == {
        name: {"start": start, "fixed": True, "optional": True}
        for name, start in (("sigma_naa[age 4]", 0.2), ("rho_year", 0), ("first_year_numbers[age 4]", 120))
    }
    assert content["mortality"]["multipliers"] == [
        {"ages": [3, 4], "years": [2005, 2008]},
        {"ages": [1, 2], "years": [2001, 2008]},
    ]


def test_deviations_that_ages_share_every_year_are_one_tie():
    own = Input()
    for year in range(len(YEARS) - 1):
        own.estimate("log_NAA", np.s_[0, 0, year, 2:], 5, tied=True)
    imported = own.imported()
    names = ["numbers[age 3, 2002-2008]", "numbers[age 4, 2002-2008]"]
    assert imported.content["tie"] == [{"parameters": names, "each": ["year"], "optional": True}]
    assert imported.model("saved").catalogue.is_follower.sum() == len(YEARS) - 1


@pytest.mark.parametrize("changes", [{"numbers.random": "rec"}, {"numbers.random": "none"}])
def test_options_change_without_tripping_over_settings(changes):
    own = Input()
    own.estimate("log_NAA_sigma", np.s_[..., :3], 0, tied=True)
    own.hold("log_NAA", np.s_[0, 0, -1, 1], 5)
    assert own.imported().model("saved", changes).catalogue.select("numbers").sum() == len(YEARS) - 1


def test_edits_that_wham_never_saw_are_left_out_aloud():
    imported = edited_data().imported()
    notes = " ".join(imported.notes)
    for name in ("agg_catch", "index_Neff", "index_paa"):
        assert f"data${name} differs from data$obsvec" in notes
    assert imported.stock.fleets[0].total == pytest.approx(Input().data["agg_catch"][:, 0])
    assert [index.sample_size[0] for index in imported.stock.indices] == [40, 10]  # only counts hold their size


def test_parameters_move_in_and_out_of_random():
    own = Input()
    own.random = ["logit_q"]
    catalogue = own.imported().model("saved").catalogue
    assert catalogue.labels[catalogue.is_random].tolist() == ["q[index 1]", "q[index 2]"]


@pytest.mark.parametrize(("curve", "first_age"), [(2, 0), (3, 1)])
def test_ages_keep_their_names_unless_that_would_move_the_parents(curve, first_age):
    own = Input()
    own.set(recruit_model=curve)
    own.labels["ages.lab"] = np.array(["0", "1", "2", "3+"])
    stock = own.imported().stock
    assert (stock.first_age, stock.fbar_ages) == (first_age, (first_age + 2, first_age + 3))


def test_what_is_left_aside_is_said():
    own = Input()
    own.estimate("q_repars", 0)
    own.data |= {"years_use": np.arange(6), "percentSPR": 30.0, "XSPR_R_avg_yrs": np.arange(3)}
    for name in ("use_agg_catch", "use_catch_paa", "use_indices", "use_index_paa"):
        own.data[name][6:] = 0
    notes = " ".join(own.imported().notes)
    for said in (
        "2 in q_repars",
        "2 in F_pars",
        "ends in 2006",
        "percentSPR = 30; recruitment averaged over 2001-2003",
    ):
        assert said in notes


def test_an_earlier_fit_in_par_gives_the_starts():
    own = Input()
    assert own.imported().starts["mean_recruitment"] == pytest.approx(np.exp(own.par["mean_rec_pars"][0, 0]))
    own.par["log_NAA"][:], own.par["log_NAA_sigma"][..., 0] = 10, np.log(0.7)
    assert own.imported().starts == pytest.approx({"sigma_rec": 0.7})


def test_the_early_coding_gives_the_same_model():
    early, late = in_early_coding(with_random_selectivity(Input())), with_random_selectivity(Input())
    assert early.imported().content == late.imported().content


def test_an_early_input_has_the_later_nll_and_an_early_fit_its_own():
    own = in_early_coding(Input())
    added = 3 * len(YEARS) * np.log(0.1 * np.sqrt(2 * np.pi))
    assert own.imported().content["estimation"] == {"constant": pytest.approx(added)}
    assert f"{-added:.4f} higher" in own.imported().notes[0]
    assert import_wham(entry(own.as_fit())).content == Input().imported().content


REFUSED = {
    r"data\$growth_model is no part of WHAM": lambda own: own.data.update(growth_model=1),
    r"par\$growth_a is no part of WHAM": lambda own: own.par.update(growth_a=1.0),
    r"par\$log_F is missing": lambda own: own.random.append("log_F"),
    r"data\$L_model asks for random extra": lambda own: own.set(L_model=2),
    r"par\$F_pars has increments of log F that are tied": lambda own: own.estimate("F_pars", np.s_[2:4], tied=True),
    r"par\$logit_q estimates the mean of the prior": lambda own: own.set(use_q_prior=1),
    r"data\$use_agg_catch is 1 at \[1, 1\], where obsvec has no": lambda own: own.set(keep_C=np.nan),
    r"data\$use_agg_catch uses years that years_use": lambda own: own.data.update(years_use=np.arange(5)),
    r"data\$obsvec has fish at an age whose selectivity": lambda own: own.hold("logit_selpars", (1, 0), -np.inf),
    r"data\$obsvec is not the counts": lambda own: own.set(age_comp_model_fleets=1),
    r"par\$selpars_re is held or not random for block 3": lambda own: own.set(
        selblock_pointer_indices=2, selblock_models_re=[0, 0, 1]
    ),
    r"data\$NAA_where should have": lambda own: own.set(NAA_where=[1, 1, 0, 1]),
    r"par\$M_re is mapped to an estimate": lambda own: own.estimate("M_re", np.s_[0, 0, ::2], tied=True),
    r"data\$selblock_years gives block 1": lambda own: with_random_selectivity(own).data["selblock_years"][0].fill(0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_followed_is_refused_by_name(message):
    REFUSED[message](own := Input())
    with pytest.raises(ssbias.InputError, match=rf"saved\.rds: input\${message}"):
        own.imported()


def test_version_1_is_named(tmp_path):
    old = {"input": {"data": {"n_ages": 6}, "par": {"log_F1": 0.0}}, "rep": {"SSB": 1.0}, "wham_version": "1.0.7 / x"}
    with pytest.raises(ssbias.InputError, match=r"from WHAM 1\.0\.7, .* Run your script under WHAM 2"):
        ssbias.read(write_rds(tmp_path / "old.rds", old))


def test_no_entry_is_both_read_and_passed_over():
    assert not entries.DATA.keys() & entries.UNREAD


def damage(rng, saved):
    """One entry of a saved fit is dropped, retyped, reshaped, or given a wild value."""
    tables = [saved, saved["input"], *[saved["input"][name] for name in ("data", "data", "data", "par", "par", "map")]]
    table = tables[rng.integers(len(tables))]
    name, kind = rng.choice(list(table)), rng.integers(8)
    value = np.array(table[name], float) if isinstance(table[name], np.ndarray) and name != "random" else np.ones(3)
    wild = rng.choice([np.nan, np.inf, -np.inf, -1, 0, 0.5, 1, 2, 3, 4, 17, 1e9, 1e300])
    if kind == 0:
        del table[name]
    elif kind == 1:
        table[name] = ["text", [1.0, "a"], {"a": 1.0}, None, np.array([True]), np.zeros(0)][rng.integers(6)]
    elif kind == 2:
        table[name] = [value[:-1], value.T, value[..., :-1], np.append(value, 1), value[None]][rng.integers(5)]
    else:
        table[name] = np.where(rng.random(value.shape) < rng.choice([0.2, 1]), wild, value)
    return name


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_a_damaged_input_gives_a_model_or_a_clear_error(seed):
    rng, outcomes = np.random.default_rng(seed), set()
    for trial in range(40):
        saved = (time_varying, two_regions, edited_map, edited_data)[trial % 4]().as_fit()
        saved["parList"] = dict(saved["parList"])
        name = damage(rng, saved)
        try:
            outcomes.add(type(import_wham(entry(saved if trial % 3 else saved.get("input", saved))).model(name)))
        except ssbias.InputError as error:
            outcomes.add(type(error))
    assert outcomes == {ssbias.Model, ssbias.InputError}


@pytest.mark.parametrize(
    "case",
    [
        *(
            f"wham_{name}"
            for name in ("edited_map", "first_year_random", "haddock_georges_bank", "mackerel_2023", "tweedie")
        ),
        *(pytest.param(f"regions_{name}", marks=pytest.mark.slow) for name in ("apart", "movement", "black_sea_bass")),
    ],
)
def test_saved_assessments_fit_as_in_wham(case, shared, mismatches, tmp_path):
    saved = shared / "peers" / f"{case}.rds"
    run = CliRunner().invoke(app, ["fit", str(saved), "--out", str(tmp_path)])
    assert run.exit_code == 0, run.output
    ours, wham = (
        json.loads(path.read_text("utf-8")) for path in (tmp_path / "summary.json", saved.with_suffix(".json"))
    )
    assert mismatches(ours, wham) == []
    assert ours["n_random"] == wham["n_random"]


def test_a_real_early_input_names_its_owners_nll(shared):
    assert "304.4022 higher" in " ".join(ssbias.read(shared / "peers" / "wham_mackerel_2023.rds").notes)


def test_a_real_fit_of_version_1_is_named(shared):
    with pytest.raises(ssbias.InputError, match=r"from WHAM 1\.0\.7\.9000"):
        ssbias.read(shared / "peers" / "version_1_fit.rds")
