import numpy as np
import pytest

import rsjax
from rsjax.calibration.repricing import Repricer, fine

pytestmark = pytest.mark.slow


def test_with_cash_dividends_a_few_solves_serve_every_strike():
    model = rsjax.Model.black_scholes(0.05, 0.3).replace(dividends=[(0.25, 1), (0.75, 1)])
    strikes = np.linspace(70, 130, 25)
    quotes = rsjax.Quotes(np.where(strikes < 100, "put", "call"), strikes, 1, 0, 0, 100)
    repricer = Repricer(quotes, model.dividends, fine(model))
    found = repricer.prices(model)
    assert len(repricer._solves) == 8
    assert np.abs((found - rsjax.price_quotes(model, quotes)[:, 0]) / strikes).max() < 2e-6
