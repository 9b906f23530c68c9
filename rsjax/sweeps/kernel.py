"""The compiled function that prices a chunk of scenarios."""

import math
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from rsjax import pricing
from rsjax.inputs.checks import SPOT
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.options import Option
from rsjax.pricing import Greeks
from rsjax.pricing.choice import Use, able, candidates

# A chunk's results on one device hold about this many numbers at most, however many spots there are.
_MOST_NUMBERS = 2**18


@dataclass(frozen=True)
class Request:
    """What to compute for each scenario, and how."""

    method: Method | None
    accuracy: float | None
    resolution: float
    greeks: bool
    sensitivities: bool

    def methods(self, model: Model) -> tuple[Method, ...]:
        """Those that may run."""
        return candidates(model, Use.NUMBERS, self.method, self.accuracy, self.resolution)

    def variables(self, model: Model) -> dict[str, int]:
        """Each result's name, and how many axes over the regimes it has besides the starting regime."""
        ranks = dict.fromkeys(("status", "price", *(Greeks._fields if self.greeks else ())), 0)
        if self.sensitivities:
            ranks |= {"d_volatility": 1, "d_rate": 1, "d_dividend_yield": 1, "d_generator": 2}
            ranks |= {} if model.jumps is None else {"d_jumps": 2}
        return ranks

    def columns(self, model: Model) -> int:
        """How many numbers `variables` make for one point and starting regime."""
        return sum(model.regimes**rank for rank in self.variables(model).values())

    def batching(self, model: Model, option: Option, points: int, platform: str) -> tuple[int, int]:
        """How many scenarios one device gets at a time, and how many of those `vmap` solves together.

        Raises:
            ValueError: If the method cannot price this kind of contract.
        """
        methods = able(self.methods(model), model, option)
        if platform != "cpu":
            size = width = 64 if self.sensitivities else 1024
        elif isinstance(methods[0], FixedGrid) and not self.sensitivities:
            # Its tridiagonal solves are chains of dependent operations, which a batch interleaves.
            size, width = 64, 16
        else:
            # The others already fill the vector units, and in a batch all would wait for the slowest.
            size, width = 8, 1
        room = max(_MOST_NUMBERS // (points * model.regimes * self.columns(model)), 1)
        size = min(size, 2 ** int(math.log2(room)))
        return size, min(width, size)


@jax.jit(static_argnums=(0, 1, 2))
def price_chunk(
    request: Request, width: int, mesh: Mesh | None, inputs: tuple[Model, Option, Array]
) -> Array:
    """The `variables` of each scenario, shape (scenarios, points, regimes, columns).

    With a mesh, each device takes an equal share, and its loops end without waiting for the others.
    """

    def share(inputs: tuple[Model, Option, Array]) -> Array:
        return lax.map(partial(_price_scenario, request), inputs, batch_size=width if width > 1 else None)

    if mesh is None:
        return share(inputs)
    spread = PartitionSpec(mesh.axis_names)
    return jax.shard_map(share, mesh=mesh, in_specs=spread, out_specs=spread, check_vma=False)(inputs)


def _price_scenario(request: Request, inputs: tuple[Model, Option, Array]) -> Array:
    model, option, spot = inputs
    how = {"method": request.method, "accuracy": request.accuracy, "resolution": request.resolution}
    solution = pricing.solve_by(request.methods(model), model, option)
    price = solution.price(spot)
    status = jnp.where(SPOT.holds(spot), solution.status, Status.INVALID_INPUT)
    results = [jnp.broadcast_to(status[:, None], price.shape).astype(price.dtype), price]
    if request.greeks:
        results += solution.greeks(spot)
    if request.sensitivities:
        results += jax.tree.leaves(pricing.sensitivities(model, option, spot, **how))
    return jnp.concatenate([result.reshape(*price.shape, -1) for result in results], axis=-1)
