"""Shocks and today's probabilities, through the commands and what they call."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsjax
from tests.cli.running import refusal, rows, run

MODEL = rsjax.Model([[-1.2, 1.2], [4, -4]], 0.04, [0.1, 0.25], shocks=rsjax.Shocks([0.2, 1], -0.12, 0.1))
MARKET = "--generator -1.2,1.2 4,-4 --rate 4% --volatility 10% 25%"
FLAGS = f"{MARKET} --shock-intensity 0.2 1 --shock-mean -12% --shock-deviation 10% --probabilities 90% 10%"
PUT, SHARES = "--put --strike 100 --maturity 1 --spot 100", np.array([0.9, 0.1])


def prices(model=MODEL):
    return np.asarray(rsjax.price(model, rsjax.Put(100, 1), 100))


@pytest.mark.slow
def test_price_gives_every_regime_or_today():
    assert_allclose([row["price"] for row in rows(f"price {FLAGS} {PUT}")], prices(), rtol=1e-12)
    assert_allclose(rows(f"price {FLAGS} {PUT} --regime today")[0]["price"], prices() @ SHARES, rtol=1e-12)


@pytest.mark.slow
def test_a_sweep_moves_one_field_of_a_saved_model(tmp_path):
    MODEL.replace(probabilities=SHARES).save(tmp_path / "model.toml")
    vary = f"--vary 'shock_mean[1]' -0.12 0.05 --shock-deviation 0 --output {tmp_path / 'sweep.csv'}"
    assert run(f"sweep --model {tmp_path / 'model.toml'} {PUT} {vary}")[0] == 0
    expected = prices(MODEL.replace(shocks=rsjax.Shocks([0.2, 1], [-0.12, 0.05], 0)))
    assert_allclose(rsjax.read_sweep(tmp_path / "sweep.csv")["price"].squeeze()[1], expected, rtol=1e-12)


@pytest.mark.slow
def test_risk_starts_from_the_probabilities(tmp_path):
    (tmp_path / "book.csv").write_text("type,strike,maturity,quantity\nput,100,1,1\n")
    (row, *_) = rows(f"risk {tmp_path / 'book.csv'} {FLAGS} --spot 100")
    assert_allclose(row["value"], prices() @ SHARES, rtol=0, atol=1e-4)


def test_shocks_need_all_three_flags():
    assert "--shock-deviation is missing" in refusal(
        f"price {MARKET} {PUT} --shock-intensity 1 --shock-mean 0"
    )
