import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rsjax
from rsjax.sweeps import running
from rsjax.sweeps.checkpoint import Checkpoint
from tests.sweeps.example import MODEL, PUT, sweep

VALUES = np.linspace(0.2, 0.9, 200)


@pytest.fixture
def solved(monkeypatch):
    """The solves that sweeps finish. With `stop_after` set, they are interrupted after so many chunks."""

    class Solved(list):
        stop_after = None

    record, run = Solved(), running.run

    def recording(*args):
        for count, (solves, values) in enumerate(run(*args)):
            if count == record.stop_after:
                record.stop_after = None
                raise KeyboardInterrupt
            record.extend(solves)
            yield solves, values

    monkeypatch.setattr(running, "run", recording)
    return record


@pytest.fixture
def interrupted(tmp_path, solved):
    solved.stop_after = 2
    with pytest.raises(KeyboardInterrupt):
        sweep(volatility_0=VALUES, output=tmp_path / "out.csv")
    assert 0 < len(solved) < len(VALUES) and not (tmp_path / "out.csv").exists()
    return tmp_path / "out.csv"


def test_the_file_opens_as_the_same_dataset_and_text_stays_text(tmp_path):
    names = ["=1+1", "-5% shock", "'quoted", "Zürich, calm", "NA", "007"]
    table = {"scenario": names, "rate": [0.1, -0.01, 0.03, 2, np.nan, 0]}
    result = sweep(scenarios=table, volatility=[[0.8, 0.3], [0.1, 1 / 3]], output=tmp_path / "out.csv")
    xr.testing.assert_identical(rsjax.read_sweep(tmp_path / "out.csv"), result)
    assert result["scenario"].values.tolist() == names
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8").splitlines()))
    assert [row["scenario"] for row in rows[:12:4]] == ["'=1+1", "'-5% shock", "''quoted"]
    assert (rows[4]["rate"], rows[12]["price"], rows[12]["status"]) == ("-0.01", "", "INVALID_INPUT")
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out.csv")["price"], result["price"].values.ravel(), rtol=1e-12
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]


def test_a_file_of_version_1_still_opens():
    result = rsjax.read_sweep(Path(__file__).with_name("version_1.csv"))
    assert result["d_generator"].dims == ("scenario", "spot", "regime", "from_regime", "to_regime")
    assert result["status"].values.tolist() == [[0, 0], [1, 1]]
    base = result.sel(scenario="=base", spot=9)
    np.testing.assert_allclose(base["price"], [1.971997, 1.882453], atol=9e-6)
    # Leaving the volatile regime sooner makes the put cheaper.
    assert (base["d_generator"].sel(from_regime=0, to_regime=1) < 0).all()
    assert (base["d_generator"].sel(from_regime=1, to_regime=0) > 0).all()


def test_a_resumed_sweep_neither_loses_nor_repeats_a_chunk(interrupted, solved):
    resumed = sweep(volatility_0=VALUES, output=interrupted)
    again = sweep(volatility_0=VALUES, output=interrupted)
    assert solved == list(range(len(VALUES)))
    for result in (resumed, again, rsjax.read_sweep(interrupted)):
        xr.testing.assert_identical(result, sweep(volatility_0=VALUES))
    assert list(interrupted.parent.iterdir()) == [interrupted]


def test_a_damaged_chunk_is_computed_again(interrupted):
    folder = interrupted.with_name("out.csv.parts")
    cut, flipped = folder.iterdir()
    cut.write_bytes(cut.read_bytes()[:300])
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 0x10
    flipped.write_bytes(data)
    (folder / "notes.txt").write_text("mine")
    xr.testing.assert_identical(sweep(volatility_0=VALUES, output=interrupted), sweep(volatility_0=VALUES))
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    "change",
    [
        {"volatility_0": VALUES + 1e-12},
        {"spot": 9.5},
        {"model": MODEL.replace(volatility=[0.8, 0.31])},
        {"option": rsjax.Call(9, 1)},
        {"option": PUT.replace(exercise="european")},
        {"method": rsjax.FixedGrid(steps=64)},
        {"resolution": 2},
        {"greeks": True},
    ],
)
def test_other_inputs_do_not_resume(interrupted, change):
    before = sorted(interrupted.parent.rglob("*"))
    with pytest.raises(ValueError, match="other inputs"):
        sweep(**{"volatility_0": VALUES, "output": interrupted} | change)
    assert sorted(interrupted.parent.rglob("*")) == before


def test_no_file_is_overwritten(tmp_path):
    sweep(rate=[0.01], output=tmp_path / "done.csv")
    (tmp_path / "mine.csv").write_text("a,b\n1,2\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in before:
        with pytest.raises(ValueError, match="choose another output"):
            sweep(rate=[0.02], output=path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:-1], "3 rows of 4"),
        (lambda lines: [*lines[:-1], lines[-1][:12]], "a part is missing"),
        (lambda lines: [lines[at] for at in (0, 1, 3, 2, 4)], "not in their order"),
        (lambda lines: [line.replace('version"": 1', 'version"": 2') for line in lines], "upgrade rsjax"),
        (lambda lines: lines[1:], "no sweep's file"),
        (lambda lines: [line.replace('price"": 0', 'price"": 999999999') for line in lines], "lacks columns"),
        (lambda lines: [line.replace("0.02,", '"0,02",') for line in lines], "decimal mark"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, edit, message):
    path = tmp_path / "out.csv"
    sweep(rate=[0.01, 0.02], output=path)
    path.write_text("".join(edit(path.read_text().splitlines(keepends=True))))
    with pytest.raises(ValueError, match=message):
        rsjax.read_sweep(path)


@pytest.mark.parametrize(("separator", "mark"), [";.", ";,", "\t.", "\t,", ",,"])
def test_a_file_that_a_spreadsheet_saved_again(tmp_path, separator, mark):
    table = {"scenario": ["1,5", "a;b.c", "bad"], "rate": [1e-120, 0.125, 7]}
    result = sweep(scenarios=table, maturity=[1.125], volatility=[[0.8, 0.3]], output=tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    rows = [[re.sub(r"^(\d+)\.(?=\d)", rf"\1{mark}", cell) for cell in row] for row in rows]
    rows = [row[::-1] for row in rows] if separator == "\t" else rows
    with (tmp_path / "saved.csv").open("w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([["A title"], *rows, [""] * len(rows[0])])
    xr.testing.assert_identical(rsjax.read_sweep(tmp_path / "saved.csv"), result)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "out.csv").open("wb") as file:
        file.truncate(4_000_000_001)
    with pytest.raises(ValueError, match="limit of 4000 MB"):
        rsjax.read_sweep(tmp_path / "out.csv")


@pytest.mark.slow
def test_no_flipped_bit_of_a_chunk_raises_or_changes_a_number(tmp_path):
    checkpoint = Checkpoint(tmp_path / "out.csv", "0" * 16)
    assert not list(checkpoint.restore())
    # Longer than a buffer, or the first read would reach the checksum by chance.
    solves, results = np.arange(3), np.random.default_rng(0).random((3, 300, 2, 2))
    checkpoint.save(solves, results)
    (path,) = checkpoint.folder.iterdir()
    sound, kept = path.read_bytes(), 0
    # All the headers, and some of the numbers.
    places = [*range(440), *range(len(sound) - 180, len(sound))]
    for at, bit in np.ndindex(len(places), 8):
        damaged = bytearray(sound)
        damaged[places[at]] ^= 1 << bit
        path.write_bytes(damaged)
        for found in checkpoint.restore():
            assert np.array_equal(found[0], solves) and np.array_equal(found[1], results), (at, bit)
            kept += 1
    assert 0 < kept < 4 * len(places)  # A time stamp, for one, does not matter.
