"""Two assets against the one-asset references and against QuantLib."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot

import rsjax
from rsjax import BasketPut, MaxButterfly, PenaltyETD, TwoAssetModel
from tests.baskets import BASKETS, basket_error, beside_another_asset
from tests.reference import case

pytestmark = pytest.mark.slow

benchmark = pytest.mark.benchmark
COARSE = PenaltyETD(nodes=64, steps=32)
MODEL = TwoAssetModel([[-1, 1], [2, -2]], [0.05, 0.02], [[0.3, 0.4], [0.5, 0.35]], [0.3, -0.2], [0.01, 0.03])


@pytest.mark.parametrize("first", [True, False])
def test_a_weight_of_one_gives_the_one_asset_put(first):
    example, order = case("papers", "two-regimes"), slice(None, None, 1 if first else -1)
    spots = np.stack([example.spot, np.full(10, 5.0)], axis=1)[:, order]
    prices = rsjax.price(beside_another_asset(example.model, first), BasketPut(9, 1, [1, 0][order]), spots)
    np.testing.assert_allclose(prices, example.price, rtol=0, atol=1e-4 * 9)


@pytest.mark.parametrize(
    "label", ["butterfly-two-regimes", pytest.param("butterfly-four-regimes", marks=benchmark)]
)
def test_a_worthless_second_asset_gives_the_one_asset_butterfly(label):
    example = case("butterflies", label)
    spots = np.stack([example.spot, np.full(6, 5.0)], axis=1)
    solution = rsjax.solve(beside_another_asset(example.model, True), MaxButterfly(100, 0.5, 10))
    np.testing.assert_allclose(solution.price(spots), example.price, rtol=0, atol=1e-4 * 100)
    assert solution.price([[100, 90], [100, 100]]) == pytest.approx(10, abs=1e-12)
    ax = rsjax.plots.surface(solution, regime=1)
    assert ax.zz_dataLim.intervalx.max() == pytest.approx(10, abs=1e-12)
    pyplot.close(ax.figure)


@pytest.mark.parametrize(("spots", "yields", "correlation"), BASKETS)
def test_one_regime_agrees_with_quantlib(spots, yields, correlation):
    assert basket_error(spots, yields, correlation) < 2e-4


@benchmark
def test_the_butterfly_converges_on_its_diagonal():
    model, spots = TwoAssetModel([[0]], 0.05, [0.2, 0.4], 0.5), [[s, s] for s in (90, 99, 102, 105, 110)]
    own, fine = (
        rsjax.price(model, MaxButterfly(100, 0.5, 10), spots, resolution=factor) for factor in (1, 2)
    )
    np.testing.assert_allclose(own, fine, rtol=0, atol=2e-4 * 100)


def test_each_element_of_a_batch_gets_its_own_status():
    def run(maturity):
        solution = rsjax.solve(MODEL, BasketPut([90, 100], maturity), method=COARSE)
        return solution, solution.price([80, 90], regime=0)

    solution, prices = jax.vmap(run)(np.array([1, 0, -1, 1e-4]))
    assert solution.status[:, 0].tolist() == [0, 0, rsjax.Status.INVALID_INPUT, rsjax.Status.NOT_COVERED]
    assert solution.stats.accepted_steps.tolist() == [[32, 32], [0, 0], [0, 0], [0, 0]]
    np.testing.assert_allclose(prices[0], run(1)[1], rtol=1e-12)
    assert prices[1].tolist() == [5, 15] and np.isnan(prices[2:]).all()


@benchmark
def test_a_chain_equals_its_contracts():
    strikes, maturities, spots = np.array([[90.0], [105.0]]), np.array([0.0, 0.5, 1.0]), [95.0, 100.0]
    chain = rsjax.price(MODEL, BasketPut(strikes, maturities), spots, method=COARSE)
    single = [
        [rsjax.price(MODEL, BasketPut(k, t), spots, method=COARSE) for t in maturities] for (k,) in strikes
    ]
    np.testing.assert_allclose(chain, single, rtol=0, atol=1e-10)
    np.testing.assert_allclose(chain[:, 0], [[0, 0], [7.5, 7.5]], rtol=0, atol=0)


@pytest.mark.parametrize("option", [BasketPut(100, 1, [0.6, 0.4]), MaxButterfly(100, 0.5, 20)])
@benchmark
def test_gradients_match_differences_in_a_batch(option):
    inputs = MODEL, option, jnp.array([92.0, 108.0])
    leaves, structure = jax.tree.flatten(inputs)
    random = np.random.default_rng(0)
    direction = [leaf * random.normal(size=leaf.shape) for leaf in leaves]

    def price(move):
        moved = structure.unflatten([leaf + move * way for leaf, way in zip(leaves, direction, strict=True)])
        return rsjax.price(*moved, regime=0, method=COARSE)

    # The last move takes the inputs out of range.
    prices, slopes = np.array(jax.jit(jax.vmap(jax.value_and_grad(price)))(jnp.array([-1e-3, 0, 1e-3, 50])))
    # A difference moves the grid too, and the derivative does not.
    assert slopes[1] == pytest.approx((prices[2] - prices[0]) / 2e-3, rel=1e-2)
    assert np.isnan(prices[3])
