import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import rsjax
from rsjax import Model, TermStructure, unconstrain
from tests.market.synthetic import noiseless

MODEL = Model(
    [[-2, 2], [3, -3]],
    rate=[0.05, -0.01],
    volatility=[0.2, 0.45],
    dividend_yield=0.01,
    jumps=[[0, -0.12], [0.04, 0]],
    dividends=[(0.25, 1.0)],
    term_structure=TermStructure([0.5, 1], 0.01, -0.02, [1.2, 0.9]),
    date="2025-01-17",
)
EVERYTHING = ["volatility", "generator", "jumps", "rate", "dividend_yield"]
EVERYTHING += ["volatility_scale", "rate_shift", "yield_shift"]


def assert_close(found, expected, **tolerance):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for mine, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert_allclose(mine, theirs, **tolerance)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        MODEL.replace(
            generator=[[0, 0], [1e5, -1e5]], volatility=[0, 5], rate=[-1, 1], jumps=[[0, 2], [-2, 0]]
        ),
        MODEL.replace(generator=[[-1e-3, 1e-3], [1e3, -1e3]], volatility=[0.01, 0.002]),
    ],
    ids=["usual", "at the limits", "at the ends of the ranges"],
)
def test_the_start_is_the_model_and_any_numbers_give_a_valid_one(model):
    parameters, build = unconstrain(model, EVERYTHING)
    assert np.isfinite(list(parameters.values())).all()
    assert_close(build(parameters), model, rtol=1e-12, atol=2e-12)
    random = np.random.default_rng(0)
    for scale in (1, 30, 1e300, np.inf):
        built = build({name: scale * random.normal() for name in parameters})
        built.check()
        assert not np.diag(built.jumps).any()


def test_only_what_is_free_moves():
    parameters, build = unconstrain(MODEL, ["volatility[1]", "generator_0_1", "volatility_scale[0]"])
    assert list(parameters) == ["volatility[1]", "generator[0,1]", "volatility_scale[0]"]
    moved = jax.jit(pickle.loads(pickle.dumps(build)))({name: x + 0.1 for name, x in parameters.items()})
    changed = sum(np.sum(a != b) for a, b in zip(*map(jax.tree.leaves, (moved, MODEL)), strict=True))
    assert changed == 3
    assert moved.date == MODEL.date
    assert moved.switching[0, 1] / 2 == pytest.approx(np.exp(0.1), rel=0.01)
    batch = jax.vmap(build)({name: jnp.stack([x, x + 0.1]) for name, x in parameters.items()})
    assert_allclose(batch.volatility, [MODEL.volatility, moved.volatility], rtol=1e-12)


@pytest.mark.parametrize(
    ("free", "message"),
    [
        ("vol", "did you mean volatility"),
        (["dividends"], "unknown parameter"),
        (["volatility[2]"], "they count from"),
        (["generator[1,1]"], "on the diagonal"),
        (["jumps"], "first give it jumps"),
        (["rate_shift"], "first give it a term structure"),
        ([], "names no parameter"),
        (None, "unknown parameter"),
    ],
)
def test_bad_names(free, message):
    with pytest.raises(ValueError, match=message):
        unconstrain(Model([[-1, 1], [1, -1]], 0.05, 0.2), free)


def test_build_wants_its_own_parameters():
    parameters, build = unconstrain(MODEL)
    with pytest.raises(ValueError, match="give a dictionary of volatility"):
        build(parameters | {"rate[0]": 0.0})


# The guide to gradients runs a shorter loop of this kind.
@pytest.mark.benchmark
def test_adam_recovers_a_model():
    truth = Model([[-1.5, 1.5], [4, -4]], 0.05, [0.2, 0.5])
    method = rsjax.FixedGrid(nodes=176, steps=44)
    loss = rsjax.calibration_loss(noiseless(truth, maturities=(0.1, 0.5, 2)), rate=0.05, method=method)
    loss = pickle.loads(pickle.dumps(loss))

    parameters, build = unconstrain(Model([[-1, 1], [1, -1]], 0.05, [0.25, 0.35]))
    adam = optax.adam(0.1)
    state, value_and_grad = adam.init(parameters), jax.jit(jax.value_and_grad(lambda p: loss(build(p))))
    for _ in range(1000):
        value, gradient = value_and_grad(parameters)
        assert np.isfinite([value, *gradient.values()]).all()
        updates, state = adam.update(gradient, state)
        parameters = optax.apply_updates(parameters, updates)

    assert_allclose(build(parameters).volatility, truth.volatility, rtol=6e-4)
    assert_allclose(build(parameters).generator, truth.generator, rtol=1e-3)
