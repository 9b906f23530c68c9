"""The limits on input, as an error for plain values and a mask for traced ones."""

import os
from collections.abc import Iterable, Sized
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.float32 import rounding_of, widened
from rsjax.inputs.messages import suggestion
from rsjax.inputs.years import in_years
from rsjax.runtime import is_traced

MAX_REGIMES = 64
# The most dividends, exercise dates or pieces of a term structure: one a day for eleven years.
MAX_EVENTS = 4096
# The most quotes in a chain: hundreds of times the longest real one.
MAX_QUOTES = 10_000_000
# Times closer than this many years are one date.
INSTANT = 1e-12


def require_float64() -> None:
    """Raise if the caller has turned off the float64 that importing rsjax turned on."""
    if not jax.config.read("jax_enable_x64"):
        raise ValueError(
            "jax_enable_x64 is off, and rsjax needs float64; call jax.config.update('jax_enable_x64', True)"
        )


def as_floats(name: str, value: Any, lean: int = 0) -> Array:
    """A float64 array. Input that is not traced stays so, even inside `jit`. `lean` is for `widened`."""
    array = as_argument(name, value, lean)
    return array if isinstance(array, jax.Array) else constant(array)


def constant(array: Any) -> Array:
    """A JAX array, even inside `jit`, of a NumPy array that nothing else will change."""
    # Unlike `jnp.asarray`, this compiles nothing for a new shape.
    with jax.ensure_compile_time_eval():
        return jax.device_put(array)


def as_argument(name: str, value: Any, lean: int = 0) -> Any:
    """Like `as_floats`, but it may return a NumPy array, which a compiled function takes far sooner."""
    require_float64()
    if isinstance(value, jax.Array) and value.dtype == np.float64 and not value.weak_type:
        return value
    try:
        if not isinstance(value, float | int) and rounding_of(value):
            value = widened(value, lean)
        if not isinstance(value, np.ndarray) and is_traced(value):
            return jnp.asarray(value, dtype=np.float64)
        array = np.asarray(value)
        if array.dtype.kind not in "fiuO" or any(
            map(_is_no_number, array.flat if array.dtype == "O" else ())
        ):
            raise TypeError
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{name} is {value!r:.80}; give a number, or a list of numbers whose rows have one length"
        ) from None


def _is_no_number(item: object) -> bool:
    return item is None or isinstance(item, str | bytes | bool | np.datetime64 | np.timedelta64)


@dataclass(frozen=True)
class Limit:
    """The closed range that a field must lie in, and what to tell whoever leaves it."""

    name: str
    low: float
    high: float
    remedy: str
    percent: bool = False
    is_time: bool = False
    # Which way a float32 number moves if it stands for no simple one; see `widened`.
    lean: int = 0

    def holds(self, value: Any) -> Any:
        """Whether each entry is in range; false for NaN."""
        return (value >= self.low) & (value <= self.high)

    def check(self, value: Any) -> Any:
        """Return the value, or raise ValueError on its first entry out of range. A traced value passes."""
        if is_traced(value):
            return value
        array = np.asarray(value, np.float64)
        good = self.holds(array)
        if good.all():
            return value
        index = np.unravel_index(np.argmin(good), array.shape)
        entry = array[index]
        where = f"[{', '.join(map(str, index))}]" if array.size > 1 else ""
        hint = ""
        if self.percent and self.holds(entry / 100):
            hint = f" (for {entry:g}%, write {entry / 100:g})"
        raise ValueError(f"{self.name}{where} is {entry:g}; {self.remedy}{hint}")

    def named(self, name: str) -> "Limit":
        """The same range for another field."""
        return replace(self, name=name)

    def read(self, value: Any) -> Array:
        """Convert to floats, and check. A time may be a timedelta."""
        return self.check(self.convert(value))

    def read_each(self, value: Any, shape: tuple[int, ...], each: str) -> Array:
        """`read`, where one number or one row stands for all. `each` words the whole shape."""
        array = self.read(value)
        if array.shape not in ((), shape[-1:], shape):
            raise ValueError(f"{self.name} has shape {array.shape}; give one number, {each}")
        with jax.ensure_compile_time_eval():
            return array if array.shape == shape else jnp.broadcast_to(array, shape)

    def convert(self, value: Any) -> Array:
        """`read` without the check."""
        return as_floats(self.name, in_years(self.name, value) if self.is_time else value, self.lean)


RATE = Limit("rate", -1, 1, "give a decimal per year between -1 and 1", percent=True)
YIELD = RATE.named("dividend_yield")
VOLATILITY = Limit("volatility", 0, 5, "give a decimal per year between 0 and 5", percent=True)
SWITCHING = Limit("generator", 0, 1e5, "off the diagonal, give switches per year between 0 and 100000")
JUMPS = Limit("jumps", -2, 2, "give a move in ln S between -2 and 2", percent=True)
DIVIDENDS = Limit(
    "dividends", 0, 1e100, "give pairs of time in years and cash amount, finite and not negative", lean=-1
)
MATURITY = Limit(
    "maturity", 0, 100, "give years between 0 and 100 (calendar days over 365)", is_time=True, lean=1
)
EXERCISE = replace(MATURITY, name="exercise", lean=-1)
STRIKE = Limit("strike", 1e-100, 1e100, "give a finite price above 0")
SPOT = Limit("spot", 0, 1e100, "give a finite price that is not negative")


def broadcast_shape(**arrays: Any) -> tuple[int, ...]:
    """The shape that the arrays broadcast to, or an error that names them."""
    try:
        return np.broadcast_shapes(*(np.shape(array) for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has shape {np.shape(array)}" for name, array in arrays.items())
        raise ValueError(
            f"{shapes}, which do not broadcast; give equal shapes, or add an axis as in strike[:, None]"
        ) from None


def check_count(name: str, value: Any, low: int, high: int) -> None:
    """Raise unless a setting is a whole number in a closed range."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise ValueError(f"{name} is {value!r}; give a whole number between {low} and {high}")


def check_size(what: str, count: int, limit: int) -> None:
    """Raise if there are more of something, named in the plural, than its limit allows."""
    if count > limit:
        raise ValueError(f"there are {count:,} {what}, and the limit is {limit:,}; give fewer")


def check_memory(what: str, needed: int, remedy: str) -> None:
    """Raise if some work needs more bytes than the machine has."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows does not say.
        memory = 2**40
    if needed > memory:
        raise ValueError(f"{what} needs {needed / 1e9:,.0f} GB, and there are {memory / 1e9:,.0f}; {remedy}")


def length_of(value: Any) -> int:
    """The length of a list or an array, for `check_size` before anything is converted; else 1."""
    return len(value) if isinstance(value, Sized) and getattr(value, "ndim", 1) else 1


def check_number(name: str, value: Any, low: float, high: float) -> None:
    """Raise unless a setting is a plain number in a closed range."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not low <= value <= high:
        raise ValueError(f"{name} is {value!r}; give a number between {low:g} and {high:g}")


def check_flags(**flags: Any) -> None:
    """Raise unless every keyword is True or False."""
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} is {flag!r:.80}; give True or False")


def check_names(what: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Raise on the first unknown name, with a guess if a known one is near."""
    known = list(known)
    for name in given:
        if name not in known:
            raise ValueError(f"unknown {what} {name!r}{suggestion(name, known)} (known: {', '.join(known)})")
