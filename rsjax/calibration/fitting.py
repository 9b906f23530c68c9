"""`calibrate`: check the request, then run the steps of a fit in order."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rsjax.calibration.fit import Fit
from rsjax.calibration.parameters import Parameters, make_parameters
from rsjax.calibration.search import Search
from rsjax.calibration.target import choose_quotes, make_target
from rsjax.calibration.uncertainty import estimates
from rsjax.inputs import checks
from rsjax.market.quotes import Quotes
from rsjax.market.selection import Selection, check_flags
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.problem import unit_problem
from rsjax.model import Model
from rsjax.options import Call, Put
from rsjax.pricing.choice import able, check_method
from rsjax.runtime import thread_pool

_MOST_REGIMES = 8


def calibrate(
    quotes: Quotes | Selection,
    *,
    regimes: int,
    rate: Any,
    dividend_yield: Any = 0.0,
    jumps: bool = False,
    dividends: Any = None,
    fit_yield: bool = False,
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

    It minimises `calibration_loss`: the mean squared error of the prices, each divided by its vega. Ctrl-C
    returns the best fit so far, if there is one yet.

    A parameter is named like `"volatility[0]"`, `"generator[0,1]"`, `"jumps[1,0]"` or `"dividend_yield"`.
    A field's name alone stands for all its entries.

    Args:
        quotes: A chain, or a `select_quotes` result, which is fitted as it is.
        regimes: How many, from 1 to 8.
        rate: A continuously compounded decimal per year; one number, or one per regime. It is not fitted.
        dividend_yield: Given like `rate`.
        jumps: Also fit a jump in the price at each switch. A skew needs them.
        dividends: Pairs of time in years and cash amount, as in `Model`.
        fit_yield: Also fit one yield for all regimes, starting from `dividend_yield`.
        start: A model, such as yesterday's, or values by name.
        fix: Values by name, which stay as they are.
        bounds: Pairs of lowest and highest value, by name.
        starts: How many starts to try; the first uses `start`, and the rest are random. By default 1 if
            `start` is a model, and else 12 for each regime after the first.
        seed: Of the random starts.
        optimizer: An optax optimiser. None is `optax.lbfgs()`. Its variables are scaled so that a step of 1
            moves the prices by about a volatility point.
        max_iterations: The most steps of the optimiser.
        method: The pricer that is differentiated. None is `FixedGrid()`, which also gives every reported
            price and corrects the error of any other method.
        select: Apply `select_quotes` with its defaults; if every bid equals its ask, drop only what is
            expired, adjusted or priced at 0. With False, fit every live quote. American quotes under
            intrinsic value always go. The fit counts what was dropped.
        progress: Show a bar on standard error. By default, only on a terminal.

    Raises:
        ValueError: On invalid input, or if no quote is left to fit.
        SolverError: If the method cannot price the quotes at the start.
    """
    from rsjax.calibration.descent import Descent  # loads optax

    checks.check_count("regimes", regimes, 1, _MOST_REGIMES)
    check_flags(jumps=jumps, fit_yield=fit_yield, select=select, progress=bool(progress))
    if starts is None:
        starts = 1 if isinstance(start, Model) else max(12 * (regimes - 1), 1)
    checks.check_count("starts", starts, 1, 10_000)
    checks.check_count("seed", seed, 0, 2**63)
    checks.check_count("max_iterations", max_iterations, 1, 10**6)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer is {optimizer!r:.80}; give one from optax, such as optax.adam(0.05)")
    if jumps and regimes == 1:
        raise ValueError("jumps happen at switches, and regimes is 1; give 2 or more, or leave jumps out")
    zeros = np.zeros((regimes, regimes))
    template = Model(zeros, rate, 0.2, dividend_yield, zeros if jumps else None, dividends)
    if fit_yield and np.ptp(np.asarray(template.dividend_yield)) > 0:
        raise ValueError(
            f"dividend_yield is {dividend_yield}; fit_yield fits one for all regimes, so give one"
        )

    selection = choose_quotes(quotes, select)
    target = make_target(selection.quotes, template)
    template = jax.tree.map(np.asarray, template)
    parameters = make_parameters(template, target.volatility, fit_yield, start, fix, bounds)
    method = _check_method(FixedGrid() if method is None else method, parameters, selection.quotes)

    with _progress(sys.stderr.isatty() if progress is None else progress) as report, thread_pool() as pool:
        search = Search(target, parameters, pool, report)
        descent = Descent(search, method)
        report("compiling the pricer", 0)
        flat = search.flat(template)
        try:
            point = search.explore(parameters.starts(starts, seed, target.volatility), flat.premium)
            report("compiling the gradient", 0)
            converged, interrupted = descent.run(point, optimizer, max_iterations), False
            point = point if search.best is None else search.best
            found = estimates(search, point, with_errors=True)
        except KeyboardInterrupt:
            if search.best is None:
                raise
            point, converged, interrupted = search.best, False, True
            found = estimates(search, point, with_errors=False)
        model = parameters.model(point)
        flat = search.flat(model) if fit_yield else flat
        return Fit(
            model=jax.tree.map(jnp.asarray, model),
            prices=search.prices(point),
            parameters=found,
            converged=converged,
            interrupted=interrupted,
            iterations=descent.iterations,
            flat_volatility=flat.volatility,
            flat_rmse=math.sqrt(flat.loss),
            dropped=selection.dropped,
            _target=target,
        )


def _check_method(method: Method, parameters: Parameters, quotes: Quotes) -> Method:
    """Refuse at once a method that could not price every model within the bounds."""
    methods = (check_method(method),)
    for name in np.unique(quotes.kind):
        option = (Call if name == "call" else Put)(1.0, 1.0, quotes.exercise)
        able(methods, parameters.template, option)
        for corner in (0.0, 1.0):
            model = parameters.model(np.full(len(parameters.free), corner))
            if refusal := method._refusal(unit_problem(model, option)):
                raise ValueError(f"for the {name}s among the quotes, within the bounds, {refusal}")
    return method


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
