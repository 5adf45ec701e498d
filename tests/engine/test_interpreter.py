"""NumPy gives what XLA gives, and makes way for it when it should."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import ssbias
from ssbias.engine import compilation
from ssbias.engine.compilation import compiled
from ssbias.engine.flattening import flattened, with_gradients
from ssbias.engine.interpreter import policy
from ssbias.engine.interpreter.program import Interpreted
from ssbias.engine.interpreter.rules import RULES
from ssbias.engine.interpreter.tape import UnsupportedError
from ssbias.engine.interpreter.translation import translate
from ssbias.engine.special import log_gamma
from ssbias.engine.steering import repeat
from ssbias.model.arrays import softplus

CUBE = np.random.default_rng(0).normal(size=(3, 4, 5))
ODD = np.array([-np.inf, -1e300, -2.5, -0.0, 0.0, 0.5, 2.5, 800.0, 1e300, np.inf, np.nan])
PLACES = np.array([2, 0, 7, -1, 0, -9])  # with a repeat, and some outside


def on_each_element(cube, odd, places):
    unary = "abs ceil cos exp expm1 floor log log1p sign sin sqrt square tanh atanh is_finite logistic neg rsqrt"
    binary = "add sub mul div max min rem eq ne lt le gt ge"
    small = odd < 1
    return [
        [getattr(lax, name)(odd) for name in unary.split()],
        [getattr(lax, name)(*jnp.broadcast_arrays(odd, odd[::-1, None])) for name in binary.split()],
        [cube**power for power in (-3, -1, 0, 1, 2, 5)],
        [
            jnp.abs(cube) ** cube,
            lax.pow(cube[0, 0], places[:5]),
            lax.clamp(-1.0, odd, 1.0),
            odd + 0,
            1 * odd,
            odd + -odd,
        ],
        [lax.div(places, 2), lax.rem(places, -2), places // 2, places % 4, ~places, places & 3],
        [small & (odd > 0), small | (odd > 2), small ^ True, ~small, jnp.where(True, odd, 0), jnp.where(small, odd, 1)],
        lax.pad(odd[2], 0.0, []) + lax.pad(odd[5], 0.0, []),
        [odd.astype(np.int32), odd.astype(np.int64), odd.astype(bool), cube.astype(np.float32) * 2, small * 1.5],
        lax.select_n(places[:5] % 3, *cube[:, 0]),
    ]


def reducing(cube, odd, places):
    spread = jnp.broadcast_to(cube[:, :1], (2, 3, 4, 5))
    axes = (0, 1, 2, (0, 1), (0, 2), (1, 2), None)
    return [
        [each.sum(axis) for axis in axes for each in (cube, spread, cube[:, :1], cube[:, :0], cube > 0)],
        [odd.sum(), odd[:-2].sum(), odd.max(), cube.min(1), cube.prod(0), (cube > 0).any(2), (cube > -2).all((0, 1))],
        [lax.reduce_or(places[:3], [0]), lax.reduce_and(places[2:4], [0]), (cube[:0] > 0).all(), (cube[:0] > 0).any()],
        [odd.argmax(), cube.argmin(1), (cube > 0).argmax(2), places.astype(np.int32).cumsum()],
        [each(cube, 1, reverse=True) for each in (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin, lax.cumlogsumexp)],
        [jnp.sort(odd), jnp.argsort(places), lax.sort((cube > 0, cube, 2 * cube), 1, num_keys=2)],
    ]


def arranging(cube, odd, places):
    spread = jnp.broadcast_to(cube[:, :1], (3, 4, 5))
    paddings = ([(0, 0, 0), (1, 2, 0), (2, -2, 0)], [(-1, 1, 1), (-3, -2, 2), (0, -5, 0)])
    return [
        [
            [
                each.T,
                each[::2, 1:3, ::-1],
                each[1, :, 4:2],
                each.reshape(4, -1),
                each[:, None, :, 0],
                jnp.tile(each, 2),
            ],
            [lax.reshape(each, (5, 12), (2, 0, 1)), jnp.split(each, [1], 1), jnp.unstack(each, axis=1), jnp.copy(each)],
            [jnp.concatenate([each, cube], 1), jnp.stack([each, cube], 2), lax.optimization_barrier(each)],
            [lax.pad(each, filling, padding) for filling in (0.0, odd[2]) for padding in paddings],
        ]
        for each in (cube, spread, jnp.full((3, 4, 5), odd[5]))
    ] + [lax.broadcasted_iota(int, (2, 3, 4), 1), jnp.diag(cube[0, :, :4]), odd[2][None, None], odd[2:3].reshape(())]


def indexing(cube, odd, places):
    row = cube[0]
    return [
        [row.at[places].get(mode=mode) for mode in ("clip", "fill")],
        [
            cube[:, places[:2], places[3:5]],
            cube[np.array([[0, 2]])],
            jax.vmap(lambda own, at: own[at])(row, places[:4] % 5),
        ],
        [getattr(row.at[places, 1:3], name)(odd[5:7]) for name in ("add", "multiply", "min", "max")],
        [row.at[places[:4]].set(odd[2]), row.at[places].add(1.0, mode="clip"), row.at[1].set(cube[1, 0])],
        jax.vmap(lambda own, at: own.at[at].add(1.0))(row, places[:4]),
        jax.vmap(lambda at: lax.dynamic_slice(cube, (0, at, 1), (2, 2, 3)))(places),
        [lax.dynamic_slice(cube, places[:3], (2, 2, 3)), lax.dynamic_update_slice(cube, cube[:2, :2, :3], places[:3])],
    ]


def linear_algebra(cube, odd, places):
    squares = cube @ cube.mT
    one_indefinite = squares.at[1, 2, 2].set(-1.0)
    solves = [
        lax.linalg.triangular_solve(
            squares, cube if left else cube.mT, left_side=left, lower=lower, transpose_a=turned, unit_diagonal=unit
        )
        for left, lower, turned, unit in (map(bool, each) for each in np.ndindex(2, 2, 2, 2))
    ]
    values, vectors = jnp.linalg.eigh(squares[0])
    products = ["abc,adc->abd", "abc,dbc->ad", "abc,abc->", "abc,abc->b", "abc,dec->eadb", "abc,cb->a"]
    return [
        [jnp.einsum(each, cube, cube[0].T if ",cb" in each else cube) for each in products],
        [cube[0, 0] @ cube[0].T, cube[0, 0] @ cube[1, 1], cube[0, :, :0] @ cube[0, :, :0].T, (cube > 0) @ cube[0, 0]],
        lax.dot_general(cube[0, 0], cube[1], (((), ()), ((), ()))),
        [
            jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(squares), cube, turned, lower=True)
            for turned in (0, 1)
        ],
        [jnp.linalg.cholesky(one_indefinite), solves, values, vectors * values @ vectors.T],
        [jnp.linalg.eigh(squares[0] * np.nan)[0], jnp.linalg.solve(squares + cube[..., :4], cube)],
    ]


def steering(cube, odd, places):
    def advance(state, rows):
        return (state[1], state[0] * odd[5] + rows[0]), (state[0].sum() * rows[1], state[1])

    start = cube[0, 0], cube[0, 1]
    return [
        [lax.scan(advance, start, (cube[1], places[:4]), reverse=each) for each in (False, True)],
        lax.scan(lambda state, _: (2 * state, None), odd[2], length=3),
        [lax.while_loop(lambda state: state.sum() < 99, lambda state: state + odd[5], cube + at) for at in (0, 99)],
        [lax.switch(at, [jnp.sin, jnp.cos, lambda x: x * np.arange(5)], cube) for at in (*places[:3], 1)],
    ]


def differentiating(cube, odd, places):
    def density(x):
        table = softplus(x[1:] - x[:-1]) + log_gamma(jnp.exp(x[:2]))
        return jnp.log(table[:, places % 4].sum(axis=1)).sum() + lax.stop_gradient(x).sum()

    return [jax.jvp(jax.grad(each), (cube,), (cube**2,)) for each in (density, flattened(density))]


FUNCTIONS = on_each_element, reducing, arranging, indexing, linear_algebra, steering, differentiating


@pytest.mark.usefixtures("hasty_compiling")
@pytest.mark.parametrize("function", FUNCTIONS)
def test_numpy_gives_what_xla_gives(function):
    with policy.always_compiled():
        expected = jax.tree.leaves_with_path(compiled(function)(CUBE, ODD, PLACES))
    routine = pickle.loads(pickle.dumps(translate(jax.make_jaxpr(function)(CUBE, ODD, PLACES))))
    with np.errstate(all="ignore"):
        found = routine(CUBE, ODD, PLACES)
    for ours, (place, theirs) in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, np.asarray(theirs), rtol=1e-11, atol=1e-13, strict=True, err_msg=str(place))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jax.random.normal(jax.random.key(0)) + x,
        lambda x: jax.debug.callback(id, x) or x,
        lax.erf,
        lambda x: lax.broadcast_in_dim(x * CUBE[0], (5, 4), (1, 0))[0, 1],
        lambda x: jnp.linalg.solve(x * np.eye(0), np.ones(0)).sum(),
    ],
)
def test_what_has_no_rule_is_left_to_xla(function, monkeypatch):
    monkeypatch.setenv("SSBIAS_CACHE", "off")
    with pytest.raises(UnsupportedError):
        translate(jax.make_jaxpr(function)(0.5))
    assert compiled(function)(0.5) == jax.jit(function)(0.5)


@pytest.mark.parametrize("kind", [float, np.float64, np.array])
def test_constants_that_print_alike_are_kept_apart(kind):
    constants = [kind(each) for each in (0.1231, 0.1234, 1.0, 1 + 1e-12)]
    with np.printoptions(precision=3):
        assert flattened(lambda x: [x * each for each in constants])(1.0) == constants


def test_a_derivative_that_is_given_only_backwards_serves_to_the_third_order():
    @jax.custom_vjp
    def power(x, exponent):
        return lax.stop_gradient(x) ** exponent

    power.defvjp(lambda x, n: (x**n, n * x ** (n - 1)), lambda slope, cotangent: (slope * cotangent, None))

    def derivatives(x):
        first = with_gradients(lambda at: power(at, 4))
        second = with_gradients(lambda at: jax.jvp(first, (at,), (1.0,))[1][1][0])
        return jax.jvp(flattened(lambda at: power(at, 4)), (x,), (1.0,)), second(x)

    assert compiled(derivatives)(2.0) == ((16, 32), (48, (48,)))


def test_a_parameter_that_a_rule_does_not_know_is_not_ignored(monkeypatch):
    monkeypatch.setitem(RULES, "cumsum", lambda tape, result, operand, *, axis: operand.cell)
    with pytest.raises(UnsupportedError, match="reverse"):
        translate(jax.make_jaxpr(lax.cumsum)(ODD))


def is_interpreted(program):
    (only,) = (each for key, each in compilation.programs.items() if key.function is program.__wrapped__)
    return isinstance(only, Interpreted)


def test_a_program_is_compiled_once_interpreting_has_cost_as_much():
    halve, interpreted = compiled(lambda x: x / 2), []
    for _ in range(1000):
        assert halve(np.ones(200_000))[0] == 0.5
        interpreted.append(is_interpreted(halve))
        if not interpreted[-1]:
            break
    assert interpreted[0]
    assert not interpreted[-1]


def test_compiling_can_be_insisted_on(monkeypatch):
    by_context, by_setting = compiled(lambda x: x / 2), compiled(lambda x: x / 2)
    assert by_context(1.0) == by_setting(1.0) == 0.5
    with policy.always_compiled():
        by_context(1.0)
    assert (is_interpreted(by_context), is_interpreted(by_setting)) == (False, True)
    monkeypatch.setenv("SSBIAS_COMPILE", "always")
    by_setting(1.0)
    assert not is_interpreted(by_setting)
    monkeypatch.setenv("SSBIAS_COMPILE", "yes")
    with pytest.raises(ssbias.InputError, match="SSBIAS_COMPILE is 'yes'"):
        compiled(lambda x: x)(1.0)


def test_a_shape_is_compiled_from_its_third_fit_on():
    shape, interpreted = object(), []
    for _ in range(4):
        with policy.compiled_once_familiar(shape):
            interpreted.append(policy.may_interpret())
    assert interpreted == [True, True, False, False]


def test_results_are_arrays_of_jax_that_share_nothing_with_the_arguments():
    given, first_rows = np.ones((8, 64)), compiled(lambda x: x[:-1])
    results = first_rows(given), repeat(lambda rows: len(rows) > 5, first_rows, given)
    given[:] = 0
    assert all(isinstance(each, jax.Array) and np.all(np.asarray(each) == 1) for each in results)
