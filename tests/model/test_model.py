import pickle
import re

import jax
import numpy as np
import pytest

import rsjax
from rsjax import Model, Put, Quotes, TermStructure

GOOD = {"generator": [[-6, 6], [9, -9]], "rate": [0.1, 0.05], "volatility": [0.8, 0.3]}


def test_scalars_are_stored_per_regime():
    model = Model(GOOD["generator"], 0.05, 0.3)
    assert model.regimes == 2 and model.jumps is None and model.dividends is None
    assert [field.tolist() for field in (model.rate, model.dividend_yield)] == [[0.05, 0.05], [0, 0]]
    assert Model.black_scholes(0.05, 0.3, 0.01) == Model([[0]], [0.05], [0.3], [0.01])


def test_the_diagonal_follows_the_rates():
    typed = Model(np.full((4, 4), 0.3333) - 1.3333 * np.eye(4), 0.05, 0.3)
    np.testing.assert_allclose(typed.generator.sum(axis=1), 0, atol=1e-15)
    stepped = jax.tree.map(lambda leaf: leaf / 2, Model(**GOOD))
    assert stepped.generator.tolist() == [[-3, 3], [4.5, -4.5]]


def test_replace_leaves_the_original():
    model = Model(**GOOD)
    assert model.replace(volatility=0.2).volatility.tolist() == [0.2, 0.2]
    assert model == Model(**GOOD) == pickle.loads(pickle.dumps(model))
    with pytest.raises(AttributeError, match="immutable"):
        model.rate = 0.2
    with pytest.raises(ValueError, match="did you mean volatility"):
        model.replace(vol=0.2)
    with pytest.raises(ValueError, match="replace the fields together"):
        model.replace(generator=[[0]])


def test_the_repr_builds_the_model():
    model = Model(**GOOD, jumps=[[0, -0.1], [0.05, 0]], dividends=[(0.25, 1.58)])
    assert eval(repr(model)) == model


def test_a_gradient_prints_as_one():
    def score(model):
        return model.switching[0, 1] - 2 * model.switching[1, 0] + model.volatility[0]

    text = repr(jax.grad(score)(Model(**GOOD)))
    assert "a gradient" in text and "switching=[[0, 1], [-2, 0]]" in text and "generator" not in text
    # Only its date shows that this one is no market.
    dated = repr(jax.grad(lambda model: model.switching[0, 1])(Model(**GOOD, date="2025-01-17")))
    assert "a gradient" in dated and "date" not in dated


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rate": np.nan}, "rate is nan; give a decimal"),
        ({"volatility": [0.2, np.inf]}, "volatility[1] is inf"),
        ({"volatility": -0.2}, "volatility is -0.2"),
        ({"volatility": 30}, "for 30%, write 0.3"),
        ({"rate": 5}, "for 5%, write 0.05"),
        ({"dividend_yield": -2}, "dividend_yield is -2"),
        ({"rate": "5%"}, "rate is '5%'; give a number"),
        ({"rate": None}, "rate is None"),
        ({"rate": [0.1, 0.1, 0.1]}, "rate has shape (3,)"),
        ({"generator": [[-6, 6], [9]]}, "rows have one length"),
        ({"generator": [-6, 6]}, "give a square matrix"),
        ({"generator": [[-6, 6], [9, -8.5]]}, "generator row 1 sums to 0.5"),
        ({"generator": [[-6, 9], [6, -9]]}, "transpose it"),
        ({"generator": [[6, -6], [9, -9]]}, "generator[0, 1] is -6"),
        ({"generator": [[np.nan, 6], [9, -9]]}, "generator[0, 0] is nan"),
        ({"generator": [[0.98, 0.02], [0.05, 0.95]]}, "Model.from_transition_matrix"),
        ({"generator": [[0.98, 0.05], [0.02, 0.95]]}, "Model.from_transition_matrix"),
        ({"generator": np.zeros((65, 65))}, "use at most 64"),
        ({"jumps": [0.1, 0.2]}, "jumps has shape (2,)"),
        ({"jumps": [[0.1, 0], [0, 0]]}, "staying is no switch"),
        ({"jumps": [[0, -10], [5, 0]]}, "for -10%, write -0.1"),
        ({"dividends": [0.25, 1.58]}, "(time, amount) pairs"),
        ({"dividends": [(0.25, -1)]}, "dividends[0, 1] is -1"),
    ],
)
def test_bad_input_names_the_field_the_value_and_the_remedy(fields, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Model(**GOOD | fields)


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64 is off"):
        Model(**GOOD)


def test_a_guess_is_made_only_if_it_is_near():
    with pytest.raises(ValueError, match=r"unknown field 'kind' \(known: .*wing"):
        rsjax.Butterfly(9, 1, 1).replace(kind="put")


def test_replace_sets_the_entries_of_a_mask():
    def flags(value):
        return jax.tree.map(lambda _: True, value)

    model = Model(**GOOD, term_structure=TermStructure([1]), date="2025-01-17")
    mask = flags(model).replace(generator=False, volatility=False, term_structure=False, date=False)
    assert jax.tree.structure(mask) == jax.tree.structure(model)
    assert jax.tree.leaves(mask) == [False, True, False, True] + [False] * 5
    assert jax.tree.leaves(flags(Put(9, 1, [0.5])).replace(exercise="frozen")) == [True, True, "frozen"]
    assert flags(model.term_structure).replace(times=False).times is False
    assert flags(Quotes("put", 9, 1, 1, 1, 9)).replace(kind=False).is_call is False
    assert flags(rsjax.TwoAssetModel([[0]], 0.05, 0.2, 0.5)).replace(rate=False).rate is False


def test_replace_sets_the_axes_of_a_batch():
    axes = jax.tree.map(lambda _: None, Model(**GOOD)).replace(volatility=0)
    batch = jax.tree.map(
        lambda leaf: np.stack([leaf, leaf / 2]) if leaf.max() == 0.8 else leaf, Model(**GOOD)
    )
    assert jax.vmap(lambda model: model.volatility[0], (axes,))(batch).tolist() == [0.8, 0.4]
