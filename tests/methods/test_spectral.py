"""The Spectral method: its values and derivatives, its check, and the grid behind it."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

import rsjax
from benchmarks import stated
from rsjax import Call, FixedGrid, Model, Put, Spectral, Status
from rsjax.methods.spectral.elements import elements
from rsjax.numerics.chebyshev import series_at, times
from rsjax.sweeps import kernel
from tests import quantlib
from tests.comparing import hessians, relative, slope
from tests.markets import wide_market
from tests.reference import case, cases

slow, benchmark = pytest.mark.slow, pytest.mark.benchmark
TWO, PUT = case("papers", "two-regimes").model, Put(9, 1)
SPOTS = np.linspace(3, 16, 131)
# Volatilities under which the march diverges, or is merely too coarse.
WILD, CALM = [0.02, 1.5], [0.9, 0.15]


def fine(model, option, spots):
    return np.asarray(rsjax.price(model, option, spots, method=FixedGrid(), resolution=8))


def test_series_and_small_products_agree_with_numpy():
    random = np.random.default_rng(0)
    row, x, matrix = random.normal(size=12), random.uniform(-1, 1, 12), random.normal(size=(12, 7))
    polynomials = np.polynomial.chebyshev.chebvander(x, 11)
    for function, fixed, slopes in [(series_at, x, polynomials), (times, matrix, matrix.T)]:
        np.testing.assert_allclose(jax.jit(function)(row, fixed), slopes @ row, atol=1e-13)
        for jacobian in (jax.jacfwd, jax.jacrev):
            np.testing.assert_allclose(jax.jit(jacobian(function))(row, fixed), slopes, atol=1e-13)


@pytest.mark.parametrize("nodes", [24, 56, 128])
def test_the_elements_differentiate_sample_and_invert(nodes):
    grid = elements(nodes)
    values = np.sin(2 * grid.y)[:, None]
    np.testing.assert_allclose((values @ grid.slope)[:, 0], 2 * np.cos(2 * grid.y), atol=1e-7)
    np.testing.assert_allclose((values @ grid.sampling)[:, 0], np.sin(2 * grid.samples), atol=1e-10)
    assert np.abs(grid.modes.into @ grid.modes.back - np.diag([0, *[1] * (nodes - 2), 0])).max() < 1e-7


@pytest.mark.parametrize(
    ("model", "option", "message"),
    [
        (TWO.replace(rate=[0.1, -0.01]), PUT, "Spectral needs rate > 0 in every regime"),
        (TWO.replace(dividend_yield=[0.1, 0]), Call(9, 1), "Spectral needs dividend_yield > 0 in every"),
        (TWO.replace(volatility=[0.3, 0]), PUT, "Spectral needs volatility > 0"),
        (TWO.replace(jumps=[[0, -0.1], [0, 0]]), PUT, "Spectral cannot price jumps"),
        (TWO, Put(9, 1, "european"), "Spectral cannot price European exercise"),
    ],
)
def test_by_name_it_says_what_it_cannot_price(model, option, message):
    with pytest.raises(ValueError, match=message):
        rsjax.price(model, option, 9, method=Spectral())


@slow
@pytest.mark.parametrize(
    ("fields", "option"),
    [
        ({}, PUT),
        ({"rate": 0.03, "dividend_yield": [0.06, 0.07]}, PUT),
        ({"rate": 0.03, "dividend_yield": [0.06, 0.04], "volatility": [0.3, 0.2]}, Call(9, 1)),
        ({"volatility": [0.3, 0.2]}, Call(9, 1)),
        ({"generator": [[-40, 40], [30, -30]], "volatility": [0.4, 0.3]}, PUT),
    ],
    ids=["put", "yield over the rate", "call", "never exercised", "fast switching"],
)
def test_it_keeps_an_ordinary_market_and_reaches_the_accuracy(fields, option):
    solution = rsjax.solve(model := TWO.replace(**fields), option, accuracy=1e-6)
    assert solution.method == "Spectral"
    assert np.abs(solution.price(SPOTS) - fine(model, option, SPOTS)).max() < 1e-6 * 9


@slow
def test_equal_regimes_give_quantlibs_price():
    model = TWO.replace(rate=0.05, volatility=0.3, dividend_yield=0.02)
    expected = quantlib.american(Model.black_scholes(0.05, 0.3, 0.02), PUT, 8.5)
    np.testing.assert_allclose(
        rsjax.price(model, PUT, 8.5, method=Spectral()), expected, atol=1e-7 * 9, rtol=0
    )


@slow
@pytest.mark.parametrize("example", cases("risks"), ids=repr)
def test_its_greeks_and_its_boundary_meet_the_reference(example):
    solution = rsjax.solve(example.model, example.option, method=Spectral())
    for name, found in solution.greeks(example.spot)._asdict().items():
        assert relative(found, getattr(example, name)) < 1e-3, name
    assert np.abs(solution.boundary(example.maturity) - example.boundary).max() < 1e-4 * example.strike


@jax.jit
def batch(models, options, spots):
    """Regime 0's price and its gradient in the model, for four of each."""
    price = partial(rsjax.price, regime=0, accuracy=1e-6)
    return jax.vmap(jax.value_and_grad(price))(models, options, spots)


def stacked(values):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *values)


@slow
@pytest.mark.parametrize("example", cases("risks"), ids=repr)
def test_its_gradients_meet_the_reference(example):
    rows = np.resize(np.arange(len(example.spot)), 4)
    _, found = batch(stacked([example.model] * 4), stacked([example.option] * 4), example.spot[rows])
    for name, field in {"volatility": "d_volatility", "rate": "d_rate", "switching": "d_generator"}.items():
        assert relative(getattr(found, name), getattr(example, field)[rows, 0]) < 1e-3, name


@slow
def test_in_a_traced_batch_only_the_doubtful_go_to_the_grid_and_none_spoils_a_gradient():
    models = [TWO, TWO.replace(volatility=CALM), TWO.replace(volatility=[0.05, 0.9]), TWO.replace(rate=-0.01)]
    solutions = [rsjax.solve(model, PUT, accuracy=1e-6) for model in models]
    assert [each.method for each in solutions] == ["Spectral", "FixedGrid", "FixedGrid", "Spectral"]
    prices, gradients = batch(stacked(models), stacked([PUT] * 4), np.full(4, 9.0))
    np.testing.assert_allclose(prices[:2], [each.price(9)[0] for each in solutions[:2]], rtol=1e-9)
    for model, found in zip(models, gradients.volatility[:, 1], strict=True):

        def moved(step, model=model):
            return fine(model.replace(volatility=model.volatility + np.array([0, step])), PUT, 9)[0]

        assert found == pytest.approx(slope(moved, 5e-3), rel=1e-3)


@hessians
def test_second_derivatives_in_the_volatilities_meet_differences_of_fine_prices(hessian):
    def price(volatility, **settings):
        return rsjax.price(TWO.replace(volatility=volatility), PUT, 7.0, regime=0, **settings)

    def bend(way, step=0.02):
        moved = [TWO.volatility + k * step * np.array(way) for k in (-1, 0, 1)]
        return np.diff([price(each, method=FixedGrid(), resolution=8) for each in moved], 2)[0] / step**2

    cross = (bend([1, 1]) - bend([1, -1])) / 4
    found = jax.jit(hessian(partial(price, method=Spectral())))(TWO.volatility)
    np.testing.assert_allclose(found, [[bend([1, 0]), cross], [cross, bend([0, 1])]], rtol=1e-2)


@slow
def test_by_name_a_doubtful_solve_fails_unless_an_accuracy_allows_the_grid():
    model = TWO.replace(volatility=WILD)
    with jax.debug_nans(True), pytest.raises(rsjax.SolverError, match=Status.UNRESOLVED.message):
        rsjax.price(model, PUT, 9, method=Spectral())
    assert rsjax.solve(model, PUT, method=Spectral(), accuracy=1e-6).method == "FixedGrid"


@slow
def test_a_sweep_solves_only_its_doubtful_scenarios_again(monkeypatch):
    solves, solve_chunk = {"Spectral": 0, "FixedGrid": 0}, kernel._solve_chunk

    def counting(request, *rest):
        solves[request.tries.first[0].name] += np.isfinite(rest[-1][1].maturity).sum()
        return solve_chunk(request, *rest)

    monkeypatch.setattr(kernel, "_solve_chunk", counting)
    volatilities = [[0.8, 0.3], CALM, [-1, 0.3], [0.5, 0.4]]
    result = rsjax.sweep(TWO, PUT, 9, accuracy=1e-6, volatility=volatilities)
    assert solves == {"Spectral": 4, "FixedGrid": 1}
    assert result["status"].values.tolist() == [0, 0, Status.INVALID_INPUT, 0]
    expected = [rsjax.price(TWO.replace(volatility=each), PUT, 9, accuracy=1e-6) for each in volatilities[:2]]
    np.testing.assert_allclose(result["price"][:2], expected, rtol=1e-9)


@slow
def test_its_steps_are_of_about_fourth_order():
    method = Spectral(nodes=56)
    runs = [rsjax.price(TWO, PUT, SPOTS, method=replace(method, steps=steps)) for steps in (24, 48, 96)]
    first, second = np.abs(np.diff(runs, axis=0)).max(axis=(1, 2))
    assert np.log2(first / second) > 3


# A seed's remainder by 3 gives two to four regimes, and each number of them compiles its own programs.
@slow
@pytest.mark.parametrize(
    ("seeds", "accuracies"),
    [(range(0, 90, 3), (1e-4, 1e-6)), pytest.param(range(1000), stated.ACCURACIES, marks=benchmark)],
    ids=["some", "all"],
)
def test_every_accuracy_holds_over_wide_markets(seeds, accuracies):
    errors, kept = stated.errors(wide_market, seeds, accuracies)
    shares = errors / np.array(accuracies)[:, None]
    assert (np.quantile(shares, 0.95, axis=1) < 1).all() and shares.max() < 3
    assert (kept.mean(axis=1) > 1 / 3).all() and not kept.all()
