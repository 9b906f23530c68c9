import datetime as dt
import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import rsjax
from rsjax import Model, Put

GENERATOR = np.array([[-3, 3, 0], [1, -5, 4], [0.5, 8, -8.5]])
MODEL = Model(GENERATOR, 0.05, 0.2, date="2025-01-17")
FITTED = np.array([[0.9753, 0.000002, 0.024698], [0.0003, 0.9379, 0.0618], [0.0315, 0.0083, 0.9602]])
STAIRS = np.array([[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]])


@pytest.mark.slow
def test_two_regimes_have_a_closed_form():
    times = np.array([[0, 0.01], [0.5, 100]])

    def stays(out):
        return Model([[-out, out], [9.0, -9.0]], 0.05, 0.2).transition_matrix(times)[..., 0, 0]

    for out in (6.0, 1e5):
        assert_allclose(stays(out), (9 + out * np.exp(-(9 + out) * times)) / (9 + out), atol=1e-12)
    slope = (-9 + (9 - 90 * times) * np.exp(-15 * times)) / 225
    assert_allclose(jax.jit(jax.jacrev(stays))(6.0), slope, atol=1e-12, rtol=1e-12)


@pytest.mark.slow
def test_a_time_may_be_a_timedelta_or_a_date():
    for time in (73 / 365, dt.timedelta(73), "2025-03-31"):
        assert_allclose(MODEL.transition_matrix(time), expm(GENERATOR / 5), atol=1e-14, rtol=1e-12)
    assert_allclose(MODEL.transition_matrix(50), np.tile(MODEL.stationary, (3, 1)), atol=1e-14, rtol=1e-12)
    with pytest.raises(ValueError, match="time is -1"):
        MODEL.transition_matrix(-1)
    assert np.isnan(jax.jit(MODEL.transition_matrix)(-1.0)).all()


@pytest.mark.parametrize("repair", [False, True])
def test_a_daily_matrix_gives_back_its_generator(repair):
    model = Model.from_transition_matrix(expm(GENERATOR / 365), dt.timedelta(1), 0.05, 0.2, repair=repair)
    assert_allclose(model.generator, GENERATOR, atol=1e-10)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.2, 0.8], [0.9, 0.1]], "no valid generator: it has the eigenvalue -0.7"),
        (STAIRS, "the rate from regime 0 to 2 .* repair=True"),
        ([[0.9, 0.2], [0.1, 0.8]], "transpose it"),
        ([[0.9995, 0.0019], [0.0005, 0.9981]], "transpose it"),
        ([[0.99999, 0.00003], [0.00001, 0.99997]], "row . sums to .*[28]; .* transpose it"),
        ([[0.9901, 0.005, 0.006], [0.005, 0.99, 0.005], [0.005, 0.005, 0.989]], "transpose it"),
        (FITTED, "repair=True"),
        ([[98, 2], [5, 95]], "for 98%, write 0.98"),
    ],
)
def test_a_matrix_without_a_generator(matrix, message):
    with pytest.raises(ValueError, match=message):
        Model.from_transition_matrix(matrix, 1 / 252, 0.05, 0.2)


@pytest.mark.parametrize("matrix", [STAIRS, [[0.98, 0.02, 0], [0.03, 0.95, 0.02], [0, 0.1, 0.9]]])
def test_a_repair_is_the_nearest_and_says_how_near(matrix):
    with pytest.warns(UserWarning, match="the nearest one is used") as caught:
        model = Model.from_transition_matrix(matrix, 1 / 252, 0.05, 0.2, repair=True)

    def miss(rates):
        return expm((rates - np.diag(rates.sum(axis=1))) / 252) - matrix

    rates, random = np.asarray(model.switching), np.random.default_rng(0)
    stated = float(re.search(r"at most (\S+)", str(caught.pop(UserWarning).message))[1])
    assert stated == pytest.approx(np.abs(miss(rates)).max(), rel=4e-3)
    for _ in range(200):
        other = np.maximum(rates + random.normal(0, 0.01, (3, 3)), 0)
        assert np.linalg.norm(miss(other)) > np.linalg.norm(miss(rates))


def test_a_matrix_that_alternates_is_repaired_to_one_that_forgets():
    with pytest.warns(UserWarning, match="eigenvalue -0.7.* at most 0.35"):
        model = Model.from_transition_matrix([[0.2, 0.8], [0.9, 0.1]], 1 / 252, 0.05, 0.2, repair=True)
    assert_allclose(model.transition_matrix(1 / 252), [[0.55, 0.45]] * 2, atol=1e-3)


def test_a_fitted_matrix_with_an_entry_near_0_is_repaired_closely():
    with pytest.warns(UserWarning, match="the nearest one is used"):
        model = Model.from_transition_matrix(FITTED, 1 / 252, 0.05, 0.2, repair=True)
    assert_allclose(model.transition_matrix(1 / 252), FITTED, rtol=0, atol=7.3e-4)


def test_rounded_rows_are_not_taken_for_columns():
    generator = GENERATOR + 1 - 3 * np.eye(3)
    exact = expm(generator / 12)
    for matrix in (exact.round(3), exact.astype(np.float32)):
        assert_allclose(
            Model.from_transition_matrix(matrix, 1 / 12, 0.05, 0.2).generator, generator, atol=0.02
        )


@pytest.mark.slow
def test_a_matrix_from_statsmodels_is_priced_once_transposed():
    matrix = np.transpose([[0.9995, 0.0019], [0.0005, 0.9981]])
    model = Model.from_transition_matrix(matrix, 1 / 252, 0.04, [0.15, 0.45])
    assert_allclose(rsjax.price(model, Put(100, 1), 100), [5.1643, 14.1820], rtol=0, atol=2e-4)


def test_volatilities_per_period_get_a_warning():
    def build(period, volatility):
        return Model.from_transition_matrix([[0.98, 0.02], [0.05, 0.95]], period, 0.04, volatility)

    with pytest.warns(UserWarning, match=r"look daily.* by 15.87, which gives \[0.1429, 0.3969\]") as caught:
        build(1 / 252, [0.009, 0.025])
    assert caught.pop(UserWarning).filename == __file__
    with pytest.warns(UserWarning, match="one period.* by 3.464"):
        build(1 / 12, [0.03, 0.065])
    for period, yearly in [(1 / 252, [0.05, 0.11]), (1 / 252, [0.005, 0.4]), (1, [0.009, 0.025])]:
        assert build(period, yearly).volatility.tolist() == yearly


@pytest.mark.slow
def test_traced_probabilities_are_no_generator():
    wrong = [[[0.9, 0.1], [0.2, 0.8]], [[0.9, 0.2], [0.1, 0.8]], [[90, 10], [20, 80]], np.eye(2)]
    right = [[[diagonal, 1], [1, diagonal]] for diagonal in (-1, 0, -6, 1)]

    def solve(generator):
        solution = rsjax.solve(
            Model(generator, 0.05, [0.2, 0.4]), Put(9, 1, "european"), method=rsjax.Fourier()
        )
        return solution.price(9.0), solution.status

    prices, status = jax.vmap(solve)(np.array(wrong + right, float))
    assert status.tolist() == [rsjax.Status.INVALID_INPUT] * 4 + [rsjax.Status.OK] * 4
    assert np.isnan(prices[:4]).all()
    assert_allclose(prices[5:], [prices[4]] * 3, rtol=1e-14, equal_nan=False)
