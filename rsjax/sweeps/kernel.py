"""The compiled function that prices a chunk of scenarios."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from rsjax import pricing
from rsjax.inputs.checks import SPOT
from rsjax.methods.base import Method
from rsjax.methods.status import SolverError, Status
from rsjax.model import Model
from rsjax.options import Option
from rsjax.pricing import Greeks
from rsjax.pricing.choice import Use, able, candidates, may_try_again

# A chunk's results on one device hold about this many numbers at most, however many spots there are.
_MOST_NUMBERS = 2**18
# On a CPU, enough scenarios to outweigh Python's work on a chunk, and few enough that a kill loses little.
_CPU_CHUNK = 32
# An accelerator has two chunks under way, and some memory must stay free. More scenarios would gain nothing.
_MEMORY_SHARE, _LARGEST_CHUNK = 0.4, 2**14
_WORTH_A_TRY = (Status.OUT_OF_STEPS, Status.DIVERGED, Status.UNRESOLVED)

Inputs = tuple[Model, Option, Any]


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


def batching(request: Request, inputs: Inputs, memory: int | None) -> tuple[int, int]:
    """How many scenarios one device gets at a time, and how many of those `vmap` solves together.

    Args:
        inputs: Some scenarios, as for `price_chunk`.
        memory: An accelerator's memory in bytes, or None for a CPU.
    """
    model, option, spot = inputs
    if memory is None:
        size, width = _CPU_CHUNK, able(request.methods(model), model, option)[0]._width
    else:
        program: Any = _solve_chunk.lower(request, len(spot), None, inputs).compile()  # pyright: ignore
        each = program.memory_analysis().temp_size_in_bytes / len(spot)
        size = width = min(int(_MEMORY_SHARE * memory / each), _LARGEST_CHUNK)
    room = _MOST_NUMBERS // (spot.shape[1] * model.regimes * request.columns(model))
    size = 2 ** int(math.log2(max(min(size, room), 1)))
    return size, min(width, size)


def price_chunk(request: Request, width: int, mesh: Mesh | None, inputs: Inputs) -> np.ndarray:
    """The `variables` of each scenario, shape (scenarios, points, regimes, columns).

    A scenario that failed or is doubtful is solved again alone, where it gets the further tries of `price`.
    """
    # A failure is NaN by design here, and its status says why.
    with jax.debug_nans(False):
        results, doubtful = map(np.array, _solve_chunk(request, width, mesh, inputs))
        if may_try_again(request.methods(inputs[0])):
            failed = np.isin(results[..., 0], _WORTH_A_TRY).any(axis=(1, 2))
            for row in np.flatnonzero(failed | doubtful):
                with suppress(SolverError):
                    results[row] = _alone(request, jax.tree.map(itemgetter(row), inputs))
        return results


def _alone(request: Request, inputs: Inputs) -> Array:
    """One scenario's results outside `jit`, which would refuse the invalid points that a sweep only marks."""
    model, option, spot = inputs
    valid = np.asarray(option._valid() & SPOT.holds(spot))
    first = valid.argmax()
    strike = np.where(valid, option.strike, option.strike[first]) if option.strike.ndim else option.strike
    results, _ = _price_scenario(
        request, (model, option._with(strike=strike), np.where(valid, spot, spot[first]))
    )
    invalid = np.append(Status.INVALID_INPUT, np.full(results.shape[-1] - 1, np.nan))
    return jnp.where(valid[:, None, None], results, invalid[None, None])


@jax.jit(static_argnums=(0, 1, 2))
def _solve_chunk(request: Request, width: int, mesh: Mesh | None, inputs: Inputs) -> tuple[Array, Array]:
    """With a mesh, each device takes an equal share, and its loops end without waiting for the others."""

    def share(inputs: Inputs) -> tuple[Array, Array]:
        return lax.map(partial(_price_scenario, request), inputs, batch_size=width if width > 1 else None)

    if mesh is None:
        return share(inputs)
    spread = PartitionSpec(mesh.axis_names)
    return jax.shard_map(share, mesh=mesh, in_specs=spread, out_specs=spread, check_vma=False)(inputs)


def _price_scenario(request: Request, inputs: Inputs) -> tuple[Array, Array]:
    """The scenario's results, and whether its solve is doubtful."""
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
    columns = jnp.concatenate([result.reshape(*price.shape, -1) for result in results], axis=-1)
    return columns, solution._solved.doubtful.any()
