import datetime as dt
import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from rsjax import Model

GENERATOR = np.array([[-3, 3, 0], [1, -5, 4], [0.5, 8, -8.5]])
MODEL = Model(GENERATOR, 0.05, 0.2, date="2025-01-17")
STAIRS = np.array([[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]])


def test_two_regimes_have_a_closed_form():
    times = np.array([[0, 0.01], [0.5, 100]])

    def stays(out):
        return Model([[-out, out], [9.0, -9.0]], 0.05, 0.2).transition_matrix(times)[..., 0, 0]

    for out in (6.0, 1e5):
        assert_allclose(stays(out), (9 + out * np.exp(-(9 + out) * times)) / (9 + out), atol=1e-12)
    slope = (-9 + (9 - 90 * times) * np.exp(-15 * times)) / 225
    assert_allclose(jax.jit(jax.jacrev(stays))(6.0), slope, atol=1e-12)


def test_a_time_may_be_a_timedelta_or_a_date():
    for time in (73 / 365, dt.timedelta(73), "2025-03-31"):
        assert_allclose(MODEL.transition_matrix(time), expm(GENERATOR / 5), atol=1e-14)
    assert_allclose(MODEL.transition_matrix(50), np.tile(MODEL.stationary, (3, 1)), atol=1e-14)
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
    stated = float(re.search(r"at most (\S+)", str(caught[0].message))[1])
    assert stated == pytest.approx(np.abs(miss(rates)).max(), rel=0.01)
    for _ in range(200):
        other = np.maximum(rates + random.normal(0, 0.01, (3, 3)), 0)
        assert np.linalg.norm(miss(other)) > np.linalg.norm(miss(rates))


def test_a_matrix_that_alternates_is_repaired_to_one_that_forgets():
    with pytest.warns(UserWarning, match="eigenvalue -0.7.* at most 0.35"):
        model = Model.from_transition_matrix([[0.2, 0.8], [0.9, 0.1]], 1 / 252, 0.05, 0.2, repair=True)
    assert_allclose(model.transition_matrix(1 / 252), [[0.55, 0.45]] * 2, atol=1e-3)
