"""`rsjax risk`, `rsjax stress` and `rsjax quotes`, and the tables that commands write."""

import csv
import datetime as dt
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rsjax
from tests import quantlib
from tests.cli.running import PUT, refusal, rows, run
from tests.markets import CHAIN
from tests.reading import brokers

pytestmark = pytest.mark.slow

FLAT = rsjax.Model.black_scholes(0.05, 0.3, 0.02)
RISK = "risk book.csv --rate 5% --volatility 30% --dividend-yield 2% --spot 100 --date 2025-01-17"
TEXTS = ["=1+1", "@SUM(A1)", "-2+3", "#N/A", "bell\a"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(CHAIN, tmp_path)
    monkeypatch.chdir(tmp_path)
    expiries = ["2025-06-20"] * 4 + ["2024-12-20"]
    book = {"type": "put", "strike": 95, "expiry": expiries, "qty": [10, -3, 1, 1, 7], "=note": TEXTS}
    pd.DataFrame(book).to_csv("book.csv", index=False)


def test_risk_prints_rows_totals_and_units():
    code, out, err = run(RISK)
    total = float(next(line for line in out.splitlines() if line.startswith("  value")).split()[1])
    assert total == pytest.approx(9 * quantlib.american(FLAT, rsjax.Put(95, 154 / 365), 100), abs=3e-6)
    assert code == 0 and "Totals of 4 positions" in out and "per year" in out and "\a" not in out
    assert "the totals lack 1 row (5)" in err


def test_a_column_of_a_book_can_be_named():
    expected = [row["value"] for row in rows(RISK)]
    pd.read_csv("book.csv").rename(columns={"strike": "Lösen"}).to_csv("book.csv", index=False)
    assert "--column" in refusal(RISK)
    assert [row["value"] for row in rows(f"{RISK} --column strike=Lösen")] == expected


def test_text_stays_text_in_every_format():
    printed = rows(RISK)
    for suffix in ("csv", "json", "xlsx"):
        code, out, _ = run(f"{RISK} --out risks.{suffix}")
        assert code == 0 and out.startswith("Totals")
    assert json.loads(Path("risks.json").read_text()) == printed
    assert [row["=note"] for row in printed] == TEXTS
    assert (printed[1]["expiry"], printed[1]["qty"], printed[4]["value"]) == ("2025-06-20", -3, None)

    with Path("risks.csv").open(newline="") as file:
        written = list(csv.DictReader(file))
    assert [row["'=note"] for row in written] == ["'=1+1", "'@SUM(A1)", "'-2+3", "#N/A", "bell\a"]
    assert (written[1]["qty"], float(written[1]["delta"])) == ("-3", printed[1]["delta"])

    sheet = openpyxl.load_workbook("risks.xlsx").active
    assert [cell.value for cell in sheet["E"]] == ["=note", *TEXTS[:4], "bell_x0007_"]
    assert {cell.data_type for cell in sheet["E"]} == {"s"}
    assert [cell.value for cell in sheet[3][1:4]] == [95, dt.datetime(2025, 6, 20), -3]
    assert sheet["F3"].value == pytest.approx(printed[1]["value"], rel=1e-15)


def test_a_line_break_in_a_cell_starts_no_row():
    book = openpyxl.Workbook()
    for row in (["type", "strike", "maturity", "note"], ["put", 95, 1, "a\r=1+1"]):
        book.active.append(row)
    book.save("book.xlsx")
    assert run(RISK.replace("book.csv", "book.xlsx") + " --output risks.csv")[0] == 0
    assert len(pd.read_csv("risks.csv")) == 1


def test_risk_refusals_lose_nothing():
    before = Path("book.csv").read_bytes()
    assert "holds the book" in refusal(f"{RISK} --output ./book.csv")
    assert ".csv or .json or .xlsx" in refusal(f"{RISK} --output risks.txt")
    assert "--spot" in refusal(RISK.replace("--spot 100", ""))
    assert "--date" in refusal(RISK.replace("--date 2025-01-17", ""))
    assert Path("book.csv").read_bytes() == before


def test_quotes_recovers_a_flat_market():
    kind, strike, days = map(np.ravel, np.meshgrid([True, False], np.arange(80, 125, 5), [0, 35, 182, 364]))
    quotes = rsjax.Quotes(kind, strike, days / 365, 0, 0, spot=100, date="2025-01-17")
    prices = rsjax.price_quotes(FLAT, quotes, regime=0)
    quotes.replace(bid=prices, ask=prices).to_frame().to_csv("flat.csv", index=False)

    report = rows("quotes flat.csv --output table.xlsx --plot smiles.png")
    assert (report["spot"], report["date"], report["quotes"]) == (100, "2025-01-17", 72)
    assert report["rate"] == pytest.approx(0.05, abs=1e-3)
    expired, *live = report["expiries"]
    assert (expired["calls"], expired["puts"], expired["forward"]) == (9, 9, None)
    assert [row["expiry"] for row in live] == ["2025-02-21", "2025-07-18", "2026-01-16"]
    for row in live:
        assert row["forward"] == pytest.approx(100 * np.exp(0.03 * row["maturity"]), rel=7e-5)
        assert row["volatility"] == pytest.approx(0.3, abs=1e-4)
    table = pd.read_excel("table.xlsx")
    near = table[table["strike"].between(90, 110) & (table["maturity"] > 0)]
    assert len(table) == 72 and near["implied_volatility"].tolist() == pytest.approx([0.3] * 30, abs=2e-4)
    assert Path("smiles.png").read_bytes().startswith(b"\x89PNG")


def test_quotes_shows_what_it_read_even_without_a_rate():
    Path("puts.csv").write_text("type,strike,maturity,price,spot\nput,95,0.5,5.4,100\nput,105,0.5,10.5,100\n")
    code, out, err = run("quotes puts.csv")
    assert code == 0 and "2 American quotes" in out and "rate  unknown" in out and "--rate" in err
    (row,) = rows("quotes puts.csv --rate 5% --dividend-yield 2%")["expiries"]
    assert row["forward"] == pytest.approx(100 * np.exp(0.015), rel=1e-12)
    assert row["volatility"] == pytest.approx(0.3, abs=6e-3)


def test_probabilities_and_expiry_dates_in_a_table():
    dated = PUT.replace("--maturity 1", "--date 2025-01-17 --maturity 2026-01-17") + " --spot 9"
    each = rows(f"price {dated}")
    assert {row["expiry"] for row in each} == {"2026-01-17"}
    for words in ("0.25 0.75", "25%,75%"):
        (mean,) = rows(f"greeks {dated} --regime {words}")
        assert mean["price"] == pytest.approx(0.25 * each[0]["price"] + 0.75 * each[1]["price"], rel=1e-12)
    assert run(f"price {dated} --output prices.json")[0] == 0
    assert json.loads(Path("prices.json").read_text()) == each
    assert "not probabilities" in refusal(f"sweep {dated} --regime 0.25 0.75")


def test_a_sweep_takes_either_name_and_keeps_its_dates():
    command = f"sweep {PUT} --spot 9 --date 2025-01-17 --vary maturity 2025-06-20 2026-01-17 --vary"
    released = rows(f"{command} generator_0_1 3 6")
    assert run(f"{command} generator[0,1] 3 6 --out sweep.csv --plot map.png")[0] == 0
    result = rsjax.read_sweep("sweep.csv")
    assert result["price"].values.ravel().tolist() == [row["price"] for row in released]
    assert result["generator[0,1]"].values.tolist() == [3, 6]
    assert result["expiry"].values.tolist() == ["2025-06-20", "2026-01-17"]
    assert "varied twice" in refusal(f"{command} generator[0,1] 3 --vary generator_0_1 6")


ACCOUNT = "export.csv --model HLX=hlx.toml --model BRNO=brno.toml --multiplier 100"


@pytest.fixture
def models():
    Path("export.csv").write_text(brokers.export(brokers.schwab, brokers.random_account(0)))
    models = {"HLX": FLAT, "BRNO": FLAT.replace(volatility=0.45)}
    for ticker, model in models.items():
        model.save(f"{ticker.lower()}.toml")
    return models


def test_an_account_has_totals_for_each_underlying(models):
    with warnings.catch_warnings(action="ignore"):
        table = rsjax.risk(models, "export.csv", {"HLX": 60}, multiplier=100)
    code, out, _ = run(f"risk {ACCOUNT} --spot HLX=60 --output risks.csv")
    assert code == 0
    for block, ticker in zip(out.split("\n\n"), models, strict=True):
        head, value, delta, *_ = block.splitlines()
        own = table[table["priced_on"] == ticker]
        assert head == f"Totals of 4 positions on {ticker}, without 4 rows that are not valued"
        assert float(value.split()[1]) == pytest.approx(own["position_value"].sum()) and "money" in value
        assert float(delta.split()[1]) == pytest.approx(own["position_delta"].sum()) and "shares" in delta


def test_the_flags_of_an_account(models):
    shutil.copy("hlx.toml", "a=b.toml")
    flags = "--spot 100 --date '2025-06-19 12:00' --multiplier 100"
    first = rows(f"risk book.csv --model a=b.toml {flags}")[0]
    assert first["position_value"] == pytest.approx(
        1000 * rsjax.price(FLAT, rsjax.Put(95, 28 / 24 / 365), 100)[0]
    )
    assert "each ticker once" in refusal(f"risk {ACCOUNT} --model HLX=hlx.toml")
    assert "give each one a ticker" in refusal(f"risk {ACCOUNT} --model hlx.toml")
    assert "no plain number" in refusal(f"risk {ACCOUNT} --spot HLX=high")
    assert "holds the book" in refusal(f"stress {ACCOUNT} --output export.csv")
    for command in ("risk", "stress"):
        code, out, err = run(RISK.replace("risk", command).replace("2025-01-17", "2026-01-16"))
        assert code == 0 and " positions" not in out and "no totals" in err


def test_stress_prints_ladders_and_writes_rows(models):
    with warnings.catch_warnings(action="ignore"):
        result = rsjax.stress(models, "export.csv", multiplier=100, spot_moves=[-0.1, 0.1], days=[0, 7])
    command = f"stress {ACCOUNT} --spot-moves -10% 10% --days 0 7"
    code, out, err = run(f"{command} --plot stress.png --output profits.csv")
    assert code == 0 and "leave out 4 rows" in err and Path("stress.png").read_bytes().startswith(b"\x89PNG")
    assert "Profit of 4 positions on BRNO" in out and "Profit of 8 positions on all underlyings" in out
    total = result["profit"].sum("position").sel(days=7, spot_move=0.1)
    assert out.splitlines()[-1].split() == ["+10%", *(f"{each:.2f}" for each in total.values)]
    written = pd.read_csv("profits.csv").query("switch_to.isna()")
    np.testing.assert_allclose(written["profit"], result["profit"].values.ravel(), rtol=1e-12)
    assert len(rows(command)) == 12 * (2 * 4 * 2 + 1)
