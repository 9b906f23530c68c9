"""Shocks and today's probabilities, as fields of a model."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsjax
from rsjax import Model, Shocks

PLAIN = Model([[-1.2, 1.2], [4, -4]], 0.04, [0.1, 0.25])
MODEL = PLAIN.replace(shocks=Shocks([0.2, 1], -0.12, 0.1), probabilities=[0.9, 0.1])


def test_a_model_stores_one_of_each_for_each_regime():
    assert MODEL.shocks == Shocks([0.2, 1], [-0.12, -0.12], [0.1, 0.1])
    assert (len(jax.tree.leaves(PLAIN)), len(jax.tree.leaves(MODEL))) == (4, 8)
    assert MODEL.replace(shocks=None, probabilities=None) == PLAIN
    assert pickle.loads(pickle.dumps(MODEL)) == eval(repr(MODEL), vars(rsjax)) == MODEL


def test_a_later_day_keeps_them():
    assert MODEL.replace(date="2025-01-17").at("2025-03-03").replace(date=None) == MODEL


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Shocks(-1, 0, 0.1), "shock_intensity is -1"),
        (lambda: Shocks(1, [0, np.nan], 0.1), r"shock_mean\[1\] is nan"),
        (lambda: Shocks(1, 0, 10), "for 10%, write 0.1"),
        (lambda: Shocks([[1]], 0, 0.1), "shock_intensity has shape"),
        (lambda: PLAIN.replace(shocks=Shocks([1, 2, 3], 0, 0.1)), "one for each of 2 regimes"),
        (lambda: PLAIN.replace(shocks=(1, 0, 0.1)), r"give rsjax\.Shocks"),
        (lambda: PLAIN.replace(probabilities=[0.5, 0.6]), "sum to 1.1"),
        (lambda: PLAIN.replace(probabilities=[1]), "one for each of 2 regimes"),
        (lambda: rsjax.unconstrain(PLAIN, ["shock_mean"]), "first give it shocks"),
        (lambda: rsjax.unconstrain(MODEL, ["probabilities[0]"]), "cannot move alone"),
        (lambda: rsjax.sweep(PLAIN, rsjax.Put(9, 1), 9, shock_mean=[0]), "the model has none"),
        (lambda: rsjax.sweep(MODEL, rsjax.Put(9, 1), 9, probabilities=[[1, 0]]), "probabilities"),
    ],
)
def test_bad_fields_are_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_unconstrain_frees_them():
    parameters, build = rsjax.unconstrain(
        MODEL, ["shock_intensity", "shock_mean[1]", "shock_deviation", "probabilities"]
    )
    for found, given in zip(jax.tree.leaves(build(parameters)), jax.tree.leaves(MODEL), strict=True):
        assert_allclose(found, given, rtol=1e-12)
    far = build({name: 30.0 * (-1) ** k for k, name in enumerate(parameters)})
    assert far.valid() and far.shock_mean[0] == -0.12


def test_a_mask_takes_one_flag_for_the_shocks():
    mask = jax.tree.map(lambda _: False, MODEL).replace(shocks=True)
    assert jax.tree.leaves(mask) == [False] * 4 + [True] * 3 + [False]
