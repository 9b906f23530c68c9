"""Where a fit stands, and the steps that price it on a grid. Each takes a state and returns another."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsjax.calibration.grids import Grids, make_grids
from rsjax.calibration.guide import Guide, Premium
from rsjax.calibration.loss import Loss
from rsjax.calibration.setting import Setting
from rsjax.calibration.target import LEAST_NOISE, make_target
from rsjax.methods.base import Method
from rsjax.model import Model

# The carry and the model chase each other at most this often. Noiseless quotes can need thirty steps.
_MOST_CARRIES = 64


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
    def exercised(self) -> np.ndarray:
        """A mask of the quotes with a premium to speak of. Calls on a share that pays nothing have none."""
        premiums = np.abs(self.guide.premium.value) > LEAST_NOISE * self.loss.target.point
        return np.append(premiums, np.zeros(len(self.rough) - len(premiums), bool))

    @property
    def value(self) -> float:
        """The American loss at such a point, which is infinite if a solve failed."""
        return self.loss(self.point, self.prices)


# Told the name of a step, the share of it that is done, and the best state so far if that has changed.
Watch = Callable[[str, float, State | None], None]


def begin(setting: Setting, loss: Loss, point: np.ndarray, method: Method | None) -> State:
    """The state before any model is priced."""
    grids, count = make_grids(setting, loss.target, method), len(loss.target.mid)
    guide = Guide(
        loss, loss.target.european(), Premium(np.zeros(count), point, np.zeros((count, len(point))))
    )
    return State(setting, grids, guide, point, np.full(len(grids.rows), np.nan), np.zeros(len(grids.rows)))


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
    setting, grids, volatility = state.setting, state.grids, state.loss.target.volatility
    flat, every = still(setting.template, volatility), np.ones(len(grids.rows), bool)
    model = setting.carried(flat, setting.carry) if setting.infers else flat
    american = grids.prices(model, every)
    if flat.dividends is None and not state.loss.parameters.of("dividend_yield").any():
        grids = grids.sparing_calls(model, american)
    if setting.infers:
        # The pairs' slopes are differences, so both sides must come from the same pricers.
        first = np.where(grids.is_european, grids.european.prices(model), american)[~grids.is_fitted]
        setting = setting.with_flat_premiums(
            lambda moved: grids.prices(moved, every)[~grids.is_fitted], flat, first
        )
        state, model = _in_setting(state, setting), still(setting.template, volatility)
        american = grids.prices(model, grids.is_fitted)
    value = np.nan_to_num(american[grids.is_fitted] - state.guide.european.prices(model))
    return _with_premium(state._replace(grids=grids), state.guide.premium._replace(value=value))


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
    if not setting.infers or state.carries >= _MOST_CARRIES:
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
