"""Numbers that come in float32 or less, read as the float64 numbers that they stand for.

A plain cast keeps the rounding: float32's 0.3 becomes 0.30000001, which is after an expiry at 0.3.
"""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rsjax.runtime import is_traced

# What people count in, from the simplest: short decimals, calendar and trading days, 30/360, and weeks.
_DENOMINATORS = (1, 10, 100, 1000, 365, 252, 360, 52)
# Too many numbers match these by chance for a time, whose order with other times must be kept.
_FINE_DENOMINATORS = (10**4, 10**5, 10**6)


def rounding_of(value: Any) -> float:
    """The most by which rounding has moved any of a caller's numbers, relative to it; 0 for float64."""
    if isinstance(dtype := getattr(value, "dtype", None), np.dtype) and dtype.kind != "O":
        return _rounding(dtype)
    dtypes = {part.dtype for part in _parts(value) if hasattr(part, "dtype")}
    return max(map(_rounding, dtypes), default=0.0)


def _parts(value: Any) -> list[Any]:
    if hasattr(value, "columns"):
        return [column for _, column in value.items()]
    return jax.tree.leaves(value.tolist() if _holds_objects(value) else value)


def _holds_objects(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


@cache
def _rounding(dtype: Any) -> float:
    dtype = getattr(dtype, "numpy_dtype", dtype)  # of a column that pandas lets have gaps
    if not (isinstance(dtype, np.dtype) and dtype.itemsize < 8 and jnp.issubdtype(dtype, jnp.floating)):
        return 0.0
    # People compute in float32, so it gets room for a second rounding.
    return float(jnp.finfo(dtype).eps) / (1 if dtype.itemsize == 4 else 2)


def widened(value: Any, lean: int = 0) -> Any:
    """The value, with each narrow number as the simplest decimal or fraction of a year within its rounding.

    A number that is near none moves to the end of its rounding that `lean` points to: 1 for an expiry and
    −1 for an event, so that an event at expiry stays inside the option's life.
    """
    if hasattr(value, "columns"):
        return np.column_stack([widened(column, lean) for column in _parts(value)])
    return jax.tree.map(lambda part: _widened(part, lean), value.tolist() if _holds_objects(value) else value)


def _widened(part: Any, lean: int) -> Any:
    if not (rounding := rounding_of(part)):
        return part
    backend: Any = jnp if is_traced(part) else np
    wide = backend.asarray(part, dtype=np.float64)
    plain = backend.where(backend.isfinite(wide), jax.lax.stop_gradient(wide) if backend is jnp else wide, 0)
    slack = rounding * abs(plain)
    meant = plain + lean * slack
    for denominator in reversed(_DENOMINATORS + (() if lean else _FINE_DENOMINATORS)):
        simple = backend.round(plain * denominator) / denominator
        meant = backend.where(abs(simple - plain) <= slack, simple, meant)
    return wide + (meant - plain)
