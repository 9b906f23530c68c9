"""Each input has a limit on its size, and past it is refused before it is converted."""

import numpy as np
import pytest

import rsjax
from rsjax import Model, Put, Quotes, TermStructure

FLAT = Model.black_scholes(0.05, 0.2)
# Converting these would take more memory than any machine has.
ENDLESS, SQUARE = np.broadcast_to(0.5, 10**12), np.broadcast_to(0.0, (10**6, 10**6))


def chain(expiries):
    return Quotes("put", 100, np.linspace(0.1, 2, expiries), 5, 5, 100)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FLAT.replace(dividends=[(0.5, 0.01)] * 4097), "4,097 dividends, and the limit is 4,096"),
        (lambda: FLAT.replace(dividends=SQUARE), "1,000,000 dividends"),
        (lambda: Put(100, 1, ENDLESS), "exercise dates, and the limit is 4,096"),
        (lambda: TermStructure(ENDLESS), "pieces in the term structure, and the limit is 4,096"),
        (lambda: Model(SQUARE, 0.05, 0.2), "1000000 regimes; use at most 64"),
        (lambda: Quotes("put", ENDLESS, 1, 1, 1, 100), "quotes, and the limit is 10,000,000"),
        (lambda: rsjax.implied_volatility(ENDLESS, Put(1, 1), 1, rate=0), "limit is 10,000,000"),
        (lambda: Model(np.zeros((64, 64)), 0, 0.2).transition_matrix(np.ones(2500)), "probabilities"),
        (lambda: rsjax.price_quotes(FLAT, chain(100_001)), "100,001 solves"),
        (lambda: rsjax.risk(FLAT, chain(100_001)), "100,001 solves"),
        (lambda: rsjax.fit_chain(chain(129), rate=0.05), "129 expiries to fit, and the limit is 128"),
        (lambda: rsjax.calibrate(chain(4097), regimes=1, rate=0.05), "4,097 expiries"),
    ],
)
def test_too_many_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_largest_model_is_saved_and_loaded(tmp_path):
    times = np.arange(1, 4097) / 365
    fields = {"dividends": np.stack([times, times], axis=1), "term_structure": TermStructure(times)}
    model = Model(1 - 64 * np.eye(64), 0.05, 0.2, jumps=np.zeros((64, 64)), date="2025-01-17", **fields)
    model.save(tmp_path / "model.toml")
    assert Model.load(tmp_path / "model.toml") == model


@pytest.mark.parametrize(
    ("item", "count", "message"), [(" ", 16_000_001, "16 MB"), ("0,", 100_001, "entries")]
)
def test_a_model_file_that_is_too_large_is_not_parsed(tmp_path, item, count, message):
    (tmp_path / "model.toml").write_text(f"rate = [{item * count}")
    with pytest.raises(ValueError, match=message):
        Model.load(tmp_path / "model.toml")
