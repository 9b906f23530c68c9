"""Dividends as people give them: in the past, today, or the wrong way round."""

import datetime as dt

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rsjax
from rsjax import Call, Model

FLAT = Model.black_scholes(0.05, 0.2)
CALL = Call(100, 91 / 365)


@pytest.mark.slow
def test_a_past_dividend_is_ignored():
    later = FLAT.replace(dividends=[(0.15, 1)])
    assert FLAT.replace(dividends=[(-0.1, 1), (0.15, 1)]) == later
    assert FLAT.replace(dividends=[(dt.timedelta(-3), 1)]) == FLAT
    traced = jax.jit(lambda time: FLAT.replace(dividends=[(time, 1), (0.15, 1)]))(-0.1)
    assert rsjax.price(traced, CALL, 100) == rsjax.price(later, CALL, 100)


def test_a_dividend_at_time_0_is_paid_and_says_so_once():
    with pytest.warns(UserWarning, match="dividend of 2 at time 0 .* still to be paid") as caught:
        model = FLAT.replace(dividends=jnp.array([[0.0, 2.0]]), date="2025-01-17")
    assert [warning.filename for warning in caught] == [__file__]
    same = model.replace(rate=0.05, dividends=model.dividends).at("2025-01-17")
    assert rsjax.price(same, CALL, 100)[0] == pytest.approx(3.549, abs=2e-4)


def test_a_dividend_dated_today_has_been_paid():
    model = FLAT.replace(dividends=[("2025-01-17", 2)], date="2025-01-17")
    assert rsjax.price(model, CALL, 100)[0] == pytest.approx(4.6078, abs=5e-5)


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        (([0.25, 0.75], [1.5, 1.5]), "zip"),
        ([[0.25, 0.75], [1.5, 1.6]], "zip"),
        (np.array([[0.25, 0.75], [0.2, 0.24]]), "zip"),
        ((np.array([0.3, 0.8]), np.array([1.0, 2.0])), "zip"),
        ([(1.5, 0.25), (1.5, 0.75)], "each time first"),
        ([(0.4, 0.25), (0.4, 0.5), (0.4, 0.75)], "each time first"),
    ],
)
def test_pairs_that_look_like_something_else_get_a_warning(given, advice):
    with pytest.warns(UserWarning, match=advice):
        model = FLAT.replace(dividends=given, date="2025-01-17")
    assert model.dividends.tolist() == np.array(given).tolist()
    assert len(model.at("2025-01-18").dividends) == len(given)


@pytest.mark.parametrize(
    "given",
    [[(0.25, 1.5), (0.75, 1.5)], [(0.25, 0.5), (0.5, 0.52)], [(0.5, 1), (1.5, 2)], [(0.5, 1), (0.5, 2)]],
)
def test_ordinary_pairs_get_none(given):
    assert FLAT.replace(dividends=given).dividends.tolist() == list(map(list, given))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([0.25, 0.5, 0.75], [1, 1, 1]), "zip"),
        ((["2024-12-13", "2025-03-14"], [1, 1]), "as an amount.*zip"),
        ([(-0.1, -1)], r"dividends\[0, 1\] is -1"),
        ([(-np.inf, 1)], r"dividends\[0, 0\] is -inf"),
    ],
)
def test_what_cannot_be_pairs_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        FLAT.replace(dividends=given, date="2025-01-17")


def test_the_spelling_that_the_warning_asks_for_ends_it():
    times, amounts = [0.2, 0.27], [0.36, 0.26]
    with pytest.warns(UserWarning, match="zip"):
        rsjax.Model([[0]], 0.05, 0.3, dividends=np.stack([times, amounts], axis=1))
    model = rsjax.Model([[0]], 0.05, 0.3, dividends=list(zip(times, amounts, strict=True)))
    assert model.dividends.tolist() == [[0.2, 0.36], [0.27, 0.26]]
