"""The far end of each regime's inner element, which follows the exercise boundary.

Putting it on the boundary at every step would make orders over 2 unstable, so it only tracks it. Where it
lies δ over the boundary, the value exceeds the payoff by Γδ²/2, with a slope of Γδ. The cost of waiting gives
Γ, and those two equations then give both δ and the condition at that end.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.andersen_lake.boundary import first_guess
from rsjax.methods.andersen_lake.scales import Scales
from rsjax.methods.spectral.market import Market
from rsjax.numerics.normal import tail

# A frame makes up this share of each miss at once, and this share by a change of pace.
_GAIN, _PACE_GAIN = 0.8, 0.4
# Its fall grows like a power of √τ, the pace, which is about this at first.
_FIRST_PACE = 0.9
# A calm regime beside a wild one hardly feels its boundary, so its misses are mostly noise. Lest the frame
# chase that, the cost of waiting counts as at least this share of what it is without switching, no miss
# counts as more than that share of the fall, and the pace is bounded.
_LEAST_COST, _MOST_MISS, _MOST_PACE = 0.1, 0.3, 2.0
# A boundary only falls, so a frame keeps at least this share of its fall from one step to the next.
_KEPT = 0.99
# The frame of a march that diverges stops at this fall, so that nothing overflows.
_MOST_FALL = 50.0


class Frame(NamedTuple):
    """For the next step, each regime's fall from `Market.start` in ln S, and the pace of that."""

    fall: Array
    pace: Array


class End(NamedTuple):
    """The unknown at each frame, and the δ and Γ there."""

    value: Array
    miss: Array
    gamma: Array


def first_frame(market: Market) -> Frame:
    """At the first step, each boundary is about where it would be without switching."""
    r, d, sigma, tau = lax.stop_gradient((*market[:3], market.maturity * market.clock(jnp.ones(()))[0] ** 2))
    scales = Scales(jnp.where(market.european, 1.0, r) * tau, d * tau, sigma * jnp.sqrt(tau))
    fall = first_guess(np.ones(1), scales)
    return Frame(jnp.where(market.european, 0.0, fall), jnp.full_like(r, _FIRST_PACE))


def at_frame(
    market: Market, tau: Array, fall: Array, slope: Array, own: Array, gain: Array, speed: Array
) -> End:
    """Smooth pasting for one step.

    Args:
        slope: That of the unknown in ln S at the frame, if it is 0 there, and what each 1 there adds to that.
        own: The European put's excess over the payoff at the frame.
        gain: What switching gains there in a year.
        speed: The frame's, in ln S a year.
    """
    (r, d, sigma), depth = market[:3], market.start + fall
    spot, width = jnp.exp(-depth), sigma * jnp.sqrt(tau)
    delta = -jnp.exp(-d * tau) * tail(((r - d) * tau - depth) / width + width / 2)
    # The slope of the excess over the payoff, if there were no excess at the frame.
    rise = tau * slope[0] - slope[1] * own + spot * (1 + delta)
    cost = r - d * spot
    cost = jnp.maximum(cost - gain + speed * rise, _LEAST_COST * jnp.maximum(cost, d * spot * fall))
    gamma = 2 * jnp.where(~market.european, cost, 1.0) / sigma**2
    # Γδ = rise + slope[1]·Γδ²/2. Far from any root, the root of its discriminant is held clear of 0.
    miss = 2 * rise / (gamma * (1 + jnp.sqrt(jnp.maximum(1 - 2 * slope[1] * rise / gamma, 0.1))))
    miss = jnp.clip(miss, -_MOST_MISS * fall, _MOST_MISS * fall)
    return End((gamma * miss**2 / 2 - own) / tau, miss, gamma)


def following(frame: Frame, miss: Array, stride: Array, is_first: Array, repeats: Array) -> Frame:
    """The next frame, for a step that raises √τ by the share `stride`, or else `repeats` this one."""
    share = miss / (frame.fall + 1e-100)
    pace = jnp.clip(frame.pace + jnp.where(is_first, 0.0, _PACE_GAIN * share / stride), 0, _MOST_PACE)
    factor = jnp.maximum((1 + _GAIN * share) * (1 + pace * stride), _KEPT)
    # Prices are flat in the frame, and their derivatives find the boundary's own motion in δ.
    fall = jnp.minimum(frame.fall * jnp.where(repeats, 1 + share, factor), _MOST_FALL)
    return lax.stop_gradient(Frame(fall, pace))
