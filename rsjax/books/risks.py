"""`risk`: a book in, and the same rows out with their value and risks."""

import datetime as dt
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from rsjax.books.account import Underlying, open_account
from rsjax.books.flat import Flat
from rsjax.books.marks import check_marks
from rsjax.inputs.files import PathLike
from rsjax.market.implied import ImpliedStatus
from rsjax.market.quotes import Quotes
from rsjax.methods.base import Method
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.pricing.chain import read_chain, solve_job
from rsjax.pricing.plan import EXPIRED, Job
from rsjax.pricing.read import Solved, greeks, prices
from rsjax.pricing.run import Reading
from rsjax.pricing.tries import Tries
from rsjax.reading import QuoteWarning
from rsjax.reading.book import Book
from rsjax.runtime import announced

if TYPE_CHECKING:
    import pandas as pd

RISKS = ("value", "delta", "gamma", "theta", "vega", "rho")
IMPLIED = ("bs_delta", "bs_gamma", "bs_vega")
# Relative rounding in a mean of values that are each the payoff.
_ROUNDING = 1e-12


def risk(
    model: Model | Mapping[str, Model],
    book: "Quotes | pd.DataFrame | PathLike",
    spot: float | Mapping[str, float] | None = None,
    *,
    multiplier: float | None = None,
    date: dt.date | str | None = None,
    regime: Any = None,
    accuracy: float | None = 1e-6,
    method: Method | None = None,
    expiry: dt.date | str | None = None,
    ticker: str | None = None,
    exercise: str | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> "pd.DataFrame":
    """The value and the risks of every put, call and holding of shares in a book.

    It costs one solve for each underlying, kind, style and expiry, and after a cash dividend one for each
    strike too.

    Args:
        model: The market, or a dictionary of them by ticker. A dated one is moved to the date, as by `at`.
        book: A DataFrame, a text file, an .xlsx workbook or `Quotes`, such as a broker's export. A row has a
            type, a strike and an expiry or a maturity, or a symbol or words that give them, or else it holds
            shares. It may have a quantity and an exercise style.
        spot: The underlying's price, in the strikes' currency, or a dictionary of them by ticker. By default
            the one that the book states, or else the mark of its shares.
        multiplier: The shares in a contract, where the book states none. By default 1.
        date: The day of the valuation. By default the one that the book states, and else the model's. A time
            within New York's trading hours makes the hours to expiry count.
        regime: The starting regime, or the probability of each, as floats of shape `(regimes,)`; or a
            dictionary of either by ticker. By default the model's `probabilities`, and else 0.
        accuracy, method: As for `price`.
        expiry: The expiry date of a book that states none.
        ticker: The underlying to value, where the book holds several and there is one model.
        exercise, sheet, day_first, decimal: As for `read_quotes`.
        columns: As for `read_quotes`, with the further fields `quantity`, `direction`, `multiplier`, `mark`
            and `market_value`.

    Returns:
        The book's rows, columns and index, then `value`, `delta`, `gamma`, `theta`, `vega`, `rho` and
        `status`. They are per share, or per option on one share. Theta is per year, and vega and rho are per
        1.00 added to every regime's volatility and rate. With a quantity, `position_value`, `position_delta`
        and so on follow, in money. The status is `"OK"`, or else says why the row has NaN.

        Then come `bs_volatility`, which the value implies in one regime; `bs_delta`, `bs_gamma` and `bs_vega`
        at that volatility, in the option's own style; and their `position_` forms. They take the constant
        rate and yield that give the model's bond price and forward, and cash dividends stay cash.
        `exercise_now` is true where an option is worth its payoff and that is above 0. `bs_status` is the
        name of an `ImpliedStatus`, which says why the `bs_` columns are NaN, and `priced_on` is the row's
        ticker. A column of the book that has one of these names gets the prefix `book_`.

    Raises:
        ValueError: The book lacks a column, is ambiguous as a whole, or needs a spot, a date or a ticker.

    Warns:
        QuoteWarning: For each thing that was inferred, the lines of a file that were left out, the rows that
            disagree with their own market values, those that outlive the term structure, and if none is
            valued.

    Example:
        >>> import pandas as pd
        >>> book = pd.DataFrame({"type": ["put", "call"], "strike": [95, 105], "maturity": [0.5, -0.1]})
        >>> risk(Model.black_scholes(0.05, 0.3), book, 100)[["value", "delta", "status"]].round(3)
           value  delta   status
        0  5.123 -0.333       OK
        1    NaN    NaN  EXPIRED
    """
    how = {"regime": regime, "accuracy": accuracy, "method": method, "multiplier": multiplier, "date": date}
    hints = {"expiry": expiry, "ticker": ticker, "exercise": exercise, "sheet": sheet, "columns": columns}
    account = open_account(model, book, spot, **how, **hints, day_first=day_first, decimal=decimal)
    read, status = account.book, account.status
    risks, implied = (
        np.full((len(status), len(RISKS)), np.nan),
        np.full((len(status), 1 + len(IMPLIED)), np.nan),
    )
    exercise_now, reasons = np.zeros(len(status), bool), np.full(len(status), ImpliedStatus.INVALID_INPUT)
    for each in account.underlyings:
        risks[each.shares], implied[each.shares] = [each.spot, 1, 0, 0, 0, 0], [np.nan, 1, 0, 0]
        reasons[each.shares] = ImpliedStatus.OK
        if each.rows.size:
            risks[each.rows], status[each.rows] = _risks(each)
            implied[each.rows], reasons[each.rows] = _implied(each, risks[each.rows, 0])
            exercise_now[each.rows] = _is_at_payoff(each, risks[each.rows, 0])
    reasons[status == "EXPIRED"] = ImpliedStatus.EXPIRED
    check_marks(account, risks[:, 0])
    if len(status) and not (status == "OK").any():
        read.notes.append(f"no row of the book could be valued; the first has the status {status[0]}")
    for note in read.notes:
        warnings.warn(note, QuoteWarning, stacklevel=2)

    def in_money(names: tuple[str, ...]) -> dict[str, np.ndarray]:
        quantity = read.quantity
        return (
            {} if quantity is None else {f"position_{name}": added[name] * quantity + 0.0 for name in names}
        )

    added = dict(zip(RISKS, risks.T, strict=True)) | {"status": status.astype(str)}
    added |= in_money(RISKS) | dict(zip(("bs_volatility", *IMPLIED), implied.T, strict=True))
    added |= in_money(IMPLIED) | {"exercise_now": exercise_now}
    added |= {"bs_status": np.array([code.name for code in ImpliedStatus])[reasons]}
    return _table(read, added | {"priced_on": read.underlying.astype(str)})


def _risks(market: Underlying) -> tuple[np.ndarray, list[str]]:
    """The `RISKS` of each option, and its status."""
    found, codes, _ = read_chain(
        _read_risks, market.tries, market.model, market.options, np.float64(market.spot)
    )
    codes[(codes == Status.OK) & ~np.isfinite(found).all(axis=(1, 2))] = Status.DIVERGED
    found = np.where((codes == Status.OK)[:, None, None], found + 0.0, np.nan)
    return found @ market.weights, [Status(code).name for code in codes]


def _implied(market: Underlying, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each option's implied volatility and its `IMPLIED` Greeks, and its `ImpliedStatus`."""
    flat = Flat.of(market.model, market.weights, market.options, market.spot)
    volatility, reasons = flat.implied(values)
    greeks = flat.greeks(volatility)
    reasons[(reasons == ImpliedStatus.OK) & np.isnan(greeks).any(axis=1)] = ImpliedStatus.SOLVE_FAILED
    return np.column_stack([volatility, greeks]), reasons


def _is_at_payoff(market: Underlying, values: np.ndarray) -> np.ndarray:
    """Where an option can be exercised now, and gains nothing by waiting."""
    options = market.options
    payoff = np.where(options.is_call, 1, -1) * (market.spot - options.strike)
    may_exercise = ~options.is_european | (options.maturity < EXPIRED)
    return may_exercise & (payoff > 0) & (values <= payoff * market.weights.sum() * (1 + _ROUNDING))


@announced
@jax.jit
def _read_risks(one: Tries, model: Model, job: Job, spot: jax.Array) -> Reading:
    """The `RISKS` at a job's strikes, shape (strikes, 6, regimes)."""

    def shifted(shifts: jax.Array) -> tuple[jax.Array, tuple[jax.Array, Solved]]:
        moved = model.with_fields(volatility=model.volatility + shifts[0], rate=model.rate + shifts[1])
        solved = solve_job(one, moved, job)
        value = prices(solved, spot)
        return value, (value, solved)

    slopes, (value, solved) = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(2))
    own = greeks(solved, spot)
    risks = jnp.stack([value, own.delta, own.gamma, own.theta, slopes[..., 0], slopes[..., 1]], axis=1)
    return risks, solved.status, solved.doubtful


def _table(book: Book, added: dict[str, np.ndarray]) -> "pd.DataFrame":
    import pandas as pd

    table = book.frame.copy()
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = [" ".join(map(str, name)).strip() for name in table.columns]

    def unused(name: str) -> str:
        return unused(f"book_{name}") if name in added or name in table.columns else name

    return table.rename(columns={name: unused(name) for name in added}).assign(**added)
