"""Barriers against an independent solver, QuantLib's closed forms, quadrature and differences."""

import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import rsjax
from rsjax import Barrier, Call, Model, Put, Status, TermStructure
from rsjax.pricing.levels import without_idle_levels
from tests import quantlib
from tests.comparing import slope
from tests.markets import SIDES, random_barrier
from tests.reference import cases

TWO = Model([[-2, 2], [3, -3]], rate=[0.06, 0.03], volatility=[0.2, 0.45], dividend_yield=0.01)
FLAT = Model.black_scholes(0.05, 0.25, 0.02)
benchmark = pytest.mark.benchmark


def mostly_benchmarks(items, quick):
    """Each kind of barrier compiles a program of its own, so CI runs only the `quick` ones."""
    return [pytest.param(item, marks=() if quick(item) else benchmark, id=str(item)) for item in items]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", mostly_benchmarks(cases("barriers"), lambda case: case.name[-2:] in ("08", "10"))
)
def test_the_reference(case):
    allowed = (2e-6 if case.model.jumps is None else 1e-5) * case.strike
    for style, expected in (("american", case.price), ("european", case.european_price)):
        found = rsjax.price(case.model, case.option.replace(exercise=style), case.spot)
        np.testing.assert_allclose(found, expected, rtol=0, atol=allowed)


QUICK = [(("lower",), Put, "out"), (("lower", "upper"), Call, "in")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", mostly_benchmarks(itertools.product(SIDES, (Put, Call), ("out", "in")), QUICK.__contains__)
)
def test_one_regime_matches_the_closed_forms(kind):
    for seed in range(12):
        model, option, spots = random_barrier(seed, *kind)
        expected = [quantlib.barrier(model, option, spot) for spot in spots]
        found = rsjax.price(model, option, spots, regime=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * 100, err_msg=repr(option))


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", [1e-4, pytest.param(1e-6, marks=benchmark)])
def test_a_stated_accuracy(accuracy):
    for seed in range(12):
        model, option, spots = random_barrier(seed, ("lower",))
        expected = [quantlib.barrier(model, option, spot) for spot in spots]
        found = rsjax.price(model, option, spots, regime=0, accuracy=accuracy)
        np.testing.assert_allclose(found, expected, rtol=0, atol=accuracy * 100)


@pytest.mark.slow
def test_a_spot_at_or_past_a_level_is_dead_or_born():
    spots, american = np.array([0, 70, 83.3, 121.7, 500]), Barrier(Put(103, 1), 83.3, 121.7)
    solution = rsjax.solve(TWO, american)
    assert not np.any(solution.price(spots))
    assert not np.any(solution.greeks(spots))
    assert not np.any(american.payoff(spots))
    # Just before it dies, the holder takes the payoff.
    np.testing.assert_allclose(solution.price(83.3 + 1e-9), 103 - 83.3, atol=5e-9, rtol=0)
    lowest, highest = solution.exercise_region(np.array([0, 0.01]))
    assert (lowest >= 83.3 - 1e-9).all() and (highest > lowest).all()

    call = Call(103, 1, "european")
    born = rsjax.price(FLAT, Barrier(call, 83.3, 121.7, "in"), spots[1:], regime=0)
    np.testing.assert_allclose(
        born, [quantlib.european(FLAT, call, spot) for spot in spots[1:]], atol=3e-6, rtol=0
    )
    expired = rsjax.price(FLAT, Barrier(call, 83.3, 121.7, "in").replace(maturity=0), [110, 125], regime=0)
    assert expired.tolist() == [0, 22]


@pytest.mark.slow
@pytest.mark.parametrize("style", ["american", pytest.param("european", marks=benchmark)])
def test_the_gradient_in_the_levels(style):
    spots = np.array([86, 100, 118])

    def price(levels):
        return rsjax.price(TWO, Barrier(Put(100, 1, style), levels[0], levels[1]), spots)

    for levels in np.array([[85.0, 120.0], [80.3, 131.0]]):
        found = jax.jacrev(price)(levels)
        for k, step in enumerate(np.eye(2)):
            expected = slope(lambda h, levels=levels, step=step: price(levels + h * step), 0.2)
            np.testing.assert_allclose(
                found[..., k], expected, rtol=8e-6, atol=8e-6 * np.abs(expected).mean()
            )


@pytest.mark.slow
@pytest.mark.parametrize("maturity", [2 / 365, 1])
def test_delta_and_gamma_are_smooth_next_to_a_level(maturity):
    option, spots = Barrier(Put(100, maturity, "european"), lower=90), 90 + np.geomspace(1e-3, 3, 300)
    greeks = rsjax.greeks(FLAT, option, spots, regime=0)
    exact = [slope(lambda h, s=spot: quantlib.barrier(FLAT, option, s + h), 4e-4) for spot in spots]
    np.testing.assert_allclose(greeks.delta, exact, rtol=0, atol=4e-5 * np.abs(exact).max())
    assert (np.diff(greeks.delta) < 0).all()
    assert (greeks.gamma < 0).all()


def surviving_density(x, wall, time):
    """The density of ln(S/S₀) under FLAT, over the paths that have stayed above the wall."""
    drift, width = 0.03 - 0.25**2 / 2, 0.25 * time**0.5
    mirror = np.exp(2 * drift * wall / 0.25**2) * norm.pdf(x, 2 * wall + drift * time, width)
    return norm.pdf(x, drift * time, width) - mirror


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Put, pytest.param(Call, marks=benchmark)])
def test_a_dividend_across_the_level_kills(kind):
    """The density of the spots that survive to the dividend, times the closed form after it."""
    time, amount, level, spot = 73 / 365, 4.0, 88.0, 100.0
    option = Barrier(kind(100, 219 / 365, "european"), lower=level)
    later, wall = option.replace(maturity=146 / 365), np.log(level / spot)

    def weighted(x):
        return surviving_density(x, wall, time) * quantlib.barrier(FLAT, later, spot * np.exp(x) - amount)

    expected = np.exp(-0.05 * time) * quad(weighted, np.log((level + amount) / spot), 1.5)[0]
    found = rsjax.price(FLAT.replace(dividends=[(time, amount)]), option, spot, regime=0)
    assert found == pytest.approx(expected, abs=3e-6)


@pytest.mark.slow
def test_a_term_structure_is_a_change_of_clock():
    """With no rates, only the total variance matters."""
    pieces = TermStructure([0.25, 0.26, 1], volatility_scale=[1, 4, 0.8])
    model = Model.black_scholes(0, 0.2).replace(term_structure=pieces)
    even = Model.black_scholes(0, 0.2 * (0.25 + 0.01 * 16 + 0.74 * 0.64) ** 0.5)
    option, spots = Barrier(Call(100, 1, "european"), upper=130), [90, 110, 129]
    expected = [quantlib.barrier(even, option, spot) for spot in spots]
    np.testing.assert_allclose(rsjax.price(model, option, spots, regime=0), expected, atol=1e-6, rtol=0)


@pytest.mark.slow
def test_a_bermudan_with_one_date_by_quadrature():
    time, level, spot = 146 / 365, 80.0, 95.0
    later, wall = Barrier(Put(100, 219 / 365, "european"), level), np.log(level / spot)

    def weighted(x):
        s = spot * np.exp(x)
        return surviving_density(x, wall, time) * max(100 - s, quantlib.barrier(FLAT, later, s))

    expected = np.exp(-0.05 * time) * quad(weighted, wall, 1.5, limit=200)[0]
    found = rsjax.price(FLAT, Barrier(Put(100, 1, [time]), level), spot, regime=0)
    assert found == pytest.approx(expected, abs=9e-6)


@pytest.mark.slow
def test_a_far_level_gives_the_plain_price():
    put, spots = Put(100, 1), np.array([80.0, 100, 130])
    far = Barrier(put, 1, [[5000], [9000]])
    plain = rsjax.price(TWO, put, spots)
    np.testing.assert_array_equal(rsjax.price(TWO, far, spots), [plain, plain])
    np.testing.assert_allclose(rsjax.solve(TWO, far).price(spots), [plain, plain], atol=1e-6 * 100)


def test_a_level_is_dropped_only_where_it_changes_nothing():
    dropped = 0
    for seed, distance in itertools.product(range(20), np.linspace(4, 9, 11)):
        model, option, _ = random_barrier(seed, ("upper",), Call)
        option = option.replace(upper=100 * np.exp(distance * model.volatility[0] * option.maturity**0.5))
        if not isinstance(without_idle_levels(model, option, 100.0), Barrier):
            dropped += 1
            assert quantlib.barrier(model, option.replace(knock="in"), 100) < 1e-8 * 100
    assert 40 < dropped < 180
    crash = TWO.replace(jumps=[[0, -2.0], [0, 0]])
    assert isinstance(without_idle_levels(crash, Barrier(Put(100, 0.1), 15), 100.0), Barrier)


@pytest.mark.slow
def test_each_ratio_of_level_to_strike_costs_one_solve():
    option = Barrier(Put([[50], [100]], 1), lower=[[40, 45], [80, 90]], upper=[[75], [150]])
    solution = rsjax.solve(TWO, option)
    assert len(solution.solved.status) == 2
    halves, wholes = solution.price([[50], [100]])
    np.testing.assert_allclose(2 * halves, wholes, rtol=1e-13)


@pytest.mark.slow
def test_a_sweep_over_the_levels_marks_those_that_cross():
    option = Barrier(Put(100, 1), 80, 120)
    result = rsjax.sweep(TWO, option, 100, lower=[80, 90, 125])
    np.testing.assert_allclose(
        result.price[:2], rsjax.price(TWO, option.replace(lower=[80, 90]), 100), rtol=1e-12
    )
    assert (result.status[2] == Status.INVALID_INPUT).all()
    assert '"kind": "Put", "knock": "out"' in str(result.attrs)


@benchmark
def test_sensitivities_with_jumps():
    model, option = TWO.replace(jumps=[[0, -0.1], [0.04, 0]]), Barrier(Call(100, 0.5), 85, 130)
    found = rsjax.sensitivities(model, option, 100, regime=0)

    def moved(name, direction):
        def price(h):
            return rsjax.price(
                model.replace(**{name: getattr(model, name) + h * direction}), option, 100, regime=0
            )

        return slope(price, 5e-3)

    np.testing.assert_allclose(found.volatility[1], moved("volatility", np.array([0, 1])), rtol=7e-7)
    np.testing.assert_allclose(found.jumps[0, 1], moved("jumps", np.array([[0, 1], [0, 0]])), rtol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Barrier(Put(100, 1)), "give lower, upper or both"),
        (lambda: Barrier(Put(100, 1), 90, 80), "lower is 90; give less than upper, 80"),
        (lambda: Barrier(Put(100, 1), -1), "lower is -1"),
        (lambda: Barrier(Put(100, 1), 90, knock="in"), "an American knock-in is not supported"),
        (lambda: Barrier(Put(100, 1, [0.5]), 90, knock="in"), "a Bermudan knock-in"),
        (lambda: Barrier(Put(100, 1), 90, knock="down"), "give 'out' or 'in'"),
        (lambda: Barrier(rsjax.Butterfly(100, 1, 10), 90), "give an rsjax.Put or Call"),
        (lambda: Barrier(Put([90, 100, 110], 1), [70, 80]), "broadcast"),
        (lambda: rsjax.price(TWO, Barrier(Put(100, 1), 90), 100, method=rsjax.CashKarp()), "price barriers"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_replace_takes_the_terms_of_the_option_too():
    option = Barrier(Put(100, 1), lower=80)
    changed = option.replace(strike=90, exercise="european", lower=None, upper=120, knock="in")
    assert changed == Barrier(Put(90, 1, "european"), upper=120, knock="in")
    assert jax.tree.leaves(jax.tree.map(lambda _: True, option).replace(lower=False)) == [True, True, False]
    assert option.replace(option=Call(95, 2)).option == Call(95, 2)
    assert repr(option) == "Barrier(Put(strike=100, maturity=1, exercise='american'), lower=80, knock='out')"


@pytest.mark.slow
def test_the_value_jumps_where_a_dividend_lands_on_a_level():
    """Under 87 the holder exercises before the dividend, and over it waits for the drop to the level."""
    model = Model([[-2, 2], [6, -6]], 0.04, [0.2, 0.5], dividends=[(1 / 365, 2)])
    option, spots = Barrier(Put(100, 1), lower=85), np.array([86, 86.8, 87, 87.2, 88])
    found = rsjax.price(model, option, spots, regime=0, accuracy=1e-6)
    fine = rsjax.price(model, option, spots, regime=0, accuracy=1e-6, resolution=4)
    np.testing.assert_allclose(found, fine, atol=1e-6 * 100, rtol=0)
    assert found[2] == pytest.approx(14.16515, abs=1e-6 * 100)


@pytest.mark.slow
def test_a_bermudan_may_escape_a_dividend_that_would_kill_it():
    time, amount, level, spot = 4 / 365, 3.0, 90.0, 93.0
    later, wall = Barrier(Put(100, 361 / 365, "european"), level), np.log(level / spot)

    def weighted(x):
        s = spot * np.exp(x)
        held = quantlib.barrier(FLAT, later, s - amount) if s - amount > level else 0
        return surviving_density(x, wall, time) * max(100 - s, held)

    expected = np.exp(-0.05 * time) * quad(weighted, wall, 0.3, limit=200)[0]
    found = rsjax.price(FLAT.replace(dividends=[(time, amount)]), Barrier(Put(100, 1, [time]), level), spot)
    assert found[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("volatility", "level"), [(0.003, 105.2), (0.006, 105.5), (0.012, 104.0)])
def test_a_calm_market_that_drifts_up_to_a_level(volatility, level):
    model, option = Model.black_scholes(0.05, volatility), Barrier(Call(100, 1, "european"), upper=level)
    expected = quantlib.barrier(model, option, 100)
    assert rsjax.price(model, option, 100, regime=0) == pytest.approx(expected, abs=1e-6 * 100)
