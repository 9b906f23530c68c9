"""Exact paths of the spot and the regime, under the pricing measure.

Given the chain's path and the shocks' times, ln S is Gaussian between two dates. So those are drawn one by
one, adding up the mean and the variance of ln S, and one normal draw then gives the spot at the next date.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from rsjax.inputs import checks
from rsjax.inputs.years import in_years
from rsjax.model import Model, TermStructure, check_model, drift_of
from rsjax.model.generators import off_diagonal
from rsjax.model.probabilities import is_distribution
from rsjax.pricing.check import starting_regime
from rsjax.runtime import is_traced, select

_TIMES = checks.MATURITY.named("times")
_MOST_VALUES = 10**9
# The bytes that a path takes at least: for each time that is recorded, and on its way.
_PER_VALUE, _PER_PATH = 24, 60


class _Chain(NamedTuple):
    """Each path on its way between two dates. `mean` and `variance` are those of its move in ln S so far."""

    key: Array
    time: Array
    regime: Array
    mean: Array
    variance: Array


def simulate(
    model: Model, spot: Any, times: Any, paths: int, key: Any, *, regime: Any = None
) -> tuple[Array, Array]:
    """Draw paths of the spot and the regime under the pricing measure, with no error of discretisation.

    It works under `jit`, with `paths` static, and under `vmap`. Traced input out of range gives NaN spots,
    and the regime −1. Switches and shocks are discrete, so paths have no useful derivative in their rates.

    Args:
        model: The market, with any jumps, shocks, cash dividends and term structure.
        spot: The asset's price today, one number.
        times: When to record the paths, shape `(n,)`: years from today or timedeltas, or dates if the model
            has one. At the time of a dividend, the spot has already dropped.
        paths: How many to draw.
        key: A `jax.random.key`, or an integer to seed one.
        regime: The starting regime, or the probability of each, as floats of shape `(regimes,)`. By default
            the model's `probabilities`, and else 0.

    Returns:
        `(spots, regimes)`, each of shape `(paths, n)`.

    Example:
        >>> model = Model([[-6, 6], [9, -9]], rate=0.05, volatility=[0.8, 0.3])
        >>> spots, regimes = simulate(model, 9, [0.5, 1], 1000, jax.random.key(0))
        >>> spots.shape
        (1000, 2)
    """
    model = check_model(model)
    today = None if is_traced(model.ordinal) else model.date
    spot, times = checks.SPOT.read(spot), _TIMES.read(in_years("times", times, today))
    if spot.ndim or times.ndim != 1 or times.size == 0:
        raise ValueError(
            f"spot and times have the shapes {spot.shape} and {times.shape}; give one spot and a list of "
            "times, and use jax.vmap for a batch"
        )
    if is_traced(paths):
        raise ValueError("paths is traced, and sets a shape; make it a static argument of jit")
    checks.check_count("paths", paths, 1, _MOST_VALUES // times.size)
    needed = int(paths) * (_PER_VALUE * times.size + _PER_PATH)
    checks.check_memory(f"drawing {paths:,} paths", needed, "draw them in parts")
    start = jnp.asarray(starting_regime(model, regime))
    start = start if start.ndim else jax.nn.one_hot(start, model.regimes)
    return _simulate(model.for_methods(), spot, times, start, _read_key(key), int(paths))


def _read_key(key: Any) -> Array:
    dtype, shape = getattr(key, "dtype", type(key)), np.shape(key)
    if isinstance(key, jax.Array) and jnp.issubdtype(dtype, jax.dtypes.prng_key) and not shape:
        return key
    if isinstance(key, int | np.integer | jax.Array) and jnp.issubdtype(dtype, jnp.integer) and not shape:
        return random.key(key)  # pyright: ignore[reportArgumentType]
    if dtype == np.uint32 and len(shape) == 1:  # the older kind, from jax.random.PRNGKey
        return random.wrap_key_data(jnp.asarray(key))
    raise ValueError(f"key is {key!r:.80}; give one key, such as jax.random.key(0)")


@partial(jax.jit, static_argnames="paths")
def _simulate(
    model: Model, spot: Array, times: Array, start: Array, key: Array, paths: int
) -> tuple[Array, Array]:
    valid = model.valid() & checks.SPOT.holds(spot) & _TIMES.holds(times).all() & is_distribution(start)
    # Invalid rates or times could switch for ever.
    model, times = select(valid, (model, times), (model.stand_in(), jnp.zeros_like(times)))
    when, amounts = (jnp.zeros((0, 2)) if model.dividends is None else model.dividends).T
    # A dividend comes before a record at the same time, and one after the last record needs no path.
    order = jnp.argsort(jnp.append(times, when - checks.INSTANT))
    dates = jnp.minimum(jnp.append(times, when), times.max())[order]
    drops = jnp.append(jnp.zeros_like(times), amounts)[order]

    def to_next_date(state: Any, event: Any) -> tuple[Any, None]:
        (now, spots, regimes, records), (date, drop, key, row) = state, event
        for_chain, for_move = random.split(key)
        zeros = jnp.zeros(paths)
        chain = _Chain(for_chain, now + zeros, regimes, zeros, zeros)
        chain = lax.while_loop(lambda c: (c.time < date).any(), partial(_stay, model, date), chain)
        moves = chain.mean + _root(chain.variance) * random.normal(for_move, (paths,))
        spots = jnp.maximum(spots * jnp.exp(moves) - drop, 0.0)
        # A dividend's row is past the end, and so takes no memory.
        found = zip(records, (spots, chain.regime), strict=True)
        records = [record.at[row].set(each, mode="drop") for record, each in found]
        return (jnp.maximum(now, date), spots, chain.regime, records), None

    keys = random.split(key, len(dates) + 1)
    today = jnp.zeros(()), jnp.full(paths, spot), _draw(keys[0], jnp.tile(start, (paths, 1)))
    records = [jnp.zeros((len(times), paths), kind) for kind in (float, jnp.int32)]
    spots, regimes = lax.scan(to_next_date, (*today, records), (dates, drops, keys[1:], order))[0][-1]
    return jnp.where(valid, spots.T, jnp.nan), jnp.where(valid, regimes.T, -1)


def _stay(model: Model, date: Array, chain: _Chain) -> _Chain:
    """Move each path on to its next switch or shock, or to the date if that comes first."""
    key, for_time, for_target = random.split(chain.key, 3)
    switching, regime = off_diagonal(model.switching), chain.regime
    jumps = jnp.zeros_like(switching) if model.jumps is None else model.jumps
    if model.shocks is not None:
        # A shock is a switch from a regime to itself.
        switching, jumps = switching + jnp.diag(model.shocks.intensity), jumps + jnp.diag(model.shocks.mean)
    # The wait has no memory, so it may be drawn afresh at every date.
    wait = random.exponential(for_time, regime.shape) / switching.sum(axis=1)[regime]
    switches = chain.time + wait < date
    end = jnp.where(switches, chain.time + wait, date)
    target = jnp.where(switches, _draw(for_target, switching[regime]), regime)

    pieces = model.term_structure or TermStructure([1.0])
    clock, shift = (
        pieces.total(rates, end) - pieces.total(rates, chain.time)
        for rates in (pieces.volatility_scale**2, pieces.rate_shift - pieces.yield_shift)
    )
    variance = model.volatility[regime] ** 2 * clock
    growth = drift_of(model)[regime] * (end - chain.time) + shift
    mean = growth - variance / 2 + jnp.where(switches, jumps[regime, target], 0.0)
    if model.shocks is not None:
        variance += jnp.where(switches & (target == regime), model.shocks.deviation[regime] ** 2, 0.0)
    return _Chain(key, end, target, chain.mean + mean, chain.variance + variance)


def _draw(key: Array, weights: Array) -> Array:
    """A column for each row, with probabilities in proportion to the weights."""
    totals = jnp.cumsum(weights, axis=1)
    level = random.uniform(key, (len(weights), 1)) * totals[:, -1:]
    return (totals[:, :-1] <= level).sum(axis=1, dtype=jnp.int32)


def _root(variance: Array) -> Array:
    # The root has an infinite slope at 0, which would make a derivative NaN where no time has passed.
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1.0)), 0.0)
