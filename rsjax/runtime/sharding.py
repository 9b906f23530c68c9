"""Inputs that are spread over several devices, in any of JAX's three ways."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
from jax import lax
from jax.sharding import PartitionSpec, auto_axes, get_abstract_mesh, use_abstract_mesh

from rsjax.runtime.derivatives import differentiable, sealed
from rsjax.runtime.tracing import is_traced

F = TypeVar("F", bound=Callable[..., Any])


def shared_mesh(tree: Any) -> Any:
    """The mesh of several devices over which the compiler may spread a tree, or None."""
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(tree))
    return next((mesh for mesh in meshes if mesh.size > 1 and mesh.are_all_axes_auto), None)


def shardable(function: F) -> F:
    """A decorator that lets a function of pytrees ignore how they are sharded.

    An explicit mesh and `shard_map` both make sharding part of an array's type, which every loop and index
    would have to respect. So the first is left to the compiler, and the second sees one opaque operation.
    """
    opaque = differentiable(lambda inner: partial(sealed, inner), function)
    automatic = auto_axes(jax.jit(function), out_sharding=PartitionSpec())

    @wraps(function)
    def call(*args: Any) -> Any:
        if not is_traced(args):
            return function(*(jax.tree.map(_gathered, args) if jax.device_count() > 1 else args))
        types = [jax.typeof(leaf) for leaf in jax.tree.leaves(args)]
        if varying := frozenset().union(*(each.manual_axis_type.varying for each in types)):
            return opaque(*jax.tree.map(partial(_varying, varying), args))
        for mesh in (get_abstract_mesh(), *(each.sharding.mesh for each in types)):
            if mesh.explicit_axes:
                with use_abstract_mesh(mesh):
                    return automatic(*args)
        return function(*args)

    return cast(F, call)


def _gathered(leaf: Any) -> Any:
    return (
        jax.device_get(leaf)
        if isinstance(leaf, jax.Array) and not jax.typeof(leaf).sharding.mesh.empty
        else leaf
    )


def _varying(axes: frozenset[Any], leaf: Any) -> Any:
    return lax.pcast(leaf, tuple(axes - jax.typeof(leaf).manual_axis_type.varying), to="varying")
