"""The grid that follows the market, and the settings for an accuracy."""

import numpy as np
import pytest

import rsjax
from rsjax import CashKarp
from rsjax.methods.cash_karp.mesh import expected_steps
from rsjax.methods.problem import unit_problem
from tests.reference import case, cases

EASY, HARD = case("papers", "two-regimes-one-rate"), case("papers", "two-regimes")


def test_an_easy_market_takes_few_steps_and_as_many_as_expected():
    steps = [rsjax.solve(c.model, c.option, method=CashKarp()).stats.accepted_steps for c in (EASY, HARD)]
    assert steps[0] < 250 and steps[0] < steps[1] / 3
    expected = [expected_steps(unit_problem(c.model, c.option), CashKarp.nodes) for c in (EASY, HARD)]
    np.testing.assert_allclose(steps, expected, rtol=0.3)


@pytest.mark.slow
def test_the_references_are_within_the_stated_error():
    errors = {c.name: c.error() for c in cases("papers", "market") if c.model.regimes == 2}
    assert max(errors.values()) < 5e-7, errors


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", [1e-4, 1e-7])
def test_an_accuracy_picks_the_nodes(accuracy):
    assert accuracy / 1000 < EASY.error(method=CashKarp(), accuracy=accuracy) < accuracy


@pytest.mark.parametrize("method", [CashKarp(h=0.01), CashKarp(x_max=3)])
def test_the_papers_grid_refuses_an_accuracy(method):
    with pytest.raises(ValueError, match=r"accuracy picks the grid, and (h|x_max) is given too"):
        EASY.error(method=method, accuracy=1e-5)
