"""Features that meet. `python -m benchmarks combinations` has some hundreds of these draws."""

from functools import partial

import jax
import numpy as np
import pytest

import rsjax
from tests import combinations


@pytest.mark.slow
@pytest.mark.parametrize("shape", [3, 10])
def test_the_ways_agree_with_a_much_finer_price(shape):
    for seed in range(shape * combinations.ALIKE, shape * combinations.ALIKE + 3):
        found = combinations.errors(seed)
        # The manual's aim is that every price is within three times its accuracy.
        assert max(found.plain, found.other) < 3 and found.gap < 1e-3 and found.slope < 1e-3, (seed, found)


@pytest.mark.slow
def test_a_value_that_jumps_soon_gets_its_finer_grid_under_jit():
    model, option, spots, accuracy, _ = combinations.draw(50)
    compiled = jax.jit(partial(rsjax.price, accuracy=accuracy))(model, option, spots)
    fine = rsjax.price(model, option, spots, method=combinations.FINE)
    np.testing.assert_allclose(compiled, fine, rtol=0, atol=100 * accuracy)
