"""The order of tries, and the walk along it that prices, risks, sweeps and implied volatilities share."""

from dataclasses import dataclass

import jax
import numpy as np
import pytest

import rsjax
from rsjax import Call, CashKarp, FixedGrid, Fourier, Model, Put, Status
from rsjax.methods.base import MAX_NODES, MAX_STEPS
from rsjax.pricing import tries
from rsjax.pricing.tries import Use, choose, walk

TWO = Model([[-6, 6], [9, -9]], [0.10, 0.05], [0.8, 0.3])
DEFAULT = choose(TWO, Use.NUMBERS, None)
GRID, UNLIMITED = FixedGrid(), FixedGrid(max_steps=MAX_STEPS)
FINER, FINEST = FixedGrid(5632, 352, 32768), FixedGrid(MAX_NODES, 704, 65536)
DOUBT = "a doubt"


def walked(order, accepted, endings):
    """The methods that one solve meets, and its last status, if they end as given and else succeed."""
    met = []

    def attempt(one, wanted):
        met.append(*one.first)
        ending = endings.get(met[-1], Status.OK)
        return np.array([Status.OK if ending == DOUBT else ending]), np.array([ending == DOUBT])

    progress = walk(order, attempt, np.array([accepted]))
    assert order.methods[progress.used[0]] == met[-1]
    return met, progress.status[0]


@pytest.mark.parametrize(
    ("accepted", "endings", "expected"),
    [
        ([True, True, True], {}, [CashKarp()]),
        ([False, True, True], {}, [Fourier()]),
        ([True, False, True], {CashKarp(): Status.DIVERGED}, [CashKarp(), GRID]),
        ([True, False, True], {CashKarp(): DOUBT, GRID: DOUBT}, [CashKarp(), GRID, FINER]),
        ([False, False, True], {GRID: DOUBT, FINER: DOUBT}, [GRID, FINER]),
        ([False, False, True], {GRID: Status.OUT_OF_STEPS, UNLIMITED: DOUBT}, [GRID, UNLIMITED]),
        ([False, False, True], {GRID: Status.UNRESOLVED, FINER: Status.UNRESOLVED}, [GRID, FINER, FINEST]),
    ],
)
def test_a_solve_meets_only_the_tries_that_may_mend_it(accepted, endings, expected):
    assert walked(DEFAULT, accepted, endings) == (expected, Status.OK)


def test_a_failure_that_nothing_mends_stands():
    assert walked(DEFAULT, [False, False, True], {GRID: Status.DIVERGED}) == ([GRID], Status.DIVERGED)
    named = choose(TWO, Use.NUMBERS, GRID)
    assert walked(named, [True], {GRID: Status.UNRESOLVED}) == ([GRID], Status.UNRESOLVED)
    assert choose(TWO, Use.NUMBERS, GRID, accuracy=1e-4).second


def test_only_the_solves_in_trouble_go_on():
    masks = []

    def attempt(one, wanted):
        masks.append(wanted.tolist())
        return np.array([Status.OK, Status.DIVERGED, Status.OK]) * (one.first != (GRID,)), np.zeros(3, bool)

    accepted = np.array([[True, False, True], [True, False, True], [False, False, True]])
    assert walk(DEFAULT, attempt, accepted).used.tolist() == [0, 2, 2]
    assert masks == [[True, True, False], [False, True, True]]


def test_a_compiled_program_holds_every_first_try_and_no_second():
    met = []

    def attempt(one, wanted):
        met.append(*one.first)
        return wanted * Status.UNRESOLVED, wanted

    assert jax.jit(lambda accepted: walk(DEFAULT, attempt, accepted).used)(np.ones(3, bool)) == 2
    assert tuple(met) == DEFAULT.first


@pytest.mark.slow
def test_an_error_names_the_public_method_that_failed():
    # No drift can be followed in both regimes, and without volatility no grid is fine enough.
    model = Model(np.zeros((2, 2)), 0.0, 0.0, [0.01, 0.9])
    quotes = rsjax.Quotes("put", 100, 1, 1, 2, 100)
    for call in (
        lambda: rsjax.price(model, Put(100, 1), 100, accuracy=1e-3),
        lambda: rsjax.price_quotes(model, quotes, accuracy=1e-3),
    ):
        with pytest.raises(
            rsjax.SolverError, match=r"^FixedGrid\(nodes=\d+, steps=\d+, max_steps=\d+\) failed"
        ):
            call()


@dataclass(frozen=True)
class Hesitant(FixedGrid):
    """A new method that doubts whatever it finds where the rate is over 5 %. It is 1e-3 off."""

    def solve(self, problem):
        outcome = super().solve(problem)
        curve = outcome.curve._replace(value=outcome.curve.value + 1e-3)
        return outcome._replace(curve=curve, doubtful=problem.model.rate[0] > 0.05)


@pytest.mark.slow
def test_a_new_method_joins_in_one_place_and_its_doubts_are_heeded_everywhere(monkeypatch):
    grid, put = FixedGrid(64, 16), Put(100, 1)
    monkeypatch.setattr(tries, "_defaults", lambda *_: [Hesitant(64, 16), grid])
    quotes, rates = rsjax.Quotes("put", 100, 1, 1, 2, 100), np.array([0.04, 0.06])
    models = [Model.black_scholes(rate, 0.3) for rate in rates]
    right = np.array([rsjax.price(model, put, 100, regime=0, method=grid) for model in models])
    found = {
        "price": [rsjax.price(model, put, 100)[0] for model in models],
        "vmap": jax.vmap(lambda rate: rsjax.price(models[0].replace(rate=rate), put, 100)[0])(rates),
        "quotes": [rsjax.price_quotes(model, quotes)[0, 0] for model in models],
        "risk": [rsjax.risk(model, quotes, accuracy=None)["value"][0] for model in models],
        "sweep": rsjax.sweep(models[0], put, 100, rate=rates)["price"].values[:, 0],
    }
    for name, prices in found.items():
        np.testing.assert_allclose(prices, right + np.array([0.1, 0]), rtol=1e-12, err_msg=name)
    assert [rsjax.solve(model, put).method for model in models] == ["Hesitant", "FixedGrid"]


@pytest.mark.slow
def test_an_implied_volatility_gets_the_second_tries_of_its_price():
    pieces = rsjax.TermStructure([0.2, 1], rate_shift=[0.01, 0.07], yield_shift=[0.02, -0.01])
    market, call = {"dividends": [(1 / 365, 2), (0.3, 2)], "term_structure": pieces}, Call(82, 0.5)
    price = rsjax.price(Model([[0]], 0, 0.33, **market), call, 100, regime=0)
    assert rsjax.implied_volatility(price, call, 100, **market) == pytest.approx(0.33, abs=2e-7)
