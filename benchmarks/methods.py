"""Every method's orders, and its error against time. Run `python -m benchmarks.methods`.

It rewrites the chart and the measured table of docs/measurements.md.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot

import rsjax
from benchmarks.manual import DOCS, fill, table
from benchmarks.timing import machine, show, warm
from rsjax import CashKarp, CompactCrankNicolson, FixedGrid, FrontFixing, PenaltyETD, RungeKutta4, Spectral
from rsjax.methods.papers import compact_system
from rsjax.methods.papers.runge_kutta4 import CLASSICAL
from rsjax.methods.papers.uniform_grid import at_expiry, equation_of
from rsjax.methods.problem import unit_problem
from rsjax.numerics.runge_kutta import CASH_KARP, rk_step
from rsjax.plots import style
from tests.reference import case

TWO = case("papers", "two-regimes")
RESOLUTIONS = (0.25, 0.5, 1, 2)


def prices(method, resolution=1):
    return np.asarray(rsjax.price(TWO.model, TWO.option, TWO.spot, method=method, resolution=resolution))


def sweep(method):
    """The error relative to the strike, and the warm time in seconds, at each resolution."""
    errors, times = [], []
    for resolution in RESOLUTIONS:
        errors.append(np.abs(prices(method, resolution) - TWO.price).max() / TWO.strike)
        times.append(warm(partial(prices, method, resolution), rounds=3)[0])
    return np.array(errors), np.array(times)


def order(runs):
    """From three runs, each with half the step of the one before."""
    first, second = np.abs(np.diff(runs, axis=0)).reshape(2, -1).max(axis=1)
    return np.log2(first / second)


def tableau_order(tableau):
    """The order of equal steps on the uniform system of one regime, once the payoff's kink has spread."""
    pde = equation_of(unit_problem(rsjax.Model.black_scholes(0.1, 0.3), rsjax.Put(1, 1)), 0.05)

    @jax.jit
    def advance(state, length, steps):
        def step(_, state):
            return rk_step(
                tableau, lambda m, _, y: compact_system.velocity(m, y), pde, 0.0, state, length / steps
            )[0]

        return jax.lax.fori_loop(0, steps, step, state)

    smooth = advance(jax.tree.map(jnp.float64, at_expiry(1, 40)), 0.5, 2000)
    return order([advance(smooth, 0.5, steps).values for steps in (32, 64, 128)])


def stepped(*methods):
    return order([prices(method) for method in methods])


TIME_ORDERS = {
    CashKarp(): lambda: tableau_order(CASH_KARP),
    FixedGrid(): lambda: stepped(*(FixedGrid(steps=steps) for steps in (32, 64, 128))),
    Spectral(): lambda: stepped(*(Spectral(steps=steps) for steps in (24, 48, 96))),
    RungeKutta4(): lambda: tableau_order(CLASSICAL),
    CompactCrankNicolson(): lambda: stepped(
        *(CompactCrankNicolson(steps=steps) for steps in (100, 200, 400))
    ),
    FrontFixing(): lambda: stepped(*(FrontFixing(h=0.02, k=k) for k in (4e-4, 2e-4, 1e-4))),
    PenaltyETD(): lambda: stepped(*(PenaltyETD(steps=steps) for steps in (100, 200, None))),
}


def main() -> None:
    ax, rows, default = style.axes(None, "warm time (s)", "largest error / strike"), [], RESOLUTIONS.index(1)
    for index, (method, time_order) in enumerate(TIME_ORDERS.items()):
        name, (errors, times) = type(method).__name__, sweep(method)
        # The reference's own error would flatten the fit.
        clear = errors > 2 * TWO.price_error / TWO.strike
        space = -np.polyfit(np.log(RESOLUTIONS)[clear], np.log(errors[clear]), 1)[0]
        if isinstance(method, PenaltyETD):
            # Its error in time hides that in space.
            space = stepped(*(PenaltyETD(nodes=nodes) for nodes in (200, 400, None)))
        rows.append(
            [
                f"`{name}`",
                " → ".join(f"{e:.1e}" for e in errors),
                show(times[default]),
                f"{space:.1f}",
                f"{time_order():.1f}",
            ]
        )
        print(*rows[-1], flush=True)
        colour = style.regime_colour(index)
        ax.loglog(times, errors, "o-", color=colour, label=name, markerfacecolor="white", markersize=5)
        ax.loglog(times[default], errors[default], "o", color=colour, markersize=7)
    ax.set_title("The two-regime put; filled points are the defaults", fontsize="medium")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    pyplot.gcf().set_size_inches(8, 4.2)
    (DOCS / "figures").mkdir(exist_ok=True)
    pyplot.savefig(DOCS / "figures" / "methods.png", dpi=130)
    header = [
        "Method",
        "Error at resolution ¼ → ½ → 1 → 2",
        "Default's time",
        "Order in space",
        "Order in time",
    ]
    fill("methods", f"{table(header, rows)}\n\n{machine()}")


if __name__ == "__main__":
    main()
