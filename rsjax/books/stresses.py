"""`stress`: what a book gains or loses if the spot, the volatility, the date or the regime changes."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rsjax.books.account import Underlying, open_account
from rsjax.books.flat import Flat
from rsjax.books.marks import check_marks
from rsjax.inputs import checks
from rsjax.inputs.files import PathLike
from rsjax.inputs.messages import counted, listing
from rsjax.inputs.years import DAYS_PER_YEAR, years_less
from rsjax.market.implied import ImpliedStatus
from rsjax.market.quotes import Quotes
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.pricing.chain import read_chain, solve_job
from rsjax.pricing.check import MAX_PRICES
from rsjax.pricing.plan import Chain, Job
from rsjax.pricing.read import prices
from rsjax.pricing.run import Reading
from rsjax.pricing.tries import Tries
from rsjax.reading import QuoteWarning

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_AXES = {
    "spot_move": checks.Limit("spot_moves", -1, 4, "give shares of the spot from -1 to 4", percent=True),
    "volatility_move": checks.Limit("volatility_moves", -1, 1, "give decimals from -1 to 1", percent=True),
    "days": checks.Limit("days", 0, 36_500, "give calendar days from 0 to 36500"),
}
# The most values whose volatilities are implied at once, which bounds the memory.
_AT_ONCE = 2**17


def stress(
    model: Model | Mapping[str, Model],
    book: "Quotes | pd.DataFrame | PathLike",
    spot: float | Mapping[str, float] | None = None,
    *,
    spot_moves: Any = (-0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2),
    volatility_moves: Any = (-0.05, 0, 0.05, 0.1),
    days: Any = (0,),
    **keywords: Any,
) -> "xr.Dataset":
    """The profit of each position in a book as the market moves, and at a switch of regime.

    One solve gives every spot, so it costs less than a `risk` for each entry of `days`. A move of the
    volatility adds a one-regime solve for each option and spot, which is slow only after a cash dividend.

    Args:
        model, book, spot, **keywords: As for `risk`. All underlyings move together.
        spot_moves: Relative to the spot: -0.1 is a fall of 10 %.
        volatility_moves: Added to each option's implied volatility at the moved spot, down to a volatility of
            0: 0.05 is five points. A value that implies no volatility stays the model's.
        days: Calendar days that pass. The model moves as by `at`, and today's probabilities stay. A dividend
            that is passed lowers the spot and is paid to the shares, and an option that expires is worth its
            payoff.

    Returns:
        A dataset in money. `profit`, over `position`, `spot_move`, `volatility_move` and `days`, is the
        change in each position's value. `switch_profit`, over `position` and `regime`, is the change if the
        market switched to that regime now: the mean over today's regimes, each with its own jump, and NaN for
        a regime that the position's model lacks. `position` is the index of `risk`'s table, and has its
        `status` and `priced_on`. A row that is not `"OK"` has NaN, which a sum skips.

    Warns:
        QuoteWarning: As `risk` does, and if any row is not valued.

    Example:
        >>> import pandas as pd
        >>> book = pd.DataFrame({"type": ["stock", "put"], "strike": [None, 95], "days": 73, "qty": 100})
        >>> moves = {"spot_moves": [-0.1, 0.1], "volatility_moves": [0]}
        >>> result = stress(Model.black_scholes(0.05, 0.3), book, 100, multiplier=1, **moves)
        >>> print(result["profit"].sum("position").values.ravel().round())
        [-543.  804.]
    """
    import xarray as xr

    given = zip(_AXES.items(), (spot_moves, volatility_moves, days), strict=True)
    axes = {name: _read_axis(limit, values) for (name, limit), values in given}
    account = open_account(model, book, spot, **keywords)
    read, status = account.book, account.status
    shape = len(status), *map(len, axes.values())
    checks.check_size(
        "profits (positions × spot_moves × volatility_moves × days)", int(np.prod(shape)), MAX_PRICES
    )
    models = model.values() if isinstance(model, Mapping) else [model]
    regimes = max(each.regimes for each in models)
    value, profit, switch = (np.full(each, np.nan) for each in (shape[0], shape, (shape[0], regimes)))
    for each in account.underlyings:
        count, jumps = each.model.regimes, _jumps(each.model)
        value[each.shares], switch[each.shares, :count] = each.spot, each.spot * each.weights @ (jumps - 1)
        # The shares are paid any dividend that lowers their price.
        profit[each.shares] = each.spot * axes["spot_move"][:, None, None]
        if each.rows.size:
            value[each.rows], profit[each.rows], switch[each.rows, :count], codes = _options(
                each, *axes.values()
            )
            status[each.rows] = [Status(code).name for code in codes]
    check_marks(account, value)
    if (failed := np.flatnonzero(status != "OK")).size:
        profit[failed], switch[failed] = np.nan, np.nan
        rows = f"{counted(len(failed), 'row')} of {len(status):,} ({listing(failed + 1)})"
        read.notes.append(f"the profits leave out {rows}; the status says why")
    for note in read.notes:
        warnings.warn(note, QuoteWarning, stacklevel=2)
    quantity = np.ones(len(status)) if read.quantity is None else read.quantity
    labels = {
        "status": ("position", status.astype(str)),
        "priced_on": ("position", read.underlying.astype(str)),
    }
    return xr.Dataset(
        {
            "profit": (("position", *axes), profit * quantity[:, None, None, None] + 0.0),
            "switch_profit": (("position", "regime"), switch * quantity[:, None] + 0.0),
        },
        {
            "position": read.frame.index.to_flat_index().to_numpy(),
            **axes,
            "regime": np.arange(regimes),
            **labels,
        },
    )


def _read_axis(limit: checks.Limit, given: Any) -> np.ndarray:
    values = np.atleast_1d(limit.read(given))
    if values.ndim != 1 or not values.size or len(np.unique(values)) < len(values):
        raise ValueError(f"{limit.name} is {given!r:.80}; give one number, or a list of different ones")
    return values


def _jumps(model: Model) -> np.ndarray:
    """The factor on the spot at a switch from row to column."""
    return np.ones((model.regimes,) * 2) if model.jumps is None else np.exp(np.asarray(model.jumps))


def _options(
    market: Underlying, spot_moves: np.ndarray, volatility_moves: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For one of each option: its value, its `profit`, its `switch_profit`, and its `Status`."""
    model, weights, options, count = market.model, market.weights, market.options, market.model.regimes
    spots = market.spot * (1 + spot_moves)
    # Today's solves are read at today's spot, on the ladder, and after each switch that can happen.
    froms, tos = np.nonzero(np.outer(weights, np.ones(count)))
    points = np.concatenate([[market.spot], spots, market.spot * _jumps(model)[froms, tos]])
    mixes = np.concatenate([np.tile(weights, (1 + len(spots), 1)), np.eye(count)[tos]])
    found, codes = _values(market.tries, model, options, points, mixes)
    value, ladder, switched = found[:, 0], found[:, 1 : 1 + len(spots)], found[:, 1 + len(spots) :]
    switch = weights[np.unique(froms)] @ switched.reshape(len(value), -1, count) - value[:, None]

    profit = np.empty((len(value), len(spots), len(volatility_moves), len(days)))
    for at, passed in enumerate(days):
        later, left, levels, values = model, options, spots, ladder
        if passed:
            later = model.with_fields(ordinal=checks.as_floats("date", 1)).on_day(1 + passed)
            left = options._replace(maturity=np.maximum(years_less(options.maturity, passed), 0.0))
            levels = np.maximum(spots - _paid(model, passed / DAYS_PER_YEAR), 0.0)
            values, ended = _values(market.tries, later, left, levels, mixes[1 : 1 + len(spots)])
            codes = np.where(codes == Status.OK, ended, codes)
            # A dividend that comes after an option's expiry is nothing to it.
            gone = left.maturity == 0
            final = np.maximum(spots - _paid(model, options.maturity[gone])[:, None], 0.0)
            signs = np.where(options.is_call[gone], 1, -1)[:, None]
            values[gone] = np.maximum(signs * (final - options.strike[gone, None]), 0.0)
        profit[..., at] = (
            _moved(later, weights, left, levels, values, volatility_moves) - value[:, None, None]
        )
    codes[(codes == Status.OK) & np.isnan(profit).any(axis=(1, 2, 3))] = Status.DIVERGED
    return value, profit, switch, codes


def _paid(model: Model, years: Any) -> Any:
    """The cash dividends up to each of some times."""
    times, amounts = np.zeros((2, 0)) if model.dividends is None else np.asarray(model.dividends).T
    return (times <= np.asarray(years)[..., None] + checks.INSTANT) @ amounts


def _values(
    tries: Tries, model: Model, options: Chain, spots: np.ndarray, mixes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At each spot, as its mix of the regimes has it, shape (options, spots); and each option's `Status`."""

    def read(one: Tries, model: Any, job: Job, _: None) -> Reading:
        solved = solve_job(one, model, job)
        # One spot at a time, so that a ladder of any length compiles nothing new.
        columns = [
            np.asarray(prices(solved, np.float64(spot))) @ mix for spot, mix in zip(spots, mixes, strict=True)
        ]
        return np.stack(columns, axis=1), solved.status, solved.doubtful

    return read_chain(read, tries, model, options, None)[:2]


def _moved(
    model: Model,
    weights: np.ndarray,
    options: Chain,
    spots: np.ndarray,
    values: np.ndarray,
    moves: np.ndarray,
) -> np.ndarray:
    """Values of shape (options, spots) after each move of their implied volatilities, on a new last axis."""
    moved = np.repeat(values.reshape(-1, 1), len(moves), axis=1)
    for start in range(0, values.size if moves.any() else 0, _AT_ONCE):
        points = np.arange(start, min(start + _AT_ONCE, values.size))
        rows, columns = np.divmod(points, len(spots))
        flat = Flat.of(model, weights, Chain(*(term[rows] for term in options)), spots[columns])
        volatility, status = flat.implied(values[rows, columns])
        unmoved = np.where(status == ImpliedStatus.SOLVE_FAILED, np.nan, values[rows, columns])
        for at in np.flatnonzero(moves):
            moved[points, at] = np.where(np.isnan(volatility), unmoved, flat.values(volatility + moves[at]))
    return moved.reshape(*values.shape, len(moves))
