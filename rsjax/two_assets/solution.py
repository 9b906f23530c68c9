"""A solved contract or chain on two assets, to be read at any pair of spots."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax import checks
from rsjax.frozen import Frozen
from rsjax.methods.base import Stats
from rsjax.numerics.interpolation import polynomial
from rsjax.numerics.tracing import is_traced, select
from rsjax.options import valid_terms
from rsjax.solution import pick_regime
from rsjax.solving import EXPIRED
from rsjax.status import Status
from rsjax.two_assets.model import TwoAssetModel
from rsjax.two_assets.options import MaxButterfly, TwoAssetOption, read_pairs
from rsjax.two_assets.solver import Surface, harmless


class TwoAssetSolution(Frozen):
    """What `solve` returns for two assets. An immutable pytree, so it can leave `jit` and `vmap`.

    Attributes:
        model: The model that was solved.
        option: The contracts that were solved.
        status: The `Status` code of each contract, shaped like the terms broadcast together.
        stats: The step counts, likewise.
    """

    _leaves = ("model", "option", "status", "stats", "_surfaces", "_which")
    model: TwoAssetModel
    option: TwoAssetOption
    status: Array
    stats: Stats
    _surfaces: Surface
    _which: Array

    def __init__(self, model: TwoAssetModel, option: TwoAssetOption, surfaces: Surface, which: Array) -> None:
        status, stats = _each(option, surfaces, which)
        self._set(model=model, option=option, status=status, stats=stats, _surfaces=surfaces, _which=which)

    @property
    def ok(self) -> Array:
        """Whether each contract was solved."""
        return self.status == Status.OK

    def price(self, spot: Any, *, regime: Any = None) -> Array:
        """Prices in the strike's currency, shape `(*broadcast(terms, spot[..., 0]), regimes)`.

        Args:
            spot: Both assets' prices, shape `(..., 2)`.
            regime: Pick one starting regime, counted from 0, and drop that axis.
        """
        if self._surfaces.status.ndim > 1:
            raise ValueError("this solution is a batch; read it inside jax.vmap")
        return pick_regime(_prices(self, read_spots(self.option, spot)), regime)

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.status, jax.Array):
            return "TwoAssetSolution(traced)"
        names = ", ".join(Status(code).name for code in np.unique(self.status))
        return f"TwoAssetSolution of {self.option!r}\n  regimes  {self.model.regimes}\n  status   {names}"


def read_spots(option: TwoAssetOption, spot: Any) -> Array:
    """Pairs of spots as floats, checked against their limits and the option's shape."""
    spot = read_pairs(spot)
    checks.broadcast_shape(**option._plain._terms, **{"spot[..., 0]": np.broadcast_to(0, spot.shape[:-1])})
    return spot


@jax.jit
def _each(option: TwoAssetOption, surfaces: Surface, which: Array) -> tuple[Array, Stats]:
    valid = valid_terms(option._plain) & option._valid()
    which = jnp.broadcast_to(which, valid.shape)
    status = jnp.where(valid, surfaces.status[which], Status.INVALID_INPUT)
    return status, Stats(*(field[which] for field in surfaces.stats))


@jax.jit
def _prices(solution: TwoAssetSolution, spot: Array) -> Array:
    model, option, surfaces = solution.model, solution.option, solution._surfaces
    shape = np.broadcast_shapes(solution.status.shape, spot.shape[:-1])

    def one(terms: dict[str, Array], which: Array, status: Array, spot: Array) -> Array:
        contract = option._with(**terms)
        valid = valid_terms(contract._plain) & contract._valid() & checks.SPOT.holds(spot).all()
        contract, spot = select(valid, (contract, spot), (harmless(model, contract)[1], jnp.ones(2)))
        held = contract.strike * _read(surfaces, which, contract._scaled(spot) / contract.strike, contract)
        payoff = contract.payoff(spot)
        value = jnp.where((contract.maturity < EXPIRED) | (held <= payoff), payoff, held)
        # A failed solve gets a NaN gradient. A bad spot or strike must not: it would spoil its neighbours'.
        inputs = sum(leaf.sum() for leaf in jax.tree.leaves((model, contract, spot)))
        poison = jnp.where(valid & (status != Status.OK), jnp.nan, 0.0) * inputs
        return jnp.where(valid, value + poison, jnp.nan)

    flat = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, shape).ravel(),
        (option._plain._terms, solution._which, solution.status),
    )
    terms, which, status = flat
    return jax.vmap(one)(terms, which, status, jnp.broadcast_to(spot, (*shape, 2)).reshape(-1, 2)).reshape(
        *shape, model.regimes
    )


def _read(surfaces: Surface, which: Array, y: Array, contract: TwoAssetOption) -> Array:
    """One surface at one point, by a cubic along each axis. Shape (regimes,)."""
    nodes = surfaces.spots[which]
    y = jnp.where(y > nodes[-1], nodes[-1], y)
    cell = (nodes[None] <= y[:, None]).sum(axis=1) - 1
    first = jnp.clip(cell - 1, 0, len(nodes) - 4)
    if isinstance(contract, MaxButterfly):
        # The value has a ridge along the peak, so no cubic reaches across.
        peak = jnp.clip(jnp.argmin(jnp.abs(nodes - 1)), 3, len(nodes) - 4)
        first = jnp.where(cell < peak, jnp.minimum(first, peak - 3), jnp.maximum(first, peak))
    rows, columns = first[:, None] + np.arange(4)[None]
    values = surfaces.values[which, :, rows[:, None], columns[None]]
    for places, at in zip((rows, columns), y, strict=True):
        points = nodes[places].reshape(-1, *[1] * (values.ndim - 1))
        values = polynomial(points, values, at)
    return values
