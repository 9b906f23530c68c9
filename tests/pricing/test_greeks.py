import numpy as np
import pytest

import rsjax
from rsjax import Call, Model, Put
from rsjax.pricing import read
from tests import quantlib
from tests.comparing import methods, relative, slope, tolerance
from tests.reference import case, cases

TWO = case("risks", "two-regimes")
YIELDING = TWO.model.replace(rate=0.02, dividend_yield=[0.06, 0.04])


@methods
@pytest.mark.parametrize("case", cases("risks"), ids=repr)
def test_greeks_and_boundary(case, method):
    solution = rsjax.solve(case.model, case.option, method=method)
    for name, found in solution.greeks(case.spot)._asdict().items():
        assert relative(found, getattr(case, name)) < tolerance(name, method), name
    assert (
        np.abs(solution.boundary(case.maturity) - case.boundary).max()
        < tolerance("boundary", method) * case.strike
    )


@pytest.mark.slow
@methods
def test_a_calls_greeks_are_differences_of_its_price(method):
    spots = np.array([6, 7.5, 9, 12])

    def jet(spots, maturity):
        solution = rsjax.solve(YIELDING, Call(9, maturity), method=method)
        return np.array([solution.price(spots), *solution.greeks(spots)[:2]])

    in_spot = slope(lambda move: jet(spots + move, 1), 1e-3)
    in_time = slope(lambda wait: jet(spots, 1 - wait), 1e-2)
    found = rsjax.greeks(YIELDING, Call(9, 1), spots, method=method)
    for name, expected in zip(found._fields, [*in_spot, *in_time], strict=True):
        assert relative(getattr(found, name), expected) < tolerance(name, method), name


@pytest.mark.slow
@methods
@pytest.mark.parametrize("kind", [Put, Call])
@pytest.mark.parametrize(
    "name", ["two-regimes", pytest.param("sixteen-regimes", marks=pytest.mark.benchmark)]
)
def test_gamma_is_smooth_up_to_the_boundary_and_exact_past_it(name, kind, method):
    model, side = case("papers", name).model, 1 if kind is Put else -1
    if kind is Call:
        model = model.replace(rate=model.dividend_yield, dividend_yield=model.rate)
    solution = rsjax.solve(model, kind(9, 1), method=method)
    spots = 9 * np.exp(side * np.linspace(-2.5, 1.5, 4001))
    # What users get is floored at 0, so look at the method's own gamma.
    greeks = read.greeks(solution.solved, spots, floored=False)
    exercised = side * (spots[:, None] - np.asarray(solution.boundary(1))) < 0
    assert (np.asarray(greeks.delta)[exercised] == -side).all()
    assert not np.array(greeks[1:])[:, exercised].any()
    assert (side * np.diff(greeks.delta, axis=0) > -1e-6).all()
    for gamma, held in zip(np.asarray(greeks.gamma).T, ~exercised.T, strict=True):
        gamma = gamma[held]
        assert gamma.min() > 0
        # It may dip before it peaks, and again at another regime's boundary. An oscillation turns far more.
        rises = np.diff(gamma)
        assert np.count_nonzero(np.diff(rises[np.abs(rises) > 1e-6] > 0)) <= 4


@pytest.mark.slow
@methods
def test_gamma_just_over_the_boundary(method):
    edge = case("edges", "negative-gamma-near-boundary")
    greeks = rsjax.greeks(edge.model, edge.option, edge.spot, method=method)
    assert (greeks.delta.item(), greeks.gamma.item()) == pytest.approx((-0.636, 0.577), abs=5e-4)


def test_at_expiry_the_greeks_are_the_payoffs():
    greeks = rsjax.greeks(TWO.model, Put(9, 0), [6, 7.5, 10, 12])
    assert greeks.delta[:, 0].tolist() == [-1, -1, 0, 0] and not np.any(greeks[1:])


@pytest.mark.slow
@methods
@pytest.mark.parametrize(
    ("maturity", "rate", "sigma", "printed"), [(1, 0.1, 0.3, 76.163), (0.5, 0.05, 0.2, 83.920)]
)
def test_the_boundaries_of_the_one_regime_paper(maturity, rate, sigma, printed, method):
    solution = rsjax.solve(Model.black_scholes(rate, sigma), Put(100, maturity), method=method)
    assert solution.boundary(maturity).item() == pytest.approx(printed, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "rate", "income", "limit"),
    [(Put, 0.05, 0, 100), (Put, 0.02, 0.05, 40), (Call, 0.02, 0.05, 100), (Call, 0.05, 0.02, 250)],
)
def test_the_boundary_tends_to_its_limit_at_expiry(kind, rate, income, limit):
    solution = rsjax.solve(Model.black_scholes(rate, 0.3, income), kind(100, 1))
    gaps = np.abs(solution.boundary([0, 1e-9, 1e-6, 1e-4, 1e-2, 1])[:, 0] / limit - 1)
    assert gaps[0] < 1e-14 and gaps[2] < 2e-3 and (np.diff(gaps) > 0).all()


@pytest.mark.slow
def test_no_boundary_and_two():
    model = Model.black_scholes(0.05, 0.3)
    assert rsjax.solve(model, Call(100, 1)).boundary(1) == np.inf
    assert rsjax.solve(model.replace(rate=-0.01), Put(100, 1)).boundary(1) == 0
    assert rsjax.solve(model, Put(100, 1, "european")).boundary(1) == 0

    solution = rsjax.solve(Model.black_scholes(-0.01, 0.08, -0.04), Put(100, 1))
    lower, upper = (edge.item() for edge in solution.exercise_region(1))
    assert 25 < lower < upper == solution.boundary(1) < 100
    spots = np.array([0.98 * lower, 1.01 * lower, 50, 0.99 * upper, 1.02 * upper, 100])
    assert (solution.price(spots)[:, 0] == 100 - spots).tolist() == [False, True, True, True, False, False]


@pytest.mark.slow
def test_a_call_is_exercised_only_just_before_its_dividend():
    solution = rsjax.solve(Model.black_scholes(0.05, 0.3).replace(dividends=[(0.5, 5)]), Call(100, 1))
    before, at, after = solution.boundary([0.75, 0.5, 0.25])[:, 0].tolist()
    assert before == after == np.inf
    # At the boundary, exercise pays as much as the European call on what is left.
    kept = rsjax.price(Model.black_scholes(0.05, 0.3), Call(100, 0.5), at - 5).item()
    assert kept == pytest.approx(at - 100, abs=2e-6)


@pytest.mark.slow
def test_a_bermudans_boundary_is_where_the_european_meets_the_payoff():
    model = Model.black_scholes(0.05, 0.3)
    edge = rsjax.solve(model, Put(100, 1, [183 / 365])).boundary(182 / 365).item()
    assert quantlib.european(model, Put(100, 182 / 365, "european"), edge) == pytest.approx(
        100 - edge, abs=1e-6
    )


def test_a_time_past_the_maturity_is_refused():
    with pytest.raises(ValueError, match="give at most the maturity, 1"):
        rsjax.solve(TWO.model, TWO.option).boundary(2)
