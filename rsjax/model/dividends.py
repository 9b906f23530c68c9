"""Cash dividends: pairs of time in years and amount, shape (n, 2), or None for none."""

from typing import Any
from weakref import WeakValueDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.messages import warn_caller
from rsjax.inputs.years import DAYS_PER_YEAR, in_years, is_date, read_day, years_less
from rsjax.runtime import is_traced

# Dividends that were read before, by their identity, so that handing them on repeats no warning.
_ACCEPTED: WeakValueDictionary[int, Any] = WeakValueDictionary()
# Successive dividends come at most this many years apart, and amounts this near in the logarithm are alike.
_LONGEST_GAP, _ALIKE = 1.1, 0.15
# Two pairs are doubted if, read the other way, their amounts would be this many times more alike.
_FAR_LIKELIER = 3
_ZIP = "for a list of times and a list of amounts, give list(zip(times, amounts))"


def read_dividends(given: Any, day: Array | None = None) -> Array | None:
    """A caller's dividends, checked, with any dates counted from a day, and without those of the past."""
    if given is None:
        return None
    checks.check_size("dividends", checks.length_of(given), checks.MAX_EVENTS)
    rows = given
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.dtype == object):
        rows = [pair for pair in (_read_pair(pair, day) for pair in given) if pair is not None]
    pairs = checks.DIVIDENDS.convert(rows)
    if not pairs.size:
        return None
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"dividends has shape {pairs.shape}; give a list of (time, amount) pairs; {_ZIP}")
    if is_traced(pairs):
        return _only(~(pairs[:, 0] < 0), *pairs.T)
    values = np.asarray(pairs)
    is_past = (values[:, 0] < 0) & np.isfinite(values[:, 0])
    checks.DIVIDENDS.check(np.where(is_past[:, None] & [[True, False]], 0.0, values))
    if _ACCEPTED.get(id(given)) is not given:
        _doubt(values, given)
    if is_past.any():
        return None if is_past.all() else _accepted(checks.constant(values[~is_past]))
    return _accepted(pairs)


def _accepted(dividends: Any) -> Any:
    """A model's own dividends, marked so that reading them again gives no warning."""
    _ACCEPTED[id(dividends)] = dividends
    return dividends


def _doubt(pairs: np.ndarray, given: Any) -> None:
    """Warn of valid pairs that probably mean something else."""
    times, amounts = pairs.T
    if today := amounts[times == 0].sum():
        warn_caller(
            f"the dividend of {today:g} at time 0 is taken as still to be paid, so the spot drops by it at "
            "once; if the spot is already ex-dividend, leave it out, or give it by its date"
        )
    elif _are_columns(pairs, given):
        warn_caller(
            f"dividends is read as (time, amount) pairs: {amounts[0]:g} at time {times[0]:g}, and "
            f"{amounts[1]:g} at time {times[1]:g}; {_ZIP}"
        )
    elif _are_reversed(times, amounts):
        warn_caller(
            f"dividends is read as (time, amount) pairs, so all {len(times)} are paid at time {times[0]:g}; "
            "if that is their amount, give each time first"
        )


def _are_columns(pairs: np.ndarray, given: Any) -> bool:
    """Whether two pairs make much more sense as two times and two amounts."""
    if len(pairs) != 2 or (pairs <= 0).any() or not 0 < pairs[0, 1] - pairs[0, 0] <= _LONGEST_GAP:
        return False
    as_pairs, as_columns = np.abs(np.diff(np.log([pairs[:, 1], pairs[1]]))).ravel()
    # People write columns as a tuple of lists. A list of tuples is what the warning asks for, so it is
    # doubted only if the other reading has equal amounts.
    has_tuples = isinstance(given, list | tuple) and any(isinstance(row, tuple) for row in given)
    if has_tuples and isinstance(given, list) and as_columns > 0:
        return False
    is_spelt_so = isinstance(given, tuple) and not has_tuples
    return as_pairs > max(_ALIKE, as_columns * (1 if is_spelt_so else _FAR_LIKELIER))


def _are_reversed(times: np.ndarray, amounts: np.ndarray) -> bool:
    """Whether they make more sense as one amount at several times. Two may be a regular and a special."""
    if len(times) < 2 or (times != times[0]).any() or (len(times) == 2 and times[0] <= amounts.max()):
        return False
    return bool(((np.diff(amounts) > 0) & (np.diff(amounts) <= _LONGEST_GAP)).all())


def _only(due: Array, times: Array, amounts: Array) -> Array:
    """Traced dividends keep their shape, so those that are not due pay 0, after every expiry."""
    return jnp.stack([jnp.where(due, times, checks.MATURITY.high), jnp.where(due, amounts, 0.0)], axis=1)


def _read_pair(pair: Any, day: Array | None) -> Any:
    """None for a date that has passed. So has the day itself, whose spot has already dropped."""
    if not (isinstance(pair, list | tuple | np.ndarray) and np.iterable(pair) and len(pair) == 2):
        return pair
    if is_date(pair[1]):
        raise ValueError(f"dividends has the date {pair[1]} as an amount; give (time, amount) pairs; {_ZIP}")
    if not is_date(pair[0]):
        return in_years("dividends", pair[0]), pair[1]
    if day is None:
        raise ValueError(f"dividends has the date {pair[0]}, and today's is unknown; give a date, or years")
    ex_date = read_day("a dividend's date", pair[0])
    if is_traced(day):
        days = ex_date - jax.lax.stop_gradient(day)
        return jnp.maximum(days, 0) / DAYS_PER_YEAR, jnp.where(days > 0, pair[1], 0.0)
    days = ex_date - float(day)
    return (days / DAYS_PER_YEAR, pair[1]) if days > 0 else None


def dividends_after(dividends: Array, days: Any) -> Array | None:
    """Those still to be paid some days from now."""
    if is_traced(dividends, days):
        times, amounts = dividends[:, 0] - days / DAYS_PER_YEAR, dividends[:, 1]
        return _only((times > checks.INSTANT) | (days == 0), times, amounts)
    times, amounts = np.asarray(dividends).T
    times = years_less(times, days)
    due = np.stack([times, amounts], axis=1)[times > 0]
    return _accepted(checks.constant(due)) if due.size else None
