from functools import partial

import jax
import numpy as np
import pytest
from rsjax.calibration.fourier import Fourier

import rsjax
from rsjax.calibration.parameters import make_parameters
from rsjax.calibration.target import make_target
from tests.market.synthetic import SKEWED, noiseless


def fourier_of(quotes, model):
    return Fourier(make_target(quotes, model), np.arange(len(quotes)))


def test_prices_match_the_grid_where_early_exercise_is_worthless():
    # Without a rate or a yield, neither puts nor calls are exercised early.
    model = SKEWED.replace(rate=0)
    quotes = noiseless(model, "out")[::-1]
    np.testing.assert_allclose(fourier_of(quotes, model).prices(model), quotes.mid, atol=2e-4)


def test_the_jacobian_matches_differences():
    model = rsjax.Model(np.zeros((3, 3)), [0.05, 0.02, 0.03], 0.2, 0.01, jumps=np.zeros((3, 3)))
    fourier = fourier_of(noiseless(SKEWED, "out"), model)
    parameters = make_parameters(jax.tree.map(np.asarray, model), 0.3, True, None, None, None)
    point = parameters.starts(1, 0, 0.3)[0]
    slopes = [
        (fourier.prices(parameters.model(point + h)) - fourier.prices(parameters.model(point - h))) / 2e-6
        for h in 1e-6 * np.eye(len(point))
    ]
    found = fourier.jacobian(parameters.model(point), partial(parameters.pull, point))
    assert found == pytest.approx(np.transpose(slopes), abs=1e-5)
