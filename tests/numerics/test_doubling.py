"""The sweeps that a GPU runs, against the sequential ones that a CPU runs."""

import jax
import numpy as np
import pytest

import rsjax
from rsjax.numerics import doubling, tridiagonal


@pytest.mark.slow
@pytest.mark.parametrize(("size", "scale"), [(2, 1), (64, 1e-3), (706, 1e4), (706, 3 + 4j)])
def test_elimination_and_substitution(size, scale):
    lower, upper, right = np.random.default_rng(size).uniform(0.5, 1, (3, 2, size)) + 0 * scale
    system = scale * lower, 1 + scale * (lower + upper), scale * upper, right
    expected, found = (jax.jit(module.eliminate)(*system) for module in (tridiagonal, doubling))
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    values = tridiagonal.substitute(*expected)
    np.testing.assert_allclose(jax.jit(doubling.substitute)(*found, None), values, rtol=1e-10)


def test_a_floor():
    alpha, beta, floor = np.random.default_rng(0).uniform([0, -1, -1], 1, (3, 301, 3)).transpose(2, 0, 1)
    expected = tridiagonal.substitute(alpha, beta, floor)
    assert 0.1 < (expected == floor).mean() < 0.9
    np.testing.assert_allclose(doubling.substitute(alpha, beta, floor), expected, atol=1e-14, rtol=1e-12)


@pytest.mark.slow
def test_a_price_with_two_boundaries(monkeypatch):
    model, spots = rsjax.Model([[-1, 1], [2, -2]], -0.01, [0.1, 0.2], -0.06), np.linspace(0.1, 1.5, 15)
    expected = rsjax.price(model, rsjax.Put(1, 1), spots, method=rsjax.FixedGrid())
    traced = []
    monkeypatch.setattr(
        tridiagonal, "_eliminate", lambda *args: traced.append(1) or doubling.eliminate(*args)
    )
    monkeypatch.setattr(tridiagonal, "_substitute", doubling.substitute)
    # A setting that no other test uses, and that changes nothing on a CPU, makes JAX trace the solve again.
    with jax.default_matmul_precision("highest"):
        found = rsjax.price(model, rsjax.Put(1, 1), spots, method=rsjax.FixedGrid())
    assert traced
    np.testing.assert_allclose(found, expected, atol=1e-12, rtol=1e-12)
