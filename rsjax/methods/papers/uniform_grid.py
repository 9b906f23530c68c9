"""The uniform front-fixed grid of four of the papers: its size, its limits, and the regimes' coupling.

Regime m has its exercise boundary at S = s, and nodes at x = ln(S/s) = 0, h, 2h, ... With a = σ²/2, q the
rate of leaving the regime and ξ = r − d − a + s′/s, its put U solves

    U_τ = a·U_xx + ξ·U_x − (r + q)·U + Σ q_ml·U_l,    U = 1 − s and U_x = −s at x = 0.

Arrays have shape (regimes, nodes) or (regimes, 1).
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs.checks import check_count, check_number
from rsjax.methods.base import MAX_STEPS, Given, Method, given_grid, one_boundary
from rsjax.methods.grid_curve import GridCurve, front_fixed_curve
from rsjax.methods.papers.clock import Clock, make_clock
from rsjax.methods.papers.osculation import Interpolant
from rsjax.methods.problem import Problem
from rsjax.numerics.interpolation import derivatives, take
from rsjax.runtime import stored

MAX_CELLS = 4096
# With fewer cells than this across a bend in the price, a grid is refused.
_FEWEST_CELLS = 2.5
# The default step's share of the stability bound, which is only an estimate.
_SAFETY = 0.9


class Equation(NamedTuple):
    """A model on a grid. Row m of `others` lists where regime m can go, and of `switching` how fast."""

    rate: Array
    dividend_yield: Array
    diffusion: Array
    outflow: Array
    switching: Array
    others: Array
    h: Array

    @property
    def drift(self) -> Array:
        """ξ for a boundary at rest."""
        return self.rate - self.dividend_yield - self.diffusion

    @property
    def decay(self) -> Array:
        """r + q."""
        return self.rate + self.outflow


class Profile(NamedTuple):
    """A function of x in every regime, its derivative in x, and the boundaries s."""

    values: Array
    slopes: Array
    boundary: Array


def equation_of(problem: Problem, h: Any) -> Equation:
    """Lay out a problem on a grid of spacing h, which carries no derivative."""
    model, regimes = problem.model, problem.model.regimes
    # A lone regime reaches itself at rate 0, since an empty array would split the loop's single kernel.
    others = (np.arange(regimes)[:, None] + np.arange(1, max(regimes, 2))) % regimes
    switching = jnp.take_along_axis(model.switching, others, axis=1)[..., None] * (regimes > 1)
    return Equation(
        model.rate[:, None],
        model.dividend_yield[:, None],
        model.volatility[:, None] ** 2 / 2,
        switching.sum(axis=1),
        switching,
        jnp.asarray(others[..., None], jnp.int32),
        lax.stop_gradient(jnp.full((regimes, 1), h, float)),
    )


def at_expiry(regimes: int, cells: int) -> Profile:
    """The put at expiry: 0 over a boundary at the strike."""
    values = jnp.zeros((regimes, cells + 1))
    return Profile(values, values - (np.arange(cells + 1)[None] == 0), jnp.ones((regimes, 1)))


def inflow(
    pde: Equation,
    boundary: Array,
    profile: Profile,
    interpolant: Interpolant,
    order: int,
    nodes: int | None = None,
) -> list[Array]:
    """Σ q_ml·U_l and its derivatives in x up to `order`, on the grids that start at `boundary`.

    Args:
        pde, boundary: Of all regimes, or of some.
        profile: Of all regimes. It is 1 − S under its boundary, and constant past its last node.
        nodes: How many nodes to serve, if not all.
    """
    size = profile.values.shape[-1]
    index, h = np.arange(nodes or size)[None, None], pde.h[:, None]
    spot = stored(boundary[:, None] * jnp.exp(h * index))
    position = index + stored(jnp.log(boundary[:, None] / take(profile.boundary, pde.others)) / h)
    slopes = profile.slopes * pde.h[:1]
    others = partial(interpolant, profile.values, slopes, pde.others)
    held = derivatives(others, jnp.clip(position, 0, size - 1), order)
    return [
        (pde.switching * jnp.where(position > 0, part / h**k, float(k == 0) - spot)).sum(axis=1)
        for k, part in enumerate(held)
    ]


def curve_of(pde: Equation, price: Profile, curvature: Array, switched: Array) -> GridCurve:
    """Today's curve, from U, U_x, U_xx and Σ q_ml·U_l."""
    index = np.arange(price.values.shape[1])[None]
    growth = pde.diffusion * curvature + pde.drift * price.slopes - pde.decay * price.values
    nodes = jnp.log(price.boundary) + pde.h * index
    # If the boundary has strayed, the values are still finite, but fall under the payoff. That is a failure.
    sound = (price.values > jnp.maximum(-jnp.expm1(nodes), 0) - 1e-3).all() & (price.boundary < 1).all()
    values = price.values * jnp.where(sound, 1.0, jnp.nan)
    return front_fixed_curve(nodes, values, jnp.where(index == 0, 0.0, growth + switched))


def cells_of(h: float, x_max: float) -> int:
    """The cells of a grid given by its spacing and its length."""
    check_number("h", h, 1e-6, 1)
    check_number("x_max", x_max, 1e-3, 1e3)
    if not 12 <= (cells := round(x_max / h)) <= MAX_CELLS:
        raise ValueError(
            f"h is {h:g}, which cuts x_max = {x_max:g} into {cells} cells; use 12 to {MAX_CELLS}"
        )
    return cells


def natural_length(problem: Problem) -> Array:
    """An x_max that reaches from the deepest boundary to where the put is under 1e-5 of the strike."""
    model = problem.model
    deviation = model.volatility * problem.maturity**0.5
    # The smaller the interest, the deeper the boundary. A fifth root stands in for the asymptote's √ln.
    depth = (deviation / (model.rate * problem.maturity)) ** 0.2 * deviation
    return depth.max() + 4 * deviation.max() + deviation.max() ** 2 / 2


def bend_width(problem: Problem) -> Array:
    """The shortest distance in x over which a price bends. Discounting and drift stop it growing like √τ."""
    model = problem.model
    decay = model.rate + ((model.rate - model.dividend_yield) / model.volatility) ** 2
    return (model.volatility / (1 / problem.maturity + decay) ** 0.5).min()


def grid_conditions(
    problem: Problem, h: Any, x_max: Any, remedy: str = "a smaller h", cells: float = _FEWEST_CELLS
) -> dict[str, Array]:
    """What a grid needs if it is to hold the problem, with at least `cells` cells across a bend."""
    model, root = problem.model, problem.maturity**0.5
    return one_boundary(problem) | {
        "rate × √maturity >= volatility / 1000 in every regime, or its grid loses the boundary": (
            model.rate * root >= model.volatility / 1000
        ).all(),
        f"{remedy}: h must be under about volatility × √maturity / {cells:g} in the calmest regime": (
            h * cells <= bend_width(problem)
        ),
        "a larger x_max: at least 3 × volatility × √maturity in the wildest regime": (
            x_max >= 3 * model.volatility.max() * root
        ),
    }


@dataclass(frozen=True)
class UniformMethod(Method):
    """The settings that the fixed-step methods on this grid share. Each method documents them."""

    h: float | None = None
    k: float | None = None
    x_max: float | None = None
    nodes: int = 400
    max_steps: int = 2**18

    # The cells across a bend that hold the error near 1e-4 of the strike, if the grid is left to the method.
    _cells_per_bend: ClassVar[float]

    def __post_init__(self) -> None:
        check_count("nodes", self.nodes, 12, MAX_CELLS)
        check_count("max_steps", self.max_steps, 1, MAX_STEPS)
        if self.k is not None:
            check_number("k", self.k, 1e-9, 100)
        self._cells()

    def _given(self) -> Given | None:
        return given_grid(self.h, self.x_max, Given(0.01, 3.0))

    def _cells(self) -> int:
        return cells_of(*given) if (given := self._given()) else self.nodes

    def _spacing(self, problem: Problem) -> Any:
        return given.h if (given := self._given()) else natural_length(problem) / self.nodes

    def conditions(self, problem: Problem) -> dict[str, Array]:
        h = self._spacing(problem)
        if self._given():
            return grid_conditions(problem, h, h * self._cells())
        # Asking for fewer nodes is asking for a larger error.
        cells = max(self._cells_per_bend * min(self.nodes / type(self).nodes, 1), _FEWEST_CELLS)
        return grid_conditions(problem, h, h * self.nodes, "more nodes", cells)

    def refined(self, factor: float) -> Self:
        given = self._given()
        return replace(
            self,
            h=given.h / factor if given else None,
            k=self.k and self.k / factor**2,
            nodes=round(self.nodes * factor),
            max_steps=min(math.ceil(self.max_steps * max(factor, 1) ** 2), MAX_STEPS),
        )


@dataclass(frozen=True)
class LimitedStep(UniformMethod):
    """A method whose step has a stability bound. It refuses a k past the bound, and by default nears it."""

    _bound_name: ClassVar[str]

    @abstractmethod
    def _largest_step(self, problem: Problem) -> Array:
        """The bound in years. Written like `conditions`."""

    @abstractmethod
    def _ramp(self, steps: Array) -> Array | float:
        """Over how many steps the default ones grow, if `steps` equal ones would be stable."""

    def _stable(self, problem: Problem) -> Array | bool:
        return self.k is None or self.k <= self._largest_step(problem)

    def conditions(self, problem: Problem) -> dict[str, Any]:
        return super().conditions(problem) | {"a stable k": self._stable(problem)}

    def refusal(self, problem: Problem) -> str | None:
        if all(super().conditions(problem).values()) and not self._stable(problem):
            return (
                f"k is {self.k:g}, past {self.name}'s stability bound of "
                f"{self._largest_step(problem):.4g} ({self._bound_name}); give a smaller k, or leave it out"
            )
        return super().refusal(problem)

    def _clock(self, problem: Problem) -> Clock:
        if self.k is not None:
            return make_clock(problem.maturity, problem.maturity / self.k)
        # The boundary starts infinitely fast, so the first steps are shorter than stability asks.
        even = problem.maturity / (_SAFETY * self._largest_step(problem))
        return make_clock(problem.maturity, even + self._ramp(even), self._ramp(even))
