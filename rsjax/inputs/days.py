"""Calendar days as callers give them, and their distance in years."""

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


def date_after(today: dt.date, years: float) -> dt.date:
    """The day nearest to some years from today."""
    return today + dt.timedelta(days=round(float(years) * DAYS_PER_YEAR))


def years_less(years: np.ndarray, days: float) -> np.ndarray:
    """Times as they count from some days later. Whole days stay exactly that, as if given by date."""
    left = years * DAYS_PER_YEAR - days
    return np.where(np.abs(left - left.round()) < 1e-7, left.round(), left) / DAYS_PER_YEAR
