"""The European prices that guide the search."""

import jax
import numpy as np
import pytest

import rsjax
from rsjax.calibration.target import make_target
from tests.comparing import slope
from tests.market.synthetic import SKEWED

pytestmark = pytest.mark.slow

MODEL = SKEWED.replace(
    term_structure=rsjax.TermStructure([0.1, 0.5, 1], 0.01, [0.03, 0, -0.01], [1.3, 0.8, 1])
)


@pytest.fixture(scope="module")
def quotes():
    strike, maturity = (each.ravel()[::-1] for each in np.meshgrid([80, 95, 105, 120], [0.1, 0.5, 1]))
    chain = rsjax.Quotes(
        np.where(strike < 100, "put", "call"), strike, maturity, 0, 0, 100, exercise="european"
    )
    prices = rsjax.price_quotes(MODEL, chain, method=rsjax.Fourier())[:, 0]
    return chain.replace(bid=prices, ask=prices)


@pytest.fixture(scope="module")
def european(quotes):
    return make_target(quotes, MODEL).european()


def test_prices_match_the_fourier_method(european, quotes):
    np.testing.assert_allclose(european.prices(MODEL), quotes.mid, atol=5e-7, rtol=0)


def test_the_jacobian_matches_differences(european):
    random = np.random.default_rng(0)
    direction = jax.tree.map(lambda leaf: random.normal(size=leaf.shape) * np.asarray(leaf), MODEL)
    direction = direction.with_fields(term_structure=direction.term_structure.with_fields(times=np.zeros(3)))
    expected = slope(lambda h: european.prices(jax.tree.map(lambda x, d: x + h * d, MODEL, direction)), 1e-4)
    found = european.jacobian(MODEL, jax.tree.map(lambda leaf: leaf[None], direction))
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-9, rtol=0)
