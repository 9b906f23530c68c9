"""Heston's model as a chain of variances, in which only neighbours switch.

The rates give the variance v its drift κ·(θ − v) and its variance σ²·v. A switch moves ln S by ρ/σ times
the change in v, which gives the correlation, and a regime's volatility supplies the rest of v.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs import checks
from rsjax.inputs.checks import Limit
from rsjax.runtime import at_once, is_traced

_VARIANCE = Limit("v0", 1e-6, 4, "give a variance per year between 1e-6 and 4, as 0.04 for 20%")
_LIMITS = (
    _VARIANCE,
    Limit("kappa", 1e-6, 100, "give a speed per year between 1e-6 and 100"),
    _VARIANCE.named("theta"),
    Limit("sigma", 1e-3, 10, "give a volatility of the variance between 0.001 and 10"),
    Limit("rho", -0.99, 0.99, "give a correlation between -0.99 and 0.99", percent=True),
)
# The regimes cover √v to this many standard deviations, at these times in years.
_REACH, _TIMES = 2.6, 10 * np.linspace(0, 1, 17)[1:] ** 3
# They are closest within this many deviations of today's. Evenly spaced ones err half as much again.
_CROWDING = 1.5
# The most that a European may be off, relative to the strike, with so many regimes or more.
_MOST_ERROR, _USUAL_REGIMES = 5e-4, 32
# That is checked at this many maturities, each twice the last, by a rule of so many frequencies.
_SHORTEST, _MATURITIES, _FREQUENCIES = 1 / 8, 5, 24


class _Heston(NamedTuple):
    v0: Array
    kappa: Array
    theta: Array
    sigma: Array
    rho: Array

    def reverted(self, time: Any) -> Array:
        """The integral of exp(−κt) up to a time."""
        return -jnp.expm1(-self.kappa * time) / self.kappa

    def moments(self, w: Array, time: Array) -> Array:
        """The mean of (S_T / forward)^w, in closed form."""
        v0, kappa, theta, sigma, rho = self
        b = kappa - rho * sigma * w
        d = jnp.sqrt(b**2 - sigma**2 * (w**2 - w))
        ratio, decay = (b - d) / (b + d), jnp.exp(-d * time)
        lasting = (b - d) * time - 2 * jnp.log((1 - ratio * decay) / (1 - ratio))
        return jnp.exp(
            (kappa * theta * lasting + v0 * (b - d) * (1 - decay) / (1 - ratio * decay)) / sigma**2
        )


class _Chain(NamedTuple):
    """Fields of a `Model`. The generator lacks its diagonal."""

    generator: Array
    volatility: Array
    jumps: Array
    probabilities: Array


def heston_fields(*numbers: Any, regimes: int) -> dict[str, Any]:
    """The fields of a model, from v0, κ, θ, σ and ρ. Traced ones that it cannot represent give NaN."""
    checks.check_count("regimes", regimes, 8, checks.MAX_REGIMES)
    heston = _Heston(*(limit.read(number) for limit, number in zip(_LIMITS, numbers, strict=True)))
    for name, number in heston._asdict().items():
        if number.ndim:
            raise ValueError(f"{name} has shape {number.shape}; give one number, or use jax.vmap")
    allowed = _MOST_ERROR * max(_USUAL_REGIMES / regimes, 1) ** 2
    if is_traced(heston):
        chain, error = _checked_chain(heston, regimes)
        return chain._replace(volatility=chain.volatility * jnp.where(error <= allowed, 1, jnp.nan))._asdict()
    with at_once():
        chain, error = _checked_chain(heston, regimes)
    if not float(error) <= allowed:
        shown = ", ".join(f"{name}={float(number):g}" for name, number in heston._asdict().items())
        fault = f"would miss a European's price by {error:.1e} of the strike"
        fault = fault if np.isfinite(error) else "would pass the limits of a Model"
        more = f"more regimes, up to {checks.MAX_REGIMES}, or " if regimes < checks.MAX_REGIMES else ""
        raise ValueError(
            f"{regimes} regimes cannot represent {shown}: they {fault}; "
            f"give {more}a sigma that is less extreme beside the other numbers"
        )
    return chain._asdict()


@jax.jit(static_argnums=1)
def _checked_chain(heston: _Heston, regimes: int) -> tuple[_Chain, Array]:
    """The chain and its `_error`, which is infinite if anything is out of range."""
    chain = _chain(heston, regimes)
    limits = (*_LIMITS, checks.SWITCHING, checks.VOLATILITY, checks.JUMPS)
    holds = [limit.holds(value).all() for limit, value in zip(limits, (*heston, *chain[:3]), strict=True)]
    error = jnp.where(jnp.stack(holds).all(), _error(*lax.stop_gradient((heston, chain))), jnp.inf)
    return chain._replace(generator=chain.generator - jnp.diag(chain.generator.sum(axis=1))), error


def _roots(heston: _Heston, regimes: int) -> tuple[Array, Array]:
    """Each regime's √v, and which is today's. Starting between two would add to the variance of v."""
    reverted, today = heston.reverted(_TIMES), jnp.sqrt(heston.v0)
    centre = jnp.sqrt(heston.v0 + (heston.theta - heston.v0) * heston.kappa * reverted)
    deviation = heston.sigma / 2 * jnp.sqrt(reverted)
    low = jnp.clip((centre - _REACH * deviation).min(), 0, today)
    high, scale = jnp.maximum((centre + _REACH * deviation).max(), today), _CROWDING * deviation[-1]
    under, over = jnp.arcsinh((today - low) / scale), jnp.arcsinh((high - today) / scale)
    start = jnp.round((regimes - 1) * under / (under + over))
    places = np.arange(regimes) - start
    steps = jnp.where(places < 0, under / jnp.maximum(start, 1), over / jnp.maximum(regimes - 1 - start, 1))
    return jnp.abs(today + scale * jnp.sinh(places * steps)), places == 0


def _chain(heston: _Heston, regimes: int) -> _Chain:
    root, is_today = _roots(heston, regimes)
    gaps = jnp.diff(root**2)
    up, down = jnp.append(gaps, gaps[-1]), jnp.append(gaps[0], gaps)
    drift, wanted = heston.kappa * (heston.theta - root**2), (heston.sigma * root) ** 2
    # A drift that outruns the variance needs more of it, or a rate would be negative. An end has one way.
    least = jnp.maximum(drift * up, -drift * down)
    is_first, is_last = (np.arange(regimes) == end for end in (0, regimes - 1))
    variance = jnp.where(is_first | is_last, least, jnp.maximum(wanted, least))
    rise = jnp.maximum(variance + drift * down, 0) / (up * (up + down))
    fall = jnp.maximum(variance - drift * up, 0) / (down * (up + down))
    # Where v varies too much, smaller jumps keep its covariance with ln S right.
    larger = jnp.maximum(jnp.maximum(variance, wanted), 1e-100)
    slope = heston.rho / heston.sigma * wanted / larger
    volatility = root * jnp.sqrt(1 - heston.rho**2 * jnp.minimum(variance, wanted) / larger)

    def between_neighbours(upward: Array, downward: Array) -> Array:
        return jnp.diag(upward[:-1], 1) + jnp.diag(downward[1:], -1)

    jumps = between_neighbours(slope * up, -slope * down)
    return _Chain(between_neighbours(rise, fall), volatility, jumps, is_today * 1.0)


def _error(heston: _Heston, chain: _Chain) -> Array:
    """The most by which the chain misses Heston's formula, for Europeans near the money."""
    times = _SHORTEST * 2.0 ** np.arange(_MATURITIES)
    width = jnp.sqrt(heston.theta * times + (heston.v0 - heston.theta) * heston.reverted(times))
    # The integral is that of `methods/fourier`, with its nodes crowded towards 0 for the longer maturities.
    places, weights = np.polynomial.legendre.leggauss(_FREQUENCIES)
    u, du = 4 / width[0] * (places + 1) ** 2, 8 / width[0] * (places + 1) * weights
    rates, jumps, a = chain.generator, chain.jumps, chain.volatility**2 / 2

    def moments(w: Array) -> Array:
        own = (w**2 - w) * a - (rates * (1 + w * jnp.expm1(jumps))).sum(axis=1)
        first = jax.scipy.linalg.expm(_SHORTEST * (jnp.diag(own) + rates * jnp.exp(w * jumps)))
        factors = lax.scan(lambda factor, _: (factor @ factor, factor), first, length=_MATURITIES)[1]
        return factors.sum(axis=2) @ chain.probabilities - heston.moments(w, jnp.asarray(times))

    misses = lax.map(moments, 0.5 + 1j * u) * (du / (0.25 + u**2) / np.pi)[:, None]
    x = np.array([-1.0, 0, 1])[:, None, None] * width[None, None]
    return jnp.abs((jnp.exp(1j * u[None, :, None] * x) * misses[None]).real.sum(axis=1)).max()
