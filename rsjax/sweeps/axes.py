"""What a sweep varies: whole fields such as `volatility`, or entries such as `volatility[0]`."""

import datetime as dt
import math
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rsjax.inputs import checks
from rsjax.inputs.years import date_after, has_dates, in_years
from rsjax.model.entries import MATRICES, PARAMETER_LIMITS, check_entry, is_diagonal, keyword_name, split_name
from rsjax.model.generators import check_rows
from rsjax.model.shocks import SHOCK_LIMITS
from rsjax.model.term_structure import PIECE_LIMITS
from rsjax.options import TERMS

LIMITS = ChainMap({"spot": checks.SPOT}, TERMS, PARAMETER_LIMITS)
# An axis is held whole, with its labels. A billion scenarios take 16 GB for each regime, and days to solve.
MOST_VALUES, MOST_SCENARIOS = 10**7, 10**9


class Column(NamedTuple):
    """The values, along the first axis, that a field takes; or one entry of it, if `entry` is not empty."""

    field: str
    entry: tuple[int, ...]
    values: np.ndarray


class Dimension(NamedTuple):
    """Columns of one length that vary together, and the coordinates that label them."""

    name: str
    columns: dict[str, Column]
    coordinates: dict[str, np.ndarray]

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.coordinates[self.name])

    @property
    def fields(self) -> set[str]:
        """The fields that it varies, whole or in part."""
        return {column.field for column in self.columns.values()}


def check_sizes(sizes: Iterable[tuple[str, int]]) -> None:
    """Raise if an axis, or the product of all, is past its limit. Call it before any values are copied."""
    several = [(name, size) for name, size in sizes if size > 1]
    for name, size in several:
        checks.check_size(f"values of {name}", size, MOST_VALUES)
    product = " × ".join(f"{size:,} {name}" for name, size in several)
    checks.check_size(f"scenarios ({product})", math.prod(size for _, size in several), MOST_SCENARIOS)


def make_dimension(
    name: str,
    given: Mapping[str, Any],
    shapes: Mapping[str, tuple[int, ...]],
    labels: Any = None,
    today: dt.date | None = None,
) -> Dimension:
    """A dimension of the given columns. `shapes` has the shape of each field that can vary.

    Maturities may be dates, which count from `today` and stay as the coordinate `expiry`.
    """
    years = {key: in_years(key, values, today) for key, values in given.items() if key == "maturity"}
    columns = {key: _column(key, values, shapes) for key, values in {**given, **years}.items()}
    sizes = {key: len(column.values) for key, column in columns.items()}
    if len(set(sizes.values()) | (set() if labels is None else {len(labels)})) != 1:
        raise ValueError(f"the columns of the scenarios have the lengths {sizes}; give each one per scenario")
    coordinates = {name: np.arange(max(sizes.values())) if labels is None else np.asarray(labels)}
    for key, (field, _, values) in columns.items():
        if values.ndim == 1:
            coordinates[key] = values
            continue
        coordinates[key] = np.array([str(value.tolist()) for value in values])
        for entry in np.ndindex(values.shape[1:]):
            if not is_diagonal(field, entry):
                coordinates[keyword_name(field, entry)] = values[(slice(None), *entry)]
    if today and has_dates(given.get("maturity")):
        coordinates["expiry"] = np.array([str(date_after(today, time)) for time in years["maturity"]])
    return Dimension(name, columns, coordinates)


def _column(name: str, given: Any, shapes: Mapping[str, tuple[int, ...]]) -> Column:
    field, entry = split_name(name)
    if field in PIECE_LIMITS and field not in shapes:
        raise ValueError(f"{name} belongs to a term structure, and the model has none; give it one first")
    if field in SHOCK_LIMITS and field not in shapes:
        raise ValueError(f"{name} belongs to shocks, and the model has none; give it some first")
    checks.check_names("axis", [field], shapes)
    shape, values = shapes[field], np.asarray(checks.as_floats(name, given))
    if values.ndim == 0 or len(values) == 0:
        raise ValueError(f"{name} is {given!r:.80}; give a list of the values that it takes")
    check_entry(name, shape)
    if field == "dividends" and not entry:
        fits = values.ndim == 3 and values.shape[1] > 0 and values.shape[2] == 2
        wanted = "(time, amount) pairs"
    else:
        allowed = [()] if entry else [shape] if len(shape) != 1 else [(), shape]
        fits = values.shape[1:] in allowed
        wanted = " or ".join(f"arrays of shape {one}" if one else "numbers" for one in allowed)
    if not fits:
        raise ValueError(f"{name} has values of shape {values.shape[1:]}; give a list of {wanted}")
    _check_values(name, field, values)
    return Column(field, entry, values)


def _check_values(name: str, field: str, values: np.ndarray) -> None:
    """A value out of range fails its own scenarios, but a malformed matrix or a wrong unit is an error."""
    if field in MATRICES and values.ndim == 3:
        for at, matrix in enumerate(values):
            if field == "jumps" and np.diag(matrix).any():
                raise ValueError(f"jumps[{at}] has the diagonal {np.diag(matrix).tolist()}; give 0 there")
            if field == "generator" and np.isfinite(matrix).all():
                try:
                    check_rows(matrix)
                except ValueError as error:
                    raise ValueError(f"value {at} of the axis: {error}") from None
    stored = stored_values(field, values)
    limit = LIMITS[field]
    if not limit.holds(stored).reshape(len(stored), -1).all(axis=1).any():
        limit.named(name).check(stored[0])


def stored_values(field: str, values: np.ndarray) -> np.ndarray:
    """A column's values as a model stores them: a generator without its diagonal."""
    if field == "generator" and values.ndim == 3:
        return np.where(np.eye(values.shape[1], dtype=bool), 0.0, values)
    return values


def check_disjoint(dimensions: list[Dimension]) -> None:
    """Raise if two columns would set the same number."""
    seen: dict[str, Column] = {}
    for dimension in dimensions:
        for name, column in dimension.columns.items():
            for other_name, other in seen.items():
                if other.field == column.field and (
                    other.entry == column.entry or () in (other.entry, column.entry)
                ):
                    raise ValueError(f"{column.field} is varied twice, as {other_name} and {name}; keep one")
            seen[name] = column
