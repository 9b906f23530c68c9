"""`Model.from_heston` against QuantLib and a published put."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsjax
from benchmarks import heston
from rsjax import FixedGrid, Model, Put
from rsjax.methods.fixed_grid import method
from tests import quantlib
from tests.comparing import slope
from tests.markets import HESTON, HESTON_PRICES, HESTON_PUT, HESTON_SPOTS, random_heston

slow, benchmark = pytest.mark.slow, pytest.mark.benchmark
SKEWED = (0.04, 1.5, 0.06, 0.5, -0.7, 0.03, 0.01)


def test_the_chain_has_hestons_drift_variance_and_correlation():
    v0, kappa, theta, sigma, rho, *_ = SKEWED
    model = Model.from_heston(*SKEWED)
    today = int(model.probabilities.argmax())
    rates, jumps = np.asarray(model.switching[today]), np.asarray(model.jumps[today])
    changes = jumps * sigma / rho
    found = rates @ changes, rates @ changes**2, rates @ jumps**2 + model.volatility[today] ** 2
    assert_allclose(found, [kappa * (theta - v0), sigma**2 * v0, v0], rtol=1e-12)
    assert np.flatnonzero(rates).tolist() == [today - 1, today + 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho": -1}, "rho is -1"),
        ({"v0": [0.04, 0.09]}, "v0 has shape"),
        ({"sigma": 5}, "32 regimes cannot represent"),
        ({"regimes": 4}, "regimes is 4"),
        ({"volatility": 0.2}, "volatility follows from"),
    ],
)
def test_refusals(changes, message):
    given = dict(zip(("v0", "kappa", "theta", "sigma", "rho", "rate"), SKEWED, strict=False))
    with pytest.raises(ValueError, match=message):
        Model.from_heston(**given | changes)


@slow
def test_traced_numbers_that_it_cannot_represent_make_an_invalid_model():
    valid = jax.jit(jax.vmap(lambda sigma: Model.from_heston(0.04, 1.5, 0.06, sigma, -0.7, 0.03).valid()))
    assert valid(np.array([0.5, 5, -1])).tolist() == [True, False, False]


@slow
def test_the_published_put_needs_no_second_try():
    model = Model.from_heston(*HESTON)
    solution = rsjax.solve(model, HESTON_PUT)
    assert np.abs(solution.price(HESTON_SPOTS, regime=model.probabilities) - HESTON_PRICES).max() < 2e-5 * 10
    assert solution.solved.curves.nodes.shape[-1] < FixedGrid.nodes


@slow
@pytest.mark.parametrize(
    ("seeds", "style"),
    [
        ((3, 5), "american"),
        *(pytest.param(range(heston.MARKETS), style, marks=benchmark) for style in ("american", "european")),
    ],
    ids=["some", "americans", "europeans"],
)
def test_seeded_markets_against_quantlib(seeds, style):
    markets = map(random_heston, seeds)
    errors = [heston.error(own, option.replace(exercise=style), spots) for own, option, spots in markets]
    assert np.quantile(errors, 0.95) < 1e-4 and max(errors) < 3e-4


@slow
def test_with_shocks_it_is_bates_model():
    shocks, put, spots = (0.5, -0.1, 0.15), Put(100, 146 / 365, "european"), np.array([85.0, 100, 115])
    model = Model.from_heston(*SKEWED, shocks=rsjax.Shocks(*shocks))
    found = rsjax.price(model, put, spots, regime=model.probabilities, method=FixedGrid(256))
    assert_allclose(found, [quantlib.bates(SKEWED, shocks, put, spot) for spot in spots], atol=1e-2, rtol=0)


@benchmark
def test_the_gradient_in_the_five_numbers():
    def price(numbers):
        model = Model.from_heston(*numbers, 0.03, regimes=16)
        return rsjax.price(model, Put(100, 0.25), 100.0, regime=model.probabilities)

    at = np.array(SKEWED[:5])
    expected = [slope(lambda h, way=way: price(at + h * way), 1e-3) for way in np.diag(at)]
    assert_allclose(jax.jit(jax.grad(price))(at) * at, expected, atol=1e-3 * np.abs(expected).max(), rtol=0)


@benchmark
def test_reading_only_neighbours_changes_no_price_or_derivative(monkeypatch):
    model = Model.from_heston(*SKEWED, regimes=8)

    def found():
        jax.clear_caches()
        return jax.value_and_grad(rsjax.price)(model, Put(100, 0.25), 100.0, regime=3, method=FixedGrid())

    banded = found()
    monkeypatch.setattr(method, "_MANY_REGIMES", 9)
    for pair in zip(jax.tree.leaves(banded), jax.tree.leaves(found()), strict=True):
        assert_allclose(*pair, rtol=1e-8, atol=1e-10)
