"""`implied_surface`."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsjax
from rsjax import Model, implied_surface
from tests import merton

MODEL = Model([[-1.2, 1.2], [4, -4]], 0.04, [0.1, 0.25], shocks=rsjax.Shocks([0.2, 1], -0.12, 0.1))
STRIKES, MATURITIES = [80.0, 100, 120], [0.25, 1]


@pytest.mark.slow
def test_mertons_smile():
    shocks = (1, -0.12, 0.1)
    surface = implied_surface(
        MODEL.replace(volatility=0.2, shocks=rsjax.Shocks(*shocks)), STRIKES, MATURITIES, 100
    )
    assert surface.dims == ("maturity", "strike")
    for maturity in MATURITIES:
        for strike in STRIKES:
            volatility = float(surface.sel(maturity=maturity, strike=strike))
            flat = merton.series(np.array([100.0]), strike, maturity, 0.04, volatility, (0, 0, 0))
            assert_allclose(
                flat, merton.series(np.array([100.0]), strike, maturity, 0.04, 0.2, shocks), 1e-10
            )


@pytest.mark.slow
def test_it_starts_from_the_models_probabilities_and_else_from_regime_0():
    def surface(model, **regime):
        return implied_surface(model, STRIKES, MATURITIES, 100, **regime)

    today, calm, wild = (
        surface(MODEL.replace(probabilities=[0.9, 0.1])),
        surface(MODEL),
        surface(MODEL, regime=1),
    )
    assert today.equals(surface(MODEL, regime=[0.9, 0.1])) and calm.equals(surface(MODEL, regime=0))
    assert ((calm < today) & (today < wild)).all()


@pytest.mark.slow
def test_dates_label_it_and_a_worthless_option_gets_nan():
    surface = implied_surface(MODEL.replace(date="2025-01-17"), [100, 1e4], ["2025-06-20"], 100)
    assert surface["expiry"].values.tolist() == ["2025-06-20"]
    assert np.isnan(surface.values).tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("strikes", "maturities", "spot", "message"),
    [([-1], [1], 100, "strikes"), ([100], [0], 100, "maturities"), ([100], [1], [90, 100], "one spot")],
)
def test_refusals(strikes, maturities, spot, message):
    with pytest.raises(ValueError, match=message):
        implied_surface(MODEL, strikes, maturities, spot)


def test_it_says_that_it_cannot_be_traced():
    with pytest.raises(ValueError, match="use implied_volatility"):
        jax.jit(lambda spot: implied_surface(MODEL, STRIKES, MATURITIES, spot))(100.0)
