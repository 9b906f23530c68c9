"""`calibrate`, `fit_chain` and `fit_regimes`: check the request, and make the first state of a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rsjax.calibration.fit import Fit, make_fit
from rsjax.calibration.interim import Watcher, progress_bar
from rsjax.calibration.loss import Loss
from rsjax.calibration.parameters import Parameters
from rsjax.calibration.prior import default_beliefs, make_order, make_prior, restraint
from rsjax.calibration.requests import entries_of, make_parameters, values_of
from rsjax.calibration.setting import given_market, make_setting
from rsjax.calibration.starts import centres, make_starts, scattered
from rsjax.calibration.state import begin, measured
from rsjax.calibration.steps import run, with_prices
from rsjax.calibration.target import choose_quotes, make_target, read_weights
from rsjax.calibration.uncertainty import chain_error
from rsjax.inputs import checks
from rsjax.market.quotes import Quotes
from rsjax.market.selection import Selection
from rsjax.methods.base import Method
from rsjax.methods.problem import unit_problem
from rsjax.model import Model, Shocks, TermStructure
from rsjax.options import Call, Put
from rsjax.pricing.check import read_regime
from rsjax.pricing.tries import Tries, check_method

_MOST_REGIMES = 8
# With a term structure each expiry is a parameter, and a piece of later solves. Real chains have under 70.
_MOST_EXPIRIES = 128


def fit_chain(quotes: Quotes | Selection, **keywords: Any) -> Fit:
    """Fit a real chain as closely as can be, to mark options: `calibrate`, with a market's defaults.

    Those are three regimes with jumps, a term structure, weights from the spreads, and the rate and the
    forwards from the quotes. Other parameters may fit as well, so take `fit_regimes` to learn Q and σ.
    A model as `start` or `prior` sets the number of regimes, and brings any shocks and unknown regime.

    Args:
        quotes: A chain, such as `read_quotes` returns, or a `select_quotes` result.
        **keywords: Any of `calibrate`'s.

    Returns:
        A `Fit`, whose model has the chain's date and starts in regime 0.
    """
    return _fit_market(quotes, {"regimes": 3}, keywords)


def fit_regimes(quotes: Quotes | Selection, **keywords: Any) -> Fit:
    """Learn Q, σ and today's regime from a real chain: `fit_chain`, with few parameters and one answer.

    It has two regimes in rising order of volatility, shocks, the default prior, and today's regime unknown.
    The switching rates are the market's risk-neutral ones, and not frequencies to expect.

    Args:
        quotes: A chain, such as `read_quotes` returns, or a `select_quotes` result.
        **keywords: Any of `calibrate`'s.

    Returns:
        A `Fit`, whose model has the chain's date and `probabilities`.
    """
    return _fit_market(quotes, {"regimes": 2, "shocks": True, "prior": True, "regime": None}, keywords)


def _fit_market(quotes: Quotes | Selection, defaults: dict[str, Any], keywords: dict[str, Any]) -> Fit:
    for model in (keywords.get("prior"), keywords.get("start")):
        if isinstance(model, Model):
            defaults = defaults | {"regimes": model.regimes}
            defaults |= {} if model.shocks is None else {"shocks": True}
            defaults |= {} if model.probabilities is None else {"regime": None}
    market = {"jumps": (defaults | keywords)["regimes"] != 1, "term_structure": True, "weights": "spread"}
    fit = calibrate(quotes, **defaults | market | keywords)
    model, *others = (model.replace(date=fit.quotes.date) for model in (fit.model, *fit.alternatives))
    return replace(fit, model=model, alternatives=tuple(others))


def calibrate(
    quotes: Quotes | Selection,
    *,
    regimes: int,
    rate: Any = None,
    dividend_yield: Any = 0.0,
    jumps: bool = False,
    dividends: Any = None,
    fit_yield: bool = False,
    term_structure: bool | TermStructure = False,
    weights: Any = "vega",
    start: Model | Mapping[str, Any] | None = None,
    fix: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
    seed: int = 0,
    optimizer: Any = None,
    max_iterations: int = 200,
    method: Method | None = None,
    select: bool = True,
    progress: bool | None = None,
    shocks: bool = False,
    prior: bool | Model = False,
    regime: Any = 0,
) -> Fit:
    """Fit volatilities and switching rates to a chain, and optionally jumps, shocks and today's regime.

    It minimises `calibration_loss`: the weighted mean squared error of the prices, each divided by its vega.
    A prior adds to that. A solve that fails is got round, and Ctrl-C returns the best fit so far, if there is
    one yet.

    A parameter is named like `"volatility[0]"`, `"generator[0,1]"`, `"jumps[1,0]"`, `"shock_intensity[1]"`,
    `"shock_mean"`, `"dividend_yield"` or, with the index of an expiry, `"volatility_scale[2]"`. A field's
    name alone stands for all its entries.

    Args:
        quotes: A chain, or a `select_quotes` result, which is fitted as it is.
        regimes: How many, from 1 to 8.
        rate: A continuously compounded decimal per year; one number, or one per regime. None infers it
            from the pairs of a put and a call at one strike.
        dividend_yield: One number, or one per regime.
        jumps: Also fit a jump in the price at each switch. A skew needs them.
        dividends: Pairs of time and cash amount, as in `Model`. Dated quotes take dates too.
        fit_yield: Also fit one yield for all regimes, starting from `dividend_yield`. The pairs then set
            no forwards.
        term_structure: With True, take a forward for each expiry from the pairs, fit a volatility scale for
            each, and return a model with the chain's date. A `TermStructure` does the same on top of its own
            shifts and scales. If it shifts the rate, it is the curve, and no rate is inferred.
        weights: `"vega"` counts every error in volatility points alike. `"spread"` counts tight quotes more,
            and gives way to stale ones. An array has a factor for each given quote's squared error.
        start: A model, such as yesterday's, or values by name. The default bounds widen around it.
        fix: Values by name, which stay as they are.
        bounds: Pairs of lowest and highest value, by name.
        starts: How many starts to try. The first uses `start`, the next ones a prior's centre, and the rest
            are random. By default 3 for each regime with a prior; else 1 if `start` is a model, and else 10
            for each regime after the first.
        seed: Of the random starts.
        optimizer: An optax optimiser for the descent, in place of Gauss–Newton steps. Its variables are
            scaled so that a step of 1 moves the prices by about a volatility point.
        max_iterations: The most steps of the descent.
        method: The pricer of trial models. None is a coarse `FixedGrid`. A fine one corrects its error, and
            gives the fit's prices.
        select: Apply `select_quotes` with its defaults; if every bid equals its ask, drop only what is
            expired, adjusted or priced at 0. With False, fit every live quote. American quotes under
            intrinsic value always go. The fit counts what was dropped.
        progress: Show a bar on standard error. By default, only on a terminal.
        shocks: Also fit `Shocks`: an intensity for each regime, and one mean and deviation.
        prior: True for the default prior, or a model to stay near as well, such as yesterday's.
        regime: Today's regime, or the probability of each; any but 0 sets the model's `probabilities`. None
            fits them, and then the regimes are in rising order of volatility.

    Raises:
        ValueError: On invalid input, if no quote is left to fit, or if too few pairs give the rate.
    """
    checks.check_count("regimes", regimes, 1, _MOST_REGIMES)
    checks.check_flags(jumps=jumps, shocks=shocks, fit_yield=fit_yield, select=select)
    if not isinstance(prior, bool | np.bool_ | Model):
        raise ValueError(f"prior is {prior!r:.80}; give True, False or an rsjax.Model to stay near")
    has_prior = isinstance(prior, Model) or bool(prior)
    if starts is None:
        starts = 3 * regimes if has_prior else 1 if isinstance(start, Model) else max(10 * (regimes - 1), 1)
    checks.check_count("starts", starts, 1, 10_000)
    checks.check_count("seed", seed, 0, 2**63)
    checks.check_count("max_iterations", max_iterations, 1, 10**6)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer is {optimizer!r:.80}; give one from optax, such as optax.adam(0.05)")
    selection = choose_quotes(quotes, select)
    weighting = read_weights(weights, selection.kept)
    given, infers_rate = given_market(
        regimes, rate, dividend_yield, dividends, term_structure, selection.quotes
    )
    given = _with_room_for(given, jumps, shocks, regime)
    most = checks.MAX_EVENTS if given.term_structure is None else _MOST_EXPIRIES
    checks.check_size("expiries to fit", len(np.unique(selection.quotes.maturity)), most)
    if fit_yield and np.ptp(np.asarray(given.dividend_yield)) > 0:
        raise ValueError(
            f"dividend_yield is {dividend_yield}; fit_yield fits one for all regimes, so give one"
        )

    setting = make_setting(given, selection, infers_rate, fit_yield)
    target = make_target(selection.quotes, setting.template, weighting)
    entries = entries_of(setting, fit_yield, regime is None)
    parameters, first = make_parameters(setting, entries, target.volatility, start, fix, bounds)
    if method is not None:
        _check_method(method, parameters, selection.quotes)
    near = values_of("prior", prior, setting, entries) if isinstance(prior, Model) else {}
    earlier = {entry.name: value for entry, value in near.items()}
    beliefs = default_beliefs(parameters, target.at_the_money, earlier)
    middles = centres(parameters, beliefs)
    if has_prior:
        # Until a model has been fitted, the chain is taken to be as good as its spreads.
        belief, strength = (
            make_prior(parameters, beliefs, earlier),
            max(chain_error(target, target.mid), 0.01),
        )
        known = [middles[0] | values for values in (first, earlier) if values] + middles
        points = make_starts(parameters, beliefs, known, starts, seed)
    else:
        belief, strength = restraint(parameters), target.noise
        points = make_starts(
            parameters, scattered(parameters, beliefs, target.volatility), [first], starts, seed
        )
    loss = Loss(target, parameters, belief, make_order(parameters), strength)

    with progress_bar(progress) as show:
        state, watch = begin(setting, loss, points[0], method), Watcher(show)
        try:
            state = run(state, points, parameters.point(middles[0]), optimizer, max_iterations, watch)
            return make_fit(state, selection.dropped, interrupted=False)
        except KeyboardInterrupt:
            if watch.best is None:
                raise
            state = with_prices(measured(watch.best, watch.best.point, state.grids.is_fitted))
            return make_fit(state._replace(others=()), selection.dropped, interrupted=True)


def _with_room_for(market: Model, jumps: bool, shocks: bool, regime: Any) -> Model:
    """The market with a place for each kind of parameter, and with today's regime if that is known."""
    regimes = market.regimes
    if jumps and regimes == 1:
        raise ValueError("jumps happen at switches, and regimes is 1; give 2 or more, or leave jumps out")
    today = np.full(regimes, 1 / regimes) if regime is None else np.asarray(read_regime(regime, regimes))
    if today.ndim == 0:
        today = np.eye(regimes)[today] if today else None
    return market.replace(
        jumps=np.zeros((regimes, regimes)) if jumps else None,
        shocks=Shocks(0.0, 0.0, 0.1) if shocks else None,
        probabilities=today,
    )


def _check_method(method: Method, parameters: Parameters, quotes: Quotes) -> None:
    """Refuse at once a method that could not price every model within the bounds."""
    tries = Tries((check_method(method),))
    for name in np.unique(quotes.kind):
        option = (Call if name == "call" else Put)(1.0, 1.0, quotes.exercise)
        tries.able(parameters.template.features | option.features)
        for corner in (0.0, 1.0):
            model = parameters.model(np.full(len(parameters.free), corner))
            if refusal := method.refusal(unit_problem(model, option)):
                raise ValueError(f"for the {name}s among the quotes, within the bounds, {refusal}")
