"""Prices at default settings against independent values."""

import numpy as np
import pytest

import rsjax
from tests.reference import case, cases


def named(*topics):
    return pytest.mark.parametrize("case", cases(*topics), ids=repr)


# Each number of regimes compiles its own program.
@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.slow] * (c.model.regimes > 4)) for c in cases("papers")],
    ids=repr,
)
def test_papers(case):
    assert case.error() < 1e-6


@pytest.mark.slow
def test_markets():
    errors = {case.name: case.error() for case in cases("market")}
    assert max(errors.values()) < 2e-6, errors
    assert np.median(list(errors.values())) < 2e-7


@named("hard", "edges")
def test_corners(case):
    assert case.scaled_error() < 1e-5


@pytest.mark.slow
@named("market", "hard")
def test_fixed_grid_alone(case):
    assert case.error(method=rsjax.FixedGrid()) < (2e-6 if case.name.startswith("market") else 1e-5)


@pytest.mark.slow
@named("market", "hard")
def test_cash_karp_is_right_or_names_fixed_grid(case):
    rate, income = np.asarray(case.model.rate), np.asarray(case.model.dividend_yield)
    if case.kind == "call":
        rate, income = income, rate
    if (rate > 0).all() and (income <= rate).all():
        assert case.error(method=rsjax.CashKarp()) < (2e-6 if case.name.startswith("market") else 1e-5)
    else:
        with pytest.raises(ValueError, match="FixedGrid"):
            case.error(method=rsjax.CashKarp())


# Each number of regimes compiles twice.
@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.benchmark] * (c.model.regimes > 2)) for c in cases("jumps")],
    ids=repr,
)
def test_jumps(case):
    european = rsjax.price(case.model, case.option.replace(exercise="european"), case.spot)
    assert case.error() < 2e-6
    assert np.abs(european - case.european_price).max() < 3e-9  # the file holds nine decimals


@pytest.mark.slow
@named("butterflies")
def test_butterflies(case):
    assert case.error() < 3e-7


@pytest.mark.slow
def test_resolution_buys_accuracy():
    two = case("papers", "two-regimes")
    assert two.error(resolution=2 / 3) > two.error() > two.error(resolution=3 / 2)


@pytest.mark.slow
@pytest.mark.parametrize("regimes", [2, pytest.param(None, marks=pytest.mark.benchmark)])
def test_the_error_estimate_is_honest_and_useful(regimes):
    chosen = [
        each
        for each in cases("papers", "market", "hard")
        if regimes is None or (each.model.regimes, each.kind, len(each.spot)) == (regimes, "put", 6)
    ]
    true, estimated = np.concatenate([each.estimated() for each in chosen], axis=1)
    assert len(true) > 50 and np.mean(true <= 3 * estimated) >= 0.95
    assert np.median(estimated) < 2e-7 and estimated.max() < 2e-5
