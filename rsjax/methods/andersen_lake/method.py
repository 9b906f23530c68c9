"""The method of Andersen, Lake and Offengenden: its settings, its range, and one solve."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs.checks import check_count
from rsjax.methods.andersen_lake.boundary import first_guess, solve_depth
from rsjax.methods.andersen_lake.premium import Premium, premium
from rsjax.methods.andersen_lake.rules import collocation_times, interpolation
from rsjax.methods.andersen_lake.scales import Scales
from rsjax.methods.base import ACCURACIES, Method, Outcome, fixed_step_outcome
from rsjax.methods.problem import Problem
from rsjax.model import BaseModel
from rsjax.numerics.dense import combine

# The range in which the defaults were measured to be within 1e-7 of the strike, in the units of `Scales`.
_LEAST_WIDTH, _MOST_WIDTH, _MOST_WIDTH_BORROWED = 1e-5, 12, 4
_MOST_RATE, _MOST_RATE_BY_WIDTH, _MOST_DRIFT, _LEAST_GAIN = 1.5, 4, 7, 1e-20
# In a mild market, the boundary needs only the settings for this many times the error that was asked for.
_SLACK = 100
# Its limits, in the same units. They were set on 6,000 seeded markets.
_MILD_RATE, _MILD_WIDTH, _MILD_DRIFT, _SLIGHT_RATE = 0.25, 1.5, 3, 0.003


@dataclass(frozen=True)
class AndersenLake(Method):
    """American puts and calls in one regime, by the integral equation of the exercise boundary.

    One boundary serves every strike and spot. With the default settings, prices are within 1e-7 of the
    strike wherever the method accepts the input. It takes no cash dividends and no term structure.

    Args:
        points: The times at which the boundary is found.
        nodes: The quadrature nodes in the equation of each of those times.
        price_nodes: The quadrature nodes in each price.
    """

    points: int = 16
    nodes: int = 16
    price_nodes: int = 40

    width: ClassVar[int] = 16
    # Fewer than the first of these save little time, and can fail to converge.
    table: ClassVar[dict[str, tuple[int, ...]]] = {
        "points": (6, 6, 9, 12, 16),
        "nodes": (8, 8, 12, 14, 16),
        "price_nodes": (18, 18, 28, 34, 40),
    }

    def __post_init__(self) -> None:
        check_count("points", self.points, 2, 128)
        check_count("nodes", self.nodes, 2, 256)
        check_count("price_nodes", self.price_nodes, 2, 1024)

    def rungs(self, model: BaseModel, accuracy: float | None) -> tuple[Method, ...]:
        """The table serves the edges of the range, and most markets do with a third of its work."""
        full = self.suited_to(model, accuracy)
        light = self.suited_to(model, accuracy and min(_SLACK * accuracy, max(ACCURACIES)))
        # The same price nodes give both curves one shape.
        return (
            (full,)
            if light.points == full.points
            else (Mild(light.points, light.nodes, full.price_nodes), full)
        )

    def conditions(self, problem: Problem) -> dict[str, Any]:
        r, q, v = scales = Scales.of(problem)
        width = "volatility × √maturity"

        def within(factor: Any, most: float) -> Any:
            return (abs(r) * factor <= most) & (abs(q) * factor <= most)

        early = {
            "one exercise boundary, which dividend_yield < rate < 0 does not give": r >= 0,
            f"|rate − dividend_yield| × √maturity ≤ {_MOST_DRIFT} × volatility": abs(r - q)
            <= _MOST_DRIFT * v,
            f"|rate| and |dividend_yield| ≤ {_MOST_RATE} / maturity": within(1, _MOST_RATE),
            f"|rate| and |dividend_yield| ≤ {_MOST_RATE_BY_WIDTH} / (volatility × maturity^1.5)": within(
                v, _MOST_RATE_BY_WIDTH
            ),
            f"{width} ≤ {_MOST_WIDTH_BORROWED} if dividend_yield < 0": (q >= 0) | (v <= _MOST_WIDTH_BORROWED),
            f"rate × maturity to be 0 or at least {_LEAST_GAIN:g}": (r >= _LEAST_GAIN) | (q <= -_LEAST_GAIN),
        }
        return {
            "one regime": np.bool_(problem.model.regimes == 1),
            f"{width} between {_LEAST_WIDTH:g} and {_MOST_WIDTH}": (v >= _LEAST_WIDTH) & (v <= _MOST_WIDTH),
        } | {condition: holds | scales.european for condition, holds in early.items()}

    def solve(self, problem: Problem) -> Outcome:
        return fixed_step_outcome(self.solve_near(problem, jnp.ones(self.points))[0], 0, 0)

    def solve_near(self, problem: Problem, correction: Array) -> tuple[Premium, Array]:
        """The curve, and its boundary's depth over the first guess.

        That ratio changes little with the market. Given as the correction of a like problem, it saves steps.
        """
        scales = Scales.of(problem)
        guess = first_guess(collocation_times(self.points), lax.stop_gradient(scales.early))
        wanted = problem.wanted & ~scales.european
        depth = solve_depth(self.points, self.nodes, scales.early, guess * correction, wanted)
        return premium(scales, problem.maturity, depth, self.price_nodes), depth / guess

    def correction_from(self, other: Array) -> Array:
        """The correction for `solve_near`, from that of a solve with another number of points."""
        wanted = collocation_times(self.points)
        # The interpolation takes the value at expiry for 0, so it gets the change from the earliest point's.
        return other[0] + combine(other - other[0], interpolation(len(other), wanted))

    def refined(self, factor: float) -> Self:
        def scaled(name: str, count: int) -> int:
            return max(round(count * factor), min(count, self.table[name][0]))

        return replace(self, **{name: scaled(name, count) for name, count in vars(self).items()})


class Mild(AndersenLake):
    """Settings that reach an accuracy only in mild markets. The full ones always stand behind them."""

    def conditions(self, problem: Problem) -> dict[str, Any]:
        r, q, v = Scales.of(problem)
        small = (abs(r) <= _MILD_RATE) & (abs(q) <= _MILD_RATE) & (v <= _MILD_WIDTH)
        # A boundary that starts under the strike has a corner, whose error grows with the rate.
        smooth = (abs(r - q) <= _MILD_DRIFT * v) & ((q <= r) | (r <= _SLIGHT_RATE))
        return super().conditions(problem) | {"a mild market": small & smooth}


Mild.name = AndersenLake.name
