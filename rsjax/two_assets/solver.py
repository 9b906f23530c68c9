"""One solve on the plane of two assets, by the scheme of `PenaltyETD`."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rsjax.checks import check_number
from rsjax.methods.base import Stats, fixed_step_outcome
from rsjax.methods.penalty_etd import PenaltyETD
from rsjax.methods.penalty_etd.scheme import Axis, System, advance, make_axis
from rsjax.numerics.tracing import select
from rsjax.options import valid_terms
from rsjax.problem import Problem, unit_problem
from rsjax.solving import EXPIRED
from rsjax.status import Status
from rsjax.two_assets.model import TwoAssetModel, is_valid
from rsjax.two_assets.options import TwoAssetOption

_NODES, _STEPS = 200, 100
# About 1.5 GB of working arrays.
_MAX_VALUES = 2**22


class Surface(NamedTuple):
    """A solved contract with strike 1: the nodes in y, and values of shape (regimes, nodes, nodes)."""

    spots: Array
    values: Array
    status: Array
    stats: Stats


def settle(method: object, resolution: float, regimes: int) -> PenaltyETD:
    """The method with its defaults for two assets, refused if it would not fit in memory."""
    if not isinstance(method := PenaltyETD() if method is None else method, PenaltyETD):
        raise ValueError(
            f"method is {method!r:.80}, which cannot price two assets; use PenaltyETD(), or leave it out"
        )
    check_number("resolution", resolution, 0.25, 8)
    method = replace(method, nodes=method.nodes or _NODES, steps=method.steps or _STEPS)._refined(resolution)
    uniform = method._uniform_spots()
    cells = (method.nodes or _NODES) if uniform is None else len(uniform)
    if regimes * cells**2 > _MAX_VALUES:
        most = int((_MAX_VALUES / regimes) ** 0.5)
        raise ValueError(f"nodes is {cells} per asset, too many for {regimes} regimes; use at most {most}")
    return method


def conditions(method: PenaltyETD, model: TwoAssetModel, contract: TwoAssetOption) -> dict[str, Array]:
    """What the method needs of a contract with scalar terms, each worded to follow "needs"."""
    problems = _problems(model, contract)
    first, second = (method._conditions(problem) for problem in problems)
    needs = {name: first[name] & second[name] for name in first}
    if method._given() is None:
        spots = _spots(method, model, contract)
        at = jnp.argmin(jnp.abs(spots - 1))
        # Across the kink of an even basket, the two assets' moves partly cancel.
        own, other = model.volatility.T
        variance = jnp.minimum((own**2 + other**2 + 2 * model.correlation * own * other) / 4, own**2)
        calmest = (
            jnp.minimum(variance, other**2).min() if problems[0].wing is None else model.volatility.min() ** 2
        )
        needs["more nodes: the payoff's kink must spread over 2 cells by maturity, in every regime"] = (
            4 * (spots[at] - spots[at - 1]) ** 2 <= calmest * contract.maturity
        )
    return needs


def solve_one(method: PenaltyETD, model: TwoAssetModel, contract: TwoAssetOption) -> Surface:
    """Solve a contract with scalar terms. One that cannot be solved takes no steps, and has a status."""
    valid = is_valid(model) & valid_terms(contract._plain)
    live = valid & (contract.maturity >= EXPIRED)
    model, contract = select(live, (model, contract), harmless(model, contract))
    covered = jnp.stack(list(conditions(method, *lax.stop_gradient((model, contract))).values())).all()

    spots, problems = _spots(method, model, contract), _problems(model, contract)
    nodes = jnp.append(0.0, spots)
    payoff = problems[0].payoff(contract._level(nodes[:, None], nodes[None]))[None]
    system = System(
        tuple(make_axis(problem, jnp.log(spots), share=0.5) for problem in problems),
        model.generator,
        payoff,
        jnp.asarray(method.epsilon, float),
        contract._ridge(nodes[None, :, None], nodes[None, None]),
        ((model.correlation * model.volatility.prod(axis=1))[:, None, None], _slope(nodes)),
    )
    clock = method._clock(contract.maturity, model.switching)
    values, _ = advance(system, clock, method.max_steps, live & covered)

    _, status, stats = fixed_step_outcome(None, clock.steps * live, method.max_steps)  # pyright: ignore
    status = jnp.where(jnp.isfinite(values).all(), status, Status.DIVERGED)
    status = jnp.where(valid, jnp.where(live & ~covered, Status.NOT_COVERED, status), Status.INVALID_INPUT)
    return Surface(nodes, values, status.astype(jnp.int32), stats)


def harmless(model: TwoAssetModel, option: TwoAssetOption) -> tuple[TwoAssetModel, TwoAssetOption]:
    """Stand-ins of the same structure, to compute with in place of invalid values."""
    model, option = jax.tree.map(lambda leaf: jnp.full_like(leaf, 0.3), (model, option))
    return model, option._with(strike=option.strike + 1)


def _problems(model: TwoAssetModel, contract: TwoAssetOption) -> list[Problem]:
    return [unit_problem(model.asset(index), contract._plain) for index in (0, 1)]


def _spots(method: PenaltyETD, model: TwoAssetModel, contract: TwoAssetOption) -> Array:
    """The nodes over 0, the same for both assets. They follow the inputs, but carry no derivative."""
    if (uniform := method._uniform_spots()) is not None:
        return jnp.asarray(uniform)
    model, contract = lax.stop_gradient((model, contract))
    spread, wing = model.volatility * jnp.sqrt(contract.maturity), _problems(model, contract)[0].wing
    sinking = jnp.maximum(model.dividend_yield - model.rate[:, None], 0).max() * contract.maturity
    far = jnp.exp(4 * spread.max() + spread.max() ** 2 / 2 + sinking) * (1 if wing is None else 1 + wing)
    return contract._spots(spread.min(), far, wing, method.nodes or _NODES)


def _slope(nodes: Array) -> Axis:
    """S·∂/∂S by central differences. It is 0 at both ends."""
    down, up = jnp.diff(nodes)[:-1], jnp.diff(nodes)[1:]
    scale = nodes[1:-1] / (down + up)
    lower, upper = (jnp.pad(side, 1)[None] for side in (-scale * up / down, scale * down / up))
    return Axis(lower, upper, jnp.zeros((1, 1)))
