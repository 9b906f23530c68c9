"""Bad input on two assets gets one clear error."""

import pytest

import rsjax
from rsjax import BasketPut, MaxButterfly, TwoAssetModel

MODEL = TwoAssetModel([[-1, 1], [2, -2]], 0.05, [0.2, 0.4], 0.3)
PUT, SPOT = BasketPut(100, 1), [100, 100]


def test_fields_are_stored_per_regime_and_asset():
    model = MODEL.replace(dividend_yield=[[0.01, 0.02], [0.03, 0.04]])
    assert model.asset(1) == rsjax.Model([[-1, 1], [2, -2]], 0.05, 0.4, [0.02, 0.04])
    assert "correlation=[0.3, 0.3]" in repr(model)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.replace(correlation=30), "correlation is 30.*write 0.3"),
        (lambda: MODEL.replace(volatility=[0.2, 0.3, 0.4]), r"volatility has shape \(3,\)"),
        (lambda: MODEL.replace(rho=0.1), "unknown field 'rho'"),
        (lambda: MODEL.asset(2), "index is 2"),
        (lambda: BasketPut(100, 1, [1, -1]), r"weights\[1\] is -1"),
        (lambda: BasketPut(100, 1, [1, 1, 1]), r"weights has shape \(3,\)"),
        (lambda: BasketPut(-1, 1), "strike is -1"),
        (lambda: MaxButterfly(100, 1, 100), "wing is 100"),
        (lambda: rsjax.price(MODEL, PUT, 100), "last axis of length 2"),
        (lambda: rsjax.price(MODEL, BasketPut([90, 100], 1), [SPOT] * 3), "do not broadcast"),
        (lambda: rsjax.price(MODEL, PUT, SPOT, regime=2), "regime is 2"),
        (lambda: rsjax.price(MODEL, PUT, SPOT, method=rsjax.FixedGrid()), "cannot price two assets"),
        (lambda: rsjax.price(MODEL, PUT, SPOT, method=rsjax.PenaltyETD(nodes=9000)), "use at most 1448"),
        (lambda: rsjax.price(MODEL, BasketPut(100, 1 / 3650), SPOT), "needs more nodes"),
        (lambda: rsjax.price(MODEL, rsjax.Put(100, 1), 100), "model.asset"),
        (lambda: rsjax.price(MODEL.asset(0), PUT, SPOT), "needs a TwoAssetModel"),
        (lambda: rsjax.greeks(MODEL, PUT, SPOT), "only price and solve"),
        (lambda: rsjax.plots.surface(MODEL), "solution is a TwoAssetModel"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
