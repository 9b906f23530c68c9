"""Bad settings and arguments, which are refused before anything compiles."""

import re

import numpy as np
import pytest

import rsjax
from rsjax import Butterfly, Call, CashKarp, FixedGrid, Model, Put

MODEL, PUT = Model([[-6, 6], [9, -9]], 0.05, [0.8, 0.3]), Put(9, 1)


def cash_karp(option=PUT, **fields):
    return rsjax.price(MODEL.replace(**fields), option, 9, method=CashKarp())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rsjax.price(MODEL, PUT, -1), "spot is -1"),
        (lambda: rsjax.greeks(MODEL, PUT, [9, np.inf]), "spot[1] is inf"),
        (lambda: rsjax.price(MODEL, Put([8, 9], 1), [1, 2, 3]), "do not broadcast"),
        (lambda: rsjax.price(PUT, MODEL, 9), "give an rsjax.Model"),
        (lambda: rsjax.price(MODEL, "put", 9), "give an rsjax.Put"),
        (lambda: rsjax.price(MODEL, PUT, 9, regime=2), "regime is 2; give a whole number between 0 and 1"),
        (lambda: rsjax.price(MODEL, PUT, 9, method="fixed"), "such as rsjax.FixedGrid()"),
        (lambda: rsjax.price(MODEL, PUT, 9, resolution=100), "resolution is 100"),
        (lambda: CashKarp(nodes=10**9), "nodes is 1000000000"),
        (lambda: CashKarp(tolerance=0.1), "tolerance is 0.1"),
        (lambda: FixedGrid(nodes=1e3), "give a whole number"),
        (lambda: FixedGrid(steps=10**9), "steps is 1000000000"),
        (lambda: cash_karp(rate=[0.05, 0]), "needs rate > 0 in every regime; use FixedGrid()"),
        (lambda: cash_karp(dividend_yield=0.06), "needs dividend_yield <= rate"),
        (lambda: cash_karp(Call(9, 1)), "needs dividend_yield > 0"),
        (lambda: cash_karp(volatility=1e-6), "needs volatility >= 1e-4"),
        (lambda: cash_karp(rate=1e-7), "needs rate * sqrt(maturity) / volatility >= 1e-4"),
        (lambda: cash_karp(dividends=[(0.5, 1)]), "cannot price cash dividends; use FixedGrid()"),
        (lambda: cash_karp(jumps=[[0, 0.1], [0, 0]]), "cannot price jumps; use FixedGrid()"),
        (lambda: cash_karp(Put(9, 1, [0.5])), "cannot price Bermudan exercise; use FixedGrid()"),
        (lambda: cash_karp(Put(9, 1, "european")), "cannot price European exercise; use FixedGrid()"),
        (lambda: cash_karp(Butterfly(9, 1, 1)), "cannot price butterflies; use FixedGrid()"),
    ],
)
def test_the_message_names_the_field_the_value_and_the_remedy(call, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        call()
