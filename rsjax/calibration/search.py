"""Find the deepest valleys among many starts, by the guide alone."""

from functools import partial

import numpy as np

from rsjax.calibration.guide import Guide
from rsjax.calibration.optimiser import Found, minimise
from rsjax.calibration.parameters import ODDS, SCALE, Parameters
from rsjax.calibration.state import State, Watch, carried_on, measured, recarried
from rsjax.calibration.uncertainty import chain_error
from rsjax.market.selection import evenly_spaced
from rsjax.runtime import on_every_core

# Starts are ranked in heats of these many steps. The better half of each heat goes on to the next.
HEATS = 6, 6, 10
# The heats see about this many expiries, and strikes of each, however long the chain.
EXPIRIES, STRIKES = 6, 24
# The best starts that are fitted to every quote, and the most steps for each.
FINALISTS, STEPS = 4, 14
# Points share a valley if no parameter of the regimes differs by this share of its range.
APART = 0.04
# However a model misses a chain, the prior grows at most this many times stronger than the spreads make it.
# Otherwise the chain that lies furthest from the prior would count least.
MOST_DOUBT = 3
# If the winner's own premiums leave under this share of its loss, as they can for quotes with no noise, then
# the flat ones have misled the heats, which are run again.
MISRANKED = 0.25


def search(state: State, starts: list[np.ndarray], watch: Watch) -> State:
    """The state at the best point that the starts lead to, with the next best as `others`."""
    found, before = _round(state, starts, watch)
    if len(starts) > 1 and state.loss.prior.deviations is None:
        after, point = minimise(found.guide, found.point, STEPS)
        if after < MISRANKED * before:
            return _round(recarried(measured(found, point)), [point, *starts], watch)[0]
    return found


def _round(state: State, starts: list[np.ndarray], watch: Watch) -> tuple[State, float]:
    """Rank the starts and fit the best. It also returns the leader's loss under the premiums that it had."""
    has_prior = state.loss.prior.deviations is not None
    if len(starts) > 1:
        # A prior leaves few valleys, and each start soon reaches the bottom of one.
        starts = _heats(state, starts, (sum(HEATS),) if has_prior else HEATS, watch)
    watch("adding early exercise", 0.0, state._replace(point=starts[0]))
    starts = _fitted(state.guide, starts) if has_prior else _fitted(state.guide, starts[:1]) + starts[1:]
    before = state.guide(starts[0])
    # The leader lends its premiums and its carry to all.
    state = carried_on(measured(state, starts[0]))
    watch("adding early exercise", 0.5, state)
    if has_prior:
        state = _reweighed(state)
    best, *others = _fitted(state.guide, starts)
    return recarried(measured(state, best))._replace(others=tuple(others)), before


def _reweighed(state: State) -> State:
    """With the prior as strong as the leader's misses say that the chain is uncertain."""
    loss, leader = state.loss, minimise(state.guide, state.point, STEPS).point
    strength = min(chain_error(loss.target, state.guide.prices(leader)), MOST_DOUBT * loss.strength)
    return state._replace(guide=state.guide._replace(loss=loss._replace(strength=strength)))


def _heats(state: State, starts: list[np.ndarray], heats: tuple[int, ...], watch: Watch) -> list[np.ndarray]:
    """The best few of some starts, after rough fits to a sample of the quotes."""
    quotes, parameters = state.loss.target.quotes, state.loss.parameters
    maturity, by_strike = np.asarray(quotes.maturity), np.argsort(np.asarray(quotes.strike))
    times = evenly_spaced(np.unique(maturity), EXPIRIES)
    rows = np.concatenate([evenly_spaced(by_strike[maturity[by_strike] == time], STRIKES) for time in times])
    # Expiries that the sample does not see share a scale with the next that it does.
    guide, ties = state.guide.some(rows), parameters.ties(np.searchsorted(times, state.setting.expiries))
    for heat, steps in enumerate(heats):
        found = on_every_core(partial(minimise, guide, steps=steps, ties=ties), starts)
        starts = _distinct(parameters, found)[: max(len(found) // 2, FINALISTS)]
        watch("trying starts", (heat + 1) / len(heats), state._replace(point=starts[0]))
    return starts[:FINALISTS]


def _fitted(guide: Guide, starts: list[np.ndarray]) -> list[np.ndarray]:
    found = on_every_core(partial(minimise, guide, steps=STEPS), starts)
    return _distinct(guide.loss.parameters, found)


def _distinct(parameters: Parameters, found: list[Found]) -> list[np.ndarray]:
    """The points from the best, leaving out those that share a better one's valley."""
    kept: list[np.ndarray] = []
    for _, point in sorted(found, key=lambda each: each.loss):
        if all(are_apart(parameters, point, better) for better in kept):
            kept.append(point)
    return kept


def are_apart(parameters: Parameters, point: np.ndarray, other: np.ndarray) -> bool:
    """Whether two points are different markets, however their regimes are numbered."""
    gaps = np.abs(parameters.like(point, other) - other)
    return bool(gaps[~parameters.of(SCALE, ODDS)].max(initial=0) > APART)
