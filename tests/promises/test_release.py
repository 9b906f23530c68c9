"""The two promises: a released program keeps working, and what a release stored keeps opening.

`record.py`, run on the release, wrote the files beside the chain in the folder named after it.
"""

import csv
import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rsjax
from tests.promises import program
from tests.promises.record import interface

RELEASE = Path(__file__).with_name("92890ac")


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_a_released_program_gives_its_results(part):
    for found, expected in zip(part(), map(np.array, recorded("results")[part.__name__]), strict=True):
        assert np.shape(found) == expected.shape
        np.testing.assert_allclose(found, expected, rtol=0, atol=program.PARTS[part])


def test_every_released_name_argument_and_flag_remains():
    today = interface()
    for name, released in recorded("interface").items():
        assert name in today
        now = {
            parameter: (place, kind, default) for place, (parameter, kind, default) in enumerate(today[name])
        }
        for place, (parameter, kind, default) in enumerate(released):
            assert parameter in now, (name, parameter)
            new_place, new_kind, new_default = now.pop(parameter)
            assert new_kind == kind and default in (None, new_default), (name, parameter)
            assert new_place == place or kind != "POSITIONAL_OR_KEYWORD", (name, parameter)
        if released:
            assert all(default or kind.startswith("VAR") for _, kind, default in now.values()), name


@pytest.mark.parametrize("path", ["model.Model", "options.Put", "pricing.price", "market.quotes.Quotes"])
def test_the_modules_that_stay_importable(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(f"rsjax.{module}"), name) is getattr(rsjax, name)


@pytest.mark.parametrize("name", ["model.toml", "model.json"])
def test_a_released_model_file_opens(name):
    assert rsjax.Model.load(RELEASE / name) == program.FULL


def test_a_released_sweep_file_opens_whole():
    result = rsjax.read_sweep(RELEASE / "sweep.csv")
    rows = list(csv.DictReader((RELEASE / "sweep.csv").read_text().splitlines()))
    assert dict(result.sizes) == {"scenario": 2, "generator_0_1": 2, "spot": 2, "regime": 2}
    assert result["scenario"].values.tolist() == ["=base", "bad"]
    assert result["status"].sel(generator_0_1=3, spot=6).values.tolist() == [0, rsjax.Status.INVALID_INPUT]
    for name in ("price", "delta", "gamma", "speed", "theta", "charm", "color"):
        np.testing.assert_array_equal(
            result[name].values.ravel(), [float(row[name] or "nan") for row in rows]
        )
    assert json.loads(result.attrs["base"])["rate"] == [0.1, 0.05]


def test_released_pickles_load_and_price():
    loaded = pickle.loads((RELEASE / "values.pickle").read_bytes())
    assert loaded == program.values() and repr(loaded) == repr(program.values())
    (model, _, pair), (put, *_), (basket, _) = loaded["models"], loaded["contracts"], loaded["two assets"]
    np.testing.assert_allclose(rsjax.price(model, put, 9), [1.971997, 1.882453], atol=9e-6)
    assert rsjax.price(pair, basket, [10, 10], method=rsjax.PenaltyETD(nodes=64, steps=32)).tolist() == [
        90,
        90,
    ]


@pytest.mark.slow
def test_a_pickle_from_a_moved_module_loads_before_rsjax_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).correlation.tolist())"
    done = subprocess.run(
        [sys.executable, "-c", code, RELEASE / "two_assets.pickle"], capture_output=True, text=True
    )
    assert done.stdout.strip() == "[0.3, -0.2]", done.stderr
