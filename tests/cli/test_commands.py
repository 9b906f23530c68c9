import csv
import io
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsjax
from rsjax.cli.output import write_table
from tests.cli.running import EXAMPLE, PUT, rows, run
from tests.comparing import tolerance
from tests.reference import case
from tests.sweeps import example
from tests.sweeps.example import METHOD, MODEL, ROUNDING, single

PNG = b"\x89PNG"


def test_the_table_shows_the_published_prices():
    code, out, err = run(f"price {PUT} --spot 9")
    header, row = out.splitlines()
    assert (code, err, header.split("  ")) == (0, "", ["maturity", "strike", "spot", "regime 0", "regime 1"])
    assert_allclose([float(cell) for cell in row.split()], [1, 9, 9, 1.971997, 1.882453], atol=9e-6)


def test_every_row_has_the_price_of_its_own_terms():
    command = f"price {PUT} --strike 10 --maturity 0.5 --spot 6 9 12"
    found = rows(command)
    assert len({(row["maturity"], row["strike"], row["spot"], row["regime"]) for row in found}) == 24
    for row in found:
        expected = single(row["spot"], rsjax.Put(row["strike"], row["maturity"]))[row["regime"]]
        assert_allclose(row["price"], expected, **ROUNDING)
    as_csv = csv.DictReader(run(command + " --regime 1 --format csv")[1].splitlines())
    assert [float(row["price"]) for row in as_csv] == [row["price"] for row in found[1::2]]


def test_the_error_is_that_of_the_same_method_and_resolution(monkeypatch):
    def estimate(*_, method, accuracy, resolution):
        assert (method, accuracy, resolution) == (METHOD, None, 1)
        return np.array([[[[1e-6, 2e-6]]]])

    monkeypatch.setattr(rsjax, "estimate_error", estimate)
    assert [row["error"] for row in rows(f"price {PUT} --spot 9 --error")] == [1e-6, 2e-6]


def test_a_failed_solve_exits_with_1(monkeypatch):
    def fail(*_, **__):
        raise rsjax.SolverError("out of steps")

    monkeypatch.setattr(rsjax, "price", fail)
    assert run(f"price {PUT} --spot 9") == (1, "", "rsjax: error: out of steps\n")


def test_greeks(tmp_path):
    (row,) = rows(f"greeks {PUT} --spot 9 --regime 1 --plot {tmp_path}/greeks.png")
    truth = case("risks", "two-regimes")
    for name in ("delta", "gamma", "speed", "theta", "charm", "color"):
        expected = getattr(truth, name)
        error = tolerance(name, rsjax.FixedGrid()) * abs(expected).max()
        assert_allclose(row[name], expected[truth.spot == 9, 1].item(), rtol=0, atol=error, err_msg=name)
    assert (tmp_path / "greeks.png").read_bytes().startswith(PNG)


def test_boundary(tmp_path):
    found = rows(f"boundary {PUT} --time-to-expiry 0 1 --plot {tmp_path}/b.svg")
    today = rsjax.solve(MODEL, example.PUT, method=METHOD).boundary(1.0)
    assert_allclose([row["boundary"] for row in found], [9, 9, *today], rtol=1e-12)
    assert "<svg" in (tmp_path / "b.svg").read_text()


def test_both_ends_of_the_region():
    (row,) = rows(f"boundary {PUT} --time-to-expiry 1 --region --regime 0")
    assert row["lower"] == 0 < row["upper"] < 9


@pytest.mark.benchmark
def test_a_call_that_is_never_exercised_has_a_null_boundary():
    found = rows(f"boundary --model {EXAMPLE} --call --strike 9 --maturity 1 --time-to-expiry 1")
    assert [row["boundary"] for row in found] == [None, None]


def test_infinity_and_formulas_in_a_table(capsys):
    columns = {"name": ["=cmd()", " @x", "\x1b[2J"], "value": np.array([np.inf, np.nan, -1.5])}
    write_table(columns, "csv")
    assert capsys.readouterr().out.splitlines()[1:] == ["'=cmd(),inf", "' @x,", "\x1b[2J,-1.5"]
    write_table(columns, "json")
    assert capsys.readouterr().out.count("null") == 2
    write_table(columns, "table")
    assert "\x1b" not in capsys.readouterr().out


def test_a_sweep_needs_no_flag_for_what_it_varies(tmp_path):
    command = (
        "sweep --generator -6,6 9,-9 --rate 10% 5% --put --strike 9 --spot 9 --method FixedGrid "
        "--vary volatility 80%,30% 0.5,0.2 --vary maturity 0.1:0.5:5"
    )
    code, out, err = run(f"{command} --output {tmp_path}/out.csv --plot {tmp_path}/map.png")
    assert (code, out) == (0, ""), err
    result = rsjax.read_sweep(tmp_path / "out.csv")
    expected = single(option=rsjax.Put(9, 0.3), volatility=[0.5, 0.2])
    assert_allclose(result["price"].sel(volatility="[0.5, 0.2]", maturity=0.3), expected, **ROUNDING)
    assert (tmp_path / "map.png").read_bytes().startswith(PNG)
    assert run(f"{command} --format csv")[1] == (tmp_path / "out.csv").read_text()


def test_a_sweep_of_a_table_reports_its_failures(tmp_path):
    (tmp_path / "table.csv").write_text("name;spot;rate_0\ngood;8;2,5%\nbad;9;7\n")
    command = f"sweep {PUT} --scenarios {tmp_path}/table.csv --regime 1"
    good, bad = rows(command)
    assert (good["scenario"], bad["price"], bad["status"]) == ("good", None, "INVALID_INPUT")
    assert_allclose(good["price"], single(8.0, rate=[0.025, 0.05])[1], **ROUNDING)
    assert "1 of 2 scenarios are INVALID_INPUT" in run(command)[2]


def test_a_sweep_reads_its_model_or_its_table_from_standard_input(monkeypatch):
    def piped(data, command):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        return [row["price"] for row in rows(command)]

    model = (Path(__file__).parents[2] / "examples" / "two_regimes.toml").read_bytes()
    assert_allclose(piped(model, f"sweep {PUT} --model - --spot 8"), single(8.0), **ROUNDING)
    assert_allclose(piped(b"spot\n8\n", f"sweep {PUT} --scenarios -"), single(8.0), **ROUNDING)
