"""`AndersenLake` against QuantLib, the equation that it solves, and differences of its own prices."""

import jax
import numpy as np
import pytest

import rsjax
from benchmarks import one_regime
from rsjax import AndersenLake, Call, Model, Put
from rsjax.methods.base import ACCURACIES
from tests import quantlib
from tests.comparing import hessians, relative, slope

METHOD = AndersenLake()
# Only a compiled price tries the light settings.
compiled = jax.jit(rsjax.price, static_argnames=("accuracy", "method"))
SPOTS = np.array([0.3, 0.6, 0.8, 0.95, 1, 1.1, 1.5, 4])


@pytest.mark.parametrize("kind", [Put, Call])
@pytest.mark.parametrize(
    ("rate", "volatility", "income", "days"),
    [
        (0.05, 0.3, 0.02, 365),
        (0.15, 0.05, 0.0, 1825),
        (0.1, 1.5, 0.15, 1825),
        (0.15, 1.5, 0.15, 1),
        (0.0, 0.2, 0.0, 90),
        (0.04, 0.25, -0.02, 3650),
    ],
)
def test_prices_match_quantlib(kind, rate, volatility, income, days):
    model = Model.black_scholes(rate, volatility, income)
    assert quantlib.error(model, kind(1, days / 365), SPOTS, quantlib.american, method=METHOD) < 1e-7


@pytest.mark.benchmark
def test_the_wide_grid_matches_quantlib():
    errors = one_regime.grid_errors()
    assert (errors > 1e-7).mean() < 0.05
    # Where the two differ by more, a third method says which is right.
    for error, (model, put) in zip(errors, one_regime.markets(len(errors)), strict=True):
        if error > 1e-7:
            spots = np.minimum(one_regime.held_spots(model, put), one_regime.HIGHEST_SPOT)
            fine = rsjax.price(model, put, spots, method=rsjax.FixedGrid(), resolution=6)
            gap = np.abs(rsjax.price(model, put, spots, method=METHOD) - fine).max()
            print(f"{model}, {put}: {error:.1e} from QuantLib, {gap:.1e} from FixedGrid")
            assert gap < 1e-7


@pytest.mark.benchmark
def test_each_accuracy_is_reached():
    errors = []
    for model, put in one_regime.markets(200, seed=1):
        spots = np.geomspace(*one_regime.held_spots(model, put)[[0, -1]], 101)
        truth = rsjax.price(model, put, spots, method=METHOD, resolution=3)
        found = [compiled(model, put, spots, method=METHOD, accuracy=each) for each in ACCURACIES]
        errors.append(np.abs(np.array(found) - np.array(truth)[None]).max(axis=(1, 2)) / ACCURACIES)
    assert (np.quantile(errors, 0.95, axis=0) < 0.3).all()
    assert np.max(errors) < 3


@pytest.mark.slow
def test_light_settings_take_only_the_markets_in_which_they_reach_the_accuracy():
    def error(rate, income, **settings):
        model, spots = Model.black_scholes(rate, 0.4, income), np.linspace(0.3, 2, 60)
        fine = rsjax.price(model, Put(1, 2), spots)
        return np.abs(compiled(model, Put(1, 2), spots, **settings) - fine).max()

    light = AndersenLake(6, 8, 34)
    assert error(0.05, 0.02, accuracy=1e-6) == pytest.approx(error(0.05, 0.02, method=light))
    assert error(0.05, 0.02, accuracy=1e-6) < 1e-6
    assert error(0.12, 0.16, accuracy=1e-6) < 1e-6 < error(0.12, 0.16, method=light)


def test_the_finest_accuracy_is_the_default():
    assert METHOD.suited_to(Model.black_scholes(0.05, 0.3), 1e-7) == METHOD


def test_spots_at_the_extremes_and_few_or_many():
    spots, put = np.array([0, 1e-90, 1e-9, 1e-3, 1e3, 1e9, 1e50, 1e100]), Put(1, 2)
    for rate, low in [(0.05, 1 - spots), (-0.01, np.exp(0.02) - spots * np.exp(-0.04))]:
        found = rsjax.price(Model.black_scholes(rate, 0.3, 0.02), put, spots, regime=0, method=METHOD)
        np.testing.assert_allclose(found, np.maximum(low, 0), atol=1e-14)
    model = Model.black_scholes(0.05, 0.3, 0.02)
    many, few = (rsjax.price(model, put, each, method=METHOD) for each in (np.tile(SPOTS, 10), SPOTS))
    np.testing.assert_allclose(many[:8], few, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "volatility", "income"), [(0.05, 0.3, 0.02), (0.03, 0.2, 0.08)])
def test_greeks_up_to_the_boundary(rate, volatility, income):
    model, put = Model.black_scholes(rate, volatility, income), Put(1, 1)
    edge = float(rsjax.solve(model, put, method=METHOD).boundary(1.0)[0])
    spots = edge * (1 + np.array([1e-12, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1]))
    found = rsjax.greeks(model, put, spots, regime=0, method=METHOD)
    # On the boundary the value touches the payoff and stands still, which fixes gamma.
    assert abs(found.delta[0] + 1) < 8e-9
    assert abs(found.theta[0]) < 1e-8
    assert found.gamma[0] == pytest.approx(2 * (rate - income * edge) / (volatility * edge) ** 2, rel=4e-6)

    def later(move):
        return rsjax.greeks(model, Put(1, 1 - move), spots, regime=0, method=METHOD)

    in_time = slope(lambda move: np.array(later(move)[:2]), 1e-4)
    assert relative(found.charm[2:], in_time[0, 2:]) < 1e-4
    assert relative(found.color[4:], in_time[1, 4:]) < 1e-3
    # Right beside the boundary, color needs the boundary's second derivative.
    assert relative(found.color[2:], in_time[1, 2:]) < 1e-2
    theta = slope(lambda move: rsjax.price(model, Put(1, 1 - move), spots, regime=0, method=METHOD), 1e-4)
    assert relative(found.theta[2:], theta[2:]) < 7e-7


@pytest.mark.slow
def test_vegas_of_a_batch_that_is_large_enough_for_xlas_library():
    def value(volatility):
        return rsjax.price(Model.black_scholes(0.04, volatility), Put(50, 0.2), 48, regime=0, method=METHOD)

    volatilities = np.linspace(0.2, 0.6, 32)
    vegas = jax.jit(jax.vmap(jax.jacfwd(value)))(volatilities)
    assert vegas[0] == pytest.approx(slope(lambda h: value(0.2 + h), 1e-4), rel=1e-6)


@hessians
def test_derivatives_match_differences(hessian):
    def value(x):
        return rsjax.price(Model.black_scholes(*x[:3]), Put(1, x[3]), x[4], regime=0, method=METHOD)

    point, gradient = np.array([0.05, 0.3, 0.07, 1.5, 0.9]), jax.jit(jax.grad(value))
    slopes = [slope(lambda move, way=way: value(point + move * way), 1e-3) for way in np.eye(5)]
    np.testing.assert_allclose(gradient(point), slopes, atol=1e-6)
    bends = [slope(lambda move, way=way: gradient(point + move * way), 2e-4) for way in np.eye(5)]
    assert relative(jax.jit(hessian(value))(point), np.array(bends)) < 1e-7


def test_a_batch_mixes_european_and_refused_markets():
    def value(rate):
        return rsjax.price(Model.black_scholes(rate, 0.3, -0.02), Put(1, 1), 1.0, regime=0, method=METHOD)

    found = jax.jit(jax.vmap(value))(np.array([0.05, -0.03, -0.01]))
    np.testing.assert_allclose(found, [value(0.05), value(-0.03), np.nan], atol=1e-13, rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "maturity", "message"),
    [
        (Model([[-1, 1], [1, -1]], 0.05, [0.2, 0.3]), 1, "one regime"),
        (Model.black_scholes(-0.01, 0.2, -0.03), 1, "one exercise boundary"),
        (Model.black_scholes(0.05, 0.0), 1, "volatility × √maturity between"),
        (Model.black_scholes(0.15, 0.01), 1, "7 × volatility"),
        (Model.black_scholes(0.1, 0.3), 50, "1.5 / maturity"),
    ],
)
def test_refusals_name_their_reason(model, maturity, message):
    with pytest.raises(ValueError, match=f"AndersenLake needs .*{message}"):
        rsjax.price(model, Put(1, maturity), 1, method=METHOD)
