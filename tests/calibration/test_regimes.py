"""`fit_regimes`, on American chains from known markets."""

import jax
import numpy as np
import optax
import pytest

import rsjax
from rsjax.calibration import prior, steps, uncertainty
from tests.market.synthetic import drawn_market, listed, scores

pytestmark = pytest.mark.slow

MARKETS = [drawn_market(0), drawn_market(1)]


@pytest.fixture(scope="module")
def chains():
    return [listed(model) for model in MARKETS]


@pytest.fixture(scope="module")
def fits(chains):
    return [rsjax.fit_regimes(chain) for chain in chains]


def loss_of(fit):
    pieces = fit.model.term_structure
    method = rsjax.FixedGrid().refined(0.5)
    terms = {"rate": fit.model.rate[0], "term_structure": pieces, "weights": "spread", "method": method}
    return rsjax.calibration_loss(fit.quotes, **terms)


@pytest.mark.parametrize("today", [0, 1])
def test_the_truth_is_found_within_the_errors(fits, today):
    fit, model = fits[today], MARKETS[today]
    assert fit.converged and fit.rmse < 0.07 and not fit.alternatives
    assert fit.model.probabilities[today] > 0.9
    assert fit.model.volatility[0] < fit.model.volatility[1]
    assert max(scores(fit, model).values()) < 3
    value, error, _ = fit.parameters[f"volatility[{today}]"]
    assert error < 0.1 * value
    assert fit.learned.keys() == fit.parameters.keys()
    assert all(0 <= share <= 1 for share in fit.learned.values())
    assert fit.learned[f"volatility[{today}]"] > 0.9


def test_the_prices_and_the_loss_start_from_the_probabilities(fits):
    fit = fits[1]
    prices = rsjax.price_quotes(fit.model, fit.quotes, regime=fit.model.probabilities)
    np.testing.assert_allclose(fit.prices, prices, atol=1e-4, rtol=0)
    quotes_alone = float(loss_of(fit)(fit.model))
    assert 0.5 * fit.loss < quotes_alone < fit.loss
    carry = fit.model.rate[0] * 21 / 365 - fit.model.term_structure.yield_shift[0] * 21 / 365
    assert fit.expiries.forward[0] == pytest.approx(100 * np.exp(carry), rel=1e-9)


def test_an_optax_loop_under_jit_mends_a_disturbed_fit(fits):
    fit, adam = fits[1], optax.adam(0.02)
    terms = {"rate": fit.model.rate[0], "term_structure": fit.model.term_structure}
    loss = rsjax.calibration_loss(fit.quotes, **terms, method=rsjax.FixedGrid(128, 32))
    parameters, build = rsjax.unconstrain(fit.model.replace(volatility=1.15 * fit.model.volatility))

    @jax.jit
    def step(parameters, state):
        value, gradient = jax.value_and_grad(lambda each: loss(build(each)))(parameters)
        updates, state = adam.update(gradient, state)
        return optax.apply_updates(parameters, updates), state, value

    state, losses = adam.init(parameters), []
    for _ in range(8):
        parameters, state, value = step(parameters, state)
        losses.append(value)
    assert losses[-1] < losses[0] / 5 and build(parameters).date == fit.model.date


def test_the_report_opens_with_the_regimes(fits):
    fit = fits[1]
    month, year = (fit.model.probabilities @ -np.expm1(np.diag(fit.model.generator) * t) for t in (1 / 12, 1))
    for text in (repr(fit), fit._repr_html_()):
        opening = text.partition("Fit of 2 regimes with jumps and shocks")[0]
        assert "Today the market is in regime 1" in opening
        assert f"{month:.0%} within a month, and {year:.0%} within a year" in opening
        assert all(
            words in opening for words in ("mean stay", "risk-neutral", f"{fit.model.volatility[1]:.1%}")
        )


def test_another_seed_and_another_optimiser_give_the_same_answer(fits, chains, monkeypatch):
    search = steps.search

    def stop_short(state, starts, watch):
        found = search(state, starts, watch)
        return steps.measured(found, found.point + 0.005)._replace(others=())

    monkeypatch.setattr(steps, "search", stop_short)
    other = rsjax.fit_regimes(chains[0], seed=7, optimizer=optax.lbfgs())
    assert other.converged and other.iterations > 0
    assert other.loss == pytest.approx(fits[0].loss, rel=0.01)
    for name, (value, error, _) in fits[0].parameters.items():
        assert abs(other.parameters[name].value - value) < 0.5 * error, name


def test_with_no_prior_it_is_a_minimum_of_the_public_loss(chains):
    fit = rsjax.fit_regimes(chains[1], prior=False, starts=4, fix={"volatility_scale": 1})
    loss = loss_of(fit)
    assert fit.learned == {} and fit.loss == pytest.approx(float(loss(fit.model)), rel=1e-3)
    for name in ("volatility", "switching", "jumps", "shock_intensity", "shock_mean", "shock_deviation"):
        for factor in (0.998, 1.002):
            assert loss(fit.model.with_fields(**{name: factor * getattr(fit.model, name)})) > 0.997 * fit.loss


@pytest.mark.parametrize(("regime", "expected"), [(1, [0, 1]), ([0.1, 0.9], [0.1, 0.9])])
def test_a_known_regime_is_kept(chains, regime, expected):
    fit = rsjax.fit_regimes(chains[1], regime=regime, starts=1)
    assert fit.model.probabilities.tolist() == expected
    assert "probability[0]" not in fit.parameters and fit.rmse < 0.1


def test_a_thin_chain_says_that_its_answer_is_mostly_the_prior(fits, monkeypatch):
    thin = listed(MARKETS[0], half_spread=2, strikes=np.arange(90, 111, 5), days=[49, 91])
    fit = rsjax.fit_regimes(thin, rate=0.04)
    assert "the answer is mostly the prior" in repr(fit) and "mostly the prior." not in repr(fits[0])
    assert fit.parameters["generator[1,0]"].note == "mostly the prior"
    assert fit.learned["generator[1,0]"] < 0.3
    # A model to stay near then decides, in whatever order it has its regimes.
    near = MARKETS[0].replace(generator=[[-9, 9], [0.5, -0.5]], volatility=MARKETS[0].volatility[::-1])
    near = near.replace(jumps=[[0, -0.15], [-0.05, 0]])

    def is_near():
        model = rsjax.fit_regimes(thin, rate=0.04, prior=near).model
        return abs(model.generator[1, 0] - 9) < 0.5, abs(model.jumps[1, 0] + 0.15) < 0.03

    assert is_near() == (True, True)
    monkeypatch.setattr(prior, "_NEAR", 1e3)
    monkeypatch.setattr(prior, "_NEAR_RATES", 1.0)
    assert is_near() == (False, False)


def bent(quotes, points):
    """With a wave in the smiles, which no model of two regimes has."""
    wave = points * np.sin(quotes.strike / 4) * (quotes.ask - quotes.bid) / 0.2
    return quotes.replace(bid=np.maximum(quotes.bid + wave, 0), ask=np.maximum(quotes.ask + wave, 0))


def test_a_chain_that_two_regimes_cannot_describe_says_so(fits, chains):
    assert "regimes=3 (--regimes 3)" in repr(rsjax.fit_regimes(bent(chains[0], 2), rate=0.04))
    assert "cannot describe" not in repr(fits[0])


def test_misses_that_neighbours_share_count_for_more(fits, monkeypatch):
    target, rng = fits[0]._target, np.random.default_rng(0)
    wave = np.sin(np.asarray(target.quotes.strike) / 10) * 0.5 * 2**0.5

    def error(misses, hidden=1.0):
        return uncertainty.chain_error(target, target.mid + misses * target.point, hidden)

    apart = error(rng.permutation(wave))
    assert error(wave) > 3 * apart
    assert error(wave, uncertainty.HIDDEN) > 1.8 * error(wave)
    # However well they are fitted, more quotes within the same spreads soon add nothing.
    assert error(0) == pytest.approx(0.1 / (3 * 30) ** 0.5, rel=0.05)


def test_the_fitted_model_serves_the_rest_of_the_library(fits, chains, tmp_path):
    model = fits[1].model
    model.save(tmp_path / "model.toml")
    assert rsjax.Model.load(tmp_path / "model.toml") == model
    marked = rsjax.fit_chain(chains[1], start=model)
    assert marked.model.shocks is not None and marked.model.probabilities[1] > 0.9 and marked.rmse < 0.06

    def value(model):
        return rsjax.price(model, rsjax.Put(100, 0.5, "european"), 100.0, regime=model.probabilities)

    assert jax.jit(jax.grad(value))(model).volatility[1] > 0
