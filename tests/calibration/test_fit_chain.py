"""`fit_chain`: a term structure, with the rate and the forwards from the quotes."""

import dataclasses
import datetime as dt

import numpy as np
import pytest
from matplotlib import pyplot

import rsjax
from rsjax.calibration import steps
from rsjax.calibration.repricing import Repricer
from tests.market.synthetic import DAYS, dated_model, paired
from tests.markets import CHAIN

pytestmark = pytest.mark.slow

MODEL = dated_model(0)


def fit_chain(quotes, **keywords):
    return rsjax.fit_chain(quotes, **{"regimes": 2, "starts": 4} | keywords)


def forwards(model):
    growth = model.rate[0] + model.term_structure.rate_shift - model.term_structure.yield_shift
    return 100 * np.exp(np.cumsum(growth[: len(DAYS)] * np.diff(DAYS, prepend=0) / 365))


def assert_recovered(fit, model):
    assert fit.converged
    assert fit.rmse < 0.02
    assert abs(fit.model.rate[0] - model.rate[0]) < 4e-4


@pytest.fixture(scope="module")
def quotes():
    return paired(MODEL)


@pytest.fixture(scope="module")
def fit(quotes):
    return fit_chain(quotes)


def test_noiseless_pairs_give_back_their_market(fit):
    assert_recovered(fit, MODEL)
    np.testing.assert_allclose(fit.expiries.forward, forwards(MODEL), rtol=4e-6)
    on_grid = rsjax.price_quotes(fit.model, fit.quotes, regime=0, method=rsjax.FixedGrid())
    np.testing.assert_allclose(fit.prices, on_grid, rtol=1e-10)
    # A scale and the volatilities trade off, so the fit holds the scales' geometric mean at 1.
    scales = np.asarray(MODEL.term_structure.volatility_scale)
    mean = np.exp(np.log(scales).mean())
    np.testing.assert_allclose(fit.expiries.scale, scales / mean, rtol=5e-4)
    np.testing.assert_allclose(fit.model.volatility, MODEL.volatility * mean, rtol=2e-4)


def test_the_report_and_the_plot_name_expiries_by_date(fit):
    dates = [MODEL.date + dt.timedelta(int(days)) for days in DAYS]
    assert (fit.model.date, list(fit.expiries.expiry)) == (MODEL.date, dates)
    for text in (repr(fit), fit._repr_html_()):
        assert all(words in text for words in ("mean stay", "long-run share", "inferred from", str(dates[2])))
    panels = fit.plot()
    assert [panel.get_title().split(",")[0] for panel in panels] == list(map(str, dates))
    assert {"puts", "calls"} <= set(panels[0].get_legend_handles_labels()[1])
    assert "Term structure" in [panel.get_title() for panel in panels[0].figure.axes]
    pyplot.close(panels[0].figure)


def test_yesterday_is_a_start_for_today(fit):
    model = MODEL.at("2025-01-21")
    chain = fit.quotes.replace(maturity=fit.quotes.maturity - 4 / 365, date=model.date)
    prices = rsjax.price_quotes(MODEL, chain)[:, 0]
    today = rsjax.fit_chain(chain.replace(bid=prices, ask=prices), start=fit.model)
    assert_recovered(today, model)
    assert (today.model.regimes, today.model.date) == (2, model.date)


def test_a_given_rate_stays_and_the_forwards_move_around_it(fit, quotes):
    rate = float(MODEL.rate[0]) + 0.002
    given = fit_chain(quotes, rate=rate, start=fit.model, starts=1)
    assert given.model.rate.tolist() == [rate, rate]
    np.testing.assert_allclose(given.expiries.forward, forwards(MODEL), rtol=1e-4)


def test_a_given_curve_stays(fit):
    curve = rsjax.TermStructure.from_zero_rates([91 / 365, 1], [0.055, 0.04])
    shifts = np.asarray(curve.rate_shift)[(DAYS > 91).astype(int)]
    model = MODEL.replace(rate=0, term_structure=MODEL.term_structure.replace(rate_shift=shifts))
    found = fit_chain(paired(model), term_structure=curve, start=fit.model, starts=1)
    assert_recovered(found, model)
    np.testing.assert_array_equal(found.model.term_structure.rate_shift[: len(DAYS)], shifts)
    np.testing.assert_allclose(found.expiries.forward, forwards(model), rtol=5e-5)


def test_puts_alone_need_a_rate(fit, quotes):
    puts = quotes[~np.asarray(quotes.is_call)]
    with pytest.raises(ValueError, match=r"too few to infer the rate; give it as rate="):
        fit_chain(puts)
    notes = fit_chain(puts, rate=0.05, start=fit.model, starts=1).notes
    assert any("No strike has both a put and a call" in note for note in notes)


def test_a_thin_chain_converges_with_a_warning(quotes):
    thin = quotes[np.asarray(quotes.maturity) == quotes.maturity[-1]]
    fit = fit_chain(thin.replace(bid=0.97 * thin.bid, ask=1.03 * thin.ask))
    assert (fit.converged, fit.inside_spread) == (True, 1)
    assert "With 7 parameters for 10 quotes, a close fit proves little" in repr(fit)


def test_other_valleys_are_kept_and_shown(quotes):
    # One expiry cannot tell whether today's regime is the calm one or the wild one.
    thin = quotes[np.asarray(quotes.maturity) == quotes.maturity[-1]]
    mid = thin.bid * np.random.default_rng(0).normal(1, 0.01, len(thin))
    fit = fit_chain(thin.replace(bid=0.98 * mid, ask=1.02 * mid), starts=12)
    terms = {"rate": fit.model.rate[0], "term_structure": fit.model.term_structure, "weights": "spread"}
    loss = rsjax.calibration_loss(fit.quotes, **terms)
    losses = [float(loss(model)) for model in fit.alternatives]
    assert losses and losses == sorted(losses)
    assert 0.99 * fit.loss < losses[0] <= losses[-1] < 1.5 * fit.loss
    assert all(model.date == MODEL.date and model != fit.model for model in fit.alternatives)
    assert all(words in repr(fit) for words in ("not unique", "fit_regimes"))
    # So few quotes have standard errors that are wider than the valleys lie apart.
    sure = {name: each._replace(standard_error=1e-3) for name, each in fit.parameters.items()}
    low, high = np.percentile([model.volatility[0] for model in (fit.model, *fit.alternatives)], [0, 100])
    assert f"{low:.3g} to {high:.3g}" in repr(dataclasses.replace(fit, parameters=sure))
    assert "range of good fits" not in repr(fit)


@pytest.mark.parametrize("failing", ["rough", "fine", "both"])
def test_a_fit_returns_though_solves_fail(quotes, monkeypatch, failing):
    prices, grids = Repricer.prices, {"rough": [176], "fine": [704], "both": [176, 704]}[failing]

    def is_hard(model):
        return np.asarray(model.volatility).max() > 0.9 * MODEL.volatility.max()

    def hard_prices(self, model, wanted=None):
        fails = self._tries.first[0].nodes in grids and is_hard(model)
        return prices(self, model, wanted) + (np.nan if fails else 0)

    def refuse(*_, **__):
        raise rsjax.SolverError("it failed")

    monkeypatch.setattr(Repricer, "prices", hard_prices)
    if failing == "both":
        monkeypatch.setattr(steps, "price_quotes", refuse)
    fit = fit_chain(quotes, rate=MODEL.rate[0], start=MODEL, max_iterations=3)
    method = None if failing == "fine" else rsjax.FixedGrid()
    truth = rsjax.price_quotes(fit.model, fit.quotes, regime=0, method=method)
    np.testing.assert_allclose(fit.prices, truth, rtol=1e-10)
    assert (is_hard(fit.model), fit.rmse < 0.02) == (failing != "both",) * 2
    assert failing != "both" or "NOT CONVERGED" in repr(fit)


def test_odd_regimes_get_a_note(fit, quotes):
    fix = {"generator[1,0]": 90, "jumps[0,1]": np.log(0.6)}
    notes = " ".join(fit_chain(quotes, fix=fix, start=fit.model, starts=1, max_iterations=1).notes)
    assert "Regime 1 lasts only 4.1 days" in notes
    assert "from regime 0 to 1 moves the price by -40%" in notes


def test_the_result_is_a_minimum_of_the_american_loss():
    quotes = rsjax.read_quotes(CHAIN)
    fit = fit_chain(quotes)
    rate, pieces = fit.model.rate[0], fit.model.term_structure
    loss = rsjax.calibration_loss(fit.quotes, rate=rate, term_structure=pieces, weights="spread")
    least = loss(fit.model)
    for name, index in [("volatility", 0), ("volatility", 1), ("switching", (0, 1)), ("jumps", (0, 1))]:
        for factor in (0.99, 0.999, 0.9999, 1.0001, 1.001, 1.01):
            moved = fit.model.with_fields(**{name: getattr(fit.model, name).at[index].multiply(factor)})
            assert loss(moved) > 0.999 * least, (name, index, factor)


@pytest.mark.benchmark
def test_given_dividends_stay_and_leave_no_yield_to_infer():
    pieces = MODEL.term_structure.replace(yield_shift=0)
    model = MODEL.replace(term_structure=pieces, dividends=[("2025-03-14", 1), ("2025-09-12", 1)])
    fit = fit_chain(paired(model), dividends=[("2024-12-13", 1), ("2025-03-14", 1), ("2025-09-12", 1)])
    assert_recovered(fit, model)
    assert fit.model.dividends.tolist() == model.dividends.tolist()
    np.testing.assert_allclose(fit.model.term_structure.yield_shift, 0, atol=2e-4, rtol=0)


# Odd seeds have three regimes, as the default fit has.
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.benchmark) for seed in (0, 2, 3))]
)
def test_recovery_with_no_hint(seed):
    model = dated_model(seed, 2 + seed % 2)
    assert_recovered(rsjax.fit_chain(paired(model)), model)
