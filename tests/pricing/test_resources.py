"""A call holds no memory for nothing, refuses what is too large, and makes no NaN on its way."""

import os

import jax
import numpy as np
import pytest

import rsjax
from rsjax import Model, Put
from rsjax.pricing import parts, solve_by
from rsjax.pricing.tries import Use, choose

MODEL = Model([[-6, 6], [9, -9]], rate=[0.10, 0.05], volatility=[0.8, 0.3])


def test_only_solve_keeps_the_history_of_steps():
    put = Put(9, [0.5, 1.0])
    brief = solve_by(choose(MODEL, Use.NUMBERS, None), MODEL, put)
    assert sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(brief)) < 50_000
    stats = rsjax.solve(MODEL, put).stats
    tried = stats.accepted_steps + stats.rejected_steps
    np.testing.assert_array_equal(np.isfinite(stats.step_sizes).sum(axis=1), tried)


def test_too_many_solves_or_prices_are_refused():
    with pytest.raises(ValueError, match=r"100,001 solves, one for each distinct maturity.*100,000"):
        rsjax.price(MODEL, Put(9, np.linspace(0.1, 1, 100_001)), 9)
    with pytest.raises(ValueError, match="or more solves"):
        rsjax.price(MODEL, Put(9, np.linspace(0.1, 1, 1_000_000)), 9)
    many = np.linspace(5, 15, 100_000)
    with pytest.raises(ValueError, match="20,000,000,000 prices"):
        rsjax.price(MODEL, Put(many[:, None], 1), many)


@pytest.mark.slow
@pytest.mark.parametrize("style", ["american", "european"])
def test_a_sound_call_passes_under_debug_nans(style):
    put = Put(9, [0.5, 1.0, 1.0], style)
    with jax.debug_nans(True):
        prices = rsjax.price(MODEL, put, 9)
        read = rsjax.solve(MODEL, put).price(9)
        mapped = jax.vmap(lambda times: rsjax.price(MODEL, Put(9, times, style), 9))(put.maturity[None])
    np.testing.assert_allclose(read, prices, atol=2e-6, rtol=0)
    np.testing.assert_allclose(mapped[0], prices, atol=1e-12, rtol=1e-12)


@pytest.mark.benchmark
def test_the_most_dividends_that_are_allowed_can_be_priced():
    """A European call is worth about that on the spot less the dividends, if those come soon."""
    flat, call, times = (
        Model.black_scholes(0.0, 0.3),
        rsjax.Call(100, 1, "european"),
        np.linspace(1e-5, 1e-4, 4096),
    )
    paying = flat.replace(dividends=np.stack([times, np.full(4096, 1 / 4096)], axis=1))
    np.testing.assert_allclose(rsjax.price(paying, call, 100), rsjax.price(flat, call, 99), atol=1e-4)


@pytest.mark.slow
def test_a_large_call_goes_in_parts_that_give_the_same_numbers(monkeypatch):
    put, spots = Put([[[8]], [[9]]], np.array([0.5, 1, 0.5, 0.25, 2])[:, None]), np.array([7.0, 9, 11])
    whole = rsjax.price(MODEL, put, spots), rsjax.greeks(MODEL, put, spots, regime=1)
    monkeypatch.setattr(parts, "_CURVES", 4)
    monkeypatch.setattr(parts, "_PRICES", 14)
    split = rsjax.price(MODEL, put, spots), rsjax.greeks(MODEL, put, spots, regime=1)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-14), split, whole)


def test_work_that_no_memory_holds_is_refused(monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda _: 2**10)
    with pytest.raises(ValueError, match=r"keeping 300 solves needs .* use price"):
        rsjax.solve(MODEL, Put(9, np.linspace(0.1, 1, 300)))
    with pytest.raises(ValueError, match="drawing 100,000 paths needs"):
        rsjax.simulate(MODEL, 9, [1.0], 100_000, 0)


@pytest.mark.slow
def test_paths_take_memory_only_for_the_times_that_are_asked_for():
    days = np.arange(1, 3651) / 365
    model = MODEL.replace(term_structure=rsjax.TermStructure(days), dividends=np.stack([days, days / 1e4], 1))
    program = jax.jit(lambda key: rsjax.simulate(model, 9, [10.0], 100_000, key)).lower(0).compile()
    assert program.memory_analysis().temp_size_in_bytes < 100e6
