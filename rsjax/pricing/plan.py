"""Step 2: find the distinct solves in a chain of contracts, and a method for each."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.base import Method
from rsjax.methods.problem import unit_problem
from rsjax.model import BaseModel
from rsjax.options import Contract
from rsjax.pricing.choice import able, takes
from rsjax.runtime import is_traced, known_values

# A maturity under this many years, a few nanoseconds, is expiry itself.
EXPIRED = 1e-16


class Plan(NamedTuple):
    """A batch of solves in one market. A single contract is a batch of one.

    Attributes:
        contracts: One for each solve, with terms of shape (solves,).
        which: For each of the caller's contracts, the solve that serves it.
        allowed: The methods that the caller allows, in order of preference.
        needed: Those of them that may have to run.
        picks: The method of each solve, or None where all refuse it. Empty under `jit` and `vmap`, where the
            values are not known, and the compiled program has to choose.
    """

    model: BaseModel
    contracts: Contract
    which: Array
    allowed: tuple[Method, ...]
    needed: tuple[Method, ...]
    picks: list[Any]


def plan(model: BaseModel, option: Contract, allowed: tuple[Method, ...]) -> Plan:
    """Plan the solves. Raise ValueError if no method prices this kind of contract, or these plain values."""
    needed, model = able(allowed, model, option), model._for_methods()
    contracts, which = _distinct(model, option)
    picks = _picks(needed, model, contracts)
    if len(set(picks)) == 1 and None not in picks:
        needed = (picks[0],)
    return Plan(model, contracts, which, allowed, needed, picks)


def rows_of(contracts: Contract, rows: Any) -> Contract:
    """Some of a plan's contracts, by an index or a slice."""
    return contracts._with(**{name: term[rows] for name, term in contracts._terms.items()})


def _picks(methods: tuple[Method, ...], model: BaseModel, contracts: Contract) -> list[Any]:
    known = jax.tree.map(np.asarray, known_values((model, contracts)))
    if known is None:
        return []
    may_raise, (model, contracts), picks = not is_traced(model, contracts), known, {}
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        for row in np.flatnonzero(~(contracts.maturity < EXPIRED)):
            problem = unit_problem(model, rows_of(contracts, row))
            picks[row] = next((method for method in methods if takes(methods, method, problem)), None)
            if may_raise and picks[row] is None:
                raise ValueError(methods[-1]._refusal(problem))
    # An expired contract runs nothing, so it borrows a method that is compiled anyway.
    spare = next(iter(picks.values()), methods[-1])
    return [picks.get(row, spare) for row in range(len(contracts.maturity))]


def _distinct(model: BaseModel, option: Contract) -> tuple[Contract, Any]:
    """`Plan.contracts` and `Plan.which`.

    Values scale with the strike, so there is one solve per distinct maturity. Cash dividends and further
    terms, such as a butterfly's wing, do not scale, so with them the strike counts too.
    """
    scales = option._scales and "cash dividends" not in model._features
    terms = {"maturity": option.maturity} if scales else option._terms
    shape = np.broadcast_shapes(*(term.shape for term in terms.values()))
    backend: Any = jnp if is_traced(terms) else np
    keys = backend.stack([backend.broadcast_to(term, shape).ravel() for term in terms.values()], axis=1)
    if len(keys) <= 1:
        which = np.arange(len(keys))
    elif backend is np:
        keys, which = np.unique(keys, axis=0, return_inverse=True)
    else:
        which = _first_equal(keys)
        # Shapes are static, so a repeat keeps its place, as NaN: an invalid contract costs no solve.
        keys = jnp.where((which == np.arange(len(keys)))[:, None], keys, jnp.nan)
    fields = {"strike": np.ones(len(keys))} | dict(zip(terms, keys.T, strict=True))
    return option._with(**fields), which.reshape(shape).astype(np.int32)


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
    rows = len(*primals)
    return jnp.arange(rows), np.zeros(rows, jax.dtypes.float0)
