import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import optax
import pytest
from matplotlib import pyplot

import rsjax
from rsjax.calibration import steps
from rsjax.calibration.requests import entries_of, make_parameters
from rsjax.calibration.state import measured
from tests.comparing import relative, slope
from tests.market.synthetic import SKEWED, noiseless, noisy, random_model


def calibrate(quotes, **keywords):
    return rsjax.calibrate(quotes, **{"regimes": 2, "rate": 0.05, "jumps": True, "starts": 4} | keywords)


@pytest.fixture(scope="module")
def quotes():
    return noisy(SKEWED)


@pytest.fixture(scope="module")
def fit(quotes):
    return calibrate(quotes)


@pytest.fixture
def no_search(monkeypatch):
    """Leave all the work to the optimiser."""
    monkeypatch.setattr(steps, "search", lambda state, starts, watch: measured(state, starts[0]))


def assert_recovered(fit, model):
    assert fit.converged
    np.testing.assert_allclose(fit.model.volatility, model.volatility, rtol=0.005)
    np.testing.assert_allclose(fit.model.generator, model.generator, rtol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_noiseless_puts_give_back_their_model(seed):
    model = random_model(seed).replace(jumps=np.zeros((2, 2)))
    fit = calibrate(noiseless(model), rate=model.rate, fix={"jumps": 0}, starts=None)
    assert_recovered(fit, model)
    assert len(fit.quotes) == 50
    assert fit.parameters["jumps[0,1]"][::2] == (0, "fixed")


@pytest.mark.slow
def test_the_account_of_a_noisy_fit(fit, quotes):
    assert fit.converged
    assert len(fit.quotes) + sum(fit.dropped.values()) == len(quotes)
    np.testing.assert_allclose(fit.prices, rsjax.price_quotes(fit.model, fit.quotes)[:, 0], rtol=1e-12)
    assert (fit.model.date, fit.model.term_structure) == (None, None)
    loss = rsjax.calibration_loss(fit.quotes, rate=0.05)
    assert fit.rmse**2 == pytest.approx(float(loss(fit.model)), rel=1e-12)
    assert fit.rmse**2 < loss(SKEWED)
    assert (fit.loss, fit.learned, fit.model.probabilities) == (pytest.approx(fit.rmse**2), {}, None)

    def flat(volatility):
        return float(loss(SKEWED.replace(volatility=volatility, jumps=np.zeros((2, 2))))) ** 0.5

    assert fit.flat_rmse == pytest.approx(flat(fit.flat_volatility), rel=1e-4)
    assert fit.flat_rmse < min(flat(fit.flat_volatility + move) for move in (-0.002, 0.002))
    value, error, _ = fit.parameters["volatility[0]"]
    assert abs(value - 0.2) < 3 * error < 0.05
    for text in (repr(fit), fit._repr_html_()):
        assert f"{fit.rmse:.3g} volatility points" in text
        assert "generator[1,0]" in text


@pytest.mark.slow
def test_the_table_and_the_plot(fit):
    table = fit.table
    # Dividing by vega is the first-order change in implied volatility.
    np.testing.assert_allclose(
        100 * (table.model_volatility - table.market_volatility), table.error, atol=0.04
    )
    assert fit.inside_spread == ((table.bid <= table.price) & (table.price <= table.ask)).mean()
    panels = fit.plot()
    assert [panel.get_title().split()[0] for panel in panels] == ["73", "182", "365"]
    with pytest.raises(ValueError, match="3 expiries"):
        fit.plot(ax=panels[0])
    pyplot.close(panels[0].figure)


@pytest.mark.slow
def test_a_seed_repeats_and_a_new_chain_compiles_no_pricer(fit, quotes):
    compiled = []

    def record(event, _, **details):
        if "backend_compile" in event:
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(record)
    try:
        assert calibrate(quotes).model == fit.model
        warm = calibrate(fit.quotes[1:], start=fit.model, starts=None)
    finally:
        jax.monitoring.unregister_event_duration_listener(record)
    assert warm.rmse == pytest.approx(fit.rmse, rel=0.1)
    assert compiled == []


@pytest.mark.slow
def test_a_bound_is_kept_and_reported(quotes):
    fit = calibrate(quotes, bounds={"volatility[0]": (0.26, 0.5)}, fix={"generator[1, 0]": 3})
    assert fit.converged
    assert fit.model.volatility[0] == pytest.approx(0.26, abs=2e-12)
    assert fit.model.generator[1, 0] == 3
    assert "On the lower bound, so the quotes ask for less: volatility[0]" in repr(fit)


@pytest.mark.slow
def test_a_regime_that_is_never_reached_is_not_identified(quotes):
    fit = calibrate(quotes, fix={"generator": 0, "jumps": 0}, starts=1)
    assert [fit.parameters[f"volatility[{m}]"].note for m in (0, 1)] == ["", "not identified"]
    assert "Not identified" in repr(fit)


@pytest.mark.slow
def test_a_weight_of_0_takes_a_quote_out():
    exact = noiseless(SKEWED, "out", maturities=(0.2, 0.5, 1))
    wrong = np.arange(len(exact)) == 14
    prices = np.asarray(exact.bid) * (1 + wrong)
    assert_recovered(calibrate(exact.replace(bid=prices, ask=prices), weights=1.0 - wrong), SKEWED)


@pytest.mark.slow
def test_weights_from_the_spreads_shrug_off_wide_and_stale_quotes():
    exact = noiseless(SKEWED, "out", maturities=(0.2, 0.5, 1))
    wide, stale = np.arange(len(exact)) % 4 == 0, np.arange(len(exact)) == 14
    mid, half_spread = np.asarray(exact.bid) * (1 + 0.1 * wide + 0.3 * stale), 0.002 + 0.2 * wide
    quotes = exact.replace(bid=mid * (1 - half_spread), ask=mid * (1 + half_spread))
    loss = rsjax.calibration_loss(exact, rate=0.05)
    by_vega, by_spread = (calibrate(quotes, weights=weights) for weights in ("vega", "spread"))
    assert loss(by_spread.model) ** 0.5 < 0.05 < 0.3 < loss(by_vega.model) ** 0.5
    assert by_spread.rmse > by_vega.rmse
    assert "perhaps stale: 1 quote" in repr(by_spread)


@pytest.mark.slow
def test_the_yield_is_found():
    model = SKEWED.replace(dividend_yield=0.03)
    fit = calibrate(noiseless(model, "out", maturities=(0.2, 0.5, 1)), fit_yield=True)
    np.testing.assert_allclose(fit.model.dividend_yield, 0.03, atol=5e-6, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [None, optax.sgd(0.7), optax.lbfgs()])
def test_the_optimiser_alone_finds_the_minimum(no_search, quotes, optimizer):
    fix = {"jumps": SKEWED.jumps, "generator": SKEWED.generator}
    request = {"fix": fix, "start": {"volatility": [0.25, 0.4]}, "optimizer": optimizer}
    fit = calibrate(quotes, **request)
    assert fit.converged
    assert fit.iterations > (optimizer is not None)
    assert fit.rmse**2 < rsjax.calibration_loss(fit.quotes, rate=0.05)(SKEWED)


@pytest.mark.slow
def test_running_out_of_iterations_is_reported(no_search, quotes):
    fit = calibrate(
        quotes, start=SKEWED.replace(volatility=0.3), max_iterations=1, optimizer=optax.adam(0.01)
    )
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
    assert "Not converged after 1 iteration" in fit.notes[0]


@pytest.mark.slow
def test_ctrl_c_returns_the_best_so_far(no_search, quotes):
    taken = []

    def update(gradient, state, params=None):
        if taken:
            raise KeyboardInterrupt
        taken.append(gradient)
        return -0.5 * gradient, state

    start = SKEWED.replace(volatility=[0.21, 0.44])
    fit = calibrate(quotes, start=start, optimizer=optax.GradientTransformation(lambda _: (), update))
    assert (fit.interrupted, fit.converged, fit.iterations) == (True, False, 1)
    assert fit.rmse**2 < rsjax.calibration_loss(fit.quotes, rate=0.05)(start)


@pytest.mark.slow
def test_quotes_are_selected_once_and_every_drop_is_counted():
    exact = noiseless(SKEWED, maturities=(0.5,))
    raw = exact.replace(ask=exact.ask + 0.01)
    known = {"fix": {"jumps": SKEWED.jumps, "generator": SKEWED.generator}, "starts": 1}
    assert calibrate(raw, **known).dropped == {"in the money": 5}
    selection = rsjax.select_quotes(raw, keep_in_the_money=True, min_moneyness=0.82)
    assert calibrate(selection, **known).dropped == {"strike below 0.82 of spot": 1}
    cheap = raw.replace(bid=raw.bid.at[-1].set(1.0))
    assert calibrate(cheap, select=False, **known).dropped == {"below intrinsic value": 1}
    with pytest.raises(ValueError, match=r"(?s)no quote is left.*5  in the money"):
        calibrate(raw[5:])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"regimes": 0}, "regimes is 0"),
        ({"regimes": 1}, "jumps happen at switches"),
        ({"rate": 5.3}, "write 0.053"),
        ({"jumps": "yes"}, "give True or False"),
        ({"fix": {"vol": 0.2}}, "did you mean volatility"),
        ({"fix": {"generator[0,0]": 1}}, "unknown parameter"),
        ({"fix": {"volatility[0]": 30}}, "write 0.3"),
        ({"fix": {"volatility": [0.1, 0.2, 0.3]}}, r"one number, or shape \(2,\)"),
        ({"fix": {"volatility": 0.2, "generator": 1, "jumps": 0}}, "no parameter to fit"),
        ({"fix": {"dividend_yield": 0.01}}, "fit_yield=True"),
        ({"fix": ["volatility"]}, "give a dictionary"),
        ({"bounds": {"generator": (0, 5)}}, "0 < low < high"),
        ({"bounds": {"jumps": 1}}, "a pair"),
        ({"bounds": {"volatility": (0.3, 1)}, "start": {"volatility": 0.2}}, "outside its bounds"),
        ({"start": SKEWED, "regimes": 3}, "start has 2 regimes"),
        ({"start": SKEWED, "jumps": False}, "start has jumps"),
        ({"start": SKEWED.replace(shocks=rsjax.Shocks(1, -0.1, 0.1))}, "start has shocks"),
        ({"prior": "yesterday"}, "give True, False or an rsjax.Model"),
        ({"prior": SKEWED, "regimes": 3}, "prior has 2 regimes"),
        ({"shocks": "yes"}, "give True or False"),
        ({"regime": 2}, "regime is 2"),
        ({"regime": [0.5, 0.6]}, "sum to 1.1"),
        ({"fix": {"shock_mean": -0.1}}, "shocks=True"),
        ({"fix": {"probability[0]": 1}, "regime": None}, "as regime="),
        ({"fix": {"volatility": [0.4, 0.2]}, "regime": None}, "they must rise"),
        ({"weights": "tight"}, "give 'vega', 'spread'"),
        ({"weights": [1, 2]}, "one for each of the 30 quotes"),
        ({"weights": np.zeros(30)}, "0 for every quote"),
        ({"term_structure": "yes"}, "give True, False or"),
        ({"fix": {"volatility_scale": 1}}, "term_structure=True"),
        ({"rate": None}, r"0 pairs of a put and a call.*rate= \(--rate\)"),
        ({"optimizer": "adam"}, "give one from optax"),
        ({"dividends": [(0.1, 150)]}, "cash per share"),
        ({"method": rsjax.CashKarp()}, "CashKarp cannot price jumps"),
        ({"method": rsjax.CashKarp(), "jumps": False}, "for the calls.*CashKarp needs"),
    ],
)
def test_bad_input_is_refused(quotes, keywords, message):
    with pytest.raises(ValueError, match=message):
        calibrate(quotes, **keywords)


def test_importing_rsjax_loads_no_optimiser():
    code = "import sys, rsjax; sys.exit(bool({'optax', 'rich', 'scipy.optimize'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.benchmark
@pytest.mark.parametrize("seed", range(6))
def test_recovery_with_no_hint(seed):
    model = random_model(seed)
    assert_recovered(rsjax.calibrate(noiseless(model), regimes=2, rate=model.rate), model)


@pytest.mark.benchmark
def test_recovery_by_cash_karp():
    model = random_model(0)
    fit = rsjax.calibrate(noiseless(model), regimes=2, rate=model.rate, method=rsjax.CashKarp())
    assert_recovered(fit, model)


@pytest.mark.benchmark
def test_recovery_with_cash_dividends():
    model = random_model(1).replace(dividends=[(0.3, 2.0), (0.8, 2.0)])
    quotes = noiseless(model, "out", np.linspace(80, 120, 6), (0.2, 0.5, 1))
    assert_recovered(rsjax.calibrate(quotes, regimes=2, rate=model.rate, dividends=model.dividends), model)


@pytest.mark.benchmark
def test_one_regime_and_european_quotes():
    model = rsjax.Model.black_scholes(0.05, 0.31)
    assert_recovered(rsjax.calibrate(noiseless(model, exercise="european"), regimes=1, rate=0.05), model)


@pytest.mark.benchmark
def test_the_gradient_of_the_public_loss(quotes):
    loss = rsjax.calibration_loss(quotes, rate=0.05)
    expected = slope(lambda move: loss(SKEWED.replace(volatility=[0.25 + move, 0.45])), 2e-3)
    gradient = jax.jit(jax.grad(loss))(SKEWED.replace(volatility=[0.25, 0.45]))
    assert relative(gradient.volatility[0], expected) < 3e-6


@pytest.mark.slow
def test_the_yield_of_a_share_that_is_hard_to_borrow():
    strikes, maturities = np.tile([80, 90, 100], 2), np.repeat([0.25, 0.5], 3)
    prices = rsjax.price(rsjax.Model.black_scholes(0.05, 0.5, 0.63), rsjax.Put(strikes, maturities), 100)[
        :, 0
    ]
    quotes = rsjax.Quotes("put", strikes, maturities, prices, prices, 100)
    fit = calibrate(quotes, regimes=1, jumps=False, dividend_yield=0.6, fit_yield=True)
    assert fit.model.dividend_yield[0] == pytest.approx(0.63, abs=3e-7)


def test_a_start_widens_the_default_bounds():
    def bounds(start, **given):
        template = rsjax.Model(np.zeros((2, 2)), 0.05, 0.2, jumps=np.zeros((2, 2)))
        setting = SimpleNamespace(template=template, expiries=[], owners=None)
        free = make_parameters(setting, entries_of(setting, True, False), 0.2, start, None, given)[0].free
        return {entry.name: (entry.low, entry.high) for entry in free}

    start = {"volatility": [0.02, 3], "generator[0,1]": 100, "jumps[0,1]": -1.2, "dividend_yield": -0.3}
    widened = [(0.01, 2), (0.05, 5), (0.01, 200), (0.01, 100), (-2, 1), (-1, 1), (-0.6, 0.2)]
    assert list(bounds(start).values()) == widened
    assert bounds(start, dividend_yield=(-0.3, 0))["dividend_yield"] == (-0.3, 0)
    yesterday = bounds(rsjax.Model([[-100, 100], [150, -150]], 0.05, 0.2))
    assert (yesterday["generator[0,1]"], yesterday["generator[1,0]"]) == ((0.01, 100), (0.01, 300))
