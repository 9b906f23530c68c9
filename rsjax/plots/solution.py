"""Figures of one solved contract."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from rsjax.inputs.checks import check_names
from rsjax.options.barrier import LEVELS, Barrier
from rsjax.plots import style
from rsjax.pricing import Greeks, Solution
from rsjax.pricing.check import check_regime

_TIME = "time to expiry (years)"
_BOUNDARY_TIMES = 41
# The share of the range of spots that is drawn past a barrier.
_PAST_LEVELS = 0.06


def prices(
    solution: Solution, spot: Any = None, *, regime: int | None = None, ax: Axes | None = None
) -> Axes:
    """Each regime's price against the spot, with the payoff and any barriers.

    Args:
        solution: What `rsjax.solve` returns for one contract.
        spot: The spots to draw, shape `(n,)`. By default a range around the strike.
        regime: Draw this starting regime alone.
        ax: Where to draw. By default a new figure.
    """
    spot = _spots(solution, spot, regime)
    values = _per_regime(solution, solution.price(spot))
    ax = style.axes(ax, "spot", "price")
    style.regime_lines(ax, spot, values, regime)
    ax.plot(spot, np.ravel(solution.option.payoff(spot)), "--", color=style.NEUTRAL, lw=1, label="payoff")
    _draw_levels(solution, ax.axvline)
    return style.legend(ax)


def greeks(
    solution: Solution,
    spot: Any = None,
    *,
    name: str | None = None,
    regime: int | None = None,
    ax: Any = None,
) -> Any:
    """The Greeks against the spot: all six in an array of Axes, or the one that is named in one Axes.

    Args:
        solution, spot, regime: As for `prices`.
        name: `"delta"`, `"gamma"`, `"speed"`, `"theta"`, `"charm"` or `"color"`.
        ax: Six Axes, or one if a Greek is named. By default a new figure.
    """
    names = Greeks._fields if name is None else (name,)
    check_names("Greek", names, Greeks._fields)
    if ax is not None and np.size(ax) != len(names):
        raise ValueError(
            f"ax holds {np.size(ax)} Axes; give six, or give one and a name such as name='gamma'"
        )
    spot = _spots(solution, spot, regime)
    values = solution.greeks(spot)._asdict()
    if ax is None and name is None:
        ax = pyplot.subplots(2, 3, figsize=(11, 6), layout="constrained")[1]
    panels = []
    for greek, panel in zip(names, [None] if ax is None else np.ravel(ax), strict=True):
        unit = " (per year)" if greek in ("theta", "charm", "color") else ""
        panels.append(style.axes(panel, "spot", greek + unit))
        style.regime_lines(panels[-1], spot, _per_regime(solution, values[greek]), regime)
        _draw_levels(solution, panels[-1].axvline)
    style.legend(panels[0])
    return panels[0] if ax is None else ax


def boundary(solution: Solution, *, regime: int | None = None, ax: Axes | None = None) -> Axes:
    """Each regime's exercise boundaries against the time to expiry, with its exercise region shaded.

    It costs about 40 solves. The arguments are those of `prices`.
    """
    strike, _ = _terms(solution, regime)
    times = _boundary_times(solution)
    lower, upper = (_per_regime(solution, edge) for edge in solution.exercise_region(times))
    exercised = (upper > 0) & np.isfinite(lower)
    if regime is not None:
        exercised &= np.arange(solution.model.regimes)[None] == regime
    ax = style.axes(ax, _TIME, "spot at which exercise begins")
    # One line a regime runs along the lower edge and, after a gap, along the upper one.
    gap = np.full_like(lower[:1], np.nan)
    edges = [np.where(exercised & (edge > 0) & np.isfinite(edge), edge, np.nan) for edge in (lower, upper)]
    x, y = np.concatenate([times, [np.nan], times]), np.concatenate([edges[0], gap, edges[1]])
    style.regime_lines(ax, x, y, regime)
    # Where exercise comes on single days, a line has nothing to join.
    lone = np.isnan(np.concatenate([gap, y[:-1]])) & np.isnan(np.concatenate([y[1:], gap]))
    style.regime_lines(ax, x, np.where(lone, y, np.nan), regime, label=None, marker="o", ls="")
    ax.axhline(strike, color=style.NEUTRAL, ls="--", lw=1, label="strike")
    _draw_levels(solution, ax.axhline)
    bottom, top = ax.set_ylim(*ax.get_ylim())
    for m in np.flatnonzero(exercised.any(axis=0)).tolist():
        band = np.clip(lower[:, m], bottom, top), np.clip(upper[:, m], bottom, top)
        ax.fill_between(
            times, *band, where=exercised[:, m].tolist(), color=style.regime_colour(m), alpha=0.08, lw=0
        )
    return style.legend(ax)


def _boundary_times(solution: Solution) -> np.ndarray:
    """Dense near expiry, where a boundary moves like √τ, and on each side of every event."""
    _, maturity = _terms(solution)
    model, option = solution.model, solution.option
    dates = [] if option.exercise_times is None else np.asarray(option.exercise_times).tolist()
    dates += [] if model.dividends is None else np.asarray(model.dividends)[:, 0].tolist()
    dates += [] if model.term_structure is None else np.asarray(model.term_structure.times)[:-1].tolist()
    events = np.add.outer(maturity - np.array(dates), [-1e-4 * maturity, 0, 1e-4 * maturity]).ravel()
    times = np.append(maturity * np.linspace(0, 1, _BOUNDARY_TIMES) ** 2, events)
    return np.unique(times[(times >= 0) & (times <= maturity)])


def steps(solution: Solution, *, ax: Axes | None = None) -> Axes:
    """The size of each step that an adaptive method tried, against the time to expiry.

    The arguments are those of `prices`.
    """
    _terms(solution)
    stats = solution.stats
    times, sizes, accepted = map(np.ravel, (stats.step_times, stats.step_sizes, stats.step_accepted))
    if not np.isfinite(sizes).any():
        raise ValueError(
            f"{np.ravel(solution.method)[0]} recorded no steps; solve with an adaptive method, "
            "such as method=rsjax.CashKarp()"
        )
    rejected = np.isfinite(sizes) & ~accepted
    ax = style.axes(ax, _TIME, "step size (years)")
    ax.loglog(times[accepted], sizes[accepted], ".", ms=3, color="0.2", label=f"{accepted.sum()} accepted")
    ax.loglog(times[rejected], sizes[rejected], "x", ms=5, c="crimson", label=f"{rejected.sum()} rejected")
    return style.legend(ax)


def _terms(solution: Solution, regime: int | None = None) -> tuple[float, float]:
    """The strike and the maturity of a solution's one contract."""
    if not isinstance(solution, Solution):
        raise ValueError(f"solution is {solution!r:.80}; give the result of rsjax.solve(model, option)")
    for name, term in solution.option.terms.items():
        if term.size != 1:
            raise ValueError(f"{name} has shape {term.shape}; a figure shows one contract, so solve for one")
    check_regime(regime, solution.model.regimes)
    return solution.option.strike.item(), solution.option.maturity.item()


def _spots(solution: Solution, spot: Any, regime: int | None) -> np.ndarray:
    strike, maturity = _terms(solution, regime)
    if spot is not None:
        if np.ndim(spot) != 1 or np.size(spot) < 2:
            raise ValueError(
                f"spot has shape {np.shape(spot)}; give a list of spots to draw, or leave it out"
            )
        return np.sort(spot)
    wing = np.max(solution.option.terms.get("wing", 0.0)) / strike
    reach = max(2.5 * np.max(solution.model.volatility) * np.sqrt(maturity), 0.02) + wing
    low, high = strike * max(np.exp(-reach), 0.2), strike * min(np.exp(reach), 2.2)
    levels = _levels(solution)
    low, high = min([low, *levels.values()]), max([high, *levels.values()])
    if isinstance(solution.option, Barrier) and solution.option.knock == "out":
        low, high = levels.get("lower", low), levels.get("upper", high)
    margin = _PAST_LEVELS * (high - low) * bool(levels)
    # A value can jump at a level, so there is a spot on each side of it.
    beside = np.outer([*levels.values()], [1 - 1e-9, 1 + 1e-9])
    return np.union1d(np.linspace(max(low - margin, 0), high + margin, 401), beside)


def _levels(solution: Solution) -> dict[str, float]:
    return {name: term.item() for name, term in solution.option.terms.items() if name in LEVELS}


def _draw_levels(solution: Solution, line: Callable[..., Any]) -> None:
    for index, level in enumerate(_levels(solution).values()):
        line(level, color="0.2", ls=":", lw=1, label=None if index else "barrier")


def _per_regime(solution: Solution, values: Any) -> np.ndarray:
    return np.asarray(values).reshape(-1, solution.model.regimes)
