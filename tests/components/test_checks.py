"""Mistakes in a component are named, and a process works wherever ours do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssbias
from ssbias.components import Hyperparameter, Logit, Process, check_component, register, unregister
from ssbias.engine.problem import joint_nll
from ssbias.model.arrays import shift
from ssbias.model.observations.composition_likelihoods import LIKELIHOODS, Multinomial
from ssbias.model.processes.process import PROCESSES
from tests.components.written import Biennial, Gaussian, Power, Symmetric
from tests.stocks import covariate_file, small_stock

pytestmark = pytest.mark.usefixtures("hasty_module")

STOCK = small_stock(years=8)
USES = {
    Gaussian: {"selectivity": [{"block": 1, "form": "mine"}]},
    Power: {"recruitment.curve": "mine"},
    Biennial: {"numbers.correlation": "mine"},
    Symmetric: {"composition.likelihood": "mine"},
}


def altered(base, **members):
    return type("Mine", (base,), members)()


@pytest.mark.parametrize("component", [Gaussian(), Power(), Symmetric(), Biennial()], ids=type)
def test_sound_components_pass(component):
    assert check_component(component, ages=3)["passed"].all()


def test_a_false_reach_width_spread_and_draws_are_all_found():
    def nll(self, deviations, hyper):
        return Process.nll(self, deviations, hyper) + (deviations * shift(shift(deviations, 1, 3), 0)).sum() / 10

    wrong = {"marginal_sd": lambda self, hyper: 2 * hyper["sigma"], "innovation": lambda self, shocks, _: 1.1 * shocks}
    with pytest.raises(ssbias.InputError) as raised:
        check_component(altered(Biennial, nll=nll, width=0, **wrong), ages=2)
    for fault in "years up to 3 apart", "rows up to 1 apart", "draws against", "forecasts against", "marginal_sd":
        assert fault in str(raised.value)


@pytest.mark.parametrize(
    ("base", "members", "fault"),
    [
        (Gaussian, {"log_curve": lambda _, x, ages: jnp.zeros((ages, 1)) + x[0] - x[0].max()}, "depends on another"),
        (Gaussian, {"log_curve": lambda _, x, ages: jnp.ones((ages, 1)) * jnp.sqrt(0 * x[0])}, "first derivative"),
        (Power, {"uses_ssb": False}, "recruits depend on SSB"),
        (Symmetric, {"draw": lambda _, key, __, mean, d: mean + jax.random.normal(key, mean.shape)}, "draws against"),
    ],
)
def test_silent_mistakes_are_found(base, members, fault):
    with pytest.raises(ssbias.InputError, match=fault):
        check_component(altered(base, **members), ages=3)


@pytest.mark.parametrize(
    ("base", "members", "fault"),
    [
        (Gaussian, {"names": "peak"}, "must be a tuple"),
        (Gaussian, {"default_start": lambda _, ages: (1.0,)}, "default_start gave"),
        (Gaussian, {"default_start": lambda _, ages: (1.0, 9.0)}, "width starts at 9, but must lie between 0 and 5"),
        (Gaussian, {"log_curve": lambda _, x, ages: x[0, 0] * jnp.ones(ages)}, r"shape \(5,\), but \(age, curve\)"),
        (Gaussian, {"log_curve": lambda _, x, ages: np.exp(x)}, "Use jax.numpy"),
        (Gaussian, {"log_curve": lambda _, x, ages: x if x[0, 0] > 0 else -x}, "Use jnp.where"),
        (Gaussian, {"log_curve": lambda _, x, ages: None}, "must return an array"),
        (Power, {"log_recruits": lambda _, values, ssb: values["beta"]}, "log_recruits: KeyError: 'beta'"),
        (Power, {"through": lambda _, ssb, recruits: recruits}, "through must return a dict"),
        (Biennial, {"reach": 1}, "as many years as `reach`"),
        (Biennial, {"reach": 1.5}, "`reach` must be a whole number"),
        (Biennial, {"hyperparameters": {"rho_two": 0.5}}, "must be a Hyperparameter"),
        (Symmetric, {"nll": lambda _, samples, predicted, d: predicted.sum()}, r"\(series, year\)"),
        (Symmetric, {"pools_zeros": True}, "pass pools_zeros=True"),
    ],
)
def test_a_broken_component_is_named_when_a_model_is_read(base, members, fault):
    register("mine", altered(base, **members))
    with pytest.raises(ssbias.InputError, match=f"'mine'.*{fault}"):
        ssbias.read(STOCK, options=USES[base])


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (("mine", Gaussian), r"Give an instance of it: Gaussian\(\)"),
        (("mine", lambda age: age), "subclass of Form"),
        ((Gaussian(), "mine"), "a name and then an instance"),
        (("", Gaussian()), "A name has"),
        (("none", Biennial()), "means no process"),
    ],
)
def test_bad_registrations_are_refused(arguments, fault):
    with pytest.raises(ssbias.InputError, match=fault):
        register(*arguments)


def test_a_parameter_cannot_take_the_name_of_another():
    register("mine", Power())
    register("mine", altered(Process, hyperparameters={"alpha": Hyperparameter(Logit(), 0.5)}, expected=lambda *_: 0.0))
    with pytest.raises(ssbias.InputError, match="parameter called alpha"):
        ssbias.read(STOCK, options=USES[Power] | USES[Biennial])
    unregister("mine")
    with pytest.raises(ssbias.InputError, match="'mine' is not an option"):
        ssbias.read(STOCK, options=USES[Power])


def test_a_new_density_does_not_inherit_the_conditionals_of_the_old():
    assert altered(Multinomial, nll=lambda *_: 0).family is None
    assert altered(Multinomial, draw=lambda *_: 0).family == LIKELIHOODS["multinomial"].family


class Autoregression(Process):
    hyperparameters = {"rho_year": Hyperparameter(Logit(-1, 1), 0.0)}  # noqa: RUF012
    shared = True

    def expected(self, past, hyper):
        return hyper["rho_year"] * past[0]

    def marginal_sd(self, hyper):
        return hyper["sigma"] / jnp.sqrt(1 - hyper["rho_year"] ** 2)


def everywhere(folder, by_year, alone):
    return {
        "numbers.correlation": by_year,
        "mortality.random": by_year,
        "selectivity": [{"block": 1, "random": by_year}],
        "catchability": [{"random": alone}],
        "covariate": [{"file": covariate_file(folder, range(1999, 2008)), "process": alone, "effects": [{"lag": 1}]}],
    }


def test_a_users_ar1_is_ours_in_every_place(tmp_path):
    register("mine", Autoregression())
    ours, theirs = (
        ssbias.read(STOCK, options=everywhere(tmp_path, *names)) for names in [("ar1_y", "ar1"), ["mine"] * 2]
    )
    assert theirs.catalogue.labels.tolist() == ours.catalogue.labels.tolist()
    point = ours.split(ours.catalogue.start + np.random.default_rng(0).normal(0, 0.3, len(ours.catalogue.start)))
    np.testing.assert_allclose(*(jax.jit(joint_nll)(model.joint, *point) for model in (theirs, ours)), rtol=1e-12)


def test_the_autocovariance_of_any_process_comes_from_its_forecasts():
    process, hyper = PROCESSES["2dar1"], {"sigma": jnp.array([[0.9], [0.3]]), "rho_year": 0.6, "rho_age": -0.4}
    derived, exact = jax.jit(lambda: (Process.autocovariance(process, 4, hyper), process.autocovariance(4, hyper)))()
    np.testing.assert_allclose(derived, exact)
    assert np.isnan(jax.jit(lambda: PROCESSES["rw"].autocovariance(4, hyper))()).all()
