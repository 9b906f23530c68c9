import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import rsjax
from rsjax.calibration import steps
from rsjax.cli import main, process
from tests.markets import CHAIN

FIT = "calibrate chain.csv --regimes 2 --jumps --rate 5% "


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    shutil.copy(CHAIN, tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda words: (main(words.split()), *capsys.readouterr())


@pytest.mark.slow
def test_from_a_file_to_a_model_and_back(run):
    code, out, err = run(FIT + "--starts 4 --out model.toml --plot fit.png --table quotes.csv")
    assert (code, err) == (0, "")
    table, model = pd.read_csv("quotes.csv"), rsjax.Model.load("model.toml")
    assert f"Kept {len(table)} of 110 quotes" in out
    # The chain's own model has these values.
    assert model.volatility[0] == pytest.approx(0.18, abs=4e-3)
    assert model.jumps[0, 1] == pytest.approx(-0.1, abs=1e-2)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")

    code, out, _ = run(
        FIT
        + "--start model.toml --fix generator[1,0]=4 --bounds volatility[0]=20%:50% --kind put --format json"
    )
    report = json.loads(out)
    assert (code, report["quotes"]) == (0, (table.kind == "put").sum())
    assert report["parameters"]["generator[1,0]"] == {"value": 4, "standard_error": None, "note": "fixed"}
    assert report["parameters"]["volatility[0]"]["note"] == "on lower bound"


@pytest.mark.slow
def test_fit_needs_no_rate_and_writes_a_dated_model(run):
    code, out, err = run("fit chain.csv --regimes 2 --starts 4 --output model.toml --format json")
    assert (code, err) == (0, "")
    report, model = json.loads(out), rsjax.Model.load("model.toml")
    # The chain was made with a rate of 5 % and no yield.
    assert report["rate"] == pytest.approx(0.05, abs=0.01)
    assert report["expiries"][-1]["carry"] == pytest.approx(0.05, abs=0.002)
    assert (report["expiries"][0]["expiry"], str(model.date)) == ("2025-02-21", "2025-01-17")
    assert report["inside_spread"] > 0.9


@pytest.mark.slow
def test_ctrl_c_saves_the_best_so_far(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(steps, "descend", interrupt)
    code, out, err = run(FIT + "--starts 1 --out model.json --format csv")
    assert code == 130
    assert "Interrupted" in err
    assert out.startswith("parameter,value,standard_error,note\nvolatility[0],")
    assert rsjax.Model.load("model.json").regimes == 2


@pytest.mark.slow
def test_the_best_so_far_can_be_saved_while_the_fit_is_stuck(run, monkeypatch):
    def stuck(*_):
        process._fallback()()
        shutil.copy("model.json", "early.json")
        raise KeyboardInterrupt

    monkeypatch.setattr(steps, "descend", stuck)
    assert "the best model so far is in model.json" in run(FIT + "--starts 1 --out model.json")[2]
    assert rsjax.Model.load("early.json") == rsjax.Model.load("model.json")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--out model.txt", "name a .toml or .json file"),
        ("--out nowhere/model.toml", "in a folder that exists"),
        ("--table chain.csv", "holds the quotes"),
        ("--fix volatility", "write it like 'volatility[0]=30%'"),
        ("--bounds generator=3", "write it like 'generator=0.1:20'"),
        ("--start missing.toml", "missing.toml"),
        ("--curve 1:5%", "leave out --rate"),
        ("--regime 2", "regime is 2"),
        ("--regime soon", "argument --regime"),
        ("--prior missing.toml", "missing.toml"),
        ("--fix shock_mean=-10%", "--shocks"),
        ("--weights tight", "invalid choice"),
        ("--min-mid 1000", "no quote is left"),
        ("--method CashKarp", "cannot price jumps"),
        ("--no-day-first --decimal x", "decimal is 'x'"),
    ],
)
def test_bad_input_gets_one_message(run, words, message):
    code, out, err = run(FIT + words)
    assert (code, out) == (2, "")
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["chain.csv"]
