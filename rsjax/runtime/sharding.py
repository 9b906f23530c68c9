"""Inputs that are spread over several devices."""

from typing import Any

import jax


def shared_mesh(tree: Any) -> Any:
    """The mesh of several devices over which the compiler may spread a tree, or None."""
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(tree))
    return next((mesh for mesh in meshes if mesh.size > 1 and mesh.are_all_axes_auto), None)
