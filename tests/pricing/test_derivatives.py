"""Automatic derivatives against references and differences. Each function here is slow to compile."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rsjax
from rsjax import Call, CashKarp, FixedGrid, Model, Put
from tests import quantlib
from tests.comparing import hessians, methods, relative, slope, tolerance
from tests.reference import case, cases

pytestmark = pytest.mark.slow

benchmark = pytest.mark.benchmark
TWO = case("risks", "two-regimes")


@partial(jax.jit, static_argnums=0)
def gradient(method, model, option, spots, weights):
    """The prices, and the gradient of their weighted sum in the model, the option and the spots."""

    def total(*inputs):
        prices = rsjax.price(*inputs, method=method)
        return jnp.where(weights != 0, prices * weights, 0.0).sum(), prices

    return jax.grad(total, (0, 1, 2), has_aux=True)(model, option, spots)[::-1]


def at(method, model, option, spot, regime=0):
    """The gradient of one price, beside a bad spot that must not spoil it."""
    weights = np.zeros((2, model.regimes))
    weights[0, regime] = 1
    return gradient(method, model, option, np.array([spot, np.nan]), weights)


@methods
@pytest.mark.parametrize("case", [each for each in cases("risks") if each.model.regimes == 2], ids=repr)
def test_gradients_match_the_reference(case, method):
    rows = [[at(method, case.model, case.option, spot, m)[1] for m in range(2)] for spot in case.spot]
    model, option, spot = jax.tree.map(lambda *x: np.reshape(x, (-1, 2, *x[0].shape)), *sum(rows, []))  # noqa: RUF017
    assert relative(model.volatility, case.d_volatility) < tolerance("d_volatility", method)
    assert relative(model.rate, case.d_rate) < tolerance("d_rate", method)
    assert relative(model.switching, case.d_generator) < tolerance("d_generator", method)
    # Theta comes from the equation, and this from a march whose steps are held fixed, so it is less exact.
    assert relative(option.maturity, -case.theta) < tolerance("theta", method, times=10)
    assert relative(spot[..., 0], case.delta) < tolerance("delta", method)
    greeks = rsjax.greeks(case.model, case.option, case.spot, method=method)
    assert relative(spot[..., 0], greeks.delta) < 1e-12
    assert relative(option.maturity, -greeks.theta) < tolerance("theta", method, times=10)
    # The price is homogeneous in the strike and the spot.
    price = rsjax.price(case.model, case.option, case.spot, method=method)
    assert relative(case.strike * option.strike + case.spot[:, None] * spot[..., 0], price) < 1e-12


@methods
def test_the_gradient_in_the_yield(method):
    def price(move):
        return rsjax.price(TWO.model.replace(dividend_yield=[move, 0]), TWO.option, 9, method=method)[0]

    in_model, _, _ = at(method, TWO.model, TWO.option, 9)[1]
    assert relative(in_model.dividend_yield[0], slope(price, 2e-3)) < 2e-5


@pytest.mark.parametrize(
    "fields", [{"dividend_yield": 0.17}, {"rate": -0.01, "dividend_yield": -0.06}], ids=str
)
def test_gradients_on_a_moving_grid_and_between_two_boundaries(fields):
    model = TWO.model.replace(volatility=[0.2, 0.1], **fields)

    def price(bump, longer):
        moved = model.replace(volatility=model.volatility + np.array([bump, 0]))
        return float(rsjax.price(moved, Put(9, 1 + longer), 8.3, method=FixedGrid())[0])

    in_model, in_option, _ = at(FixedGrid(), model, Put(9, 1), 8.3)[1]
    vega, growth = slope(lambda move: price(move, 0), 5e-3), slope(lambda move: price(0, move), 3e-2)
    assert relative(in_model.volatility[0], vega) < 1.5e-6
    assert relative(in_option.maturity, growth) < 2e-5


def test_gradients_are_finite_at_the_edges():
    for each in cases("hard", "edges"):
        one = each.model
        if each.kind == "put" and one.regimes <= 2 and one.dividends is None:
            # Two equal regimes stand for one, and need no compilation of their own.
            model = (
                one
                if one.regimes == 2
                else Model(np.zeros((2, 2)), one.rate[0], one.volatility[0], one.dividend_yield[0])
            )
            for spot in (*each.spot, 0.0):
                found = at(FixedGrid(), model, each.option, spot)[1]
                assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found)), (each, spot)


@methods
def test_at_expiry_the_gradient_is_the_payoffs(method):
    model, option, spot = at(method, TWO.model, Put(9, 0), 6)[1]
    assert (option.strike, option.maturity, spot[0]) == (1, 0, -1)
    assert not any(leaf.any() for leaf in jax.tree.leaves(model))


def test_a_failed_solve_has_a_nan_gradient():
    prices, (model, _, _) = at(CashKarp(), TWO.model.replace(rate=-0.01), TWO.option, 9)
    assert np.isnan(prices).all() and np.isnan(model.volatility).all()


@methods
def test_new_values_do_not_compile_again(method, caplog):
    rsjax.price(TWO.model, TWO.option, 9, method=method)
    with jax.log_compiles():
        rsjax.price(Model([[-1, 1], [2, -2]], 0.03, [0.2, 0.4], 0.01), Put(100, 0.5), 97.5, method=method)
    assert "Compiling" not in caplog.text


@methods
def test_sensitivities(method):
    found = rsjax.sensitivities(TWO.model, TWO.option, TWO.spot, method=method)
    assert found.jumps is None and found.dividend_yield.shape == (4, 2, 2)
    for name in ("volatility", "rate", "generator"):
        assert relative(getattr(found, name), getattr(TWO, f"d_{name}")) < tolerance(f"d_{name}", method), (
            name
        )


# The errors are 2e-4 and 3e-6. FixedGrid finds its boundary between nodes, and CashKarp solves for it.
@pytest.mark.parametrize(
    ("method", "error"), [(FixedGrid(), 1e-3), pytest.param(CashKarp(), 2e-5, marks=benchmark)]
)
def test_the_boundary_is_differentiable(method, error):
    def boundary(volatility):
        return rsjax.solve(Model.black_scholes(0.1, volatility), Put(100, 1), method=method).boundary(0.5)[0]

    assert jax.jacfwd(boundary)(0.3) == pytest.approx(
        slope(lambda move: boundary(0.3 + move), 0.02), rel=error
    )


@pytest.mark.parametrize("kind", [Call, pytest.param(Put, marks=benchmark)])
def test_gradients_in_dividends_and_jumps(kind):
    def price(x):
        model = TWO.model.replace(jumps=[[0, x[0]], [0.05, 0]], dividends=[(0.3, x[1]), (0.8, x[2])])
        return rsjax.price(model, kind(9, 1), 9, regime=0)

    x = np.array([-0.1, 0.3, 0.5])
    expected = [slope(lambda move, way=way: price(x + move * way), 1e-2) for way in np.eye(3)]
    assert relative(jax.grad(price)(x), np.array(expected)) < 5e-6


# docs/measurements.md has the measured errors.
@pytest.mark.parametrize(
    ("method", "error"),
    [pytest.param(CashKarp(), 2.4e-5, marks=benchmark), (FixedGrid(), 2e-3)],
    ids=["CashKarp", "FixedGrid"],
)
def test_a_hessian_matches_differences_of_quantlib(method, error):
    point, put = np.array([0.05, 0.3]), Put(100, 1)

    def price(x):
        return rsjax.price(Model.black_scholes(x[0], x[1]), put, 95, regime=0, method=method)

    def second(one, other):
        def truth(a, b):
            return quantlib.american(Model.black_scholes(*(point + a * one + b * other)), put, 95)

        return slope(lambda a: slope(lambda b: truth(a, b), 4e-3), 4e-3)

    expected = np.array([[second(one, other) for other in np.eye(2)] for one in np.eye(2)])
    assert relative(jax.jit(jax.hessian(price))(point), expected) < error


def price_of(x, method):
    """One price as a function of every numerical input."""
    model = Model([[-x[0], x[0]], [9, -9]], [x[1], 0.05], [x[2], 0.3], x[3])
    return rsjax.price(model, Put(x[4], x[5]), x[6], regime=0, method=method)


INPUTS = np.array([6, 0.1, 0.8, 0.01, 9, 1, 8.5])


@hessians
def test_the_default_hessian_in_every_input(hessian):
    def slopes(x):
        model = Model([[-x[0], x[0]], [9, -9]], [x[1], 0.05], [x[2], 0.3], x[3])
        model, put, spots = at(CashKarp(), model, Put(x[4], x[5]), x[6])[1]
        fields = model.switching[0, 1], model.rate[0], model.volatility[0], model.dividend_yield.sum()
        return np.array([*fields, put.strike, put.maturity, spots[0]])

    # Per relative move of each input, so that no entry hides behind a larger one's units.
    differences = np.array(
        [slope(lambda move, way=way: slopes(INPUTS + move * way), 2e-2) for way in np.diag(INPUTS)]
    )
    found = INPUTS[:, None] * np.asarray(hessian(partial(price_of, method=None))(INPUTS))
    assert relative(found * INPUTS[None], differences * INPUTS[None]) < 1e-4


@benchmark
@pytest.mark.parametrize("method", [CashKarp(), FixedGrid(), None], ids=repr)
def test_the_hessian_and_batched_gradients(method):
    price, steps = partial(price_of, method=method), 1e-2 * np.diag(INPUTS)
    gradients = jax.jit(jax.vmap(jax.grad(price)))(np.concatenate([INPUTS + steps, INPUTS - steps]))
    np.testing.assert_allclose(gradients[0], jax.jit(jax.jacfwd(price))(INPUTS + steps[0]), rtol=1e-7)
    differences = (gradients[:7] - gradients[7:]) / (2 * np.diag(steps)[:, None])
    assert relative(jax.jit(jax.hessian(price))(INPUTS), differences) < 1e-2


@benchmark
def test_a_batch_that_mixes_methods_has_the_gradients_of_a_loop():
    batch = np.array([INPUTS, INPUTS * [1, -0.1, 1, 1, 1, 1, 1], INPUTS * np.nan])
    found = jax.vmap(jax.grad(price_of), (0, None))(batch, None)
    for row, method in enumerate([CashKarp(), FixedGrid()]):
        np.testing.assert_allclose(found[row], jax.grad(price_of)(batch[row], method), rtol=1e-12)
