"""Where FixedGrid puts its nodes. They follow the inputs, but carry no derivative."""

import os
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.numerics.tracing import run_if
from rsjax.problem import Problem, expiry_region

K = dict(c=0.5, k=0.1, lo=5.5, hi=5.0, w=0.8, x=0.5) | eval(os.environ.get("K", "{}"))
# Under this ln S a put is linear in S, to within about 1e-7 of the strike.
_DEEPEST = -16.0


class Grid(NamedTuple):
    """Nodes at ln S = x − speed·τ, with the strike on an even node at expiry."""

    x: Array
    speed: Array


def drift_of(problem: Problem) -> Array:
    """The growth rate of S between switches in each regime."""
    model = problem.model
    drift = model.rate - model.dividend_yield
    return drift if model.jumps is None else drift - (model.switching * jnp.expm1(model.jumps)).sum(axis=1)


def make_grid(problem: Problem, cells: int) -> Grid:
    """A grid of `cells` cells, fine wherever the value bends sharply and long enough to forget its ends."""
    problem = lax.stop_gradient(problem)
    model, time = problem.model, problem.maturity
    r, d, variance = model.rate, model.dividend_yield, model.volatility**2
    american = problem.style == "american"

    # Moving with the drift keeps the payoff's kink on its node, however low the volatility. But with an
    # upward drift an American put is exercised close to the strike, and that pins the kink in place.
    drift = drift_of(problem)
    speed = (drift.min() + drift.max()) / 2
    if american:
        speed = jnp.minimum(speed, 0.0) if problem.wing is None else 0 * speed
    drift = drift - speed
    shift = speed * time

    # Switching, discounting and drift each stop a calm regime's bend from spreading.
    decay = model.switching.sum(axis=1) + 2 * jnp.abs(r) + 2 * drift**2 / jnp.maximum(variance, 1e-20)
    scale = K["c"] * jnp.sqrt(variance * time / (1 + K["k"] * decay * time)).min()
    spread = jnp.sqrt(variance.max() * time)
    scale = jnp.clip(scale, jnp.maximum(2e-3 * spread, 1e-5 * jnp.sqrt(time)), 0.5)

    low = -K["lo"] * spread - jnp.maximum(drift.max(), 0) * time - 100 * scale * (spread < scale)
    high = (
        K["hi"] * spread + spread**2 / 2 - jnp.minimum(drift.min(), 0) * time + 100 * scale * (spread < scale)
    )
    if model.jumps is not None:
        jumps = jnp.where(model.switching > 0, model.jumps, 0.0)
        scatter = jnp.sqrt((model.switching * jumps**2).sum(axis=1).max() * time)
        trend = (model.switching * jumps).sum(axis=1) * time
        low -= 3 * (scatter + jumps.max()) + jnp.maximum(trend.max(), 0)
        high += 3 * (scatter - jumps.min()) - jnp.minimum(trend.min(), 0)
    margin = low

    centres, weights = [], []
    if problem.style != "european":
        # Where r·K and d·S balance under the strike, an exercise boundary starts.
        lower, upper = expiry_region(model)
        starts = jnp.where(lower > 0, lower, upper)
        balance = (starts > 0) & (starts < 1)
        starts = jnp.maximum(jnp.log(jnp.where(balance, starts, 1.0)), _DEEPEST)
        centres.append(starts + shift)
        weights.append(K["x"] * balance * jnp.exp(starts / 8) / len(r))
        low += starts.min() + jnp.minimum(shift, 0)
        # If only some regimes gain by exercising early, their boundaries can fall all the way to 0.
        gains = (r > 0) | ((r == 0) & (d < 0))
        low = jnp.where(gains.any() & (r.min() <= 0) & (len(r) > 1), jnp.minimum(low, -8.0), low)
    if problem.wing is not None:
        corners = jnp.log1p(problem.wing * np.array([-1.0, 1.0]))
        centres.append(corners)
        weights.append(jnp.full(2, K["x"]))
        low, high = low + corners[0], high + corners[1]
    if model.dividends is not None:
        # Paying the dividends carries the kink away from the strike.
        paid = jnp.where(model.dividends[:, 0] <= time, model.dividends[:, 1], 0.0).sum()
        moved = jnp.log1p(paid) * (-1 if problem.mirrored else 1)
        centres.append(moved[None])
        weights.append((paid > 0)[None] * 1.0)
        # A put is linear only where the dividends take the whole spot.
        linear = moved if problem.mirrored else jnp.maximum(jnp.log(jnp.maximum(paid, 1e-30)), -6.0)
        low = jnp.where(paid > 0, jnp.minimum(low, linear + margin), low)
        high += jnp.maximum(moved, 0)
    low = jnp.maximum(low, _DEEPEST + jnp.minimum(shift, 0))
    return Grid(_stretch(low, jnp.minimum(high, 200.0), scale, centres, weights, cells), speed)


def _stretch(
    low: Array, high: Array, scale: Array, centres: list[Array], weights: list[Array], cells: int
) -> Array:
    """Nodes uniform in asinh(x / scale), plus a weighted term like it for each further centre."""
    centre, weight = (jnp.concatenate([jnp.zeros(1), *parts])[:, None] for parts in (centres, weights))

    def position(x: Array) -> Array:
        terms = jnp.arcsinh((x[None] - centre) / scale) + jnp.arcsinh(centre / scale)
        return jnp.arcsinh(x / scale) + (weight * terms).sum(axis=0)

    first, last = position(jnp.stack([low, high]))
    spacing = (last - first) / (cells - 2)
    targets = (np.arange(cells + 1) - 2 * jnp.ceil(-first / spacing / 2)) * spacing
    plain = scale * jnp.sinh(targets)

    def invert() -> Array:
        # The extra terms only add density, so each node lies between 0 and its place on the plain grid.
        def halve(guess: Array, width: Array) -> tuple[Array, None]:
            return guess + width * jnp.abs(targets) * jnp.sign(
                targets - position(scale * jnp.sinh(guess))
            ), None

        def newton(x: Array, _: None) -> tuple[Array, None]:
            density = 1 / jnp.hypot(x, scale) + (weight / jnp.hypot(x[None] - centre, scale)).sum(axis=0)
            return x + (targets - position(x)) / density, None

        def bisect(guess: Array, width: Array) -> tuple[Array, None]:
            return halve(guess, width)

        guess = lax.scan(bisect, targets / 2, 0.5 ** np.arange(2, 26))[0]
        return jnp.where(targets == 0, 0.0, lax.scan(newton, scale * jnp.sinh(guess), length=2)[0])

    return run_if((weight > 0).any(), invert, plain) if centres else plain
