"""How many steps a market needs for a stated accuracy, relative to a typical one. None has a derivative."""

import jax.numpy as jnp
from jax import Array, lax

from rsjax.methods.problem import Problem

# Over random markets the error grows like the 1.3th power of σ·√T, and falls like the 2.4th of the steps.
_TYPICAL_WIDTH, _STEEPNESS, _EASIEST, _HARDEST = 0.5, 1.3 / 2.4, 0.4, 4.0
# The steps also grow with this power of the ratio of the volatilities, up to some ratio.
_TYPICAL_CONTRAST, _CONTRAST_POWER, _MOST_CONTRAST = 2.0, 0.2, 8.0
# Shocks and jumps are taken explicitly, so their variances count as this many times as much diffusion.
_EXPLICIT_SHOCKS, _EXPLICIT_JUMPS = 5, 2
# The steps grow with this power of the `drag`, up to this much of it.
_DRAG_POWER, _MOST_DRAG = 2 / 3, 10.0
# At a barrier the payoff may fall to 0 at once, however short the option, so it needs this factor more.
_BARRIER = 1.5
# Jumps that land on a barrier or on a butterfly's peak need at least this many times.
_JUMPS_ON_EDGES = 2.0


def drag(problem: Problem) -> Array:
    """By how many of its own widths the drift that compensates a regime's jumps moves its kink, at most."""
    model, time = lax.stop_gradient((problem.model.between(0.0, problem.maturity), problem.maturity))
    drift = 0.0 if model.jumps is None else (model.switching * jnp.expm1(model.jumps)).sum(axis=1)
    return (jnp.abs(drift) * jnp.sqrt(time) / (model.volatility + 1e-100)).max()


def has_edges(problem: Problem) -> bool:
    """Whether the contract has a barrier or a peak, where diffusion never rounds the value."""
    return problem.levels is not None or problem.payoff.peak is not None


def difficulty(problem: Problem) -> tuple[Array, Array | float]:
    """The factor on the steps without any jumps at switches, and the further one for those."""
    model, time = lax.stop_gradient((problem.model.between(0.0, problem.maturity), problem.maturity))
    wildest, calmest = model.volatility.max(), model.volatility.min()
    variance = wildest**2 + (0.0 if model.shocks is None else _EXPLICIT_SHOCKS * model.shocks.variance.max())

    def for_width(variance: Array) -> Array:
        return jnp.clip((jnp.sqrt(variance * time) / _TYPICAL_WIDTH) ** _STEEPNESS, _EASIEST, _HARDEST)

    contrast = jnp.clip(wildest / (calmest + 1e-100), 1, _MOST_CONTRAST)
    factor = for_width(variance) * (contrast / _TYPICAL_CONTRAST) ** _CONTRAST_POWER
    if problem.levels is not None:
        factor = _BARRIER * jnp.maximum(factor, 1)
    # Cash dividends have been given more steps already.
    if model.jumps is None or model.dividends is not None:
        return factor, 1.0
    scatter = _EXPLICIT_JUMPS * (model.switching * model.jumps**2).sum(axis=1).max()
    further = for_width(variance + scatter) / for_width(variance)
    further *= ((1 + jnp.clip(drag(problem), 1, _MOST_DRAG)) / 2) ** _DRAG_POWER
    return factor, jnp.maximum(further, _JUMPS_ON_EDGES if has_edges(problem) else 1)
