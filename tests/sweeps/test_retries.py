"""A sweep gives what `price` gives, also where that needs a second try."""

import numpy as np
import pytest

import rsjax
from rsjax import Model, Put, Status

pytestmark = pytest.mark.slow


def test_a_scenario_that_runs_out_of_steps_is_solved_again():
    model, put = Model([[-8000, 8000], [1, -1]], 0.05, [0.2, 0.4]), Put(9, 1, "european")
    result = rsjax.sweep(model, put, 9, rate=[0.05], accuracy=1e-5)
    assert (result.status == Status.OK).all()
    np.testing.assert_allclose(result.price.values.ravel(), rsjax.price(model, put, 9), atol=3e-6, rtol=0)


def test_a_doubtful_scenario_is_refined_and_its_bad_points_stay_marked():
    model, put = Model([[-1, 1], [2, -2]], 0.05, [0.02, 0.5]), Put(1, 3)
    result = rsjax.sweep(model, put, [0.782, -1.0], volatility=[[0.02, 0.5]]).squeeze()
    np.testing.assert_allclose(result.price[0], rsjax.price(model, put, 0.782), rtol=1e-12)
    assert (result.status[1] == Status.INVALID_INPUT).all()
    assert np.isnan(result.price[1]).all()
