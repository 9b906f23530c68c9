"""What changes with the calendar: shifts of the rate and the yield, and a scale of the volatility."""

import datetime as dt
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.frozen import Value, show
from rsjax.inputs.years import DAYS_PER_YEAR, is_date, read_day, years_less
from rsjax.runtime import is_traced

TIMES = checks.Limit("times", 0, 100, "give the end of each piece, in years between 0 and 100", is_time=True)
# What each piece holds.
PIECE_LIMITS = {
    "rate_shift": checks.RATE.named("rate_shift"),
    "yield_shift": checks.RATE.named("yield_shift"),
    "volatility_scale": checks.Limit("volatility_scale", 0, 20, "give a factor from 0 to 20", percent=True),
}
_LIMITS = {"times": TIMES} | PIECE_LIMITS
# Pieces are padded to a multiple of this, so that most term structures share one compiled program.
_PADDING = 8


class TermStructure(Value):
    """What changes with the calendar, piece by piece, in every regime alike. An immutable pytree.

    Entry k holds from `times[k-1]`, or today, until `times[k]`, and the last entry holds for ever. An
    earnings date is a piece one day long, with a large scale.

    Args:
        times: The end of each piece, increasing, shape `(n,)`. They are years from today, timedeltas, or
            dates, which a `Model` with a `date` turns into years.
        rate_shift: Added to every regime's rate, as a decimal per year. A scalar or shape `(n,)`.
        yield_shift: Added to every regime's dividend yield, likewise.
        volatility_scale: Multiplies every regime's volatility. A scalar or shape `(n,)`.

    Example:
        >>> TermStructure([0.25, 1], rate_shift=[0, -0.01]).volatility_scale.tolist()
        [1.0, 1.0]
    """

    limits, leaf_names = _LIMITS, tuple(_LIMITS)
    # Until a model supplies today's date, `times` may be ordinals, and `rate_shift` may be zero rates.
    static_names = ("_by_date", "_zero_rates")
    times: Array
    rate_shift: Array
    yield_shift: Array
    volatility_scale: Array
    _by_date: bool
    _zero_rates: bool = False

    def __init__(
        self, times: Any, rate_shift: Any = 0, yield_shift: Any = 0, volatility_scale: Any = 1
    ) -> None:
        self.build(
            times=times, rate_shift=rate_shift, yield_shift=yield_shift, volatility_scale=volatility_scale
        )

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        stored = vars(self) | (_read_times(arguments["times"]) if "times" in arguments else {})
        entries = stored | arguments
        return stored | {
            name: _read_entries(limit, entries[name], stored["times"]) for name, limit in PIECE_LIMITS.items()
        }

    def replace(self, **fields: Any) -> Self:
        curve = super().replace(**fields)
        return curve._as_forward_rates() if curve._zero_rates and not curve._by_date else curve

    @classmethod
    def from_zero_rates(cls, times: Any, rates: Any) -> Self:
        """The shifts that give a model whose own rate is 0 a curve of zero rates.

        The forward rate is constant between the times, and the last one goes on for ever.

        Args:
            times: As for `TermStructure`.
            rates: The continuously compounded yield from today to each time, as decimals, shape `(n,)`.
        """
        curve = cls(times)
        curve = curve.with_fields(rate_shift=_read_entries(checks.RATE.named("rates"), rates, curve.times))
        return curve.with_fields(_zero_rates=True) if curve._by_date else curve._as_forward_rates()

    def _as_forward_rates(self) -> Self:
        with jax.ensure_compile_time_eval():
            earned = jnp.diff(self.rate_shift * self.times, prepend=0.0)
            forwards = earned / jnp.diff(self.times, prepend=0.0)
        return self.with_fields(
            rate_shift=checks.RATE.named("the forward rate").check(forwards), _zero_rates=False
        )

    def _in_years(self, day: Array | None) -> Self:
        """With any dates counted from a model's day."""
        if not self._by_date:
            return self
        if day is None:
            raise ValueError("term_structure has dates, and today's is unknown; give a date, or give years")
        if is_traced(self.times, day):
            # Shapes are static, so a piece that has passed stays, with no length.
            times = jax.lax.stop_gradient(self.times - day) / DAYS_PER_YEAR
            counted = self.with_fields(times=jnp.maximum(times, 0.0), _by_date=False)
        else:
            times = (np.asarray(self.times) - np.asarray(day)) / DAYS_PER_YEAR
            counted = self.with_fields(times=times, _by_date=False).still_to_come()
        return counted._as_forward_rates() if self._zero_rates else counted

    def later(self, years: Array) -> Self:
        """As it stands some years from now. Pieces that have passed stay, with no length."""
        return self.with_fields(times=jnp.maximum(self.times - years, 0.0))

    def after(self, days: float) -> Self:
        """As it stands some days from now, without the pieces that have passed. Not for traced times."""
        return self.with_fields(times=years_less(np.asarray(self.times), days)).still_to_come()

    def still_to_come(self) -> Self:
        """Without the pieces that have passed. Not for traced times."""
        times = np.asarray(self.times)
        first = min(int(np.count_nonzero(times <= 0)), len(times) - 1)
        with jax.ensure_compile_time_eval():
            entries = {name: getattr(self, name)[first:] for name in PIECE_LIMITS}
        # The last piece has no end, so any time will do for one that has passed.
        return self.with_fields(times=checks.constant(np.where(times > 0, times, 1.0)[first:]), **entries)

    def padded(self) -> Self:
        """The same market with its last piece repeated. Traced values stay as they are."""
        if is_traced(self):
            return self
        return jax.tree.map(lambda leaf: np.pad(np.asarray(leaf), (0, -len(leaf) % _PADDING), "edge"), self)

    def lengths(self, time: Any) -> Array:
        """The years spent in each piece by some times, on a new last axis. Plain input gives NumPy's."""
        backend: Any = jnp if is_traced(self.times, time) else np
        time, ends = backend.broadcast_arrays(backend.asarray(time)[..., None], self.times)
        # At the very end of a piece, a change of the time belongs to that piece.
        is_last = np.broadcast_to(np.arange(len(self.times)) == len(self.times) - 1, time.shape)
        return backend.diff(backend.where((time <= ends) | is_last, time, ends), prepend=0.0)

    def total(self, rates: Array, time: Array) -> Array:
        """The integral from today to some times of a rate that is constant in each piece."""
        starts = jnp.append(0.0, self.times[:-1])
        before = jnp.append(0.0, jnp.cumsum(rates[:-1] * jnp.diff(starts)))
        piece = jnp.searchsorted(self.times[:-1], time)
        return before[piece] + rates[piece] * (time - starts[piece])

    def piece_at(self, time: Array) -> Array:
        """The index of the piece that holds just after a time."""
        return (self.times[:-1] <= time).sum()

    def mirror(self) -> Self:
        """With the shifts of the rate and of the yield swapped; see `Model.mirror`."""
        return self.with_fields(rate_shift=self.yield_shift, yield_shift=self.rate_shift)

    def check(self) -> None:
        if len({np.shape(leaf) for leaf in jax.tree.leaves(self)}) > 1 or self.times.ndim != 1:
            raise ValueError(f"{self!r:.200} needs one entry for each time; use jax.vmap for a batch")
        super().check()
        if not is_traced(self.times) and (np.diff(np.asarray(self.times)) < 0).any():
            raise ValueError(f"times is {show(self.times)}; give the ends of the pieces in increasing order")

    def valid(self) -> Array:
        return super().valid() & (jnp.diff(self.times) >= 0).all()

    def __repr__(self) -> str:
        shown = {name: show(getattr(self, name)) for name in _LIMITS}
        if self._by_date and isinstance(self.times, jax.Array) and not is_traced(self.times):
            shown["times"] = str([str(dt.date.fromordinal(max(int(day), 1))) for day in self.times.tolist()])
        if self._zero_rates:
            return f"TermStructure.from_zero_rates({shown['times']}, {shown['rate_shift']})"
        return f"TermStructure({', '.join(f'{name}={text}' for name, text in shown.items())})"


def read_term_structure(value: Any, day: Array | None) -> TermStructure | None:
    """A caller's term structure, or a mapping of its fields, checked and in years from a day."""
    if isinstance(value, dict):
        checks.check_names("key of term_structure", value, _LIMITS)
        if "times" not in value:
            raise ValueError("term_structure has no times; give the end of each piece")
        value = TermStructure(**value)
    if value is None:
        return None
    if not isinstance(value, TermStructure):
        raise ValueError(f"term_structure is {value!r:.80}; give an rsjax.TermStructure, or None")
    return value._in_years(day).checked()


def _read_times(given: Any) -> dict[str, Any]:
    checks.check_size("pieces in the term structure", checks.length_of(given), checks.MAX_EVENTS)
    items = [] if is_traced(given) or isinstance(given, jax.Array) else _items(given)
    by_date = any(map(is_date, items))
    if by_date:
        times = checks.as_floats("times", [read_day("an entry of times, among dates,", day) for day in items])
    else:
        times = TIMES.read(given)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"times has shape {times.shape}; give a list, with the end of each piece")
    if not is_traced(times) and (np.diff(np.asarray(times), prepend=0) <= 0).any():
        raise ValueError(
            f"times is {given!r:.80}; give the end of each piece, after today and in increasing order"
        )
    return {"times": times, "_by_date": by_date}


def _items(given: Any) -> list[Any]:
    return list(given) if np.iterable(given) and not isinstance(given, str) else []


def _read_entries(limit: checks.Limit, value: Any, times: Array) -> Array:
    return limit.read_each(value, times.shape, f"or one for each of the {len(times)} times")
