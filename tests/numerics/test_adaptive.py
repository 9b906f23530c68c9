import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rsjax.numerics.adaptive import Integrator, integrate
from rsjax.numerics.runge_kutta import CASH_KARP, rk_step

START, END = np.array([1.0, 0.5]), 2.0


def field(rate, t, y):
    return jnp.stack([rate * jnp.cos(t) * y[0], -2 * t * y[1] ** 2])


def exact(rate):
    return jnp.stack([jnp.exp(rate * jnp.sin(END)), 1 / (2 + END**2)])


def equal_steps(count):
    dt = END / count
    return jax.lax.fori_loop(0, count, lambda k, y: rk_step(CASH_KARP, field, 1.5, k * dt, y, dt)[0], START)


def adaptive(rate, tolerance=1e-9, max_steps=500, field=field, part="y"):
    integrator = Integrator(
        CASH_KARP, field, lambda _, t, error: jnp.abs(error).max() / tolerance, lambda *_: END, max_steps
    )
    # The first step is the whole span, so it must be rejected.
    end, steps = integrate(integrator, rate, jnp.asarray(START), tuple(map(jnp.float64, (0, END, END))))
    return getattr(end, part), steps


def test_fifth_order():
    errors = np.array([np.abs(equal_steps(count) - exact(1.5)).max() for count in (32, 64, 128)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 5, atol=0.2)


def test_the_error_estimate_of_one_step_is_of_fifth_order():
    errors = [np.abs(rk_step(CASH_KARP, field, 1.5, 0.3, START, dt)[1]).max() for dt in (0.02, 0.01)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=2e-2)


class TheirCashKarp(diffrax.AbstractERK):
    """diffrax's own stepping code, which also checks the tableau's sums."""

    tableau = diffrax.ButcherTableau(
        c=np.array([1 / 5, 3 / 10, 3 / 5, 1, 7 / 8]),
        b_sol=np.array(CASH_KARP.weights),
        b_error=np.subtract(CASH_KARP.weights, CASH_KARP.embedded),
        a_lower=tuple(map(np.array, CASH_KARP.stages[1:])),
    )
    interpolation_cls = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

    def order(self, terms):
        return 5


@pytest.mark.slow
def test_agrees_with_diffrax():
    term = diffrax.ODETerm(lambda t, y, rate: field(rate, t, y))
    same = diffrax.diffeqsolve(term, TheirCashKarp(), 0, END, END / 32, START, args=1.5)
    np.testing.assert_allclose(equal_steps(32), same.ys[0], rtol=1e-13)
    controller = diffrax.PIDController(rtol=1e-12, atol=1e-12)
    other = diffrax.diffeqsolve(
        term, diffrax.Tsit5(), 0, END, None, START, 1.5, stepsize_controller=controller
    )
    np.testing.assert_allclose(adaptive(1.5)[0], other.ys[0], atol=9e-9, rtol=0)


def test_rejected_steps_are_recorded_and_take_no_time():
    _, steps = adaptive(1.5)
    sizes = np.asarray(steps.sizes)
    assert steps.finished and sizes[0] == -END and np.count_nonzero(sizes) == steps.tried
    assert sizes[sizes > 0].sum() == pytest.approx(END, rel=1e-14)


def test_the_step_limit_and_a_stall_end_the_loop():
    steps = adaptive(1.5, max_steps=5)[1]
    assert not steps.finished and steps.tried == 5
    steps = adaptive(1.5, field=lambda rate, t, y: y * np.nan)[1]
    assert not steps.finished and steps.tried < 30


@pytest.mark.slow
def test_derivatives_are_those_of_the_exact_solution():
    for transform in (jax.jacfwd, jax.jacrev, jax.hessian):
        found = jax.jit(transform(lambda rate: adaptive(rate)[0]))(1.5)
        np.testing.assert_allclose(found, transform(exact)(1.5), atol=7e-8, rtol=0)


def test_the_slope_at_the_end_and_its_derivative():
    found = jax.jvp(lambda rate: adaptive(rate, part="slope")[0], (1.5,), (1.0,))
    expected = jax.jvp(lambda rate: field(rate, END, exact(rate)), (1.5,), (1.0,))
    np.testing.assert_allclose(found, expected, atol=2e-8, rtol=0)


def test_each_element_of_a_batch_takes_its_own_steps():
    rates = np.array([0.1, 1.5, 4.0])
    values, steps = jax.vmap(adaptive)(rates)
    alone = [jax.jit(adaptive)(rate) for rate in rates]
    np.testing.assert_allclose(values, [y for y, _ in alone], rtol=1e-12)
    assert steps.tried.tolist() == [each.tried for _, each in alone]
