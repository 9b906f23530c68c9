"""For each tuned rule of Spectral, a market that fails without it. Every case compiles anew."""

import jax
import numpy as np
import pytest

import rsjax
from rsjax.methods.spectral import check, elements, frame, market, method, stepping
from tests.markets import dense_spots, wide_market

pytestmark = pytest.mark.benchmark


def forget():
    jax.clear_caches()
    elements.elements.cache_clear()


@pytest.fixture
def change(monkeypatch):
    def change(module, name, value):
        monkeypatch.setattr(module, name, value)
        forget()

    yield change
    forget()


def outcome(seed, accuracy):
    """Whether Spectral hands a market on, or else whether it is right."""
    model, option = wide_market(seed)
    solution, spots = rsjax.solve(model, option, accuracy=accuracy), dense_spots(model, option)
    if solution.method != "Spectral":
        return "handed on"
    truth = rsjax.price(model, option, spots, method=rsjax.FixedGrid(), resolution=8)
    return "right" if np.abs(solution.price(spots) - truth).max() < accuracy * 100 else "wrong"


@pytest.mark.parametrize(
    ("module", "name", "without", "seed", "accuracy"),
    [
        (elements, "_CROWDING", 1.0, 10311, 1e-6),
        (elements, "_CLASSES", 1, 10002, 1e-6),
        (elements, "_INNER_SAMPLES", 1.0, 10077, 1e-6),
        (elements, "_OUTER_SAMPLES", 1.0, 10020, 1e-6),
        (market, "_BEND", 0.0, 10869, 1e-6),
        (stepping, "_IMPLICIT", 0.0, 10647, 1e-3),
        (frame, "_GAIN", 1.0, 10050, 1e-6),
        (frame, "_PACE_GAIN", 0.0, 10002, 1e-6),
        (frame, "_LEAST_COST", 1e-9, 10002, 1e-6),
        (frame, "_MOST_MISS", 1e9, 10155, 1e-6),
        (frame, "_MOST_PACE", 1e9, 10155, 1e-6),
        (frame, "_KEPT", 0.0, 10008, 1e-4),
        (method, "_HARDEST", 1.0, 10095, 1e-6),
        (method, "_STABLE", 1e9, 10005, 1e-3),
    ],
)
def test_a_rule_of_the_scheme_keeps_a_market(change, module, name, without, seed, accuracy):
    assert outcome(seed, accuracy) == "right"
    change(module, name, without)
    assert outcome(seed, accuracy) != "right"


@pytest.mark.parametrize(
    ("name", "without", "seed", "accuracy"),
    [
        ("_WEIGHTS", check._WEIGHTS | {"steps": 0}, 10308, 1e-6),
        ("_WEIGHTS", check._WEIGHTS | {"frames": 0}, 10326, 1e-4),
        ("_WEIGHTS", check._WEIGHTS | {"kinks": 0}, 10974, 1e-6),
        ("_WEIGHTS", check._WEIGHTS | {"series": 0}, 11082, 1e-3),
        ("_WEIGHTS", check._WEIGHTS | {"samples": 0}, 10851, 1e-6),
        ("_NEAR", 0.0, 10095, 1e-3),
        ("_FINE", 1, 10548, 1e-3),
    ],
)
def test_a_rule_of_the_check_stops_a_wrong_price(change, name, without, seed, accuracy):
    assert outcome(seed, accuracy) == "handed on"
    change(check, name, without)
    assert outcome(seed, accuracy) == "wrong"
