"""Derivatives where an input is exactly 0, or two events meet, against one-sided differences of prices."""

import jax
import numpy as np
import pytest

import rsjax
from rsjax import Barrier, Model, Put, TermStructure

pytestmark = pytest.mark.slow

FLAT = Model.black_scholes(0.05, 0.25)


def one_sided(function, step):
    """The derivative at 0, of second order, from three points that are all on one side of it."""
    near, middle, far = (np.asarray(function(k * step)) for k in (1, 2, 3))
    return (-5 * near + 8 * middle - 3 * far) / (2 * step)


def forwards(function):
    return jax.jvp(function, (0.0,), (1.0,))[1]


def test_a_jump_whose_rate_is_zero():
    def price(rate):
        model = Model([[-rate, rate], [2, -2]], 0.04, [0.2, 0.3], jumps=[[0, -0.6], [0, 0]])
        return rsjax.price(model, Put(100, 30 / 365), np.array([150.0, 170]), regime=0)

    np.testing.assert_allclose(forwards(price), one_sided(price, 1e-3), rtol=1e-6)
    np.testing.assert_allclose(forwards(price), [1.439, 0.584], atol=1e-3)


@pytest.mark.parametrize("style", ["american", pytest.param("european", marks=pytest.mark.benchmark)])
def test_a_dividend_of_zero_under_a_barrier(style):
    def price(amount):
        option = Barrier(Put(100, 1, style), lower=85)
        return rsjax.price(FLAT.replace(dividends=[(0.3, amount)]), option, np.array([90.0, 105]))

    np.testing.assert_allclose(forwards(price), one_sided(price, 0.05), rtol=2e-3)


@pytest.mark.parametrize("time", [0.1, 0.3, 0.7])
def test_a_dividend_at_the_end_of_a_piece(time):
    def price(later):
        pieces = TermStructure([time, 1], rate_shift=[0, 0.04], volatility_scale=[1, 2])
        model = FLAT.replace(dividends=[(time + later, 4.0)], term_structure=pieces)
        return rsjax.price(model, Put(100, 1, "european"), 100.0, regime=0)

    assert forwards(price) == pytest.approx(one_sided(price, 2e-3), rel=2e-3)
