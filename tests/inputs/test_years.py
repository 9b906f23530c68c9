"""Timedeltas count wherever years do, and a date is refused where there is no calendar."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import rsjax
from rsjax import Model, Put, Quotes, TermStructure

MONTH = dt.timedelta(days=30)


@pytest.mark.parametrize(
    ("given", "days"),
    [
        (MONTH, 30),
        (dt.timedelta(hours=36), 1.5),
        (pd.Timedelta(days=3000), 3000),
        (np.timedelta64(3, "W"), 21),
        (np.array(np.timedelta64(30, "D")), 30),
        ([[MONTH], [np.timedelta64(60, "D")]], [[30], [60]]),
        ([np.timedelta64(30, "D"), 1.0], [30, 365]),
        (np.array([[30, 900]], "timedelta64[D]").astype("timedelta64[ns]"), [[30, 900]]),
        (pd.Series(pd.to_datetime(["2025-02-16", "2025-03-18"])) - pd.Timestamp("2025-01-17"), [30, 60]),
    ],
)
def test_a_timedelta_is_its_days_over_365(given, days):
    assert Put(100, given) == Put(100, np.array(days) / 365) == Put(100, 1).replace(maturity=given)


def test_every_time_takes_timedeltas():
    def values(time):
        pieces = TermStructure([time, 2 * time], volatility_scale=[2, 1])
        model = Model([[0]], 0.05, 0.2, dividends=[(time, 1.0)], term_structure=pieces)
        return model, Put(9, 2 * time, [time]), Quotes("put", 9, time, 1, 1, 9), rsjax.BasketPut(9, time)

    assert values(MONTH) == values(30 / 365)


@pytest.mark.parametrize(
    "date",
    [
        dt.date(2025, 1, 17),
        "2025-01-17",
        np.datetime64("2025-01-17"),
        pd.to_datetime(["2025-01-17"]),
        [pd.NaT],
    ],
)
def test_a_contract_refuses_a_date(date):
    with pytest.raises(ValueError, match=r"maturity has the date .* subtract today"):
        Put(100, date)


def test_what_is_no_length_of_time_is_refused():
    with pytest.raises(ValueError, match="no fixed number of days"):
        Put(100, np.timedelta64(3, "M"))
    with pytest.raises(ValueError, match="maturity is nan"):
        Put(100, np.timedelta64("NaT", "D"))
    with pytest.raises(ValueError, match="give a number"):
        Put([np.timedelta64(3, "D"), 1.5], 1)


def test_quotes_take_and_keep_expiry_dates():
    expiries = ["2025-02-16", "2025-01-10"]
    quotes = Quotes("put", 9, expiries, 1, 1, 9, date="2025-01-17")
    assert quotes.maturity.tolist() == [30 / 365, -7 / 365]
    assert quotes.replace(maturity=expiries) == quotes
    frame = quotes.to_frame()
    assert frame["expiry"].tolist() == list(map(pd.Timestamp, expiries))
    assert rsjax.read_quotes(frame) == quotes
    with pytest.warns(rsjax.QuoteWarning, match="the maturities are used"):
        assert rsjax.read_quotes(frame.assign(maturity=[0.5, 1])).maturity.tolist() == [0.5, 1]
    assert "expiry" not in quotes.replace(maturity=0.5).to_frame()
