"""The value and the risks of many puts and calls, by one compiled program for each method and style."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import check_size
from rsjax.methods.base import Method
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.options import Call, Put
from rsjax.pricing import solve_by
from rsjax.pricing.choice import able, next_try
from rsjax.pricing.plan import EXPIRED, MAX_SOLVES, plan
from rsjax.pricing.run import in_doubt
from rsjax.runtime import announced, on_every_core, select

RISKS = ("value", "delta", "gamma", "theta", "vega", "rho")
# Every solve is read at this many strikes, so that one compiled program serves books of every length.
_WIDTH = 256


class Terms(NamedTuple):
    """Valid puts and calls, as NumPy arrays of one length."""

    is_call: np.ndarray
    is_european: np.ndarray
    strike: np.ndarray
    maturity: np.ndarray


class _Solve(NamedTuple):
    """One solve, and the strikes that it serves. With cash dividends that is only the option's own."""

    model: Model
    option: Put | Call
    strikes: np.ndarray


def risks_of(
    methods: tuple[Method, ...], model: Model, terms: Terms, spot: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `RISKS` of each option, shape (options, 6, regimes), and its `Status`. A failure gives NaN."""
    if not len(terms.strike):
        return np.zeros((0, len(RISKS), model.regimes)), np.zeros(0, int)
    # In this order the options of a solve are neighbours, and the longest solves start first.
    keys = np.stack([-terms.maturity, terms.is_european, terms.is_call, terms.strike], axis=1)
    keys, which = np.unique(keys, axis=0, return_inverse=True)
    edges = 1 + np.flatnonzero(np.diff(keys[:, :3], axis=0).any(axis=1))
    # Where a cash dividend is due, each strike takes a solve of its own.
    first = np.inf if model.dividends is None else np.asarray(model.dividends)[:, 0].min()
    own_solves = np.union1d(np.append(0, edges), np.flatnonzero(-keys[:, 0] >= first))
    check_size("solves for this book", len(own_solves), MAX_SOLVES)
    solves = []
    for alike in np.split(keys, edges):
        (maturity, is_european, is_call, _), strikes = alike[0], alike[:, 3]
        # With any dividend due all are kept, since each number of them would compile its own program.
        pays = model._until(-maturity).dividends is not None
        own, width = (model, 1) if pays else (model._with(dividends=None), _WIDTH)
        for part in np.split(strikes, range(width, len(strikes), width)):
            style = "european" if is_european else "american"
            solves.append(_Solve(own, (Call if is_call else Put)(part[0], -maturity, style), part))
    parts = on_every_core(lambda solve: _run(methods, solve, spot), solves)
    risks, status = (np.concatenate(part)[which.ravel()] for part in zip(*parts, strict=True))
    return risks, status


def _run(methods: tuple[Method, ...], solve: _Solve, spot: float) -> tuple[np.ndarray, np.ndarray]:
    """Solve by the method that `price` would pick, and try again as it would."""
    model, option, strikes = solve
    planned, is_call = plan(model, option, methods), isinstance(option, Call)
    # Any method gives the payoff, and the first is the likeliest to be compiled already.
    has_expired = float(option.maturity) < EXPIRED
    used = methods.index(able(methods, model, option)[0]) if has_expired else planned.picks[0]
    attempt: Any = used, methods[used]
    moneyness = strikes / spot if is_call else spot / strikes
    padded = moneyness if model.dividends is not None else np.resize(moneyness, _WIDTH)
    put = Put(1.0, option.maturity, option.style)
    is_retry = False
    while True:
        used, method = attempt
        unit, status, doubtful = _unit_risks(method, planned.model, put, is_call, option.strike, padded)
        status = Status(int(status))
        if not in_doubt(status, doubtful, is_retry) or not (attempt := next_try(methods, *attempt, status)):
            break
        is_retry = attempt[0] == used
    risks = _in_currency(np.asarray(unit)[:, : len(strikes)], is_call, strikes[:, None], spot)
    finite = np.isfinite(risks).all(axis=(1, 2))
    codes = np.where(finite, status, status or Status.DIVERGED)
    return np.where((codes == Status.OK)[:, None, None], risks, np.nan), codes


@announced
@jax.jit
def _unit_risks(
    method: Method, model: Model, put: Put, is_call: Array, strike: Array, moneyness: Array
) -> tuple[Array, Array, Array]:
    """The risks of a put with strike 1, shape (6, spots, regimes), the status, and whether it is doubtful.

    A call is the mirrored model's put.
    """
    if model.dividends is not None:
        model = model._per_strike(strike)._with(_inverted=np.zeros(()))

    def prices(shifts: Array) -> tuple[Array, Any]:
        moved = model._with(volatility=model.volatility + shifts[0], rate=model.rate + shifts[1])
        solution = solve_by((method,), select(is_call, moved._mirror(), moved), put)
        value = solution.price(moneyness)
        return value, (value, solution)

    slopes, (value, solution) = jax.jacfwd(prices, has_aux=True)(jnp.zeros(2))
    greeks = solution.greeks(moneyness)
    risks = [value, greeks.delta, greeks.gamma, greeks.theta, slopes[..., 0], slopes[..., 1]]
    return jnp.stack(risks), solution.status, solution._solved.doubtful.any()


def _in_currency(unit: np.ndarray, is_call: bool, strike: np.ndarray, spot: float) -> np.ndarray:
    """Shape (strikes, 6, regimes). A put is K·u(S/K), and a call is S·u(K/S)."""
    u, u1, u2, *others = unit
    scale, delta, gamma = strike, u1, u2 / strike
    if is_call:
        y = strike / spot
        # Where the call is exercised, delta is 1 exactly.
        delta = np.where((u1 == -1) & (u == 1 - y), 1.0, u - y * u1)
        scale, gamma = spot, np.maximum(y**2 * u2 / spot, 0.0)
    return np.stack([scale * u, delta, gamma, *(scale * other for other in others)], axis=1) + 0.0
