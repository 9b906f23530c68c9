"""What `risk` and `stress` share: a book's rows, sorted by the underlying that each is valued on."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rsjax.inputs import checks
from rsjax.inputs.messages import counted, listing, option
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.market.carry import weights_of
from rsjax.market.quotes import Quotes, read_spot
from rsjax.methods.base import Method
from rsjax.model import Model, check_model
from rsjax.pricing.check import starting_regime
from rsjax.pricing.plan import Chain
from rsjax.pricing.tries import Tries, Use, choose
from rsjax.reading.book import Book, Hints, Known, key_of, read_book
from rsjax.runtime import is_staging, is_traced

# A piece whose scale is this many times that of the one before holds an event, such as earnings.
_EVENT = 1.5


class Underlying(NamedTuple):
    """One market, and the rows of the book that are valued in it.

    Attributes:
        weights: The probability of each regime today.
        rows: Those of the live `options`.
    """

    model: Model
    weights: np.ndarray
    tries: Tries
    spot: float
    shares: np.ndarray
    rows: np.ndarray
    options: Chain


class Account(NamedTuple):
    """A book, its underlyings, and each row's status, which is "OK" until a solve says otherwise."""

    book: Book
    underlyings: list[Underlying]
    status: np.ndarray


def open_account(
    model: Any,
    source: Any,
    spot: Any,
    *,
    regime: Any = None,
    accuracy: float | None = 1e-6,
    method: Method | None = None,
    **keywords: Any,
) -> Account:
    """Check the arguments of `risk`, read the book, and move each model to its date."""
    checks.check_names("keyword", keywords, [*vars(Hints()), "regime", "accuracy", "method"])
    hints, regimes = Hints(**keywords), _by_ticker("regime", regime)
    models = {name: check_model(each) for name, each in _by_ticker("model", model).items()}
    if is_traced(models, source, spot, regime) or is_staging():
        raise ValueError("a book gives a table, which jit, grad and vmap cannot trace; use price_quotes")
    if hints.multiplier is not None:
        checks.check_number("multiplier", hints.multiplier, 1e-9, 1e9)
    spots = {name: float(read_spot(s)) for name, s in _by_ticker("spot", spot).items() if s is not None}
    tickers, markets = _tickers(models, [*spots, *regimes], hints.ticker), {}
    for name in tickers or [""]:
        own = _for(models, name)
        weights = weights_of(own, starting_regime(own, _for(regimes, name)))
        markets[name] = own, weights, choose(own, Use.NUMBERS, method, accuracy)
    if "" not in spots:
        spots = {name: found for name in tickers if (found := _for(spots, name))}
    latest = max((own.date for own, *_ in markets.values() if own.date), default=None)
    book = read_book(source, hints, Known(tickers, spots, latest))

    status = np.array([f"INVALID_INPUT: {fault}" if fault else "OK" for fault in book.faults], object)
    status[book.maturity < 0] = "EXPIRED"
    status[book.maturity > checks.MATURITY.high] = "INVALID_INPUT: it expires in over 100 years"
    underlyings, guessed = [], 0
    for name in book.spots:
        own, weights, tries = markets.get(name) or markets[""]
        sound = (status == "OK") & (book.underlying == name)
        shares, rows = np.flatnonzero(sound & book.is_share), np.flatnonzero(sound & ~book.is_share)
        options = Chain(book.is_call[rows], book.is_european[rows], book.strike[rows], book.maturity[rows])
        level, days = (
            _spot(book, name, len(tickers) > 1),
            (book.date - own.date).days if book.date and own.date else 0,
        )
        guessed += _count_guessed(own, options.maturity + days / DAYS_PER_YEAR)
        if days > 0 and not (hints.date or isinstance(source, Quotes)):
            book.notes.append(f"the book is dated {book.date}, so the model is moved there from {own.date}")
        if book.date and not isinstance(source, Quotes) and (doubt := undated(own, book.date)):
            book.notes.append(doubt)
        own = own.at(book.date) if days else own
        _note_spill(own, options.maturity, book.notes)
        underlyings.append(Underlying(own, weights, tries, level, shares, rows, options))
    if guessed:
        book.notes.append(
            f"{counted(guessed, 'position')} will expire after the last piece of the model's term structure, "
            "where a fitted model is only guessing"
        )
    if idle := [name for name in tickers if name not in book.spots and not hints.ticker]:
        book.notes.append(f"no row of the book is valued on {listing(idle)}")
    return Account(book, underlyings, status)


def undated(model: Model, day: dt.date) -> str:
    """The doubt about valuing on some day a model that has a calendar but no date of its own; else ""."""
    if model.date is not None or not (timed := model.features & {"cash dividends", "a term structure"}):
        return ""
    return (
        f"the model has {' and '.join(sorted(timed))} but no date, so its times are counted from {day}; "
        "if it was made on another day, give it that date, by replace(date=...) or the key date in its file"
    )


def _spot(book: Book, ticker: str, is_one_of_several: bool) -> float:
    if spot := book.spots[ticker]:
        return spot
    if is_one_of_several:
        remedy = f"spot={{{ticker!r}: S}} (--spot {ticker}=S)"
        raise ValueError(f"the book states no spot for {ticker}; give it as {remedy}")
    raise ValueError(f"the book states no spot; give it as {option('spot')}")


def _by_ticker(name: str, value: Any) -> dict[str, Any]:
    """A dictionary by ticker, or anything else under ""."""
    if not isinstance(value, Mapping):
        return {"": value}
    keys = [key_of(ticker) if isinstance(ticker, str) else "" for ticker in value]
    if not (keys and all(keys)) or len(set(keys)) < len(keys):
        raise ValueError(f"{name} has the keys {list(value)!r:.80}; give each ticker once, as text")
    return dict(value)


def _for(values: Mapping[str, Any], ticker: str) -> Any:
    """A ticker's value in any spelling, or the one for all, or None."""
    return next((value for name, value in values.items() if not name or key_of(name) == key_of(ticker)), None)


def _tickers(models: Mapping[str, Model], others: list[str], chosen: Any) -> list[str]:
    """Those to be valued: the chosen one, those with a model, or those of the other dictionaries."""
    named = [name for name in others if name] + ([] if chosen is None else [str(chosen).strip()])
    for name in named:
        if _for(models, name) is None:
            raise ValueError(f"there is no model for {name!r:.40}, but only for {listing(models)}")
    if chosen is not None:
        return named[-1:]
    return list(models) if "" not in models else list({key_of(name): name for name in named}.values())


def _count_guessed(model: Model, maturity: np.ndarray) -> int:
    """How many of some maturities, which may have hours, end on a later day than the term structure."""
    if model.term_structure is None:
        return 0
    times, scales = np.asarray(model.term_structure.times), np.asarray(model.term_structure.volatility_scale)
    # A fit adds one piece of scale 1 after its last expiry. The scales that it has fitted are never round.
    is_fitted = len(times) > 1 and scales[-1] == 1 and scales[-2] != scales[-2].round(6)
    return int((maturity > times[-1 - is_fitted] + 0.5 / DAYS_PER_YEAR).sum())


def _note_spill(model: Model, maturity: np.ndarray, notes: list[str]) -> None:
    """A model keeps whole days, so the hours left today are added at the end, where an event may start."""
    if model.term_structure is None:
        return
    times, scales = np.asarray(model.term_structure.times), np.asarray(model.term_structure.volatility_scale)
    past = np.unique(maturity)[:, None] - times[:-1][scales[1:] > _EVENT * scales[:-1]]
    if ((past > checks.INSTANT) & (past < 0.5 / DAYS_PER_YEAR)).any():
        notes.append(
            "the hours to some expiries reach into the model's next piece, whose volatility is far higher, "
            f"so those options are too dear; a {option('date')} without a time counts whole days"
        )
