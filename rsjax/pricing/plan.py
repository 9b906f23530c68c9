"""Step 2: find the distinct solves in a chain of contracts, and a method for each."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import STRIKE, check_size
from rsjax.methods.base import Method
from rsjax.methods.problem import unit_problem
from rsjax.model import BaseModel
from rsjax.options import Contract
from rsjax.pricing.choice import able, takers
from rsjax.runtime import at_once, is_traced, known_values

# A maturity under this many years, a few nanoseconds, is expiry itself.
EXPIRED = 1e-16
# The most distinct solves in one call. Each keeps its curve, of tens of kilobytes.
MAX_SOLVES = 100_000
# Methods are picked for this many solves at a time, so that chains of every length share one program.
_PICKED_AT_ONCE = 32


class Plan(NamedTuple):
    """A batch of solves in one market. A single contract is a batch of one.

    Attributes:
        contracts: One for each solve, with terms of shape (solves,).
        which: For each of the caller's contracts, the solve that serves it.
        allowed: The methods that the caller allows, in order of preference.
        needed: Those of them that may have to run.
        picks: For each solve, the place of its method in `allowed`, or −1 where all refuse it. Empty under
            `jit` and `vmap`, where the values are not known, and the compiled program has to choose.
    """

    model: BaseModel
    contracts: Contract
    which: Any
    allowed: tuple[Method, ...]
    needed: tuple[Method, ...]
    picks: list[int]


def plan(model: BaseModel, option: Contract, allowed: tuple[Method, ...]) -> Plan:
    """Plan the solves. Raise ValueError if no method prices this kind of contract, or these plain values."""
    needed, model = able(allowed, model, option), model._for_methods()
    contracts, which = _distinct(model, option)
    picks = _picks(needed, model, contracts)
    places = [-1 if pick < 0 else allowed.index(needed[pick]) for pick in picks]
    if len(set(picks)) == 1 and picks[0] >= 0:
        picked = needed[picks[0]]
        needed = (picked,) if picked._resolves_all else needed[picks[0] :]
    return Plan(model, contracts, which, allowed, needed, places)


def rows_of(contracts: Contract, rows: Any) -> Contract:
    """Some of a plan's contracts, by an index or a slice."""
    return contracts._with(**{name: term[rows] for name, term in contracts._terms.items()})


def batches_of(contracts: Contract, rows: np.ndarray, size: int) -> list[tuple[np.ndarray, Contract]]:
    """Some rows of plain contracts in batches of one size. The last is filled up with expired ones."""
    if len(rows) == size == len(contracts.maturity) == 1:
        return [(rows, contracts)]
    batches = []
    for start in range(0, len(rows), size):
        own = rows[start : start + size]
        batch = rows_of(contracts, own[np.minimum(np.arange(size), len(own) - 1)])
        batches.append((own, batch._with(maturity=batch.maturity * (np.arange(size) < len(own)))))
    return batches


def _picks(methods: tuple[Method, ...], model: BaseModel, contracts: Contract) -> list[int]:
    """For each solve, the place of the first method that accepts it, or −1; empty if that is not known."""
    may_raise, known = not is_traced(model, contracts), known_values((model, contracts))
    if known is None or not len(contracts.maturity):
        return []
    if methods[0]._takes_all:
        return [0] * len(contracts.maturity)
    model, contracts = known[0], jax.tree.map(np.asarray, known[1])
    live = ~(contracts.maturity < EXPIRED)
    with at_once():
        batches = batches_of(contracts, np.arange(len(live)), _PICKED_AT_ONCE)
        accepted = np.concatenate([_accepted(methods, model, batch) for _, batch in batches])[: len(live)]
        picks = np.where(accepted.any(axis=1), accepted.argmax(axis=1), -1)
        for row in np.flatnonzero(live & (picks < 0))[:may_raise]:
            raise ValueError(methods[-1]._refusal(unit_problem(model, rows_of(contracts, row))))
    # An expired contract runs nothing, so it borrows a method that is compiled anyway.
    return np.where(live, picks, picks[live][0] if live.any() else len(methods) - 1).tolist()


@jax.jit
def _accepted(methods: tuple[Method, ...], model: BaseModel, contracts: Contract) -> Array:
    return jax.vmap(lambda terms: takers(methods, unit_problem(model, contracts._with(**terms))))(
        contracts._terms
    )


def _distinct(model: BaseModel, option: Contract) -> tuple[Contract, Any]:
    """`Plan.contracts` and `Plan.which`.

    Values scale with the strike, so there is one solve for each distinct maturity and ratio to the strike of
    any further term, such as a barrier. Cash dividends do not scale, so with them the strike counts too.
    """
    terms = option._terms
    if "cash dividends" not in model._features:
        terms = _per_strike(terms)
    shape = np.broadcast_shapes(*(term.shape for term in terms.values()))
    backend: Any = jnp if is_traced(terms) else np
    keys = backend.stack([backend.broadcast_to(term, shape).ravel() for term in terms.values()], axis=1)
    if len(keys) <= 1:
        which = np.arange(len(keys))
    elif backend is np:
        # Comparing whole rows takes several times as long as comparing numbers.
        distinct = partial(np.unique, axis=None if len(terms) == 1 else 0)
        if len(keys) > 2 * MAX_SOLVES:  # a sample spares sorting millions, only to refuse them
            _check_solves(len(distinct(keys[:: len(keys) // (2 * MAX_SOLVES)])), terms, "or more ")
        keys, which = distinct(keys, return_inverse=True)
        keys = keys.reshape(-1, len(terms))
        _check_solves(len(keys), terms)
    else:
        _check_solves(len(keys), terms)
        which = _numbered(keys)
        # Shapes are static, so the places left over get an invalid contract, which costs no solve.
        keys = jnp.full_like(keys, -1.0).at[which].set(keys)
    fields = {"strike": np.ones(len(keys))} | dict(zip(terms, keys.T, strict=True))
    return option._with(**fields), which.reshape(shape).astype(np.int32)


def _per_strike(terms: dict[str, Array]) -> dict[str, Array]:
    """The terms but the strike, with amounts relative to it. An invalid strike is caught when it is read."""
    amounts = {name: term for name, term in terms.items() if name not in ("strike", "maturity")}
    backend: Any = jnp if is_traced(amounts, terms["strike"]) else np

    def relative(amount: Array) -> Array:
        amount, strike = backend.broadcast_arrays(amount, terms["strike"])
        return amount / backend.where(STRIKE.holds(strike), strike, 1.0)

    return {"maturity": terms["maturity"]} | {name: relative(amount) for name, amount in amounts.items()}


def _check_solves(count: int, terms: dict[str, Array], at_least: str = "") -> None:
    check_size(f"{at_least}solves, one for each distinct {' and '.join(terms)}", count, MAX_SOLVES)


@jax.custom_jvp
def _numbered(keys: Array) -> Array:
    """For each row, its place among the distinct rows."""
    order = jnp.lexsort(keys.T)
    fresh = jnp.append(False, (keys[order][1:] != keys[order][:-1]).any(axis=1))
    return jnp.zeros_like(order).at[order].set(jnp.cumsum(fresh))


@_numbered.defjvp
def _numbered_jvp(primals: tuple[Array], _: tuple[Array]) -> tuple[Any, Any]:
    # Terms that are differentiated are separate variables, even when equal, so each gets its own solve.
    rows = len(*primals)
    return jnp.arange(rows), np.zeros(rows, jax.dtypes.float0)
