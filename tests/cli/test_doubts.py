"""Flags and files that are valid, but seldom mean what they say; and output that meets trouble."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest

import rsjax
from rsjax.inputs.files import replacing
from tests.cli.running import run

FLAT = rsjax.Model.black_scholes(0.04, 0.3)
# It is refused once the model has been read, and so compiles no solve.
NO_SOLVE = "--put --strike 9 --maturity 1 --spot -1"


@pytest.mark.parametrize(
    ("fields", "flags", "doubt"),
    [
        ({"dividends": [(0.1, 1)]}, "--date 2025-06-02", "cash dividends but no date"),
        ({"term_structure": rsjax.TermStructure([1])}, "--date 2025-06-02", "a term structure but no date"),
        ({"dividends": [(0.1, 1)]}, "--date 2025-06-02 --dividend 2025-07-01:1", ""),
        ({"dividends": [(0.1, 1)], "date": "2025-06-01"}, "--date 2025-06-02", ""),
        ({"term_structure": rsjax.TermStructure([1], 0.05)}, "--rate 5%", "does not replace the rate_shift"),
        ({"term_structure": rsjax.TermStructure([1], 0, 0.01)}, "--dividend-yield 1%", "the yield_shift"),
        ({"term_structure": rsjax.TermStructure([1], 0, 0.01)}, "--rate 5%", ""),
    ],
)
def test_flags_that_meet_a_models_calendar(tmp_path, fields, flags, doubt):
    FLAT.replace(**fields).save(tmp_path / "model.toml")
    said = run(f"price --model {tmp_path}/model.toml {flags} {NO_SOLVE}")[2]
    assert doubt in said and said.count("warning") == bool(doubt)


def test_a_book_on_a_date_doubts_a_calendar_without_one(tmp_path):
    (book := tmp_path / "book.csv").write_text("type,strike,expiry,quantity\nput,100,2025-06-01,1\nshare,,,5")
    (model := FLAT.replace(dividends=[(0.1, 1)])).save(tmp_path / "model.toml")
    with pytest.warns(rsjax.QuoteWarning, match="counted from 2025-06-02"):
        rsjax.risk(model, book, spot=100, date="2025-06-02", multiplier=1)
    said = run(f"risk {book} --model {tmp_path}/model.toml --spot 100 --date 2025-06-02")[2]
    assert said.count("but no date") == 1


def test_an_empty_selection_names_the_flag_that_widens_it(tmp_path):
    (tmp_path / "chain.csv").write_text("type,strike,days,bid,ask\nput,95,7,1,1.1\nput,90,7,0.4,0.5")
    code, _, said = run(f"fit {tmp_path}/chain.csv --spot 100 --rate 4%")
    assert code == 2 and "--min-days" in said and "--max-days" not in said


def chain_of(model, path):
    strike, maturity = (each.ravel() for each in np.meshgrid(np.arange(80, 121, 2.5), [0.08, 0.25, 0.5, 1]))
    lines = ["type,strike,maturity,bid,ask"]
    for kind in (rsjax.Put, rsjax.Call):
        prices = model(kind, strike, maturity)
        rows = zip(strike, maturity, np.maximum(prices - 0.01, 0), prices + 0.01, strict=True)
        lines += [",".join(map(str, [kind.__name__, *row])) for row in rows]
    path.write_text("\n".join(lines))
    return path


@pytest.mark.slow
def test_a_high_rate_is_inferred_within_its_error(tmp_path):
    def model(kind, strike, maturity):
        return np.asarray(rsjax.price(FLAT.replace(rate=0.25), kind(strike, maturity), 100, regime=0))

    said = run(f"quotes {chain_of(model, tmp_path / 'chain.csv')} --spot 100")[1]
    rate, error = (float(word.strip("%,")) for word in said.split("rate")[1].split()[:3:2])
    assert abs(rate - 25) < 2 * error < 2


@pytest.mark.slow
def test_a_fee_past_the_limit_gets_a_note(tmp_path):
    def model(kind, strike, maturity):
        option, spot = kind(strike, maturity, "european"), 100 * np.exp(-1.3 * maturity)
        return np.asarray(rsjax.price(FLAT, option, spot, regime=0))

    said = run(f"quotes {chain_of(model, tmp_path / 'chain.csv')} --spot 100 --exercise european")[2]
    assert "past the limit of 90%" in said


def test_a_letter_that_the_encoding_lacks_cuts_no_table_short(tmp_path):
    book = tmp_path / "book.csv"
    book.write_text("type,strike,maturity,quantity,note\nput,100,-1,1,Δ\nput,90,-1,1,last", "utf-8")
    command = f"-m rsjax risk {book} --rate 4% --volatility 0.3 --spot 100 --format csv".split()
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, *command], env=environment, capture_output=True, text=True)
    assert r"\u0394" in done.stdout and "last" in done.stdout, done.stderr


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(PermissionError) as caught, replacing(tmp_path / "mine.csv") as scratch:
        raise PermissionError(errno.EACCES, "Permission denied", str(scratch))
    assert caught.value.filename == str(tmp_path / "mine.csv")
