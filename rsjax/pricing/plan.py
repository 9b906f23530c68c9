"""Step 2: group contracts into solves, and ask which methods accept each. Nothing else groups them."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import INSTANT, STRIKE, check_size
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.problem import unit_problem
from rsjax.methods.spectral import Spectral
from rsjax.model import BaseModel
from rsjax.options import Call, Contract, Put, PutOrCall
from rsjax.pricing.check import MAX_PRICES
from rsjax.pricing.tries import Tries
from rsjax.runtime import at_once, is_traced, known_values

# A maturity under this many years, a few nanoseconds, is expiry itself.
EXPIRED = 1e-16
# The most distinct solves in one call, which take minutes.
MAX_SOLVES = 100_000
# A chain's solve is read at this many strikes, so that one compiled program serves chains of every length.
WIDTH = 256
# Methods are asked about this many solves at a time, for the same reason.
_ASKED = 32


class Plan(NamedTuple):
    """A batch of solves in one market and one style. A single contract is a batch of one.

    Attributes:
        tries: Those whose methods price this kind of contract in this kind of market.
        contracts: One for each solve, with terms of shape (solves,).
        which: For each of the caller's contracts, the solve that serves it.
        accepted: Whether each solve is taken by each first try. None under `jit` and `vmap`, where the
            values are not known, and the compiled program has to ask.
    """

    tries: Tries
    model: BaseModel
    contracts: Contract
    which: Any
    accepted: Any


def plan(tries: Tries, model: BaseModel, option: Contract) -> Plan:
    """Plan the solves. Raise ValueError if no method prices this kind of contract, or these plain values."""
    tries, model = tries.able(model.features | option.features), model.for_methods()
    contracts, which = distinct(option, model.dividends)
    known = known_values((model, contracts))
    if known is None or not len(contracts.maturity):
        return Plan(tries, model, contracts, which, None)
    tries = tries.without_mild()
    return Plan(tries, model, contracts, which, _accepted(tries, *known, not is_traced(model, contracts)))


class Chain(NamedTuple):
    """Valid puts and calls in any styles and expiries, as plain arrays that broadcast to one length."""

    is_call: Any
    is_european: Any
    strike: Any
    maturity: Any


def parts_of(chain: Chain, dividends: Array | None) -> Iterator[tuple[np.ndarray, PutOrCall]]:
    """The rows that one plan can serve, and their options: of one style, and with a dividend due or none."""
    groups = 2 * is_due(dividends, chain.maturity) + chain.is_european
    for group in np.unique(groups):
        rows, style = np.flatnonzero(groups == group), "european" if group % 2 else "american"
        yield rows, PutOrCall.of(chain.is_call[rows], chain.strike[rows], chain.maturity[rows], style)


class Job(NamedTuple):
    """A chain's solve, with terms of shape (1,), and the rows and strikes that it serves, with repeats."""

    contract: Contract
    rows: np.ndarray
    strikes: np.ndarray


def jobs_of(contracts: Contract, which: np.ndarray, strikes: np.ndarray, width: int) -> list[Job]:
    """The jobs of one width for a plain chain's `distinct` solves. A solve with more strikes is repeated."""
    check_size("prices (solves × the strikes read for each)", len(contracts.maturity) * width, MAX_PRICES)
    jobs, served = [], np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum()[:-1])
    for solve, alike in enumerate(served):
        for part in np.array_split(alike, -(-len(alike) // width)):
            rows = np.resize(part, width)
            jobs.append(Job(rows_of(contracts, [solve]), rows, strikes[rows]))
    return jobs


def rows_of(contracts: Contract, rows: Any) -> Contract:
    """Some of a plan's contracts."""
    return contracts.with_fields(**{name: term[rows] for name, term in contracts.terms.items()})


def batch_of(contracts: Contract, rows: np.ndarray, size: int) -> Contract:
    """The same, filled up to a size with expired ones."""
    if size == len(contracts.maturity) == 1:
        return contracts
    batch = rows_of(contracts, np.resize(rows, size))
    return batch.with_fields(maturity=batch.maturity * (np.arange(size) < len(rows)))


def _accepted(tries: Tries, model: BaseModel, contracts: Contract, may_raise: bool) -> np.ndarray:
    # Asking would slow a quick price. Spectral seldom declines, and FixedGrid never.
    if tuple(map(type, tries.first)) in ((FixedGrid,), (Spectral, FixedGrid)):
        return np.ones((len(contracts.maturity), len(tries.first)), bool)
    contracts = jax.tree.map(np.asarray, contracts)
    live = ~(contracts.maturity < EXPIRED)
    with at_once():
        parts = np.split(np.arange(len(live)), range(_ASKED, len(live), _ASKED))
        accepted = np.concatenate([_ask(tries, model, batch_of(contracts, rows, _ASKED)) for rows in parts])
        accepted = accepted[: len(live)]
        if may_raise and (refused := np.flatnonzero(live & ~accepted.any(axis=1))).size:
            raise ValueError(tries.first[-1].refusal(unit_problem(model, rows_of(contracts, refused[0]))))
    # An expired contract runs nothing, so it borrows a method that is compiled anyway.
    accepted[~live] = accepted[live.argmax()]
    # Under a plain `grad`, the last method gives what it refuses a status.
    accepted[:, -1] = True
    return accepted


@jax.jit
def _ask(tries: Tries, model: BaseModel, contracts: Contract) -> Array:
    ask = jax.vmap(lambda terms: tries.accept(unit_problem(model, contracts.with_fields(**terms))))
    return ask(contracts.terms)


def terms_of_a_solve(option: Contract, has_dividends: bool) -> list[str]:
    """The terms on which a solve depends. One serves every strike, unless other amounts of money count."""
    scales = not has_dividends and option.terms.keys() <= PutOrCall.limits.keys()
    return [name for name in option.terms if name != "strike"] + ([] if scales else ["strike"])


def is_due(dividends: Array | None, maturity: Any) -> Any:
    """Whether a cash dividend may be paid by each maturity."""
    if dividends is None or is_traced(dividends):
        return np.full(np.shape(maturity), dividends is not None)
    return maturity >= np.asarray(dividends)[:, 0].min() - INSTANT


def distinct(option: Contract, dividends: Array | None) -> tuple[Contract, Any]:
    """`Plan.contracts` and `Plan.which`. Amounts are relative to the strike, unless a dividend is due."""
    names, terms = terms_of_a_solve(option, dividends is not None), option.terms
    backend: Any = jnp if is_traced([terms[name] for name in names]) else np
    terms = dict(zip(names, backend.broadcast_arrays(*(terms[name] for name in names)), strict=True))
    if "strike" in terms:
        scales = STRIKE.holds(terms["strike"]) & ~is_due(dividends, terms["maturity"])
        unit = backend.where(scales, terms["strike"], 1.0)
        terms |= {name: terms[name] / unit for name in names if name not in ("maturity", "mirrored")}
    keys = backend.stack([term.ravel() for term in terms.values()], axis=1)
    what = f"solves, one for each distinct {' and '.join(names).replace('mirrored', 'kind')}"
    if len(keys) <= 1:
        which = np.arange(len(keys))
    elif backend is np:
        # Comparing whole rows takes several times as long as comparing numbers.
        unique = partial(np.unique, axis=None if len(names) == 1 else 0)
        if len(keys) > 2 * MAX_SOLVES:  # a sample spares sorting millions, only to refuse them
            check_size(f"or more {what}", len(unique(keys[:: len(keys) // (2 * MAX_SOLVES)])), MAX_SOLVES)
        keys, which = unique(keys, return_inverse=True)
        keys = keys.reshape(-1, len(names))
    else:
        which = _numbered(keys)
        # Shapes are static, so the places left over get an invalid contract, which costs no solve.
        keys = jnp.full_like(keys, -1.0).at[which].set(keys)
    check_size(what, len(keys), MAX_SOLVES)
    fields = {"strike": np.ones(len(keys))} | dict(zip(names, keys.T, strict=True))
    if type(option) in (Put, Call):
        is_call = np.full(len(keys), option.mirrored)
        option = PutOrCall.of(is_call, option.strike, option.maturity, option.style, option.exercise_times)
    return option.with_fields(**fields), which.reshape(terms["maturity"].shape).astype(np.int32)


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
