"""The exercise boundary b, as its depth ln(b₀/b) under its value at expiry, by Newton's method.

At each time to expiry τ, delta is −1 on the boundary. With s the time from then, that reads

    e^(−qτ)·N(d(τ, b(τ))) + q·∫ e^(−qs)·(N(d) + φ(d)/(v√s)) ds = r·∫ e^(−qs)·φ(d) / (v√s·b(τ − s)) ds,

where d(s, x) = (ln x + (r − q + v²/2)·s) / (v√s), and the integrals take it at x = b(τ)/b(τ − s).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.andersen_lake.rules import Collocation, collocation
from rsjax.methods.andersen_lake.scales import Scales
from rsjax.numerics.dense import combine, solve_dense
from rsjax.numerics.normal import density, tail
from rsjax.runtime import fused_loop, stored

# Newton's method ends at a step under this share of every depth, which leaves about its square. Each share
# counts times the root of its time to expiry, since the last moments hardly move a price.
_TOLERANCE = 3e-4
# It usually takes two or three steps.
_MAX_STEPS = 24
# No step takes away more than this share of a depth, or adds more than that one.
_SHRINK, _GROW = 0.4, 0.6
# Keeps a root or a quotient finite where the true value is 0.
_TINY = 1e-60
# In widths, the depth starts at this if q > r.
_LOWERED = 0.64
# The constants of the first guess, rounded from a least-squares fit to the boundaries of seeded markets. They
# change only the number of steps.
_BY_CARRY, _BY_RATE, _OFFSET, _HANDOVER, _SHARPNESS = 7.6, 5.2, 0.9, 14, 2.5


def between(depth: Array, basis: np.ndarray) -> Array:
    """The depth at other times. Its square is interpolated, which is far smoother at expiry."""
    return jnp.sqrt(jnp.maximum(combine(depth**2, basis), _TINY))


def _exponentials(scales: Scales, roots: Any, d: Array, later: Array) -> tuple[Array, ...]:
    (_, q, _), start = scales, scales.start
    return jnp.exp(-q * roots**2), density(d), tail(-d), jnp.exp(later - start)


def _flat_exponentials(scales: Scales, roots: Any, d: Array, later: Array) -> tuple[Array, ...]:
    """As flat arrays of their own, they vectorise and are computed once.

    Only for a fused loop. Elsewhere XLA hands a large batch's reshapes to a library that crashes on them.
    """
    terms = _exponentials(scales, roots.ravel(), *stored((d.ravel(), later.ravel())))
    return tuple(each.reshape(d.shape) for each in stored(terms))


def _equations(
    rule: Collocation, scales: Scales, depth: Array, exponentials: Any = _exponentials
) -> tuple[Array, Array]:
    """The logarithm of each equation's left side over its right, and the Jacobian of that in the depths."""
    (r, q, v), start = scales, scales.start
    drift = r - q + v * v / 2
    later = between(depth, rule.basis)
    per_width = (1 / rule.roots) * (1 / v)
    d = (later - depth[None] + drift * rule.roots**2) * per_width
    decay, height, below, growth = exponentials(scales, rule.roots, d, later)
    weights = rule.weights * decay
    kernel = weights * height * per_width
    shares, interest = (weights * below + kernel).sum(axis=0), r * growth * kernel
    width = v * np.sqrt(rule.times)
    d_expiry, discount = (start - depth + drift * rule.times) / width, jnp.exp(-q * rule.times)

    # A negative yield's term changes sides, so that both stay positive.
    q_left, q_right = jnp.where(q < 0, 0.0, q), jnp.where(q < 0, -q, 0.0)
    left = discount * tail(-d_expiry) + q_left * shares
    right = interest.sum(axis=0) + q_right * shares

    interest *= (1 / right)[None]
    through_d = (q_left / left - q_right / right)[None] * kernel * (1 - d * per_width)
    through_d += interest * d * per_width
    own = -through_d.sum(axis=0) - discount * density(d_expiry) / (width * left)
    by_square = jnp.where(later**2 > 2 * _TINY, (through_d - interest) / later, 0.0)
    others = combine(by_square[:, None], rule.basis.swapaxes(0, 1)).T * depth[None]
    return jnp.log(left / right), others + own[:, None] * np.eye(len(depth))


def first_guess(times: np.ndarray, scales: Scales) -> Array:
    """The depth's growth near expiry, blended into the perpetual put's depth. It is usually within 3 %."""
    (r, q, v), start = scales, scales.start
    drift = r - q - v * v / 2
    larger = jnp.abs(drift) + jnp.sqrt(drift**2 + 2 * r * v * v)
    power = jnp.where(drift > 0, larger / v**2, 2 * r / larger)
    perpetual = start + jnp.log1p(1 / (power + _TINY))
    # In widths, the depth goes like the root of a logarithm once the strike is within reach of the boundary.
    width = v * np.sqrt(times)
    rarity = width / (times * (_BY_CARRY * jnp.maximum(r - q, 0.0) + _BY_RATE * r * width))
    squared = 2 * jnp.log(1 + rarity) + _OFFSET
    reach = 1 / (1 + _HANDOVER * (start / width) ** 2 / squared)
    early = width * (_LOWERED + (jnp.sqrt(squared) - _LOWERED) * reach)
    return early * (1 + (early / perpetual) ** _SHARPNESS) ** (-1 / _SHARPNESS)


class _Iterate(NamedTuple):
    depth: Array
    change: Array
    steps: Array


def _newton(rule: Collocation, scales: Scales, guess: Array, wanted: Array) -> Array:
    def step(last: _Iterate) -> _Iterate:
        residual, jacobian = _equations(rule, scales, last.depth, _flat_exponentials)
        change = -solve_dense(jacobian, residual[None])[0] / last.depth
        depth = last.depth * (1 + jnp.clip(change, -_SHRINK, _GROW))
        return _Iterate(depth, jnp.abs(change * np.sqrt(rule.times)).max(), last.steps + 1)

    first = _Iterate(guess, jnp.where(wanted, jnp.inf, 0.0), jnp.int32(0))
    end = lax.while_loop(lambda last: (last.change > _TOLERANCE) & (last.steps < _MAX_STEPS), step, first)
    return jnp.where(end.change <= _TOLERANCE, end.depth, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def solve_depth(points: int, nodes: int, scales: Scales, guess: Array, wanted: Array) -> Array:
    """The depth at the collocation times, from a guess, for a put with one boundary; NaN on failure.

    It is differentiated through its equations, to any order. Unless wanted, it is the guess.
    """
    rule = collocation(points, nodes)
    return fused_loop(lambda given: _newton(rule, *given))((scales, guess, wanted))


@solve_depth.defjvp
def _through_equations(points: int, nodes: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    depth = solve_depth(points, nodes, *primals)
    equations = partial(_equations, collocation(points, nodes), depth=depth)
    _, moved, jacobian = jax.jvp(equations, primals[:1], tangents[:1], has_aux=True)
    return depth, -combine(moved, solve_dense(jacobian, np.eye(points)))
