"""Calendar days and lengths of time as callers give them, and their measure in years."""

import datetime as dt
from typing import Any

import numpy as np

DAYS_PER_YEAR = 365


def is_date(value: Any) -> bool:
    """Whether a value is meant as a date, and not as a number of years."""
    return isinstance(value, dt.date | np.datetime64) or (isinstance(value, str) and value[4:5] == "-")


def read_day(name: str, date: Any) -> int:
    """The ordinal of a date, a timestamp or ISO text."""
    try:
        day = date.astype("datetime64[D]").item() if isinstance(date, np.datetime64) else date
        return (dt.datetime.fromisoformat(day) if isinstance(day, str) else day).toordinal()
    except (AttributeError, ValueError):
        raise ValueError(f"{name} is {date!r:.80}; give a datetime.date, or text like '2024-01-19'") from None


def has_dates(values: Any) -> bool:
    """Whether a list or an array holds nothing but dates."""
    items = _items(values)
    return bool(items) and all(map(is_date, items))


def in_years(name: str, value: Any, today: dt.date | None = None) -> Any:
    """A time or an array of times, with each timedelta in years. A date needs a today to count from."""
    if is_date(value):
        if today is None:
            raise ValueError(
                f"{name} has the date {value}, and today's is unknown; subtract today's date from it, "
                "or give years"
            )
        return (read_day(name, value) - today.toordinal()) / DAYS_PER_YEAR
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in ("Y", "M"):
        raise ValueError(f"{name} has {value}, which is no fixed number of days; give days, or years")
    if isinstance(value, dt.timedelta | np.timedelta64):
        day: Any = dt.timedelta(days=1) if isinstance(value, dt.timedelta) else np.timedelta64(1, "D")
        return float(value / day) / DAYS_PER_YEAR
    if isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "mMO":
        return in_years(name, value[()], today)
    return [in_years(name, item, today) for item in items] if (items := _items(value)) else value


def _items(values: Any) -> list[Any]:
    """The items of a list, or of an array that may hold more than numbers."""
    kind = getattr(getattr(values, "dtype", None), "kind", "f")
    return list(values) if isinstance(values, list | tuple) or (kind in "mMOU" and np.ndim(values)) else []


def date_after(today: dt.date, years: float) -> dt.date:
    """The day nearest to some years from today."""
    return today + dt.timedelta(days=round(float(years) * DAYS_PER_YEAR))


def years_less(years: np.ndarray, days: float) -> np.ndarray:
    """Times as they count from some days later. Whole days stay exactly that, as if given by date."""
    left = years * DAYS_PER_YEAR - days
    return np.where(np.abs(left - left.round()) < 1e-7, left.round(), left) / DAYS_PER_YEAR
