import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rsjax.market.quotes import Quotes

FIELDS = {
    "kind": ["Put", "CALL", "put"],
    "strike": [90, 100, 110],
    "maturity": 0.5,
    "bid": [1.0, 5.0, 11.0],
    "ask": [2.0, 6.0, 13.0],
    "spot": 100,
}


def make(**changes):
    return Quotes(**(FIELDS | changes))


def test_fields_have_one_entry_per_quote():
    quotes = make(date="2024-01-19")
    assert len(quotes) == 3
    assert quotes.kind.tolist() == ["put", "call", "put"]
    assert quotes.is_call.tolist() == [False, True, False]
    assert quotes.maturity.tolist() == [0.5] * 3
    assert quotes.adjusted.tolist() == [False] * 3
    assert quotes.mid.tolist() == [1.5, 5.5, 12.0]
    assert quotes.date == datetime.date(2024, 1, 19)
    assert make(kind="Call").is_call.tolist() == [True] * 3
    assert make().date is None


def test_holds_what_files_contain():
    quotes = make(maturity=[-0.01, 0, 1], bid=[0, 7, 0], ask=[0, 6, 1])
    assert quotes.maturity[0] == -0.01
    assert quotes.bid[1] > quotes.ask[1]


@pytest.mark.parametrize(
    ("index", "strikes"),
    [
        (jnp.array([True, False, True]), [90, 110]),
        ([2, 0], [110, 90]),
        (slice(1, None), [100, 110]),
        (-1, [110]),
        ([], []),
    ],
)
def test_subsets(index, strikes):
    subset = make(date="2024-01-19", adjusted=[True, False, False])[index]
    assert subset.strike.tolist() == strikes
    assert subset.adjusted.tolist() == [strike == 90 for strike in strikes]
    assert subset.date == datetime.date(2024, 1, 19)


@pytest.mark.parametrize("index", [3, [True, False], None])
def test_an_index_that_does_not_fit_raises(index):
    with pytest.raises(IndexError):
        make()[index]


def test_a_traced_index_out_of_range_gives_nan():
    strike = jax.jit(lambda quotes, rows: quotes[rows].strike)(make(), jnp.array([2, 3]))
    np.testing.assert_array_equal(strike, [110, np.nan])


def test_a_new_day_does_not_compile_again():
    traces = []

    @jax.jit
    def same(quotes):
        traces.append(repr(quotes))
        return quotes

    days = [make(), make(date="2024-01-18"), make(date="2024-01-19", kind="put", adjusted=True, spot=99.5)]
    assert [same(quotes) for quotes in days] == days
    assert len(traces) == 1
    assert days[0] != days[1]


def test_built_from_traced_values():
    assert jax.grad(lambda bid: make(bid=bid).mid.sum())(1.0) == 1.5
    assert jax.jit(lambda flags: make(kind=flags))(make().is_call) == make()


@pytest.mark.parametrize("name", ["kind", "date"])
def test_text_and_dates_say_why_they_cannot_be_traced(name):
    with pytest.raises(ValueError, match=f"{name} is .*jit"):
        jax.jit(lambda quotes: getattr(quotes, name))(make())


def test_replace_checks_and_keeps_the_rest():
    assert make(date="2024-01-19").replace(spot=101, kind="put") == make(
        date="2024-01-19", spot=101, kind="put"
    )
    with pytest.raises(ValueError, match="did you mean spot"):
        make().replace(sport=1)
    with pytest.raises(ValueError, match="one entry per quote"):
        make().replace(bid=[1, 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": ["put", "cal", "put"]}, r"kind\[1\] is 'cal'"),
        ({"kind": 1}, "kind is 1"),
        ({"strike": [90, 0, 110]}, r"strike\[1\] is 0"),
        ({"bid": [1, np.nan, 2]}, r"bid\[1\] is nan"),
        ({"ask": -1}, "ask is -1"),
        ({"maturity": 180}, "maturity is 180"),
        ({"ask": [1, 2]}, r"ask has shape \(2,\)"),
        ({"spot": [1, 2, 3]}, "one number"),
        ({"spot": 0}, "spot is 0"),
        ({"date": "01/02/2024"}, "date is '01/02/2024'"),
        ({"adjusted": ["no"] * 3}, "adjusted holds 'no'"),
        ({"exercise": "bermudan"}, "exercise is 'bermudan'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        make(**changes)


def test_repr_and_frame():
    quotes = make(date=np.datetime64("2024-01-19"))
    assert repr(quotes) == (
        "Quotes(calls=1, puts=2, strike=90..110, maturity=0.5..0.5, expiries=1, spot=100, "
        "date=2024-01-19, exercise='american')"
    )
    assert repr(make()[[]]).startswith("Quotes(calls=0, puts=0, spot=100")
    assert quotes.to_frame().loc[1, ["kind", "strike", "mid", "spot"]].tolist() == ["call", 100, 5.5, 100]
