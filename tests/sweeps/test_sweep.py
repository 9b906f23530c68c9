import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import rsjax
from rsjax import Status
from rsjax.sweeps import kernel, running
from tests.sweeps.example import METHOD, MODEL, PUT, ROUNDING, single, sweep


def test_a_product_of_axes_equals_single_calls():
    volatilities, rates, switches, maturities = [[0.8, 0.3], [0.5, 0.2]], [0.02, 0.07], [1, 12], [0.25, 2]
    result = sweep(volatility=volatilities, rate=rates, generator_1_0=switches, maturity=maturities)
    assert result["price"].dims == ("volatility", "rate", "generator_1_0", "maturity", "regime")
    assert (result["status"] == Status.OK).all()
    for v, r, q, t in np.ndindex(2, 2, 2, 2):
        expected = single(
            option=PUT.replace(maturity=maturities[t]),
            volatility=volatilities[v],
            rate=rates[r],
            generator=[[-6, 6], [switches[q], -switches[q]]],
        )
        assert_allclose(result["price"][v, r, q, t], expected, **ROUNDING)
    picked = result.sel(volatility="[0.5, 0.2]", rate=0.07)
    assert (picked["volatility_0"], picked["volatility_1"]) == (0.5, 0.2)


def test_no_axis_gives_the_one_price():
    assert_allclose(sweep()["price"], single(), **ROUNDING)


def test_every_chunk_lands_in_its_place_and_none_compiles():
    sweep()
    compiled = kernel._solve_chunk._cache_size()
    values = np.linspace(0.2, 0.9, 333)
    prices = sweep(volatility_1=values)["price"].values
    assert kernel._solve_chunk._cache_size() == compiled
    assert (np.diff(prices, axis=0) > 0).all()
    for at in (0, 63, 64, 200, 332):
        assert_allclose(prices[at], single(volatility=[0.8, values[at]]), **ROUNDING)


@pytest.mark.slow
def test_strikes_and_spots_cost_no_solve_and_greeks_match(monkeypatch):
    asked, run = [], running.run
    monkeypatch.setattr(running, "run", lambda *args: asked.extend(args[2]) or run(*args))
    strikes, spots = np.array([8.0, 10.0]), np.array([6.0, -1.0, 12.0])
    result = sweep(spots, option=PUT.replace(strike=strikes), rate_0=[0.1, 0.03], greeks=True)
    assert asked == [0, 1]
    assert result["price"].dims == ("strike", "rate_0", "spot", "regime")
    assert (result["status"] == xr.where(result["spot"] < 0, Status.INVALID_INPUT, Status.OK)).all()
    assert result["price"].sel(spot=-1).isnull().all()
    solution = rsjax.solve(MODEL.replace(rate=[0.03, 0.05]), PUT.replace(strike=10), method=METHOD)
    expected = {"price": solution.price(12.0)} | solution.greeks(12.0)._asdict()
    for name, values in expected.items():
        assert_allclose(result[name].sel(strike=10, rate_0=0.03, spot=12), values, rtol=1e-12)


def test_a_table_varies_its_columns_together_and_crosses_the_axes():
    table = pd.DataFrame({"Volatility 0": [0.4, 0.6], "strike": [8, 11], "spot": [7, 9]}, ["calm", "wild"])
    result = sweep(None, scenarios=table, maturity=[0.5, 1])
    assert result["price"].dims == ("scenario", "maturity", "regime")
    for name, (volatility, strike, spot) in table.iterrows():
        expected = single(spot, rsjax.Put(strike, 0.5), volatility=[volatility, 0.3])
        assert_allclose(result["price"].sel(scenario=name, maturity=0.5), expected, **ROUNDING)


def test_terms_that_broadcast_stay_paired():
    result = sweep(option=rsjax.Put(strike=[8, 10], maturity=[0.5, 2]))
    assert result["price"].dims == ("contract", "regime")
    assert_allclose(result["price"][1], single(option=rsjax.Put(10, 2)), **ROUNDING)


def test_whole_generators():
    generators = [[[-1, 1], [2, -2]], [[0, 0], [5, -5]]]
    result = sweep(generator=generators)
    assert result["generator_1_0"].values.tolist() == [2, 5]
    assert_allclose(result["price"], [single(generator=one) for one in generators], **ROUNDING)


def test_a_bad_scenario_is_nan_with_a_status_and_spares_the_rest():
    result = sweep(volatility_0=[0.8, -0.1, np.nan, 30, 0.5])
    assert result["status"].values.tolist() == [0, 1, 1, 1, 0]
    assert result["price"][1:4].isnull().all()
    assert_allclose(result["price"][[0, 4]], [single(), single(volatility=[0.5, 0.3])], **ROUNDING)


def test_progress_goes_to_standard_error(capsys):
    sweep(rate=[0.01, 0.02, 0.03], progress=True)
    out, err = capsys.readouterr()
    assert not out and "3/3" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"volatilty": [0.3]}, "did you mean volatility"),
        ({"volatility": 0.3}, "give a list of the values"),
        ({"volatility": []}, "give a list of the values"),
        ({"volatility": [[0.1, 0.2, 0.3]]}, r"values of shape \(3,\)"),
        ({"volatility": [20, 30]}, "for 20%, write 0.2"),
        ({"volatility_2": [0.3]}, "from volatility_0 to volatility_1"),
        ({"generator_1_1": [-3]}, "on the diagonal"),
        ({"generator": [[[-1, 1], [2, -2]], [[-1, 1], [2, -3]]]}, "value 1 of the axis: generator row 1"),
        ({"jumps": [[[0.1, 0], [0, 0]]]}, "has the diagonal"),
        ({"dividends_0_1": [1.0]}, "the model has no dividends"),
        ({"strike_0": [9]}, "vary strike itself"),
        ({"wing": [1]}, "unknown axis 'wing'"),
        ({"exercise": "european"}, "give a list such as"),
        ({"rate": [0.1], "rate_0": [0.2]}, "varied twice"),
        ({"scenarios": {"rate": [0.1]}, "rate": [0.2]}, "varied twice"),
        ({"scenarios": {"rate": [0.1], "strike": [8, 9]}}, "lengths"),
        ({"scenarios": [0.1]}, "a dict of columns"),
        ({"spot": None}, "spot is None"),
        ({"spot": -1}, "spot is -1"),
        ({"method": rsjax.CashKarp(), "jumps_0_1": [0.1]}, "CashKarp cannot price jumps"),
        ({"output": "result.xlsx"}, "end it in .csv"),
        (
            dict.fromkeys(("rate_0", "rate_1", "volatility_0", "maturity"), np.linspace(0, 1, 10**5)),
            "limit is 1,000,000,000",
        ),
        ({"spot": range(10**12)}, "values of spot, and the limit is 10,000,000"),
        ({"scenarios": {"rate": range(10**12)}}, "values of scenario"),
        ({"option": rsjax.Put(np.ones((10**4, 1)), np.ones(10**4))}, "100,000,000 values of contract"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep(**arguments)


def test_traced_input_is_refused():
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        jax.jit(lambda spot: sweep(spot))(9.0)


@pytest.mark.benchmark
def test_sensitivities_match_single_calls(tmp_path):
    model = MODEL.replace(jumps=[[0, 0.05], [-0.1, 0]])
    result = sweep(model=model, jumps_1_0=[-0.1, -0.2], sensitivities=True, output=tmp_path / "s.csv")
    for name, values in rsjax.sensitivities(model, PUT, 9.0, method=METHOD)._asdict().items():
        assert_allclose(result[f"d_{name}"].sel(jumps_1_0=-0.1), values, atol=1e-12, rtol=1e-12)
    xr.testing.assert_identical(rsjax.read_sweep(tmp_path / "s.csv"), result)


@pytest.mark.slow
def test_the_default_method_is_chosen_for_each_scenario():
    result = sweep(method=None, rate=[0.05, -0.01])
    expected = [rsjax.price(MODEL.replace(rate=rate), PUT, 9.0) for rate in (0.05, -0.01)]
    assert_allclose(result["price"], expected, atol=1e-12, rtol=1e-12)  # the two methods are 4e-6 apart
    named = sweep(method=rsjax.CashKarp(), rate=[0.05, -0.01])
    assert named["status"].values.tolist() == [Status.OK, Status.NOT_COVERED]


@pytest.mark.benchmark
def test_exercise_styles_and_cash_dividends():
    styles, dividends = ["american", [0.25, 0.75]], [[(0.5, 0.2)], [(0.3, 0.6)]]
    result = sweep(strike=[8, 10], dividends=dividends, exercise=styles)
    for k, d, e in np.ndindex(2, 2, 2):
        expected = single(option=rsjax.Put([8, 10][k], 1, styles[e]), dividends=dividends[d])
        assert_allclose(result["price"][k, d, e], expected, **ROUNDING)


def test_a_result_must_fit_in_memory(monkeypatch):
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 250_000, "SC_PAGE_SIZE": 4000}.get)
    with pytest.raises(ValueError, match="needs 3 GB, and there are 1"):
        sweep(**dict.fromkeys(("rate", "volatility"), np.linspace(0.1, 0.2, 10**4)))
