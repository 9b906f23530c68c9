"""The quotes of one underlying at one moment."""

import datetime
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.frozen import Value, show
from rsjax.inputs.years import DAYS_PER_YEAR, in_years, read_day
from rsjax.options import PutOrCall
from rsjax.runtime import is_traced

if TYPE_CHECKING:
    import pandas as pd

# Wider than a contract's limits: files hold expired rows, and selecting is a separate step.
_LIMITS = {
    "strike": checks.STRIKE,
    "maturity": checks.Limit(
        "maturity", -100, 100, "give years, at most 100 (calendar days over 365)", lean=1
    ),
    "bid": checks.Limit("bid", 0, 1e100, checks.SPOT.remedy),
    "ask": checks.Limit("ask", 0, 1e100, checks.SPOT.remedy),
}
_SPOT = checks.Limit("spot", 1e-100, 1e100, checks.STRIKE.remedy)
_PER_QUOTE = ("is_call", *_LIMITS, "adjusted")
_ARGUMENTS = ("kind", *_LIMITS, "spot", "date", "adjusted", "exercise")


class Quotes(Value):
    """Bids and asks of puts and calls on one underlying. An immutable pytree.

    The per-quote fields are stored with shape `(quotes,)`; a single value stands for every quote.
    Expired, crossed and zero quotes are allowed, and `select_quotes` drops them. Index with a mask,
    indices or a slice for a subset. Only the number of quotes and `exercise` make `jit` compile again.

    Args:
        kind: `"put"` or `"call"` in any case, or booleans that are true for calls. Stored as `is_call`.
        strike: In the spot's currency.
        maturity: Years to expiry, as calendar days over 365; 0 or less once expired. Timedeltas serve too,
            and so do expiry dates if there is a `date`.
        bid: Per unit of the underlying, in the spot's currency.
        ask: Like `bid`.
        spot: The underlying's price, one number.
        date: The trading day of the quotes, as a date or `"2024-01-19"`.
        adjusted: True for a contract that a split or merger has changed. By default none is.
        exercise: `"american"` or `"european"`, for all the quotes.

    Example:
        >>> quotes = Quotes(["put", "call"], [95, 105], 0.5, bid=[3.0, 4.0], ask=[3.5, 4.5], spot=100)
        >>> quotes[quotes.is_call].mid.tolist()
        [4.25]
    """

    # The date is a leaf (its ordinal, or 0 for none), so that a new day does not compile again.
    leaf_names = (*_PER_QUOTE, "spot", "ordinal")
    static_names = ("exercise",)
    stored_as: ClassVar[dict[str, str]] = {"kind": "is_call", "date": "ordinal", "exercise": "exercise"}
    is_call: Array
    strike: Array
    maturity: Array
    bid: Array
    ask: Array
    adjusted: Array
    spot: Array
    ordinal: Array
    exercise: str

    def __init__(
        self,
        kind: Any,
        strike: Any,
        maturity: Any,
        bid: Any,
        ask: Any,
        spot: Any,
        date: datetime.date | str | None = None,
        adjusted: Any = None,
        exercise: str = "american",
    ) -> None:
        given = (kind, strike, maturity, bid, ask, spot, date, adjusted, exercise)
        self.build(**dict(zip(_ARGUMENTS, given, strict=True)))

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return _align(vars(self) | _read(arguments, vars(self).get("ordinal")))

    @property
    def kind(self) -> np.ndarray:
        """`"put"` or `"call"`, shape `(quotes,)`. Under `jit`, use `is_call`."""
        if is_traced(self.is_call):
            raise ValueError("kind is text, which jit and vmap cannot trace; use is_call")
        return np.where(np.asarray(self.is_call), "call", "put")

    @property
    def date(self) -> datetime.date | None:
        """The trading day of the quotes, if it is known. Not available under `jit`."""
        if is_traced(self.ordinal):
            raise ValueError("date is not known under jit or vmap; use maturity, or read the date outside")
        return datetime.date.fromordinal(int(self.ordinal)) if self.ordinal else None

    @property
    def mid(self) -> Array:
        """Halfway between bid and ask, shape `(quotes,)`."""
        # NumPy spares a compilation for every new length.
        return checks.as_floats("mid", (jnp if is_traced(self) else np).add(self.bid, self.ask) / 2)

    @property
    def options(self) -> PutOrCall:
        """The quotes' contracts, in float64 even if `jax.tree.map` has cast the quotes."""
        strike, maturity = checks.STRIKE.convert(self.strike), checks.MATURITY.convert(self.maturity)
        return PutOrCall.of(self.is_call, strike, maturity, self.exercise)

    def __len__(self) -> int:
        return self.strike.shape[-1]

    def __getitem__(self, index: Any) -> Self:
        if is_traced(index):
            rows = jnp.atleast_1d(index)
            if rows.dtype == bool:
                raise ValueError("the mask is traced, so the number of quotes is unknown; select outside jit")
            # An index out of range cannot raise here, so it gives NaN.
            return self.with_fields(**{n: jnp.take(getattr(self, n), rows, mode="fill") for n in _PER_QUOTE})
        rows = np.atleast_1d(np.arange(len(self))[index])
        if rows.ndim != 1:
            raise IndexError(f"the index gives shape {rows.shape}; give a mask or indices along one axis")
        return self.with_fields(**{name: _take(getattr(self, name), rows) for name in _PER_QUOTE})

    def to_frame(self) -> "pd.DataFrame":
        """A row per quote, which `read_quotes` reads back.

        Returns:
            The columns `kind`, `strike`, `maturity` (years), `bid`, `ask`, `mid`, `adjusted`, `spot` and
            `exercise`, and `date` if it is known. So is `expiry` then, if the maturities are whole days.
        """
        import pandas as pd

        columns: dict[str, Any] = {"kind": self.kind}
        columns |= {name: np.asarray(getattr(self, name)) for name in (*_LIMITS, "mid", "adjusted")}
        columns |= {"spot": float(self.spot), "exercise": self.exercise}
        if self.date:
            columns["date"], days = pd.Timestamp(self.date), columns["maturity"] * DAYS_PER_YEAR
            if np.array_equal(days.round() / DAYS_PER_YEAR, columns["maturity"]):
                columns["expiry"] = columns["date"] + pd.to_timedelta(days.round(), "D")
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        arrays = all(isinstance(getattr(self, name), jax.Array | np.ndarray) for name in self.leaf_names)
        if not arrays or is_traced(self) or self.spot.ndim or self.is_call.dtype != bool:
            return f"Quotes({', '.join(f'{n}={show(getattr(self, n))}' for n in (*_PER_QUOTE, 'spot'))})"
        strike, maturity = np.asarray(self.strike), np.asarray(self.maturity)
        calls, adjusted = np.count_nonzero(self.is_call), np.count_nonzero(self.adjusted)
        parts = [f"calls={calls}", f"puts={len(self) - calls}"]
        parts += [f"adjusted={adjusted}"] if adjusted else []
        if len(self):
            parts += [f"strike={strike.min():g}..{strike.max():g}"]
            parts += [f"maturity={maturity.min():.3g}..{maturity.max():.3g}"]
            parts += [f"expiries={len(np.unique(maturity))}"]
        parts += [f"spot={float(self.spot):g}"] + ([f"date={self.date}"] if self.date else [])
        return f"Quotes({', '.join(parts)}, exercise={self.exercise!r})"


def check_quotes(quotes: object) -> None:
    """Raise unless this is one chain."""
    if not isinstance(quotes, Quotes):
        raise ValueError(f"quotes is {quotes!r:.80}; give an rsjax.Quotes, such as read_quotes returns")
    if quotes.strike.ndim != 1:
        raise ValueError(f"quotes has shape {quotes.strike.shape}; give one chain, or use jax.vmap")


def read_exercise(exercise: Any) -> str:
    """The exercise style of a chain, in lower case."""
    if not isinstance(exercise, str) or exercise.lower() not in ("american", "european"):
        raise ValueError(f"exercise is {exercise!r:.80}; give 'american' or 'european'")
    return exercise.lower()


def read_spot(spot: Any) -> Array:
    """The spot of a chain, as a checked scalar."""
    value = _SPOT.read(spot)
    if value.ndim:
        raise ValueError(f"spot has shape {value.shape}; give one number for the whole chain")
    return value


def _read(fields: dict[str, Any], day: Any) -> dict[str, Any]:
    """Constructor arguments as stored fields, each checked on its own. Expiry dates count from the day."""
    checks.check_size("quotes", max(map(checks.length_of, fields.values()), default=0), checks.MAX_QUOTES)
    stored: dict[str, Any] = {}
    if "date" in fields:
        day = 0 if fields["date"] is None else read_day("date", fields["date"])
        stored["ordinal"] = checks.constant(np.int64(day))
    if "maturity" in fields:
        today = None if is_traced(day) or not day else datetime.date.fromordinal(int(day))
        fields = fields | {"maturity": in_years("maturity", fields["maturity"], today)}
    stored |= {name: limit.read(fields[name]) for name, limit in _LIMITS.items() if name in fields}
    if "kind" in fields:
        stored["is_call"] = _read_kind(fields["kind"])
    if "adjusted" in fields:
        stored["adjusted"] = _read_adjusted(fields["adjusted"])
    if "spot" in fields:
        stored["spot"] = read_spot(fields["spot"])
    if "exercise" in fields:
        stored["exercise"] = read_exercise(fields["exercise"])
    return stored


def _read_kind(kind: Any) -> Array:
    if isinstance(kind, jax.Array) and kind.dtype == bool:
        return kind
    if is_traced(kind):
        raise ValueError("kind is traced and not boolean; give an array that is true for calls")
    names = np.asarray(kind, dtype=object)
    is_call = np.empty(names.shape, dtype=bool)
    for at, name in enumerate(names.flat):
        word = name.strip().lower() if isinstance(name, str) else None
        if not isinstance(name, bool | np.bool_) and word not in ("put", "call"):
            raise ValueError(f"kind{f'[{at}]' if names.ndim else ''} is {name!r:.80}; give 'put' or 'call'")
        is_call.flat[at] = name if word is None else word == "call"
    return checks.constant(is_call)


def _read_adjusted(adjusted: Any) -> Array:
    if is_traced(adjusted):
        return jnp.asarray(adjusted, dtype=bool)
    flags = np.asarray(False if adjusted is None else adjusted, dtype=object)
    for flag in flags.flat:
        if not isinstance(flag, int | np.bool_ | np.integer) or flag not in (0, 1):
            raise ValueError(f"adjusted holds {flag!r:.80}; give True or False for each quote")
    return checks.constant(flags.astype(bool))


def _align(stored: dict[str, Any]) -> dict[str, Any]:
    """Give every per-quote field one entry per quote."""
    shapes = {name.replace("is_call", "kind"): stored[name].shape for name in _PER_QUOTE if stored[name].ndim}
    distinct = set(shapes.values()) or {(1,)}
    shape = distinct.pop()
    if distinct or len(shape) != 1:
        found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"{found}; give flat lists with one entry per quote, or one value for all")
    rows = np.zeros(shape, dtype=int)
    return stored | {name: _take(stored[name], rows) for name in _PER_QUOTE if not stored[name].ndim}


def _take(values: Array, rows: np.ndarray) -> Array:
    # NumPy spares a compilation for every new length.
    return values.ravel()[rows] if is_traced(values) else checks.constant(np.asarray(values).ravel()[rows])
