"""A model's date and its term structure, as values."""

import datetime as dt

import jax
import numpy as np
import pytest

from rsjax import Model, TermStructure

PLAIN = Model([[-6, 6], [9, -9]], [0.1, 0.05], [0.8, 0.3])
FIELDS = {
    "term_structure": TermStructure(["2025-02-03", "2025-02-04", "2025-06-20"], 0.01, 0, [1, 4, 0.9]),
    "dividends": [("2025-01-17", 1), (dt.date(2025, 2, 14), 2), ("2025-05-16", 3)],
}
MODEL = PLAIN.replace(date="2025-01-17", **FIELDS)


def test_dates_count_from_the_models_day_whose_own_dividend_is_paid():
    assert MODEL.date == dt.date(2025, 1, 17)
    assert MODEL.term_structure.times.tolist() == [17 / 365, 18 / 365, 154 / 365]
    assert MODEL.dividends.tolist() == [[28 / 365, 2], [119 / 365, 3]]


@pytest.mark.parametrize("date", ["2025-01-17", "2025-02-03", "2025-02-14", "2025-06-20", "2026-01-01"])
def test_a_later_day_is_the_market_built_on_that_day(date):
    assert MODEL.at(date) == PLAIN.replace(date=date, **FIELDS)
    assert MODEL.at(date).term_structure.volatility_scale[-1] == 0.9


def test_a_model_without_a_calendar_has_the_leaves_that_it_had():
    assert len(jax.tree.leaves(PLAIN)) == 4


def test_zero_rates_come_back_from_their_shifts():
    times, rates = np.array([0.25, 1, 2]), np.array([0.054, 0.05, 0.042])
    shifts = TermStructure.from_zero_rates(times, rates).rate_shift
    np.testing.assert_allclose(np.cumsum(shifts * np.diff(times, prepend=0)) / times, rates, rtol=1e-12)
    by_date = TermStructure.from_zero_rates(["2026-01-17", "2027-01-17"], [0.05, 0.04])
    np.testing.assert_allclose(
        MODEL.replace(term_structure=by_date).term_structure.rate_shift, [0.05, 0.03], rtol=1e-12
    )


def test_the_stays_and_the_long_run_shares():
    np.testing.assert_allclose(PLAIN.mean_stay, [1 / 6, 1 / 9], rtol=1e-12)
    np.testing.assert_allclose(PLAIN.stationary, [0.6, 0.4], rtol=1e-12)
    absorbing = PLAIN.replace(generator=[[-2, 2], [0, 0]])
    assert absorbing.mean_stay.tolist() == [0.5, np.inf]
    np.testing.assert_allclose(absorbing.stationary, [0, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TermStructure([1, 0.5]), "increasing order"),
        (lambda: TermStructure([0, 1]), "after today"),
        (lambda: TermStructure([]), "give a list"),
        (lambda: TermStructure([0.5, "2025-06-20"]), "among dates"),
        (lambda: TermStructure([0.5, 1], [0.01] * 3), "one for each of the 2 times"),
        (lambda: TermStructure([1], rate_shift=5), "write 0.05"),
        (lambda: TermStructure([1], volatility_scale=-1), "volatility_scale"),
        (lambda: PLAIN.replace(term_structure=[1, 2]), "give an rsjax.TermStructure"),
        (lambda: PLAIN.replace(**FIELDS), "today's is unknown"),
        (lambda: PLAIN.at("2025-01-17"), "has no date"),
        (lambda: MODEL.at("2025-01-16"), "before the model's"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_zero_rates_stay_so_when_their_dates_become_years():
    curve = TermStructure.from_zero_rates(["2026-01-05", "2027-01-05"], [0.02, 0.05])
    np.testing.assert_allclose(curve.replace(times=[1, 2]).rate_shift, [0.02, 0.08])
