"""`calibrate` and `fit_chain`: check the request, then run the steps of a fit in order."""

import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from rsjax.calibration import interim
from rsjax.calibration.fit import Fit
from rsjax.calibration.parameters import Parameters, make_parameters
from rsjax.calibration.search import Search
from rsjax.calibration.setting import Setting, given_market
from rsjax.calibration.slopes import Slopes
from rsjax.calibration.target import choose_quotes, make_target, read_weights
from rsjax.calibration.uncertainty import estimates
from rsjax.inputs import checks
from rsjax.market.quotes import Quotes
from rsjax.market.selection import Selection
from rsjax.methods.base import Method
from rsjax.methods.problem import unit_problem
from rsjax.model import Model, TermStructure
from rsjax.options import Call, Put
from rsjax.pricing.tries import Tries, check_method
from rsjax.runtime import thread_pool

_MOST_REGIMES = 8
# With a term structure each expiry is a parameter, and a piece of later solves. Real chains have under 70.
_MOST_EXPIRIES = 128


def fit_chain(quotes: Quotes | Selection, **keywords: Any) -> Fit:
    """Fit a real chain with no hints: `calibrate`, with the defaults that a market needs.

    Those are three regimes with jumps, a term structure, weights from the spreads, and the rate and the
    forwards from the quotes. A model as `start` sets the number of regimes instead.

    Args:
        quotes: A chain, such as `read_quotes` returns, or a `select_quotes` result.
        **keywords: Any of `calibrate`'s.

    Returns:
        A `Fit`, whose model has the chain's date and starts in regime 0.
    """
    start = keywords.get("start")
    regimes = keywords.get("regimes", start.regimes if isinstance(start, Model) else 3)
    defaults = {"regimes": regimes, "jumps": regimes != 1, "term_structure": True, "weights": "spread"}
    fit = calibrate(quotes, **defaults | keywords)
    return replace(fit, model=fit.model.replace(date=fit.quotes.date))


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
) -> Fit:
    """Fit volatilities, switching rates and optionally jumps to a chain, with the market in regime 0.

    It minimises `calibration_loss`: the weighted mean squared error of the prices, each divided by its vega.
    Ctrl-C returns the best fit so far, if there is one yet.

    A parameter is named like `"volatility[0]"`, `"generator[0,1]"`, `"jumps[1,0]"`, `"dividend_yield"` or,
    with the index of an expiry, `"volatility_scale[2]"`. A field's name alone stands for all its entries.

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
        starts: How many starts to try; the first uses `start`, and the rest are random. By default 1 if
            `start` is a model, and else 12 for each regime after the first.
        seed: Of the random starts.
        optimizer: An optax optimiser. None is `optax.lbfgs()`. Its variables are scaled so that a step of 1
            moves the prices by about a volatility point.
        max_iterations: The most steps of the optimiser.
        method: The pricer that is differentiated. None is a coarse `FixedGrid`. A fine one
            corrects its error, and gives the fit's prices.
        select: Apply `select_quotes` with its defaults; if every bid equals its ask, drop only what is
            expired, adjusted or priced at 0. With False, fit every live quote. American quotes under
            intrinsic value always go. The fit counts what was dropped.
        progress: Show a bar on standard error. By default, only on a terminal.

    Raises:
        ValueError: On invalid input, if no quote is left to fit, or if too few pairs give the rate.
        SolverError: If the method cannot price the quotes at the start.
    """
    from rsjax.calibration.descent import Descent, is_settled  # loads optax

    checks.check_count("regimes", regimes, 1, _MOST_REGIMES)
    checks.check_flags(jumps=jumps, fit_yield=fit_yield, select=select, progress=bool(progress))
    if starts is None:
        starts = 1 if isinstance(start, Model) else max(12 * (regimes - 1), 1)
    checks.check_count("starts", starts, 1, 10_000)
    checks.check_count("seed", seed, 0, 2**63)
    checks.check_count("max_iterations", max_iterations, 1, 10**6)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer is {optimizer!r:.80}; give one from optax, such as optax.adam(0.05)")
    if jumps and regimes == 1:
        raise ValueError("jumps happen at switches, and regimes is 1; give 2 or more, or leave jumps out")
    selection = choose_quotes(quotes, select)
    weighting = read_weights(weights, selection.kept)
    given, infers_rate = given_market(
        regimes, jumps, rate, dividend_yield, dividends, term_structure, selection.quotes
    )
    most = checks.MAX_EVENTS if given.term_structure is None else _MOST_EXPIRIES
    checks.check_size("expiries to fit", len(np.unique(selection.quotes.maturity)), most)
    if fit_yield and np.ptp(np.asarray(given.dividend_yield)) > 0:
        raise ValueError(
            f"dividend_yield is {dividend_yield}; fit_yield fits one for all regimes, so give one"
        )

    shown = sys.stderr.isatty() if progress is None else progress
    with thread_pool() as background, _progress(shown) as report:
        setting = Setting(given, selection, infers_rate, fit_yield)
        target = make_target(selection.quotes, setting.template, weighting)
        parameters = make_parameters(setting, target.volatility, fit_yield, start, fix, bounds)
        if method is not None:
            _check_method(method, parameters, selection.quotes)
        search = Search(setting, target, parameters, report)
        interim.show(search)
        descent = Descent(search, method)
        points = parameters.starts(starts, seed, target.volatility)
        report("compiling the pricer", 0)
        model = parameters.model(points[0])
        # A fit by spreads seldom needs the descent, whose gradient takes longest to compile.
        descends = not target.by_spread or optimizer is not None or method is not None
        compiling = [background.submit(search.compile_later_steps, points[0])]
        if descends:
            compiling.append(background.submit(descent.pricer.compile, model, gradient=True))
        search.quick.compile(model)
        slopes, interrupted = Slopes(search), False
        try:
            point = search.explore(points)
            report("compiling the last steps", 0)
            wait(compiling)
            if setting.needs_accuracy or not setting.infers_forwards:
                search.settle(search.parameters.model(point), accurate=setting.needs_accuracy)
            converged = not descends and is_settled(search, slopes, point)
            if not converged:
                report("compiling the gradient", 0)
                descent.pricer.compile(model, gradient=True)
                converged = descent.run(point, optimizer, max_iterations)
            point = point if search.best is None else search.best
            found = estimates(search, point, slopes)
        except KeyboardInterrupt:
            if search.best is None:
                raise
            point, converged, interrupted = search.best, False, True
            found = estimates(search, point, None)
        model = search.parameters.model(point)
        flat = search.flat(model)
        return Fit(
            model=jax.tree.map(checks.constant, model),
            prices=search.prices(point),
            parameters=found,
            converged=converged,
            interrupted=interrupted,
            iterations=descent.iterations,
            flat_volatility=flat.volatility,
            flat_rmse=flat.rmse,
            dropped=selection.dropped,
            _target=search.target,
            _inferred=setting.inferred,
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


@contextmanager
def _progress(shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes the name of a step and the share of it that is done."""
    if not shown:
        yield lambda step, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = ("{task.description:24}", BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda step, share: bar.update(task, description=step, completed=share)
