"""Payoffs, terms, and the refusal of bad ones."""

import re

import jax
import numpy as np
import pytest

import rsjax
from rsjax import BasketPut, Butterfly, Call, MaxButterfly, Model, Put, TwoAssetModel
from rsjax.methods.problem import unit_problem

PUT = Put(9, 1)


def test_payoffs():
    spots = [80, 95, 120]
    assert Put(100, 1).payoff(spots).tolist() == [20, 5, 0]
    assert Call(100, 1).payoff(spots).tolist() == [0, 0, 20]
    assert Butterfly(100, 1, 10).payoff(spots).tolist() == [0, 5, 0]


def test_replace_and_exercise():
    assert PUT.replace(exercise="European") == Put(9, 1, "european") != PUT
    assert PUT.replace(exercise=[0.5, 1]).exercise.tolist() == [0.5, 1]


def test_payoffs_on_two_assets():
    spots = [[80, 100], [104, 70], [95, 130]]
    np.testing.assert_array_equal(
        BasketPut(100, 1).replace(weights=[0.25, 0.5]).payoff(spots), [30, 39, 11.25]
    )
    np.testing.assert_array_equal(MaxButterfly(100, 1, 10).payoff(spots), [10, 6, 0])


@pytest.mark.parametrize(
    "contract",
    [PUT, Call(9, 1), Butterfly(9, 1, 2), BasketPut(9, 1, [0.7, 0.2]), MaxButterfly(9, 1, 2)],
    ids=lambda contract: type(contract).__name__,
)
def test_a_problem_pays_what_its_contract_does(contract):
    spots = np.random.default_rng(0).uniform(4, 14, (50, contract.assets)).squeeze()
    model = Model([[0]], 0.05, 0.3) if contract.assets == 1 else TwoAssetModel([[0]], 0.05, 0.3, 0.5)
    at_strike_1 = unit_problem(model, contract).payoff(jax.vmap(contract.moneyness)(spots))
    unit = spots if isinstance(contract, Call) else 9
    np.testing.assert_allclose(unit * at_strike_1, contract.payoff(spots), rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Put(0, 1), "strike is 0; give a finite price above 0"),
        (lambda: Call([9, np.nan], 1), "strike[1] is nan"),
        (lambda: Put(9, -1), "maturity is -1"),
        (lambda: Put(9, 365), "calendar days over 365"),
        (lambda: Put([8, 9], [1, 2, 3]), "strike has shape (2,), maturity has shape (3,)"),
        (lambda: Put(9, 1, "asian"), "exercise is 'asian'"),
        (lambda: Put(9, 1, []), "a list of times"),
        (lambda: Put(9, 1, [0.5, 2]), "give none after the maturity, 1"),
        (lambda: Butterfly(9, 1, 9), "give less than the strike"),
        (lambda: PUT.replace(wing=1), "unknown field 'wing'"),
    ],
)
def test_the_message_names_the_term_the_value_and_the_remedy(call, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        call()


def test_a_subclass_with_its_own_payoff_is_refused():
    class Capped(rsjax.Put):
        def payoff(self, spot):
            return super().payoff(spot).clip(max=1)

    class Named(rsjax.Put):
        desk = "rates"

    model = rsjax.Model.black_scholes(0.05, 0.2)
    for use in (lambda put: rsjax.price(model, put, 100), lambda put: rsjax.Barrier(put, 80)):
        with pytest.raises(ValueError, match="Capped has a payoff of its own"):
            use(Capped(100, 1))
    assert rsjax.Barrier(Named(100, 1), 80) == rsjax.Barrier(rsjax.Put(100, 1), 80)
