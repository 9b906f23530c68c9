"""`fit_days`, on synthetic days."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import rsjax
from rsjax.calibration import history as module
from tests.market.synthetic import drawn_market, listed

CALM = drawn_market(0)
STRESSED = CALM.replace(probabilities=[0.0, 1.0])
DATES = [dt.date(2025, 1, day) for day in (13, 14, 15, 16)]


def days_of(*models):
    return [listed(model, seed, DATES[seed]) for seed, model in enumerate(models)]


@pytest.mark.slow
def test_it_follows_a_switch_and_gives_bad_days_a_status(tmp_path):
    first, second, bad, last = days_of(CALM, STRESSED, CALM, STRESSED)
    bad = bad.replace(bid=0 * bad.bid)
    both = pd.concat([first.to_frame(), second.to_frame()])
    history = rsjax.fit_days([last, tmp_path / "missing.csv", bad, both, last])
    table = history.table
    assert list(history.fits) == [DATES[0], DATES[1], DATES[3]]
    assert list(table.index) == [*DATES, DATES[3], None]
    assert list(table.columns[-5:]) == ["probability[0]", "probability[1]", "rmse", "inside_spread", "status"]
    reasons = ["OK", "OK", "no quote is left", "OK", "give each day once", "missing.csv"]
    assert all(reason in status for reason, status in zip(reasons, table.status, strict=True))
    assert table["rmse"].isna().tolist() == [False, False, True, False, True, True]
    np.testing.assert_allclose(table["probability[1]"].dropna(), [0, 1, 1], atol=0.1)
    again = rsjax.fit_regimes(last, prior=history.fits[DATES[1]].model)
    assert again.model == history.fits[DATES[3]].model
    panels = history.plot()
    np.testing.assert_allclose(panels[0].lines[0].get_ydata(), 100 * table["volatility[0]"].dropna())
    assert [panel.get_ylabel().split()[0] for panel in panels] == ["volatility", "mean", "probability"]
    pyplot.close(panels[0].figure)
    assert "probability[1]" in history._repr_html_()


@pytest.mark.slow
def test_it_follows_volatilities_that_rise_by_half():
    wilder = CALM.replace(volatility=1.5 * CALM.volatility)
    table = rsjax.fit_days(days_of(CALM, wilder, wilder)).table
    np.testing.assert_allclose(
        table[["volatility[0]", "volatility[1]"]].iloc[-1], wilder.volatility, rtol=0.1
    )
    assert table["probability[0]"].iloc[-1] > 0.9


@pytest.mark.slow
def test_ctrl_c_returns_the_days_so_far(monkeypatch, capsys):
    def fit_one_day(quotes, **keywords):
        if "prior" in keywords:
            raise KeyboardInterrupt
        return rsjax.fit_regimes(quotes, **keywords)

    monkeypatch.setattr(module, "fit_regimes", fit_one_day)
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    history = rsjax.fit_days(days_of(CALM, CALM), progress=True)
    assert history.table.status.tolist() == ["OK", "INTERRUPTED"]
    assert "fitting 2025-01-1" in capsys.readouterr().err


DAY = rsjax.Quotes("put", [90, 95], 0.5, [2, 3], [2.1, 3.1], 100, date=DATES[0])


@pytest.mark.parametrize(
    ("chains", "keywords", "message"),
    [
        ([], {}, "chains is empty"),
        (3, {}, "give a list of quotes"),
        ([DAY], {"regimes": 0}, "no day could be fitted: regimes is 0"),
        ([DAY.replace(date=None)], {}, "the quotes have no date"),
    ],
)
def test_bad_input_is_refused(chains, keywords, message):
    with pytest.raises(ValueError, match=message):
        rsjax.fit_days(chains, **keywords)
