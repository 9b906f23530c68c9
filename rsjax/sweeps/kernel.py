"""The compiled function that prices a chunk of scenarios."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from rsjax.inputs.checks import SPOT
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.model.shocks import SHOCK_LIMITS
from rsjax.options import Option
from rsjax.pricing import Greeks, solve_by
from rsjax.pricing.entry import sensitivities_by
from rsjax.pricing.run import Reading, walk_in_batches
from rsjax.pricing.tries import Progress, Tries

# A chunk's results on one device hold about this many numbers at most, however many spots there are.
_MOST_NUMBERS = 2**18
# On a CPU, enough scenarios to outweigh Python's work on a chunk, and few enough that a kill loses little.
_CPU_CHUNK = 32
# What a chunk's first try leaves goes to the next in batches this many times smaller.
_FEWER = 8
# An accelerator has two chunks under way, and some memory must stay free. More scenarios would gain nothing.
_MEMORY_SHARE, _LARGEST_CHUNK = 0.4, 2**14

Inputs = tuple[Model, Option, Any]


@dataclass(frozen=True)
class Request:
    """What to compute for each scenario, and how."""

    tries: Tries
    greeks: bool
    sensitivities: bool

    def variables(self, model: Model) -> dict[str, int]:
        """Each result's name, and how many axes over the regimes it has besides the starting regime."""
        ranks = dict.fromkeys(("status", "price", *(Greeks._fields if self.greeks else ())), 0)
        if self.sensitivities:
            ranks |= {"d_volatility": 1, "d_rate": 1, "d_dividend_yield": 1, "d_generator": 2}
            ranks |= {} if model.jumps is None else {"d_jumps": 2}
            ranks |= {} if model.shocks is None else {f"d_{name}": 1 for name in SHOCK_LIMITS}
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
        method = request.tries.able(model.features | option.features).first[0]
        size, width = _CPU_CHUNK * method.runs_together, method.width
    else:
        program: Any = _solve_chunk.lower(request, len(spot), None, inputs).compile()  # pyright: ignore
        each = program.memory_analysis().temp_size_in_bytes / len(spot)
        size = width = min(int(_MEMORY_SHARE * memory / each), _LARGEST_CHUNK)
    room = _MOST_NUMBERS // (spot.shape[1] * model.regimes * request.columns(model))
    size = 2 ** int(math.log2(max(min(size, room), 1)))
    return size, min(width, size)


def price_chunk(request: Request, width: int, mesh: Mesh | None, inputs: Inputs) -> np.ndarray:
    """The `variables` of each scenario, shape (scenarios, points, regimes, columns).

    The whole chunk takes the first try. The rest are for the scenarios that need them, a few at a time.
    """
    model, option, spot = inputs
    tries, devices = request.tries.able(model.features | option.features), mesh.size if mesh else 1
    few = max(len(spot) // devices // _FEWER, 1)

    def size(one: Tries) -> int:
        return few * devices if one.first[0] in tries.first else 1

    def solve(one: Tries, width: int, mesh: Mesh | None, inputs: Inputs) -> Reading:
        one = replace(one, leads=one.first[0] in tries.first[:-1])
        # A failure is NaN by design here, and its status says why.
        with jax.debug_nans(False):
            return jax.tree.map(np.array, _solve_chunk(replace(request, tries=one), width, mesh, inputs))

    def again(one: Tries, rows: np.ndarray) -> Reading:
        places = np.resize(rows, size(one))
        model, option, spot = jax.tree.map(lambda leaf: leaf[places], inputs)
        option.maturity[len(rows) :] = np.nan  # which costs no solve
        layout = (min(width, few), mesh) if one.first[0] in tries.first else (1, None)
        return solve(one, *layout, (model, option, spot))

    results, status, doubtful = solve(Tries(tries.first[:1], (), tries.accuracy), width, mesh, inputs)
    taken = (status != Status.INVALID_INPUT)[:, None] & (np.arange(len(tries.first)) > 0)
    for _, rows, mended in walk_in_batches(tries, again, taken, size, Progress(status, doubtful))[0]:
        results[rows] = mended[: len(rows)]
    return results


@jax.jit(static_argnums=(0, 1, 2))
def _solve_chunk(request: Request, width: int, mesh: Mesh | None, inputs: Inputs) -> Reading:
    """With a mesh, each device takes an equal share, and its loops end without waiting for the others."""

    def share(inputs: Inputs) -> Reading:
        return lax.map(partial(_price_scenario, request), inputs, batch_size=width if width > 1 else None)

    if mesh is None:
        return share(inputs)
    split = PartitionSpec(mesh.axis_names)
    return jax.shard_map(share, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(inputs)


def _price_scenario(request: Request, inputs: Inputs) -> Reading:
    """The scenario's results, and how its one solve ended."""
    model, option, spot = inputs
    solution = solve_by(request.tries, model, option)
    price = solution.price(spot)
    status = jnp.where(SPOT.holds(spot), solution.status, Status.INVALID_INPUT)
    results = [jnp.broadcast_to(status[:, None], price.shape).astype(price.dtype), price]
    if request.greeks:
        results += solution.greeks(spot)
    if request.sensitivities:
        results += jax.tree.leaves(sensitivities_by(request.tries, model, option, spot))
    columns = jnp.concatenate([result.reshape(*price.shape, -1) for result in results], axis=-1)
    return columns, solution.solved.status.max(), solution.solved.doubtful.any()
