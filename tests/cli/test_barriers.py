"""Barriers on the command line."""

import numpy as np
import pytest

import rsjax
from tests.cli.running import EXAMPLE, refusal, rows

MARKET = f"--model {EXAMPLE} --put --strike 9 --maturity 1"


@pytest.mark.slow
def test_price_sweep_and_boundary_take_levels(tmp_path):
    model, option = rsjax.Model.load(EXAMPLE), rsjax.Barrier(rsjax.Put(9, 1), [6, 7], 14)
    expected, figure = np.ravel(rsjax.price(model, option, 9)), tmp_path / "barrier.png"
    for command in ("price --lower 6 7", "sweep --vary lower 6 7"):
        found = rows(f"{command} --upper 14 --spot 9 {MARKET}")
        np.testing.assert_allclose([row["price"] for row in found], expected, rtol=1e-12)
        assert [row["lower"] for row in found] == [6, 6, 7, 7]
    rows(f"price --lower 6 --upper 14 --spot 9 {MARKET} --plot {figure}")
    assert figure.read_bytes().startswith(b"\x89PNG")
    (row,) = rows(f"boundary --lower 6 --upper 14 {MARKET} --region --time-to-expiry 0 --regime 0")
    assert [row[name] for name in ("lower_barrier", "lower", "upper")] == pytest.approx([6, 6, 9], rel=1e-12)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--knock out", "--knock needs a barrier"), ("--lower 6 --knock in", "an American knock-in")],
)
def test_refusals(flags, message):
    assert message in refusal(f"price {MARKET} --spot 9 {flags}")
