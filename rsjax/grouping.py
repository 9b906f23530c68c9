"""Find the contracts of a chain that one solve serves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.model import Model
from rsjax.numerics.tracing import is_traced
from rsjax.options import Butterfly, Option


def group(model: Model, option: Option) -> tuple[Option, Array]:
    """One contract for each solve that is needed, with terms of shape (solves,), and each contract's solve.

    Values scale with the strike, so there is one solve per distinct maturity. Cash dividends and a
    butterfly's wing do not scale, so with them the strike counts too.
    """
    scales = model.dividends is None and not isinstance(option, Butterfly)
    terms = {"maturity": option.maturity} if scales else option._terms
    shape = np.broadcast_shapes(*(term.shape for term in terms.values()))
    if is_traced(terms):
        keys, which = _group_traced(
            jnp.stack([jnp.broadcast_to(t, shape).ravel() for t in terms.values()], 1)
        )
    else:
        keys = np.stack([np.broadcast_to(np.asarray(term), shape).ravel() for term in terms.values()], 1)
        keys, which = (
            np.unique(keys, axis=0, return_inverse=True) if len(keys) > 1 else (keys, np.arange(len(keys)))
        )
    fields = {"strike": np.ones(len(keys))} | dict(zip(terms, keys.T, strict=True))
    return option._with(**fields), which.reshape(shape).astype(np.int32)  # pyright: ignore[reportReturnType]


def _group_traced(keys: Array) -> tuple[Array, Array]:
    if len(keys) <= 1:
        return keys, jnp.arange(len(keys))
    first = _first_equal(keys)
    # Shapes are static, so a repeat keeps its place, as NaN: an invalid contract costs no solve.
    return jnp.where((first == np.arange(len(keys)))[:, None], keys, jnp.nan), first


@jax.custom_jvp
def _first_equal(keys: Array) -> Array:
    """For each row, the index of one row that stands for all that equal it."""
    order = jnp.lexsort(keys.T)
    fresh = jnp.append(True, (keys[order][1:] != keys[order][:-1]).any(axis=1))
    leader = jax.lax.cummax(jnp.where(fresh, np.arange(len(keys)), 0))
    return jnp.zeros_like(order).at[order].set(order[leader])


@_first_equal.defjvp
def _first_equal_jvp(primals: tuple[Array], _: tuple[Array]) -> tuple[Any, Any]:
    # Terms that are differentiated are separate variables, even when equal, so each gets its own solve.
    rows = len(primals[0])
    return jnp.arange(rows), np.zeros(rows, jax.dtypes.float0)
