import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rsjax.numerics.interpolation import hermite, take
from rsjax.runtime import march

POINT = np.array([0.3, 0.7])


def step(params, k, state):
    return state + 0.01 * jnp.sin(params * state[::-1] + 0.01 * k)


def marched(params, count=150, max_steps=256):
    return march(step, params, params**2, count, max_steps).prod()


def scanned(params, count=150):
    return jax.lax.scan(lambda state, k: (step(params, k, state), None), params**2, np.arange(count))[
        0
    ].prod()


@pytest.mark.slow
@pytest.mark.parametrize(
    "transform",
    [lambda f: f, jax.grad, jax.jacfwd, jax.hessian, lambda f: jax.jacrev(jax.grad(f))],
    ids=["value", "reverse", "forward", "forward over reverse", "reverse over reverse"],
)
def test_a_march_differentiates_like_a_scan(transform):
    np.testing.assert_allclose(jax.jit(transform(marched))(POINT), transform(scanned)(POINT), rtol=1e-11)


@jax.custom_jvp
def root(square, known):
    return jnp.sqrt(square) if known is None else known


@root.defjvp
def root_jvp(primals, tangents):
    return root(*primals), tangents[0] / (2 * root(*primals))


@pytest.mark.slow
@pytest.mark.parametrize("transform", [jax.grad, jax.hessian])
def test_a_gradient_hands_each_step_its_result(transform):
    recalled = []

    def solving(params, k, state, after=None):
        recalled.append(after is not None)
        return root(step(params, k, state) ** 2, after)

    found = jax.jit(transform(lambda x: march(solving, x, x**2, 150, 256, recall=True).prod()))(POINT)
    np.testing.assert_allclose(found, transform(scanned)(POINT), rtol=1e-11)
    assert any(recalled)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [np.inf, 0], ids=["two levels", "three levels"])
def test_counts_differ_over_a_batch(budget, monkeypatch):
    monkeypatch.setattr("rsjax.runtime.loops._CHECKPOINT_BYTES", budget)
    counts = np.array([0, 1, 64, 65, 150, 193, 576])
    found = jax.vmap(lambda count: jax.value_and_grad(marched)(POINT, count, 576))(counts)
    for row, count in enumerate(counts):
        for part, expected in zip(found, jax.value_and_grad(scanned)(POINT, count), strict=True):
            np.testing.assert_allclose(part[row], expected, rtol=1e-11)


@pytest.mark.slow
def test_second_derivatives_survive_an_enclosing_scan():
    def total(params):
        return jax.lax.map(lambda count: marched(params, count), np.array([70, 150])).sum()

    expected = jax.hessian(lambda params: marched(params, 70) + marched(params, 150))(POINT)
    np.testing.assert_allclose(jax.jit(jax.hessian(total))(POINT), expected, rtol=1e-12)


def test_reads_from_tables_differentiate_like_plain_code():
    def reading(shift, k, table):
        other = hermite(table, table**2, np.array([[1], [0]]), 0.6 * np.arange(6)[None] + shift * (k + 1))
        return table + 0.1 * other * take(table, jnp.array([[0, 3, 3, 11, 7, 0]]))

    def plain(shift, table):
        return (reading(shift, 1, reading(shift, 0, table)) ** 2).sum()

    def looped(shift, table):
        return (march(reading, shift, table, 2, 64) ** 2).sum()

    batch = POINT, np.random.default_rng(0).normal(size=(2, 2, 6))
    found, expected = (jax.jit(jax.vmap(jax.grad(f, (0, 1))))(*batch) for f in (looped, plain))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11)
