"""Whole chains, and the choice of a method."""

import jax
import numpy as np
import pytest

import rsjax
from rsjax import FixedGrid, Model, Put, Status

MODEL = Model([[-6, 6], [9, -9]], [0.10, 0.05], [0.8, 0.3])


def test_terms_broadcast_and_each_maturity_is_as_good_as_alone():
    strikes, maturities, spots = np.array([8, 9, 10.0]), np.array([1 / 365, 5, 0, 5]), np.array([9, 9.5])
    found = rsjax.price(MODEL, Put(strikes[:, None, None], maturities[:, None]), spots)
    assert found.shape == (3, 4, 2, 2)
    for i, j, k in np.ndindex(found.shape[:3]):
        alone = rsjax.price(MODEL, Put(strikes[i], maturities[j]), spots[k])
        np.testing.assert_allclose(found[i, j, k], alone, rtol=1e-12, atol=1e-14)
    assert found[:, 2, :, 0].tolist() == [[0, 0], [0, 0], [1, 0.5]]


def test_strikes_cost_no_solve():
    one, many = (rsjax.solve(MODEL, Put(strike, 1)) for strike in (9, np.linspace(5, 15, 1000)))
    assert many.status.shape == (1000,) and many.stats.accepted_steps == one.stats.accepted_steps > 0


def test_an_empty_chain():
    assert rsjax.price(MODEL, Put([], 1), 9).shape == (0, 2)


def test_one_regime_can_be_picked():
    assert rsjax.price(MODEL, Put(9, 1), 9, regime=1) == rsjax.price(MODEL, Put(9, 1), 9)[1]


@pytest.mark.parametrize(
    ("fields", "maturity", "name"),
    [
        ({}, 1, "CashKarp"),
        ({"dividend_yield": 0.05}, 1 / 365, "CashKarp"),
        ({"dividend_yield": 0.06}, 1, "FixedGrid"),
        ({"rate": [0.1, 0]}, 1, "FixedGrid"),
        ({"rate": 1e-6}, 1, "FixedGrid"),
        ({"volatility": 0}, 1, "FixedGrid"),
        ({"volatility": [0.9, 0.05]}, 1, "FixedGrid"),
        ({}, 1e-9, "FixedGrid"),
        ({"dividends": [(0.5, 0), (2, 1)]}, 1, "CashKarp"),
    ],
)
def test_the_default_method(fields, maturity, name):
    solution = rsjax.solve(MODEL.replace(**fields), Put(9, maturity))
    assert solution.method == name and solution.ok and name in repr(solution)


def test_cash_karp_refuses_volatilities_that_its_grids_cannot_bridge():
    model = rsjax.Model([[-0.5, 0.5], [45, -45]], rate=[0.04, 0.004], volatility=[1.3, 0.03])
    with pytest.raises(ValueError, match=r"factor of 20.*FixedGrid"):
        rsjax.price(model, Put(9, 1), 9, method=rsjax.CashKarp())


def test_idle_dividends_change_nothing():
    plain = rsjax.price(MODEL, Put(9, 1), 9)
    assert (rsjax.price(MODEL.replace(dividends=[(0.5, 0), (2, 1)]), Put(9, 1), 9) == plain).all()


@pytest.mark.slow
def test_each_element_of_a_batch_gets_its_own_method_and_status():
    rates = np.array([0.05, -0.01, np.nan, 0.08, 5])

    def run(rate):
        solution = rsjax.solve(MODEL.replace(rate=rate), Put(9, 1))
        return solution, solution.price(9)

    solution, prices = jax.jit(jax.vmap(run))(rates)
    good = [0, 1, 3]
    assert solution.method[good].tolist() == ["CashKarp", "FixedGrid", "CashKarp"]
    assert solution.status.tolist() == [0, 0, Status.INVALID_INPUT, 0, Status.INVALID_INPUT]
    assert np.isnan(prices[np.array([2, 4])]).all() and solution.stats.accepted_steps[2] == 0
    for k in good:
        np.testing.assert_allclose(prices[k], run(rates[k])[1], rtol=1e-12)


def test_the_step_history():
    stats = rsjax.solve(MODEL, Put(9, 2)).stats
    accepted = np.asarray(stats.step_accepted)
    assert (accepted.sum(), (~accepted).sum()) == (stats.accepted_steps, stats.rejected_steps)
    ends = (stats.step_times + stats.step_sizes)[accepted]
    np.testing.assert_allclose(ends, np.append(stats.step_times[accepted][1:], 2), rtol=1e-12)


def test_running_out_of_steps_raises():
    with pytest.raises(rsjax.SolverError, match="raise the method's max_steps"):
        rsjax.price(MODEL, Put(9, 1), 9, method=rsjax.CashKarp(max_steps=50))
    with pytest.raises(rsjax.SolverError, match="raise the method's max_steps"):
        rsjax.price(MODEL.replace(generator=[[-1e5, 1e5], [1e5, -1e5]]), Put(9, 1), 9, method=FixedGrid())


@pytest.mark.slow
def test_the_default_raises_its_own_step_limit():
    # Switching this fast averages the variances.
    fast = Model([[-1e4, 1e4], [1e4, -1e4]], 0.0, [0.2, 0.4])
    average = rsjax.price(Model.black_scholes(0, 0.1**0.5), Put(9, 1), 9)
    np.testing.assert_allclose(rsjax.price(fast, Put(9, 1), 9), average.item(), atol=1e-5 * 9)


@pytest.mark.slow
def test_a_drift_that_the_grid_cannot_follow_is_refined_or_refused():
    # Without switching or volatility, each regime's put pays along its own forward.
    model, spots = Model(np.zeros((2, 2)), 0.0, 0.0, [0.01, 0.06]), np.linspace(95, 110, 61)
    with pytest.raises(rsjax.SolverError, match="raise the resolution or that volatility"):
        rsjax.price(model, Put(100, 1), spots, method=FixedGrid())
    found = rsjax.price(model.replace(dividend_yield=[0.01, 0.012]), Put(100, 1), spots)
    expected = np.maximum(100 - spots[:, None] * np.exp([[-0.01, -0.012]]), 0)
    np.testing.assert_allclose(found, expected, atol=4e-4, rtol=0)
