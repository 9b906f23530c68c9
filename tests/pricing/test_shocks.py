"""Prices under shocks. Most cases have two regimes and six spots, so that they share compiled programs."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsjax
from benchmarks import stated
from rsjax import Barrier, Butterfly, Call, FixedGrid, Fourier, Model, Put, Shocks, TermStructure
from tests import merton
from tests.comparing import relative, slope
from tests.markets import market_with_shocks
from tests.reference import cases

slow, benchmark = pytest.mark.slow, pytest.mark.benchmark

MODEL = Model([[-1.2, 1.2], [4, -4]], 0.04, [0.1, 0.25], shocks=Shocks([0.2, 1], -0.12, 0.1))
SPOTS = np.array([70.0, 85, 95, 100, 110, 140])


def twins(rate, volatility, shocks):
    """One regime, as two that are alike."""
    return MODEL.replace(rate=rate, volatility=volatility, shocks=Shocks(*shocks))


def assert_near(found, expected, share):
    """Within a share of a strike of 100."""
    assert np.abs(np.asarray(found).T - np.asarray(expected).T).max() < 100 * share


def is_shared(case):
    """Whether it needs no program of its own, or is the hardest."""
    return case.name == "shocks-06" or (case.model.regimes, case.model.features) == (2, {"shocks"})


@slow
@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[] if is_shared(c) else [benchmark]) for c in cases("shocks")], ids=repr
)
def test_the_reference(case):
    def european(method):
        found = rsjax.price(case.model, case.option.replace(exercise="european"), case.spot, method=method)
        return (np.abs(found - case.european_price).max() - case.price_error) / case.strike

    assert case.error() - case.price_error / case.strike < 2e-6
    assert european(FixedGrid()) < 2e-6
    assert european(Fourier()) < 1e-8


@slow
def test_the_published_put():
    # Surkov (2009), table C.5.
    found = rsjax.price(twins(0.05, 0.15, (0.1, -0.9, 0.45)), Put(100, 0.25), SPOTS)
    assert_near(found[3], 3.2412435, 5e-7)


@slow
@pytest.mark.parametrize(
    ("volatility", "maturity", "shocks"),
    [
        (0.15, 0.25, (0.1, -0.9, 0.45)),
        (0.2, 1, (2, -0.1, 0)),
        (0.1, 1 / 365, (3, -0.2, 0.01)),
        (0.05, 0.5, (1, -0.3, 0)),
        (0.3, 10, (1, 0.1, 0.3)),
        (0.2, 1, (100, -0.01, 0.02)),
        (0.1, 1, (30, -0.05, 0)),
        (0.2, 1, (1, -2, 1)),
        (0.2, 1, (0.1, 2, 1)),
    ],
)
def test_europeans_match_mertons_series(volatility, maturity, shocks):
    model, put = twins(0.05, volatility, shocks), Put(100, maturity, "european")
    expected = merton.series(SPOTS, 100, maturity, 0.05, volatility, shocks)
    assert_near(rsjax.price(model, put, SPOTS), expected, 1e-12)
    assert_near(rsjax.price(model, put, SPOTS, method=FixedGrid()), expected, 2e-6)
    calls = expected + SPOTS - 100 * np.exp(-0.05 * maturity)
    assert_near(rsjax.price(model, Call(100, maturity, "european"), SPOTS), calls, 1e-12)


@slow
def test_many_sharp_shocks_that_a_grid_smears_are_refused():
    with pytest.raises(rsjax.SolverError):
        rsjax.price(twins(0.05, 0.1, (90, -0.33, 0)), Put(100, 0.11, "european"), SPOTS, method=FixedGrid())


@slow
def test_greeks_on_the_grid_match_fouriers():
    put = Put(100, 0.5, "european")
    found, expected = (rsjax.greeks(MODEL, put, SPOTS, method=each) for each in (FixedGrid(), Fourier()))
    assert max(relative(*pair) for pair in zip(found, expected, strict=True)) < 1e-4


@slow
@pytest.mark.parametrize("shocks", [(1, -0.12, 0.1), (3, 0.2, 0.03)])
def test_a_shock_past_a_barrier_knocks_out(shocks):
    spots, expected = merton.knock_out(0.3, 0.5, 0.04, 0.2, shocks)
    option = Barrier(Put(100, 0.5, "european"), 100 * np.exp(-0.3), 100 * np.exp(0.3))
    assert_near(rsjax.price(twins(0.04, 0.2, shocks), option, 100 * spots), 100 * expected, 1e-6)


@slow
@pytest.mark.parametrize(
    ("option", "fields"),
    [
        (Call(100, 1), {"dividend_yield": 0.06}),
        *(
            pytest.param(*each, marks=benchmark)
            for each in [
                (Put(100, 1, [0.25, 0.5, 0.75]), {}),
                (Butterfly(100, 0.5, 15), {}),
                (Barrier(Put(100, 1), lower=65), {}),
                (Barrier(Call(100, 1, "european"), lower=68, knock="in"), {}),
                (Put(100, 1), {"dividends": [(0.3, 2), (0.8, 2)]}),
                (Call(100, 1), {"dividends": [(0.3, 2), (0.8, 4)]}),
                (Put(100, 1), {"rate": -0.01, "dividend_yield": -0.04}),
            ]
        ),
    ],
    ids=repr,
)
def test_a_shock_of_one_size_is_a_switch_between_twins(option, fields):
    shocked = twins(0.04, 0.2, (1.5, -0.15, 0)).replace(**fields)
    jumps = [[0, -0.15], [-0.15, 0]]
    switching = shocked.replace(generator=[[-1.5, 1.5], [1.5, -1.5]], jumps=jumps, shocks=None)
    assert_near(rsjax.price(shocked, option, SPOTS), rsjax.price(switching, option, SPOTS), 2e-6)
    # Before a dividend the boundary lies at the far end of the grid, where neither resolves it so finely.
    if type(option) in (Put, Call) and option.style == "american" and shocked.dividends is None:
        found, expected = (rsjax.solve(model, option).boundary(1.0) for model in (shocked, switching))
        assert_allclose(found, expected, rtol=1e-3)


@slow
def test_paths_and_both_methods_agree_with_jumps_and_a_term_structure_too():
    pieces = TermStructure([0.2, 1], [0.01, 0], [0, 0.02], [2, 1])
    model = MODEL.replace(jumps=[[0, -0.1], [0.05, 0]], term_structure=pieces, probabilities=[0.7, 0.3])
    put = Put(np.array([80.0, 100, 120]), 1, "european")
    expected = rsjax.price(model, put, 100, regime=model.probabilities, method=Fourier())
    assert_near(rsjax.price(model, put, 100, regime=model.probabilities, method=FixedGrid()), expected, 1e-7)
    spots, _ = rsjax.simulate(model, 100, [1.0], 400_000, 0)
    paid = np.exp(-0.042) * np.maximum(np.asarray(put.strike)[None] - np.asarray(spots), 0)
    assert (np.abs(paid.mean(axis=0) - expected) < 4 * paid.std(axis=0) / np.sqrt(len(paid))).all()


@slow
@pytest.mark.parametrize(
    "option",
    [Put(100, 1), *(pytest.param(each, marks=benchmark) for each in (Call(100, 1), Put(100, 1, "european")))],
    ids=repr,
)
@pytest.mark.parametrize("shocks", [MODEL.shocks, Shocks([0, 1], -0.12, [0.1, 0])], ids=["usual", "zeros"])
def test_sensitivities_match_differences(option, shocks):
    model = MODEL.replace(dividend_yield=0.01, shocks=shocks)
    spots = np.linspace(92, 130, 6)  # no difference crosses the exercise boundary
    found = rsjax.sensitivities(model, option, spots)
    for name in ("shock_intensity", "shock_mean", "shock_deviation", "volatility", "rate", "dividend_yield"):

        def moved(step, name=name):
            return rsjax.price(model.with_fields(**{name: getattr(model, name) + step}), option, spots)

        # From above, to third order, since a field may be at its limit of 0.
        size = 0.02 if name == "shock_intensity" else 0.002
        weights = np.array([-11, 18, -9, 2]) / 6 / size
        slopes = [np.tensordot(weights, [moved(k * size * way) for k in range(4)], 1) for way in np.eye(2)]
        expected = np.stack(slopes, axis=-1)
        assert np.abs(getattr(found, name) - expected).max() < 1e-3 * max(np.abs(expected).max(), 1), name
    assert len(found) == 5 and len(jax.tree.leaves(found)) == 7


@benchmark
def test_a_gradient_under_jit_and_vmap_is_the_sensitivity():
    def price(intensity):
        return rsjax.price(MODEL.replace(shocks=Shocks(intensity, -0.12, 0.1)), Put(100, 1), 100.0, regime=0)

    found = jax.jit(jax.vmap(jax.grad(price)))(np.array([[0.2, 1], [0.2, -1]]))
    assert_allclose(found[0], rsjax.sensitivities(MODEL, Put(100, 1), 100.0, regime=0).shock_intensity, 1e-9)
    assert np.isnan(found[1]).all()


@slow
@pytest.mark.parametrize(
    ("seeds", "accuracies"),
    [(range(1, 20, 4), (1e-6,)), pytest.param(range(100), stated.ACCURACIES, marks=benchmark)],
    ids=["some", "all"],
)
def test_accuracy_holds_over_seeded_markets(seeds, accuracies):
    shares = stated.errors(market_with_shocks, seeds, accuracies)[0] / np.array(accuracies)[:, None]
    assert (np.quantile(shares, 0.95, axis=1) < 1).all() and shares.max() < 3


@benchmark
@pytest.mark.parametrize("seed", [35, 75])
def test_a_sharp_shock_that_lands_on_a_boundary_keeps_the_finest_accuracy(seed):
    assert stated.errors(market_with_shocks, [seed], [1e-7])[0].max() < 3e-7


@pytest.mark.parametrize("method", [rsjax.CashKarp(), rsjax.AndersenLake(), rsjax.PenaltyETD()], ids=repr)
def test_another_method_says_that_it_cannot_take_them(method):
    with pytest.raises(ValueError, match=r"cannot price shocks; use FixedGrid"):
        rsjax.price(MODEL, Put(100, 1), 100, method=method)


@benchmark
@pytest.mark.parametrize("style", ["american", "european"])
@pytest.mark.parametrize("kind", [Put, Call])
def test_gradients_in_everything_beside_them(kind, style):
    def price(x):
        model = MODEL.replace(
            generator=[[-x[0], x[0]], [4, -4]],
            jumps=[[0, x[1]], [0.05, 0]],
            term_structure=TermStructure([0.2, 2], [x[2], 0], [0, x[3]], [x[4], 1]),
            dividends=[(0.6, x[8])] if style == "american" else None,
        )
        return rsjax.price(model, kind(x[5], x[6], style), x[7], regime=0)

    at = np.array([1.2, -0.1, 0.01, 0.02, 1.5, 100, 1, 98, 2])
    expected = [slope(lambda move, way=way: price(at + move * way), 5e-3) for way in np.diag(at)]
    assert_allclose(jax.grad(price)(at) * at, expected, rtol=1e-3, atol=1e-9)
