"""Outside `jit`, an array of a new length compiles nothing."""

import logging

import jax
import numpy as np
import pytest

import rsjax
from rsjax import Model, Put

pytestmark = pytest.mark.slow
MODEL = Model([[-6, 6], [9, -9]], [0.10, 0.05], [0.8, 0.3])
SETTINGS = {"accuracy": 1e-6}


def spread(count, low=6, high=12):
    return np.linspace(low, high, count)


def chain(count):
    return Put(spread(count), 1 - np.arange(count) % (count // 3) / 200)


@pytest.mark.parametrize(
    "call",
    [
        lambda count: rsjax.price(MODEL, Put(9, 1), spread(count), **SETTINGS),
        lambda count: rsjax.price(MODEL, Put(spread(count), 1), 9, regime=[0.3, 0.7], **SETTINGS),
        lambda count: rsjax.price(MODEL, chain(count), spread(3)[:, None], regime=1, **SETTINGS),
        lambda count: rsjax.greeks(MODEL, Put(9, 1), spread(count), **SETTINGS),
        lambda count: rsjax.solve(MODEL, chain(count), **SETTINGS).status,
    ],
    ids=["spots", "strikes", "chain", "greeks", "status"],
)
def test_a_new_length_compiles_nothing(call, caplog):
    call(3), call(6), call(40)  # narrow blocks of one solve and of several, and a full one
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        for count in (5, 9, 70, 300):
            call(count)
    assert not [record.message[:120] for record in caplog.records if "Compiling" in record.message]


def test_blocks_put_each_price_in_its_place():
    option, spots = chain(60), spread(5)[:, None]
    solution = rsjax.solve(MODEL, option, **SETTINGS)
    whole = jax.jit(lambda solution: solution.price(spots))(solution)
    np.testing.assert_allclose(solution.price(spots), whole, rtol=1e-13)
