"""How a batch of solves runs within one compiled program."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import PartitionSpec

from rsjax.runtime.derivatives import Function, differentiable, sealed
from rsjax.runtime.fusion import fused
from rsjax.runtime.sharding import shared_mesh


def in_batches(function: Callable[[Any], Any], rows: Any, size: int) -> Any:
    """`vmap(function)(rows)`, on at most `size` rows at a time. A gradient keeps one batch's states."""
    count = len(jax.tree.leaves(rows)[0])
    if count == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], rows)))
    if count <= size:
        return jax.vmap(function)(rows)
    batches = -(-count // size)
    return _in_turn(jax.checkpoint(function), rows, -(-count // batches))


def _in_turn(function: Callable[[Any], Any], rows: Any, size: int) -> Any:
    """`lax.map` in batches. The last row is repeated to fill them, or the rest would be compiled apart."""
    count = len(jax.tree.leaves(rows)[0])
    if size == 1 or count <= 1:
        return lax.map(function, rows)
    results = lax.map(function, _filled(rows, -count % size), batch_size=size)
    return jax.tree.map(lambda leaf: leaf[:count], results)


def _filled(rows: Any, missing: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.concatenate([leaf, *[leaf[-1:]] * missing]), rows)


def fused_loop(loop: Callable[..., Any]) -> Callable[..., Any]:
    """`fused` for a loop whose length depends on its first argument.

    Under `vmap` a CPU runs loops of different lengths one after another, so that none waits for the longest
    and each stays in the cache. A batch that is sharded over devices runs its own rows on each.
    """

    @jax.custom_batching.custom_vmap
    def call(*args: Any) -> Any:
        return fused(loop)(*args)

    @call.def_vmap
    def _(size: int, batched: list[Any], *args: Any) -> tuple[Any, Any]:
        # Loops of one length share work as one array, but a kernel must not reach across devices.
        if size == 0 or not (any(jax.tree.leaves(batched[0])) or shared_mesh(args)):
            axes = tuple(jax.tree.map(lambda is_batched: 0 if is_batched else None, batched))
            results = fused_loop(jax.vmap(loop, in_axes=axes, axis_size=size))(*args)
        else:
            results = _row_by_row(loop, tuple(batched), args, size)
        return results, jax.tree.map(lambda _: True, results)

    return call if jax.default_backend() == "cpu" else fused(loop)


def as_kernel(function: Function, given: Any, wanted: Any = True, lean: Function | None = None) -> Any:
    """`function(given)`, a whole solve, as a `fused_loop` that differentiates. It compiles in half the time.

    Args:
        wanted: Otherwise the results and their derivatives are zeros, which cost a batch's row nothing.
        lean: As for `differentiable`.
    """

    def wrap(function: Callable[..., Any]) -> Callable[..., Any]:
        def kernel(args: Any) -> Any:
            traced = jax.jit(function)
            zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), traced.eval_shape(*args))
            return lax.cond(jax.tree.leaves(args)[0], lambda: traced(*args), lambda: zeros)

        # As part of the first argument, a batch of tangents runs in turn too, which is twice as quick.
        return lambda *args: fused_loop(kernel)(args)

    quick = lean and (lambda _, given: lean(given))
    return differentiable(wrap, lambda _, given: function(given), quick)(jnp.asarray(wanted), given)


def _row_by_row(loop: Callable[..., Any], batched: Any, args: Any, size: int) -> Any:
    kernel = jax.jit(loop)
    rows = jax.tree.map(lambda arg, own: arg if own else None, args, batched)
    shared = jax.tree.map(lambda arg, own: None if own else arg, args, batched)

    @fused_loop
    def in_turn(rows: Any, shared: Any) -> Any:
        return lax.map(lambda row: kernel(*jax.tree.map(_either, row, shared, is_leaf=_is_none)), rows)

    if (mesh := shared_mesh(rows)) is None:
        return in_turn(rows, shared)
    rows, split = _filled(rows, -size % mesh.size), PartitionSpec(mesh.axis_names)
    specs = {"in_specs": (split, PartitionSpec()), "out_specs": split}
    on_devices = jax.shard_map(in_turn, mesh=mesh, check_vma=False, **specs)
    # While `vmap` is at work on an explicit axis, JAX would refuse to map that axis.
    results = sealed(on_devices, rows, shared, like=jax.eval_shape(in_turn, rows, shared))
    return jax.tree.map(lambda leaf: leaf[:size], results)


def _either(own: Any, shared: Any) -> Any:
    return shared if own is None else own


def _is_none(value: Any) -> bool:
    return value is None
