"""The papers' methods against converged values. Each setting compiles anew, so most runs are benchmarks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rsjax
from rsjax import CompactCrankNicolson, FrontFixing, PenaltyETD, RungeKutta4
from tests.reference import case, cases

benchmark = pytest.mark.benchmark
TWO, FOUR = case("papers", "two-regimes"), case("papers", "four-regimes")
METHODS = [RungeKutta4(), CompactCrankNicolson(), FrontFixing(), PenaltyETD()]
VARIANTS = [
    CompactCrankNicolson(iteration="gauss-seidel", interpolation="quintic"),
    FrontFixing(nodes=400, theta=0.5),
    rsjax.CashKarp(h=0.025, x_max=5),
]
# The largest relative error of each one's gradient, as measured against the reference.
GRADIENT_ERRORS = dict(
    zip(METHODS + VARIANTS, [4e-5, 1e-4, 1.5e-3, 1.5e-4, 2.7e-4, 4.3e-3, 1.2e-4], strict=True)
)


def name(value):
    return type(value).__name__ if hasattr(value, "max_steps") else None


def benchmarks(values):
    return [pytest.param(value, marks=benchmark) for value in values]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=name)
@pytest.mark.parametrize("example", [TWO, *benchmarks([FOUR])], ids=repr)
def test_defaults_price_the_examples(example, method):
    assert example.error(method=method) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=name)
@pytest.mark.parametrize("label", ["one-week", "twenty-years", "yield-equals-rate", "fast-switching"])
def test_the_default_grid_follows_the_problem(label, method):
    example = case("hard", label)
    solution = rsjax.solve(example.model, example.option, method=method)
    # Ten spots, so that one compiled reader serves every case.
    prices = solution.price(np.resize(example.spot, 10))
    assert np.abs(prices - np.resize(example.price, prices.shape)).max() < 1e-4 * example.strike


@benchmark
@pytest.mark.parametrize("method", METHODS, ids=name)
@pytest.mark.parametrize("example", [TWO, FOUR], ids=repr)
def test_refining_converges(example, method):
    own, fine = (example.error(method=method, resolution=factor) for factor in (1, 2))
    assert fine < own / 2


@benchmark
@pytest.mark.parametrize("label", ["eight-regimes", "sixteen-regimes"])
def test_crank_nicolson_prices_many_regimes(label):
    assert case("papers", label).error(method=CompactCrankNicolson()) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("example", cases("risks"), ids=repr)
def test_crank_nicolson_greeks_are_the_converged_ones(example):
    greeks = rsjax.greeks(
        example.model, example.option, np.resize(example.spot, 4), method=CompactCrankNicolson()
    )
    for greek, value in greeks._asdict().items():
        expected = np.resize(getattr(example, greek), value.shape)
        np.testing.assert_allclose(value, expected, rtol=0, atol=1e-3 * np.abs(expected).max(), err_msg=greek)


@pytest.mark.slow
def test_gauss_seidel_and_quintic_solve_the_same_problem():
    newton, other = (
        rsjax.price(TWO.model, TWO.option, TWO.spot, method=method) for method in (METHODS[1], VARIANTS[0])
    )
    assert 0 < np.abs(newton - other).max() < 1e-6 * TWO.strike


@pytest.mark.slow
@pytest.mark.parametrize("theta", [0.5, *benchmarks([1.0])])
def test_theta_schemes_step_past_the_explicit_bound(theta):
    coarse, fine = (TWO.error(method=FrontFixing(h=0.01, k=k, theta=theta)) for k in (1.6e-3, 8e-4))
    # The coupling is explicit, so even Crank–Nicolson is of first order.
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("theta", benchmarks([0.25, 0.5, 1.0]))
def test_theta_schemes_start_with_very_short_steps(theta):
    assert TWO.error(method=FrontFixing(theta=theta)) < 1e-4


@benchmark
@pytest.mark.parametrize("method", METHODS, ids=name)
def test_calls_go_through_the_mirror(method):
    model = TWO.model.replace(rate=[0.03, 0.01], dividend_yield=[0.1, 0.06])
    prices = [rsjax.price(model, rsjax.Call(9, 1), TWO.spot, method=m) for m in (method, rsjax.FixedGrid())]
    np.testing.assert_allclose(*prices, rtol=0, atol=1e-4 * TWO.spot.max())


@benchmark
@pytest.mark.parametrize("method", METHODS, ids=name)
def test_one_regime_and_its_boundary(method):
    example = case("papers", "one-regime-one-year")
    assert example.error(method=method) < 1e-4
    # Nwankwo and Dai (2021), Table 1. The boundary of a penalty lies between nodes.
    assert rsjax.solve(example.model, example.option, method=method).boundary(1.0)[0] == pytest.approx(
        76.16, abs=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "example", [cases("butterflies")[0], *benchmarks(cases("butterflies")[1:])], ids=repr
)
def test_penalty_prices_butterflies(example):
    assert example.error(method=PenaltyETD()) < 1e-5


@benchmark
def test_penalty_prices_european_options():
    put = TWO.option.replace(exercise="european")
    prices = [rsjax.price(TWO.model, put, TWO.spot, method=m) for m in (PenaltyETD(), rsjax.FixedGrid())]
    np.testing.assert_allclose(*prices, rtol=0, atol=1e-4 * TWO.strike)


@benchmark
def test_epsilon_lowers_the_price_in_proportion():
    exact, small, large = (
        rsjax.price(TWO.model, TWO.option, 9.0, method=PenaltyETD(epsilon=epsilon))
        for epsilon in (0, 2e-3, 4e-3)
    )
    assert (small < exact).all()
    np.testing.assert_allclose((exact - large) / (exact - small), 2, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", [METHODS[2], *benchmarks([*METHODS[:2], METHODS[3], *VARIANTS])], ids=name)
def test_gradients_under_jit(method):
    example, error = case("risks", "two-regimes"), 2 * GRADIENT_ERRORS[method]

    def price(model, option):
        return rsjax.price(model, option, 9.0, regime=0, method=method)

    d_model, d_option = jax.jit(jax.grad(price, (0, 1)))(example.model, example.option)
    found = [d_model.volatility, d_model.rate, d_model.switching, -d_option.maturity]
    wanted = [example.d_volatility, example.d_rate, example.d_generator, example.theta]
    for value, expected in zip(found, wanted, strict=True):
        np.testing.assert_allclose(value, expected[2, 0], rtol=0, atol=error * np.abs(expected[2, 0]).max())


@pytest.mark.slow
@pytest.mark.parametrize("method", [METHODS[3], *benchmarks(METHODS[:3])], ids=name)
def test_vmap_equals_a_loop_and_isolates_what_is_not_covered(method):
    def price(volatility):
        return rsjax.price(TWO.model.replace(volatility=volatility), TWO.option, TWO.spot, method=method)

    volatilities = jnp.array([[0.8, 0.3], [0.5, 0.4], [0.8, 1e-3]])
    batch = jax.vmap(price)(volatilities)
    np.testing.assert_allclose(batch[:2], [price(row) for row in volatilities[:2]], rtol=0, atol=1e-12)
    assert np.isnan(batch[2]).all()
