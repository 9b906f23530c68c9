import json
from pathlib import Path

import pandas as pd
import pytest

import rsjax
from rsjax.cli import main

DAYS = Path(__file__).parents[2] / "examples" / "days.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(DAYS, skiprows=1)
    for name, day in (("calm.csv", "2025-03-06"), ("stressed.csv", "2025-03-07")):
        table[table.date == day].to_csv(name, index=False)
    return lambda words: (main(words.split()), *capsys.readouterr())


@pytest.mark.slow
def test_one_day_and_then_the_next(run):
    code, out, _ = run("regimes calm.csv --output calm.toml")
    assert (code, out.startswith("Today the market is in regime 0")) == (0, True)
    code, out, _ = run(
        "calibrate stressed.csv --regimes 2 --jumps --shocks --term-structure "
        "--prior calm.toml --regime unknown --weights spread --format json"
    )
    report = json.loads(out)
    assert code == 0 and report["parameters"]["probability[1]"]["value"] > 0.9
    assert report["learned"]["volatility[1]"] > 0.5


@pytest.mark.slow
def test_several_days_with_a_bad_one(run):
    Path("=1+1.csv").write_text("no chain\n")
    code, out, err = run(
        "regimes stressed.csv =1+1.csv calm.csv --table history.csv --plot history.png "
        "--out last.toml --max-days 200"
    )
    table = pd.read_csv("history.csv")
    assert (code, list(table.date[:2]), list(table.status[:2])) == (
        0,
        ["2025-03-06", "2025-03-07"],
        ["OK"] * 2,
    )
    assert table.status[2].startswith("INVALID_INPUT: =1+1.csv")
    assert list(table["probability[1]"][:2].round()) == [0, 1]
    assert "2025-03-07" in out and "1 of the 3 days" in err
    assert str(rsjax.Model.load("last.toml").date) == "2025-03-07"
    assert Path("history.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.csv", "missing.csv"),
        ("calm.csv stressed.csv --table stressed.csv", "holds the quotes"),
        ("calm.csv stressed.csv --spot 100", "several days"),
        ("calm.csv stressed.csv --regimes 9", "regimes is 9"),
    ],
)
def test_bad_input_gets_one_message(run, words, message):
    code, out, err = run(f"regimes {words}")
    assert (code, out) == (2, "")
    assert message in err
