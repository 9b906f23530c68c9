"""Tell plain values from traced ones, which `jit`, `grad` or `vmap` has replaced by placeholders."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import Tracer, eval_context

T = TypeVar("T")


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is under a JAX transformation."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def is_staging() -> bool:
    """Whether this is inside `jit`, where even a compiled call on plain values is only recorded."""
    return is_traced(_probe())


@jax.jit
def _probe() -> Array:
    return jnp.zeros(())


def known_values(tree: T) -> T | None:
    """The values of a tree, which a plain `grad` knows too; None under `jit` or `vmap`."""
    if not is_traced(tree):
        return tree
    leaves, structure = jax.tree.flatten(tree)
    values = [leaf.to_concrete_value() if isinstance(leaf, Tracer) else leaf for leaf in leaves]
    return None if any(value is None for value in values) else jax.tree.unflatten(structure, values)


def at_once() -> AbstractContextManager[None]:
    """A block in which calls on plain values run immediately, even inside `jit`."""
    return eval_context()


def traced_once(function: Callable[..., T]) -> Callable[..., T]:
    """`jit`, but a gradient's backward pass finds the trace of its forward pass."""
    compiled = jax.jit(function)

    def call(*args: Any) -> T:
        # The backward pass names the mesh, even an empty one, and JAX keeps traces by that name.
        with jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh()):
            return compiled(*args)

    return call


def select(condition: Array, chosen: T, otherwise: T) -> T:
    """`where` over two trees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


@jax.custom_batching.custom_vmap
def batch_max(value: Array) -> Array:
    """The value itself, or under `vmap` the largest over the batch, as one unbatched value."""
    return value


@batch_max.def_vmap
def _batch_max_rule(_size: int, _batched: list[bool], value: Array) -> tuple[Array, bool]:
    return batch_max(jnp.max(value, axis=0)), False


@jax.custom_batching.custom_vmap
def still_running(_turn: Array, _count: Array) -> Array:
    """turn < count, in a loop of `batch_max(count)` turns. Outside `vmap` it is a constant."""
    return jnp.asarray(True)


@still_running.def_vmap
def _still_running_rule(_size: int, batched: list[bool], turn: Array, count: Array) -> tuple[Array, bool]:
    return (jax.vmap(jnp.less, tuple(0 if each else None for each in batched))(turn, count), True)


def run_if(needed: Array, function: Callable[[], T], otherwise: T) -> T:
    """`function()` where needed. Unlike `lax.cond`, a batch that never needs it does not run it."""
    return lax.cond(batch_max(needed), lambda: select(needed, function(), otherwise), lambda: otherwise)


def read(rows: Any, index: Any) -> Any:
    """Row `index` of every leaf."""
    pick = partial(lax.dynamic_index_in_dim, index=index, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(pick, rows)


def write(rows: Any, index: Any, row: Any) -> Any:
    """Every leaf with row `index` replaced."""
    put = partial(lax.dynamic_update_index_in_dim, index=index, axis=0, allow_negative_indices=False)
    return jax.tree.map(put, rows, row)
