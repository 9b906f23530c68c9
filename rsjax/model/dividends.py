"""Cash dividends: pairs of time in years and amount, shape (n, 2), or None for none."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.days import DAYS_PER_YEAR, in_years, is_date, read_day, years_less
from rsjax.runtime import is_traced


def read_dividends(given: Any, day: Array | None = None) -> Array | None:
    """A caller's dividends, checked, with any dates counted from a day."""
    if given is None:
        return None
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.dtype == object):
        given = [pair for pair in (_read_pair(pair, day) for pair in given) if pair is not None]
    pairs = checks.DIVIDENDS.read(given)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise ValueError(f"dividends has shape {pairs.shape}; give a list of (time, amount) pairs")
    return pairs if pairs.size else None


def _read_pair(pair: Any, day: Array | None) -> Any:
    """None for a date that has passed. So has the day itself, whose spot has already dropped."""
    if not (isinstance(pair, list | tuple | np.ndarray) and np.iterable(pair) and len(pair) == 2):
        return pair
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
    """Those still to be paid some days from now. Traced ones keep their shape, and pay 0 once past."""
    if is_traced(dividends, days):
        times, amounts = dividends[:, 0] - days / DAYS_PER_YEAR, dividends[:, 1]
        due = (times > checks.INSTANT) | (days == 0)
        return jnp.stack([jnp.where(due, times, checks.MATURITY.high), jnp.where(due, amounts, 0.0)], axis=1)
    times, amounts = np.asarray(dividends).T
    times = years_less(times, days)
    return read_dividends(np.stack([times, amounts], axis=1)[times > 0])
