import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import rsjax
from rsjax import plots
from tests.sweeps.example import METHOD, MODEL, PUT, single, sweep


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def solution():
    return rsjax.solve(MODEL, PUT, method=METHOD)


def lines(ax):
    ax.figure.canvas.draw()
    assert ax.get_xlabel() and ax.get_ylabel()
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.slow
def test_importing_rsjax_loads_no_library_of_the_top_layers():
    script = (
        "import sys, rsjax, rsjax.cli; print({'matplotlib', 'pandas', 'xarray', 'rich'} & set(sys.modules));"
        "print(rsjax.plots.prices.__name__)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["set()", "prices"]


def test_prices_are_drawn_in_the_given_axes(solution):
    ax = pyplot.subplots()[1]
    assert plots.prices(solution, ax=ax) is ax
    spot, value = lines(ax)["regime 1"].get_data()
    assert spot[0] < 9 < spot[-1]
    assert_allclose(value[200], single(spot[200])[1], rtol=1e-12)
    assert_allclose(lines(ax)["payoff"].get_ydata(), np.maximum(9 - spot, 0), rtol=1e-12)


def test_a_regime_keeps_its_colour(solution):
    both, alone = lines(plots.prices(solution)), lines(plots.boundary(solution, regime=1))
    assert "regime 0" not in alone
    assert both["regime 0"].get_color() != both["regime 1"].get_color() == alone["regime 1"].get_color()
    times, edge = np.ma.compress_rows(np.ma.masked_invalid(alone["regime 1"].get_xydata())).T
    assert_allclose([times[0], times[-1], edge[0], edge[-1]], [0, 1, 9, solution.boundary(1.0)[1]])


def test_greeks_in_six_panels_or_one(solution):
    panels = plots.greeks(solution)
    assert [ax.get_ylabel().split()[0] for ax in panels.flat] == list(rsjax.pricing.Greeks._fields)
    spot, gamma = lines(plots.greeks(solution, name="gamma"))["regime 0"].get_data()
    assert_allclose(gamma, solution.greeks(spot).gamma[:, 0])


def test_steps(solution):
    adaptive = rsjax.solve(MODEL, PUT, method=rsjax.CashKarp())
    accepted, rejected = lines(plots.steps(adaptive)).values()
    assert len(accepted.get_xdata()) == adaptive.stats.accepted_steps
    assert len(rejected.get_xdata()) == adaptive.stats.rejected_steps
    assert_allclose(sum(accepted.get_ydata()), 1, atol=1e-3)
    with pytest.raises(ValueError, match="FixedGrid recorded no steps"):
        plots.steps(solution)


def test_the_smile_of_equal_regimes_is_flat():
    model = MODEL.replace(rate=0.05, volatility=0.3, dividend_yield=0.02)
    ax = plots.smile(model, rsjax.Put([11, 7, 9], 1, "european"), 9)
    strikes, implied = lines(ax)["regime 1"].get_data()
    assert_allclose(strikes, [7, 9, 11], rtol=1e-12)
    assert_allclose(implied, 0.3, atol=1e-12, rtol=1e-12)


def test_a_put_and_a_call_have_one_smile_although_the_regimes_differ_in_rate_and_yield():
    model = MODEL.replace(dividend_yield=[0.0, 0.06], probabilities=[0.25, 0.75])
    put, call = (
        lines(plots.smile(model, kind([7, 9, 11], 1, "european"), 9))["today"].get_ydata()
        for kind in (rsjax.Put, rsjax.Call)
    )
    assert_allclose(put, call, rtol=0, atol=1e-10)
    assert_allclose(put, rsjax.implied_surface(model, [7, 9, 11], [1], 9)[0], rtol=0, atol=1e-10)


def test_the_heat_map_has_the_first_axis_across():
    result = sweep(rate=[0.01, 0.1, 7], scenarios={"scenario": ["$a^$", "b"], "volatility": [0.2, 0.4]})
    ax = plots.heat_map(result, regime=1)
    lines(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("scenario", "rate")
    cells = ax.collections[0].get_array()
    assert_allclose(cells[0, 1], single(rate=0.01, volatility=0.4)[1], rtol=1e-12)
    assert cells.mask.tolist() == [[False] * 2] * 2 + [[True] * 2]
    with pytest.raises(ValueError, match="needs two"):
        plots.heat_map(result.isel(rate=0))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda solution: plots.prices(MODEL), "result of rsjax.solve"),
        (lambda solution: plots.prices(solution, 9.0), "a list of spots"),
        (lambda solution: plots.prices(solution, regime=2), "regime is 2"),
        (lambda solution: plots.greeks(solution, name="vega"), "unknown Greek"),
        (lambda solution: plots.greeks(solution, ax=pyplot.subplots()[1]), "give six"),
        (
            lambda solution: plots.boundary(rsjax.solve(MODEL, rsjax.Put([8, 9], 1), method=METHOD)),
            "one contract",
        ),
        (lambda solution: plots.smile(MODEL, PUT, 9), "a list of strikes"),
    ],
)
def test_bad_input_is_named(solution, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(solution)


@pytest.mark.parametrize("times", [[0, 0.5, 1], ["2025-01-17", "2025-02-17", "2025-03-17"]])
def test_each_step_of_a_path_has_its_regimes_colour(times):
    drawn = lines(
        plots.paths(times, [[9, 8, 7], [9, 10, 11], [1, 1, 1]], [[0, 1, 1], [0, 0, 1], [2, 2, 2]], most=2)
    )
    assert list(drawn) == ["regime 0", "regime 1"]
    assert_allclose(drawn["regime 1"].get_ydata(), [8, 7, np.nan], rtol=1e-12)
    assert drawn["regime 1"].get_xdata()[0] == (0.5 if times[0] == 0 else 20136)
    with pytest.raises(ValueError, match="have the shapes"):
        plots.paths(times, [[9, 8]], [[0, 0]])
