"""A user's program, written against the release 92890ac. It must keep working, so never adapt it.

It uses only the names in that release's docs/api.md.
"""

import contextlib
import io
import json
from pathlib import Path

import jax
import numpy as np

import rsjax
from rsjax.cli import main

CHAIN = Path(__file__).with_name("92890ac") / "chain.csv"
MODEL = rsjax.Model(generator=[[-6, 6], [9, -9]], rate=[0.10, 0.05], volatility=[0.8, 0.3])
FULL = MODEL.replace(
    dividend_yield=1 / 30, jumps=[[0, -0.1], [0.05, 0]], dividends=[(0.25, 0.2), (0.75, 0.2)]
)
PAIR = rsjax.TwoAssetModel([[-1, 1], [2, -2]], 0.05, [[0.3, 0.4], [0.5, 0.35]], correlation=[0.3, -0.2])
PUT = rsjax.Put(strike=9, maturity=1)


def values():
    """What a user might pickle."""
    return {
        "models": [MODEL, FULL, PAIR],
        "contracts": [PUT, rsjax.Call([8, 9], 1, "european"), rsjax.Butterfly(9, 1, 2, exercise=[0.5])],
        "two assets": [rsjax.BasketPut(100, 1, weights=[0.6, 0.4]), rsjax.MaxButterfly(100, 0.5, wing=10)],
        "quotes": [rsjax.Quotes(["put", "call"], [95, 105], 0.5, [3, 4], [3.5, 4.5], 100, date="2024-01-19")],
    }


def prices():
    solution = rsjax.solve(MODEL, PUT, method=None, resolution=1)
    assert solution.ok and solution.status == rsjax.Status.OK and solution.method == "CashKarp"
    assert solution.model == MODEL and solution.option == PUT and solution.stats.accepted_steps > 0
    assert rsjax.estimate_error(MODEL, PUT, 9, regime=0, method=rsjax.FixedGrid()) < 1e-4
    daily = rsjax.Model.from_transition_matrix([[0.99, 0.01], [0.02, 0.98]], 1 / 252, 0.05, [0.2, 0.4])
    return [
        solution.price([6, 9, 12], regime=1),
        rsjax.price(daily, PUT.replace(strike=[8, 9]), spot=9),
        rsjax.price(FULL, rsjax.Call(9, 1), 9),
        rsjax.price(MODEL, rsjax.Butterfly(9, 1, wing=2), 8),
        rsjax.price(rsjax.Model.black_scholes(0.05, 0.3), rsjax.Put(9, 1, exercise="european"), 9),
        jax.vmap(lambda spot: solution.price(spot))(np.array([8.0, 10.0])),
    ]


def risks():
    solution, method = rsjax.solve(MODEL, PUT), rsjax.FixedGrid()
    greeks = rsjax.greeks(MODEL, PUT, [6, 9])
    found = rsjax.sensitivities(MODEL, PUT, [4.5, 6, 9, 12], method=method)
    return [
        [greeks.delta, greeks.gamma, greeks.speed, greeks.theta, greeks.charm, greeks.color],
        [solution.boundary(time_to_expiry=0.5), *solution.exercise_region(1)],
        [found.volatility, found.rate, found.dividend_yield],
        found.generator,
    ]


def two_assets():
    method = rsjax.PenaltyETD(nodes=64, steps=32)
    solution = rsjax.solve(PAIR, rsjax.BasketPut([90, 100], 1), method=method)
    assert isinstance(solution, rsjax.TwoAssetSolution) and solution.model.asset(1).regimes == 2
    return [
        solution.price([95, 100], regime=0),
        [solution.ok, solution.status, solution.stats.accepted_steps],
        solution.option.payoff([80, 90]),
    ]


def quotes():
    chain = rsjax.read_quotes(CHAIN)
    chosen = rsjax.select_quotes(chain, kind="put", min_days=14, keep_in_the_money=False).quotes
    option = rsjax.Put(chosen.strike, chosen.maturity, "european")
    implied, status = rsjax.implied_volatility(chosen.mid, option, chosen.spot, rate=0.05, return_status=True)
    assert (status == rsjax.ImpliedStatus.OK).all()
    return [
        chosen.to_frame()[["strike", "maturity", "bid", "ask"]],
        implied,
        rsjax.price_quotes(MODEL, chosen),
    ]


def calibration():
    fit = rsjax.calibrate(rsjax.read_quotes(CHAIN), regimes=2, rate=0.05, jumps=True, seed=0)
    assert fit.converged and fit.parameters["volatility[0]"].value == fit.model.volatility[0]
    return [fit.model.volatility, fit.prices, fit.flat_volatility, fit.flat_rmse]


def sweep(output=None):
    scenarios = {"scenario": ["=base", "bad"], "volatility_0": [0.8, -1]}
    how = {"method": rsjax.FixedGrid(), "greeks": True, "output": output}
    result = rsjax.sweep(MODEL, PUT, [6, 9], scenarios=scenarios, generator_0_1=[3, 6], **how)
    return [result["price"], result["delta"], result["status"]]


def command_line():
    words = "price --generator -6,6 9,-9 --rate 10% 5% --volatility 80% 30% --put --strike 9 --maturity 1"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*words.split(), "--spot", "6", "9", "--format", "json"]) == 0
    return [[[row["spot"], row["regime"], row["price"]] for row in json.loads(printed.getvalue())]]


# Each part, and how far a later release may move its numbers: by the methods' errors, or a fit's tolerance.
PARTS = {
    prices: 1e-5,
    risks: 2e-4,
    two_assets: 1e-5,
    quotes: 2e-4,
    calibration: 2e-3,
    sweep: 1e-5,
    command_line: 1e-5,
}
