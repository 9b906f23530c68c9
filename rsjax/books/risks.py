"""`risk`: a book in, and the same rows out with their value and risks."""

import datetime as dt
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from rsjax.inputs import checks
from rsjax.inputs.files import PathLike
from rsjax.inputs.messages import listing, option
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.market.quotes import Quotes, read_spot
from rsjax.methods.base import Method
from rsjax.methods.status import Status
from rsjax.model import Model, check_model
from rsjax.pricing.chain import read_chain, solve_job
from rsjax.pricing.check import starting_regime
from rsjax.pricing.plan import Chain, Job
from rsjax.pricing.read import Solved, greeks, prices
from rsjax.pricing.run import Reading
from rsjax.pricing.tries import Tries, Use, choose
from rsjax.reading import QuoteWarning
from rsjax.reading.book import Book, Hints, read_book
from rsjax.reading.date_spellings import read_argument
from rsjax.runtime import announced, is_staging, is_traced

if TYPE_CHECKING:
    import pandas as pd

RISKS = ("value", "delta", "gamma", "theta", "vega", "rho")


def risk(
    model: Model,
    book: "Quotes | pd.DataFrame | PathLike",
    spot: float | None = None,
    *,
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
    """The value and the risks of every put and call in a book.

    It costs one solve for each kind, style and expiry, and after a cash dividend one for each strike too.

    Args:
        model: The market. A dated one is moved to the date, as by `at`.
        book: A DataFrame, a text file, an .xlsx workbook or `Quotes`. A row has a type, a strike, an expiry
            or a maturity, and optionally a quantity and an exercise style. Columns are found as
            `read_quotes` finds them, and an option's symbol can stand for its terms.
        spot: The underlying's price, in the strikes' currency. By default the one that the book states.
        date: The day of the valuation. By default the one that the book states, and else the model's.
        regime: The starting regime, or the probability of each, as floats of shape `(regimes,)`. By default
            the model's `probabilities`, and else 0.
        accuracy, method: As for `price`.
        expiry: The expiry date of a book that states none.
        ticker: The underlying to value, where the book holds several.
        exercise, sheet, day_first, decimal, columns: As for `read_quotes`.

    Returns:
        The book's rows, columns and index, then `value`, `delta`, `gamma`, `theta`, `vega`, `rho` and
        `status`. They are per option on one share. Theta is per year, and vega and rho are per 1.00 added to
        every regime's volatility and rate. With a quantity there are also `position_value`,
        `position_delta` and so on. The status is `"OK"`, or else says why the row has NaN. A column of the
        book that has one of these names gets the prefix `book_`.

    Raises:
        ValueError: The book lacks a column, is ambiguous as a whole, or needs a spot or a date.

    Warns:
        QuoteWarning: For each thing that was inferred, and each line of a file that was left out.

    Example:
        >>> import pandas as pd
        >>> book = pd.DataFrame({"type": ["put", "call"], "strike": [95, 105], "maturity": [0.5, -0.1]})
        >>> risk(Model.black_scholes(0.05, 0.3), book, 100)[["value", "delta", "status"]].round(3)
           value  delta   status
        0  5.123 -0.333       OK
        1    NaN    NaN  EXPIRED
    """
    model = check_model(model)
    if is_traced(model, book, spot, regime) or is_staging():
        raise ValueError("risk makes a table, which jit, grad and vmap cannot trace; use price_quotes there")
    regime, tries = starting_regime(model, regime), choose(model, Use.NUMBERS, method, accuracy)
    moment, expires = read_argument("date", date, day_first), read_argument("expiry", expiry, day_first)
    given = (
        None if spot is None else float(read_spot(spot)),
        moment and moment.date(),
        expires and expires.date(),
    )
    read = read_book(book, Hints(*given, ticker, exercise, sheet, day_first, decimal, columns))
    if read.spot is None:
        raise ValueError(f"the book states no spot; give it as {option('spot')}")
    today = read.date or model.date
    if today and model.date:
        if not (date or isinstance(book, Quotes)) and today > model.date:
            read.notes.append(f"the book is dated {today}, so the model is moved there from {model.date}")
        model = model.at(today)

    maturity = _maturities(read, today)
    status = np.array([fault and f"{Status.INVALID_INPUT.name}: {fault}" for fault in read.faults], object)
    status[(status == "") & (maturity < 0)] = "EXPIRED"
    status[(status == "") & ~checks.MATURITY.holds(maturity)] = "INVALID_INPUT: it expires in over 100 years"
    live = status == ""
    risks = np.full((len(live), len(RISKS)), np.nan)
    if live.any():
        chain = Chain(read.is_call[live], read.is_european[live], read.strike[live], maturity[live])
        found, codes, _ = read_chain(_read_risks, tries, model, chain, np.float64(read.spot))
        codes[(codes == Status.OK) & ~np.isfinite(found).all(axis=(1, 2))] = Status.DIVERGED
        found = np.where((codes == Status.OK)[:, None, None], found + 0.0, np.nan)
        risks[live] = found @ np.asarray(regime) if np.ndim(regime) else found[..., int(regime)]
        status[live] = [Status(code).name for code in codes]
    for note in read.notes:
        warnings.warn(note, QuoteWarning, stacklevel=2)
    return _table(read, risks, status)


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


def _maturities(book: Book, today: dt.date | None) -> np.ndarray:
    """Years to expiry. An expiry date beats a stated time, which may be from another day."""
    if today is not None:
        return np.where(book.expiry > 0, (book.expiry - today.toordinal()) / DAYS_PER_YEAR, book.maturity)
    if (undated := book.expiry[(book.expiry > 0) & np.isnan(book.maturity)]).size:
        raise ValueError(
            f"the book has expiry dates ({listing(map(dt.date.fromordinal, np.unique(undated)), 3)}), and "
            f"neither it nor the model has today's; give it as {option('date')}"
        )
    return book.maturity


def _table(book: Book, risks: np.ndarray, status: np.ndarray) -> "pd.DataFrame":
    import pandas as pd

    added = dict(zip(RISKS, risks.T, strict=True)) | {"status": status.astype(str)}
    if book.quantity is not None:
        added |= {f"position_{name}": added[name] * book.quantity + 0.0 for name in RISKS}
    table = book.frame.copy()
    if isinstance(table.columns, pd.MultiIndex):
        table.columns = [" ".join(map(str, name)).strip() for name in table.columns]

    def unused(name: str) -> str:
        return unused(f"book_{name}") if name in added or name in table.columns else name

    return table.rename(columns={name: unused(name) for name in added}).assign(**added)
