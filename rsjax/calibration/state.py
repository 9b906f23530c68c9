"""Where a fit stands, and the steps that price it on a grid. Each takes a state and returns another."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from rsjax.calibration.forwards import MOST_STEPS
from rsjax.calibration.guide import Guide, Premium
from rsjax.calibration.loss import Loss
from rsjax.calibration.repricing import ROUGH, Repricer, fine
from rsjax.calibration.setting import Setting
from rsjax.calibration.target import make_target
from rsjax.market.quotes import Quotes
from rsjax.methods.base import Method
from rsjax.model import Model


class Grids(NamedTuple):
    """The pricers of the quotes to fit, followed by the pairs, which the same solves serve.

    Attributes:
        is_fitted: A mask that leaves out the pairs.
    """

    rough: Repricer
    fine: Repricer
    is_fitted: np.ndarray

    def prices(self, model: Model, wanted: np.ndarray) -> np.ndarray:
        """Rough prices of the rows in a mask. A solve that is too hard for that grid takes the fine one."""
        prices = self.rough.prices(model, wanted)
        failed = wanted & np.isnan(prices)
        return np.where(failed, self.fine.prices(model, failed), prices) if failed.any() else prices


class State(NamedTuple):
    """All that one step of a fit hands to the next.

    Attributes:
        point: The best so far.
        others: The best points of other valleys.
        rough: The rough prices of the grids' rows at the point, once it is `measured`.
        offset: What the fine grid adds to those, as last `refined`.
        fine: The fine prices of the quotes, if they were found at this point.
        probed: Where the premium's slopes were last measured.
        carries: How often fitted models have moved the carry.
    """

    setting: Setting
    grids: Grids
    guide: Guide
    point: np.ndarray
    rough: np.ndarray
    offset: np.ndarray
    others: tuple[np.ndarray, ...] = ()
    fine: np.ndarray | None = None
    probed: np.ndarray | None = None
    carries: int = 0
    iterations: int = 0
    converged: bool = False

    @property
    def loss(self) -> Loss:
        return self.guide.loss

    @property
    def model(self) -> Model:
        return self.loss.parameters.model(self.point)

    @property
    def prices(self) -> np.ndarray:
        """The American prices of the quotes at a point that is `measured`."""
        return (self.rough + self.offset)[self.grids.is_fitted]

    @property
    def value(self) -> float:
        """The American loss at such a point, which is infinite if a solve failed."""
        return self.loss(self.point, self.prices)


# Told the name of a step, the share of it that is done, and the best state so far if that has changed.
Watch = Callable[[str, float, State | None], None]


def begin(setting: Setting, loss: Loss, point: np.ndarray, method: Method | None) -> State:
    """The state before any model is priced."""
    quotes, exact, count = loss.target.quotes, fine(setting.given), len(loss.target.quotes)
    rows = _joined(quotes, setting.pairs.quotes) if setting.infers else quotes
    rough = ROUGH if method is None else exact._replace(method=method)
    pricers = (Repricer(rows, setting.given.dividends, precision) for precision in (rough, exact))
    grids = Grids(*pricers, np.arange(len(rows)) < count)
    premium = Premium(np.zeros(count), point, np.zeros((count, len(point))))
    unknown = np.full(len(rows), np.nan)
    return State(
        setting, grids, Guide(loss, loss.target.european(), premium), point, unknown, np.zeros(len(rows))
    )


def _joined(first: Quotes, second: Quotes) -> Quotes:
    return jax.tree.map(lambda one, other: np.append(one, other) if np.ndim(one) else one, first, second)


def still(like: Model, volatility: float) -> Model:
    """One volatility. Regimes that never switch keep a model's shape, and so its compiled pricer."""
    zeros, pieces = np.zeros(like.switching.shape), like.term_structure
    return like.with_fields(
        switching=zeros,
        volatility=np.full(like.regimes, volatility),
        jumps=None if like.jumps is None else zeros,
        shock_intensity=None if like.shocks is None else zeros[0],
        term_structure=pieces and pieces.with_fields(volatility_scale=np.ones(len(pieces.times))),
    )


def with_flat_premiums(state: State) -> State:
    """With the carry and the premiums of one volatility, which are near enough for a search."""
    setting, grids, priced = state.setting, state.grids, []
    flat = still(setting.template, state.loss.target.volatility)

    def prices(model: Model) -> np.ndarray:
        priced.append((model, grids.prices(model, np.ones(len(state.rough), bool))))
        return priced[-1][1][~grids.is_fitted]

    if setting.infers:
        state = _in_setting(state, setting.with_flat_premiums(prices, flat))
    # The carry's last step was slight, so the premiums before it will do.
    if not setting.infers_forwards:
        prices(still(state.setting.template, state.loss.target.volatility))
    model, american = priced[-1]
    value = np.nan_to_num(american[grids.is_fitted] - state.guide.european.prices(model))
    return _with_premium(state, state.guide.premium._replace(value=value))


def measured(state: State, point: np.ndarray, rows: np.ndarray | None = None) -> State:
    """At another point, with the premium that the rough grid finds there.

    The last premium stays where a solve fails, or serves no row of a mask. Only with no mask are the pairs
    sure to be priced.
    """
    model, grids, last = state.loss.parameters.model(point), state.grids, state.guide.premium
    rough = grids.prices(model, grids.is_fitted | state.setting.infers_forwards if rows is None else rows)
    state = state._replace(point=point, rough=rough, fine=None)
    value = state.prices - state.guide.european.prices(model)
    value = np.where(np.isnan(value), last.value, value)
    return _with_premium(state, last._replace(value=value, origin=point))


def refined(state: State) -> State:
    """With the fine prices at a measured point, whose distance from the rough ones holds nearby too."""
    grids, last = state.grids, state.guide.premium
    exact = grids.fine.prices(state.model, grids.is_fitted)
    offset = np.nan_to_num(exact - state.rough)
    value = last.value + (offset - state.offset)[grids.is_fitted]
    state = state._replace(offset=offset, fine=exact[grids.is_fitted])
    return _with_premium(state, last._replace(value=value))


def carried_on(state: State) -> State:
    """After one step of the carry, by the model at a measured point. If `carries` rose, measure it again."""
    setting, grids, prices = state.setting, state.grids, state.rough + state.offset
    if not setting.infers or state.carries >= 2 * MOST_STEPS:
        return state
    if not setting.infers_forwards:
        # The pairs need a yield for each expiry, which this fit's own model lacks.
        prices = grids.prices(setting.carried(state.model, setting.carry), ~grids.is_fitted)
    setting, is_settled = setting.stepped(prices[~grids.is_fitted])
    if is_settled:
        return state._replace(setting=setting)
    return _in_setting(state, setting)._replace(carries=state.carries + 1)


def recarried(state: State) -> State:
    """With the carry that the model at a measured point finds in the pairs, and measured there."""
    while (moved := carried_on(state)).carries > state.carries:
        state = measured(moved, moved.point)
    return moved


def _in_setting(state: State, setting: Setting) -> State:
    last = state.loss.target
    target = make_target(last.quotes, setting.template, last.weighting)._replace(volatility=last.volatility)
    parameters = replace(state.loss.parameters, template=setting.template)
    loss = state.loss._replace(target=target, parameters=parameters)
    if loss.prior.deviations is None:
        loss = loss._replace(strength=target.noise)
    return state._replace(setting=setting, guide=Guide(loss, target.european(), state.guide.premium))


def _with_premium(state: State, premium: Premium) -> State:
    return state._replace(guide=state.guide._replace(premium=premium))
