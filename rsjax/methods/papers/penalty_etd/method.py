"""The settings of the penalty method, and its run from expiry to today."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import check_count, check_number
from rsjax.methods.base import MAX_NODES, MAX_STEPS, Given, Method, Outcome, fixed_step_outcome, given_grid
from rsjax.methods.fixed_grid.grid import make_grid
from rsjax.methods.fixed_grid.resampling import spots_of
from rsjax.methods.grid_curve import obstacle_curve
from rsjax.methods.papers.clock import Clock, make_clock
from rsjax.methods.papers.penalty_etd import plane
from rsjax.methods.papers.penalty_etd.scheme import System, advance, growth, make_axis
from rsjax.methods.papers.penalty_etd.surface import Surface
from rsjax.methods.problem import Problem
from rsjax.model import BaseModel, TwoAssetModel

_NODES, _STEPS = 800, 400
# The work of two assets goes with the square of the nodes, so they get fewer: a solve takes some seconds.
_PLANE_NODES, _PLANE_STEPS = 200, 100
# Regimes times nodes on the plane, which make about 1.5 GB of working arrays.
_MAX_VALUES = 2**22


@dataclass(frozen=True)
class PenaltyETD(Method):
    """A penalty for early exercise, second-order differences, and an L-stable predictor and corrector.

    This is the Padé(0, 2) exponential time differencing of Yousuf, Khaliq and Liu (2015). It prices
    American and European puts, calls and butterflies, and it is the method for two assets.

    Args:
        h: The spacing of a uniform grid in S, in units of the strike; 1/18 if only `x_max` is given. The
            paper's 0.5 with a strike of 9 is `0.5 / 9`.
        k: The time step in years. None takes `steps` steps that grow from expiry.
        x_max: The uniform grid's largest S, in units of the strike; 11 if only `h` is given. With neither,
            the grid is stretched, and follows the model and the maturity.
        epsilon: The penalty's ε, in years. An exercised value lies under the payoff by about ε·r strikes.
        nodes: The stretched grid's cells per asset; by default 800 for one asset and 200 for two.
        steps: The time steps when `k` is not given; by default 400 for one asset and 100 for two. Fast
            switching adds more.
        max_steps: The most steps to take.
    """

    h: float | None = None
    k: float | None = None
    x_max: float | None = None
    epsilon: float = 1e-9
    nodes: int | None = None
    steps: int | None = None
    max_steps: int = 8192

    features: ClassVar[frozenset[str]] = frozenset(
        {"American exercise", "European exercise", "butterflies", "two assets"}
    )

    table: ClassVar[dict[str, tuple[int, ...]]] = {
        "nodes": (_PLANE_NODES, 800),
        "steps": (_PLANE_STEPS, 400),
    }

    def __post_init__(self) -> None:
        if self.nodes is not None:
            check_count("nodes", self.nodes, 32, MAX_NODES)
        if self.steps is not None:
            check_count("steps", self.steps, 4, MAX_STEPS)
        check_count("max_steps", self.max_steps, 1, MAX_STEPS)
        check_number("epsilon", self.epsilon, 0, 0.1)
        if self.k is not None:
            check_number("k", self.k, 1e-9, 100)
        if given := self._given():
            check_number("x_max", given.x_max, 1.01, 1e4)
            check_number("h", given.h, given.x_max / MAX_NODES, given.x_max / 16)

    def _given(self) -> Given | None:
        return given_grid(self.h, self.x_max, Given(1 / 18, 11.0))

    def _uniform_spots(self) -> np.ndarray | None:
        """The uniform grid's nodes over S = 0, in units of the strike."""
        given = self._given()
        return None if given is None else (given.h * np.arange(1, round(given.x_max / given.h) + 1)).round(14)

    def suited_to(self, model: BaseModel, accuracy: float | None) -> Self:
        own = super().suited_to(model, accuracy)
        if not isinstance(model, TwoAssetModel):
            return own
        return replace(own, nodes=own.nodes or _PLANE_NODES, steps=own.steps or _PLANE_STEPS)

    def conditions(self, problem: Problem) -> dict[str, Array]:
        if problem.payoff.on == "spot":
            return self._asset_conditions(problem)
        first, second = map(self._asset_conditions, plane.each_asset(problem))
        conditions = {name: first[name] & second[name] for name in first}
        if self._given() is None:
            need = "more nodes: the payoff's kink must spread over 2 cells by maturity, in every regime"
            conditions[need] = plane.resolves_kink(problem, self.nodes or _PLANE_NODES)
        return conditions

    def refusal(self, problem: Problem) -> str | None:
        if problem.payoff.on == "spot":
            return super().refusal(problem)
        unmet = next((name for name, holds in self.conditions(problem).items() if not holds), None)
        return unmet and f"at maturity {problem.maturity:g} on two assets, PenaltyETD needs {unmet}"

    def _asset_conditions(self, problem: Problem) -> dict[str, Array]:
        model, root, peak = problem.model, problem.maturity**0.5, problem.payoff.peak
        deviation = model.volatility * root
        conditions = {
            "|rate − dividend_yield| × √maturity < 3 × volatility in every regime": (
                abs(model.rate - model.dividend_yield) * root < 3 * model.volatility
            ).all(),
            "volatility × √maturity <= 2 in every regime": (deviation <= 2).all(),
        }
        if self.k is not None:
            conditions[
                "a smaller k: at most 1 / the most switches a year out of a regime, or leave it out"
            ] = self.k * model.switching.sum(axis=1).max() <= 1
        if given := self._given():
            width = deviation.min() if peak is None else (deviation.min() ** -2 + peak**-2) ** -0.5
            need = "a smaller h: at most half of volatility × √maturity, and of a butterfly's wing"
            conditions[need] = 2 * given.h <= width
            conditions["a larger x_max: at least exp(2.5 × volatility × √maturity) times the last strike"] = (
                math.log(given.x_max) >= 2.5 * deviation.max() + (0 if peak is None else peak)
            )
        return conditions

    def _clock(self, maturity: Array, switching: Array) -> Clock:
        if self.k is not None:
            return make_clock(maturity, maturity / self.k)
        # The coupling is explicit, and stable while q·k ≤ 1. The longest step is 5/3 of the mean.
        steps = jnp.maximum(self.steps or _STEPS, 3 * switching.sum(axis=1).max() * maturity)
        return make_clock(maturity, steps, 2 * steps)

    def solve(self, problem: Problem) -> Outcome:
        if problem.payoff.on != "spot":
            return self._solve_plane(problem)
        uniform, model = self._uniform_spots(), problem.model
        if uniform is None:
            x = make_grid(problem, (self.nodes or _NODES) // 2 * 2).x
        else:
            x = jnp.asarray(np.log(uniform))
        epsilon = jnp.asarray(self.epsilon, float) if problem.style == "american" else None
        payoff = problem.payoff(spots_of(x))[None]
        ridge = None if epsilon is None or problem.payoff.peak is None else spots_of(x)[None] == 1
        system = System((make_axis(problem, x),), model.generator, payoff, epsilon, ridge)
        clock = self._clock(problem.maturity, model.switching)
        values, penalty = advance(system, clock, self.max_steps)
        exercised = (penalty > 0) | (ridge is not None and ridge & (values <= payoff))
        change = jnp.where(exercised, 0.0, growth(system, values))
        nodes = jnp.broadcast_to(x[None], values[:, 1:].shape)
        curve = obstacle_curve(problem, nodes, values, change, exercised)
        return fixed_step_outcome(curve, clock.steps, self.max_steps)

    def _solve_plane(self, problem: Problem) -> Outcome:
        uniform, regimes = self._uniform_spots(), problem.model.regimes
        cells = (self.nodes or _PLANE_NODES) if uniform is None else len(uniform)
        if cells > (most := math.isqrt(_MAX_VALUES // regimes)):
            raise ValueError(
                f"nodes is {cells} per asset, too many for {regimes} regimes; use at most {most}"
            )
        spots = plane.stretched_spots(problem, cells) if uniform is None else jnp.asarray(uniform)
        clock = self._clock(problem.maturity, problem.model.switching)
        system = plane.make_system(problem, spots, jnp.asarray(self.epsilon, float))
        values, _ = advance(system, clock, self.max_steps)
        return fixed_step_outcome(Surface(jnp.append(0.0, spots), values), clock.steps, self.max_steps)

    def refined(self, factor: float) -> Self:
        given = self._given()
        return replace(
            self,
            h=given.h / factor if given else None,
            k=self.k and self.k / factor,
            epsilon=min(self.epsilon / factor**2, 0.1),
            nodes=round((self.nodes or _NODES) * factor),
            steps=max(round((self.steps or _STEPS) * factor), 4),
            max_steps=min(math.ceil(self.max_steps * max(factor, 1)), MAX_STEPS),
        )
