"""`accuracy=`, and which method runs when none is named."""

import jax
import numpy as np
import pytest

import rsjax
from benchmarks import stated
from rsjax import AndersenLake, Call, CashKarp, FixedGrid, Fourier, Model, Put
from rsjax.pricing.tries import Use, choose
from tests.markets import market_with_jumps, wide_market
from tests.reference import case

TWO = Model([[-6, 6], [9, -9]], [0.10, 0.05], [0.8, 0.3])
ONE = Model.black_scholes(0.05, 0.3)
# With one rate, a regime of almost no volatility needs no second try.
ONE_DRIFT = TWO.replace(rate=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", [1e-3, 1e-6])
def test_an_accuracy_is_reached_with_less_work(accuracy):
    example = case("papers", "two-regimes-one-rate")
    assert example.error(accuracy=accuracy) < accuracy
    steps = rsjax.solve(example.model, example.option, accuracy=accuracy).stats.accepted_steps
    assert steps < rsjax.solve(example.model, example.option, method=FixedGrid()).stats.accepted_steps


def test_a_harder_kind_of_market_gets_a_finer_grid():
    def nodes(model):
        return choose(model, Use.NUMBERS, FixedGrid(), 1e-5).first[0].nodes

    three = Model(np.ones((3, 3)) - 3 * np.eye(3), 0.05, [0.2, 0.3, 0.4])
    assert nodes(TWO) < nodes(three) < nodes(TWO.replace(dividends=[(0.5, 0.1)]))


def test_a_copy_of_a_model_that_has_been_priced_is_checked_again():
    rsjax.price(TWO, Put(9, 1), 9, accuracy=1e-3)
    for negative in (TWO.with_fields(volatility=-TWO.volatility), jax.tree.map(np.negative, TWO)):
        with pytest.raises(ValueError, match=r"\] is -"):
            rsjax.price(negative, Put(9, 1), 9, accuracy=1e-3)


# Even seeds have two regimes. The test of `Spectral` covers markets without jumps.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("seeds", "accuracies"),
    [(range(0, 20, 2), (1e-5,)), pytest.param(range(100), stated.ACCURACIES, marks=pytest.mark.benchmark)],
    ids=["some", "all"],
)
def test_every_accuracy_holds_over_markets_with_jumps(seeds, accuracies):
    shares = stated.errors(market_with_jumps, seeds, accuracies)[0] / np.array(accuracies)[:, None]
    assert (np.quantile(shares, 0.95, axis=1) < 1).all() and shares.max() < 3


@pytest.mark.slow
def test_the_grid_and_the_steps_follow_the_jumps():
    def solved(jump):
        model = Model([[-6, 6], [1, -1]], 0.05, [0.1, 0.3], jumps=[[0, jump], [0, 0]])
        solution = rsjax.solve(model, Put(9, 0.5), accuracy=1e-5)
        return solution.solved.curves.nodes.shape[-1], solution.stats.accepted_steps

    (few_nodes, few_steps), (many_nodes, many_steps) = solved(-0.01), solved(-0.2)
    assert 2 * few_nodes < many_nodes and 2 * few_steps < many_steps


@pytest.mark.slow
def test_a_call_keeps_its_accuracy_beside_a_distant_boundary():
    assert stated.errors(wide_market, [10953], [1e-6])[0].max() < 1e-6


@pytest.mark.slow
def test_a_put_keeps_its_accuracy_beside_the_boundary_of_a_calm_regime_that_is_soon_left():
    assert stated.errors(wide_market, [578], [1e-7])[0].max() < 1e-7


@pytest.mark.slow
def test_the_exercise_region_of_a_moving_grid_is_read_as_the_payoff():
    # Values there can differ from the payoff by a rounding.
    rates = [[0, 9, 0.3], [0.2, 0, 0.2], [5, 6, 0]]
    model = Model(rates - np.diag(np.sum(rates, axis=1)), [0.071, 0.01, 0.065], [0.41, 0.22, 0.25], 0.03)
    spots = np.linspace(130, 300, 341)
    for maturity in np.linspace(0.3, 0.5, 9):
        solution = rsjax.solve(model, Call(100, maturity), method=FixedGrid())
        excess = np.asarray(solution.price(spots, regime=1)) - (spots - 100)
        assert excess[-1] == 0 and (np.diff(excess) <= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "option", "method"),
    [
        (ONE, Put(9, 1), AndersenLake()),
        (ONE.replace(volatility=0), Put(9, 1), FixedGrid()),
        (ONE.replace(volatility=1e-9), Put(9, 1, "european"), FixedGrid()),
        (TWO, Put(9, 1), CashKarp()),
        (TWO, Put(9, 1, "european"), Fourier()),
        (ONE_DRIFT.replace(volatility=[0.8, 0.001]), Put(9, 1, "european"), FixedGrid()),
    ],
)
def test_the_method_behind_a_default_price(model, option, method):
    spots = np.array([6.0, 9.0, 12.0])
    np.testing.assert_array_equal(
        rsjax.price(model, option, spots), rsjax.price(model, option, spots, method=method)
    )


@pytest.mark.slow
def test_a_fallback_that_added_diffusion_spoils_is_solved_again():
    arguments = TWO.replace(volatility=[0.8, 0.001]), Put(9, 1, "european"), np.array([6.0, 9.0, 12.0])
    truth = rsjax.price(*arguments, method=FixedGrid(nodes=16384, steps=1000))
    assert np.abs(rsjax.price(*arguments, method=FixedGrid()) - truth).max() > 1e-5 * 9
    assert np.abs(rsjax.price(*arguments) - truth).max() < 2e-6 * 9


@pytest.mark.slow
def test_solve_keeps_cash_karp_unless_it_is_given_an_accuracy():
    assert rsjax.solve(ONE, Put(9, 1)).method == "CashKarp"
    assert rsjax.solve(ONE, Put(9, 1), accuracy=1e-7).method == "AndersenLake"


@pytest.mark.slow
def test_a_chain_may_mix_kinds_of_curve():
    chain, spots = Put(9, np.array([[1.0], [50.0], [0.0]])), np.array([7.0, 9.0])
    solution = rsjax.solve(ONE, chain, accuracy=1e-7)
    assert solution.method.ravel().tolist() == ["AndersenLake", "FixedGrid", "AndersenLake"]
    alone = [rsjax.price(ONE, Put(9, time), spots, accuracy=1e-7) for time in chain.maturity.ravel()]
    np.testing.assert_allclose(solution.price(spots), alone, atol=1e-12, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "option", "calm"), [(ONE, Put(9, 1), [0.0]), (ONE_DRIFT, Put(9, 1, "european"), [0.8, 0.001])]
)
def test_a_traced_default_falls_back_like_a_plain_one(model, option, calm):
    def price(volatility):
        return rsjax.price(model.replace(volatility=volatility), option, 8.5)

    batch = np.array([model.volatility, calm])
    np.testing.assert_allclose(
        jax.jit(jax.vmap(price))(batch), [price(each) for each in batch], atol=1e-12, rtol=1e-12
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"accuracy": 1e-9}, "give a number between 1e-07 and 0.001"),
        ({"accuracy": "high"}, "accuracy is 'high'"),
        ({"accuracy": 1e-7, "method": rsjax.FrontFixing()}, "FrontFixing reaches"),
        ({"accuracy": 1e-4, "method": CashKarp(h=0.01)}, "leave out one or the other"),
        ({"accuracy": 1e-3, "method": rsjax.PenaltyETD(k=0.01)}, "leave out one or the other"),
    ],
)
def test_an_accuracy_that_cannot_be_promised_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        rsjax.price(TWO, Put(9, 1), 9, **keywords)
