"""What the tuned constants of the two default methods trade: the error with each one halved and doubled.

Run `python -m benchmarks.constants`. Every value compiles anew, so it takes about a quarter of an hour.
"""

from unittest import mock

import jax
import numpy as np

import rsjax
from rsjax.methods.cash_karp import mesh, method, scaled
from rsjax.methods.fixed_grid import grid
from tests.reference import cases

CONSTANTS = {
    rsjax.FixedGrid(): {
        grid: "_FOCUS _NARROWING _LEAST_FOCUS _REACH_DOWN _REACH_UP _REACH_SCATTER _REACH_JUMPS "
        "_FALL _LEVELLING _DISTANT _FULLY_DISTANT _BOUNDARY_WEIGHT "
        "_URGENCY _REMOTENESS _BOUNDARY_WIDTH _WIDTH_WITH_SHOCKS _REACH_SHOCKS _ECHO_WEIGHT _SAMPLES _LOOSER",
    },
    rsjax.CashKarp(): {
        mesh: "_FOCUS _NARROWING _REACH_WIDEST _REACH_OWN _MOST_WIDENING _KINKS _UNEQUAL _DRIFT _WIDE "
        "_PHASING",
        scaled: "_FAR_WILDER _LEAST_GRIP _TOP_SPEED _BOUNDARY_WEIGHT",
        method: "_START",
    },
}
# Two regimes only, so that a value compiles few programs.
CASES = [case for case in cases("papers", "market", "hard", "jumps", "shocks") if case.model.regimes == 2]


def measure(solver):
    """The median and the largest error relative to the strike, and the steps, over the cases it takes."""
    jax.clear_caches()
    errors, steps = [], 0
    for case in CASES:
        try:
            solution = rsjax.solve(case.model, case.option, method=solver)
        except ValueError:
            continue
        except rsjax.SolverError:
            errors.append(np.inf)
            continue
        errors.append(np.abs(solution.price(case.spot) - case.price).max() / case.strike)
        steps += int(solution.stats.accepted_steps)
    return f"{np.median(errors):8.1e} {max(errors):8.1e} {steps:7d}"


def main():
    for solver, modules in CONSTANTS.items():
        print(f"{type(solver).__name__}: median error, largest error and steps; halved, then doubled")
        print(f"{'as they are':18} {measure(solver)}", flush=True)
        for module, names in modules.items():
            for name in names.split():
                results = []
                for factor in (0.5, 2):
                    with mock.patch.object(module, name, factor * getattr(module, name)):
                        results.append(measure(solver))
                print(f"{name:18} {'   | '.join(results)}", flush=True)


if __name__ == "__main__":
    main()
