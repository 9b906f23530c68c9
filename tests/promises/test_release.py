"""The two promises: a released program keeps working, and what a release stored keeps opening.

`record.py`, run on each release, wrote the files in the folder named after it.
"""

import csv
import importlib
import inspect
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

import rsjax
from tests.promises.record import folder_of, interface, program_of

FIRST, SECOND = RELEASES = ("92890ac", "640b61a")
FROM_TODAY = ("risk", "simulate")
releases = pytest.mark.parametrize("release", RELEASES)


def recorded(release, name):
    return json.loads((folder_of(release) / f"{name}.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "part"),
    [(release, part) for release in RELEASES for part in program_of(release).PARTS],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_a_released_program_gives_its_results(release, part):
    results = map(np.array, recorded(release, "results")[part.__name__])
    for found, expected in zip(part(), results, strict=True):
        assert np.shape(found) == expected.shape
        np.testing.assert_allclose(found, expected, rtol=0, atol=program_of(release).PARTS[part])


@releases
def test_every_released_name_argument_and_flag_remains(release):
    # The releases recorded some attributes that the API page does not list.
    today = interface(
        lambda cls: [pair for pair in inspect.getmembers(cls) if not hasattr(Exception, pair[0])]
    )
    for name, released in recorded(release, "interface").items():
        assert name in today
        now = {
            parameter: (place, kind, default) for place, (parameter, kind, default) in enumerate(today[name])
        }
        for place, (parameter, kind, default) in enumerate(released):
            assert parameter in now, (name, parameter)
            new_place, new_kind, new_default = now.pop(parameter)
            # None is the model's probabilities, and so regime 0 for every model that a release could make.
            is_todays = (parameter, default, new_default) == ("regime", "0", "None") and name in FROM_TODAY
            assert new_kind == kind and (is_todays or default in (None, new_default)), (name, parameter)
            assert new_place == place or kind != "POSITIONAL_OR_KEYWORD", (name, parameter)
        if released:
            assert all(default or kind.startswith("VAR") for _, kind, default in now.values()), name


@pytest.mark.parametrize("path", ["model.Model", "options.Put", "pricing.price", "market.quotes.Quotes"])
def test_the_modules_that_stay_importable(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(f"rsjax.{module}"), name) is getattr(rsjax, name)


@releases
@pytest.mark.parametrize("name", ["model.toml", "model.json"])
def test_a_released_model_file_opens(release, name):
    assert rsjax.Model.load(folder_of(release) / name) == program_of(release).FULL


def test_a_released_sweep_file_opens_whole():
    result = rsjax.read_sweep(folder_of(FIRST) / "sweep.csv")
    rows = list(csv.DictReader((folder_of(FIRST) / "sweep.csv").read_text().splitlines()))
    assert dict(result.sizes) == {"scenario": 2, "generator_0_1": 2, "spot": 2, "regime": 2}
    assert result["scenario"].values.tolist() == ["=base", "bad"]
    assert result["status"].sel(generator_0_1=3, spot=6).values.tolist() == [0, rsjax.Status.INVALID_INPUT]
    for name in ("price", "delta", "gamma", "speed", "theta", "charm", "color"):
        np.testing.assert_array_equal(
            result[name].values.ravel(), [float(row[name] or "nan") for row in rows]
        )
    assert json.loads(result.attrs["base"])["rate"] == [0.1, 0.05]


def test_a_released_sweep_of_a_dated_model_opens_whole():
    result, (prices, status) = (
        rsjax.read_sweep(folder_of(SECOND) / "sweep.csv"),
        recorded(SECOND, "results")["sweep"],
    )
    assert (result["price"].values.tolist(), result["status"].values.tolist()) == (prices, status)
    assert result["expiry"].values.tolist() == ["2025-03-21", "2025-06-20"]
    assert json.loads(result.attrs["base"])["date"] == "2025-01-17"


def unpickled(release):
    return pickle.loads((folder_of(release) / "values.pickle").read_bytes())


@releases
def test_released_pickles_load(release):
    loaded, values = unpickled(release), program_of(release).values()
    assert loaded == values and repr(loaded) == repr(values)
    assert all(vars(model).keys() <= {*model.leaf_names} for model in loaded["models"])


@pytest.mark.slow
def test_a_pickled_calendar_and_barrier_price_as_new_ones():
    def prices(values):
        (plain, *_, later), (barrier, _, put) = values["models"], values["contracts"]
        return [rsjax.price(plain, barrier, 100), rsjax.price(later.at("2025-03-01"), put, 100)]

    np.testing.assert_array_equal(prices(unpickled(SECOND)), prices(program_of(SECOND).values()))


def test_the_first_releases_pickles_price():
    loaded = unpickled(FIRST)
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
        [sys.executable, "-c", code, folder_of(FIRST) / "two_assets.pickle"], capture_output=True, text=True
    )
    assert done.stdout.strip() == "[0.3, -0.2]", done.stderr
