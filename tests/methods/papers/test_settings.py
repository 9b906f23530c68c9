"""The papers' own settings give their tables, and settings that cannot work are refused."""

import numpy as np
import pytest

import rsjax
from benchmarks import printed
from rsjax import CashKarp, CompactCrankNicolson, FrontFixing, PenaltyETD, RungeKutta4
from tests.reference import case

benchmark = pytest.mark.benchmark
TWO, FOUR = case("papers", "two-regimes"), case("papers", "four-regimes")


@pytest.mark.parametrize(
    ("example", "table", "method", "tolerance"),
    [
        (TWO, printed.CASH_KARP_1, CashKarp(h=0.01, x_max=3), 3e-4),
        pytest.param(FOUR, printed.CASH_KARP_4, CashKarp(h=0.01, x_max=3), 3e-4, marks=benchmark),
        pytest.param(
            TWO, printed.CRANK_NICOLSON_1, CompactCrankNicolson(h=0.01, k=1e-4), 3e-4, marks=benchmark
        ),
        pytest.param(TWO, printed.FRONT_FIXING_1, FrontFixing(h=0.01, k=1e-4), 3e-4, marks=benchmark),
    ],
)
def test_tables_are_reproduced(example, table, method, tolerance):
    prices = rsjax.price(example.model, example.option, list(table), method=method)
    np.testing.assert_allclose(prices, list(table.values()), rtol=0, atol=tolerance)


@benchmark
@pytest.mark.parametrize("settings", [{"steps": 4}, {"nodes": 1600}])
def test_crank_nicolson_adds_the_steps_that_its_grid_needs(settings):
    assert TWO.error(method=CompactCrankNicolson(**settings)) < 1e-5


@pytest.mark.parametrize(
    ("method", "message"),
    [
        # Egorova, Company and Jódar's unstable run. The bound is h² / (σ² + (r + q)·h²).
        (FrontFixing(h=0.01, k=1.6e-4), r"k is 0.00016, past FrontFixing's stability bound of 0.0001561"),
        (FrontFixing(h=0.01, k=4e-4, theta=0.25), r"stability bound of 0.0003122"),
        (RungeKutta4(h=0.01, k=2e-4), r"k is 0.0002, past RungeKutta4's stability bound of 0.0001447"),
        (CashKarp(h=0.01, x_max=2), "needs a larger x_max"),
        (CompactCrankNicolson(h=0.2), "needs a smaller h"),
        (RungeKutta4(nodes=30), "needs more nodes"),
        (PenaltyETD(h=0.25), "needs a smaller h"),
        (PenaltyETD(x_max=3), "needs a larger x_max"),
        (PenaltyETD(k=0.2), "needs a smaller k"),
    ],
)
def test_settings_that_do_not_suit_the_problem(method, message):
    with pytest.raises(ValueError, match=message):
        rsjax.price(TWO.model, TWO.option, 9.0, method=method)


@pytest.mark.parametrize("method", [RungeKutta4(), CompactCrankNicolson(), FrontFixing(), CashKarp(h=0.01)])
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rate": 0.0}, "rate > 0"),
        ({"rate": 1e-5}, "loses the boundary"),
        ({"dividend_yield": 0.2}, "dividend_yield <= rate"),
        ({"volatility": [0.8, 0.02]}, "h must be under"),
        ({"jumps": [[0, -0.1], [0.1, 0]]}, "cannot price jumps"),
    ],
)
def test_models_that_a_uniform_grid_cannot_hold(method, fields, message):
    with pytest.raises(ValueError, match=message):
        rsjax.price(TWO.model.replace(**fields), TWO.option, 9.0, method=method)


def test_the_papers_grid_refuses_a_one_week_option():
    with pytest.raises(ValueError, match="needs a smaller h"):
        rsjax.price(TWO.model, rsjax.Put(9, 7 / 365), 9.0, method=CashKarp(x_max=3))


def test_too_many_steps_fail_with_a_remedy():
    with pytest.raises(rsjax.SolverError, match="max_steps"):
        rsjax.price(
            TWO.model.replace(generator=[[-1e4, 1e4], [1e4, -1e4]]), TWO.option, 9.0, method=PenaltyETD()
        )


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (RungeKutta4, {"h": 1e-5}, "300000 cells"),
        (RungeKutta4, {"k": 0}, "k is 0"),
        (FrontFixing, {"nodes": 10**6}, "nodes is 1000000"),
        (FrontFixing, {"theta": 2}, "theta is 2"),
        (FrontFixing, {"x_max": "3"}, "x_max is '3'"),
        (CompactCrankNicolson, {"iteration": "jacobi"}, "'newton' or 'gauss-seidel'"),
        (CompactCrankNicolson, {"interpolation": "linear"}, "'cubic' or 'quintic'"),
        (PenaltyETD, {"epsilon": -1}, "epsilon is -1"),
        (PenaltyETD, {"h": 1e-6}, "h is 1e-06"),
    ],
)
def test_bad_settings(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        kind(**settings)
