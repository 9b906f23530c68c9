"""One table that holds several days."""

from pathlib import Path

import numpy as np
import pandas as pd

import rsjax
from rsjax.reading import Unread, read_days

DAYS = Path(__file__).parents[2] / "examples" / "days.csv"


def test_each_day_is_read_as_it_would_be_alone():
    days = read_days(DAYS)
    assert [day.date for day in days] == list(pd.bdate_range("2025-03-03", periods=10).date)
    assert days[4] == rsjax.read_quotes(DAYS, date="2025-03-07")
    assert read_days(DAYS, date="2025-03-07") == [days[4]]


def test_a_bad_day_spoils_no_other():
    table = pd.read_csv(DAYS, skiprows=1).iloc[::-1]
    table.loc[np.flatnonzero(table.date[::-1] == "2025-03-04")[:3], "spot"] = 500
    first, second, *others = read_days(table)
    assert isinstance(second, Unread) and str(second.date) == "2025-03-04" and "spot" in second.reason
    assert all(isinstance(day, rsjax.Quotes) for day in (first, *others))
