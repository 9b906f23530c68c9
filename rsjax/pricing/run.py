"""Step 3: run a plan's solves, each by the first method that accepts it."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.base import Method, Outcome
from rsjax.methods.problem import unit_problem
from rsjax.methods.status import SolverError, Status
from rsjax.model import BaseModel
from rsjax.options import Contract
from rsjax.pricing.choice import may_try_again, next_try, takers
from rsjax.pricing.outcomes import blank, same_shape, without_history
from rsjax.pricing.plan import EXPIRED, Plan, batches_of, rows_of
from rsjax.runtime import (
    announced,
    in_batches,
    is_staging,
    is_traced,
    known_values,
    on_every_core,
    run_if,
    select,
)

# A traced batch has this many regimes over all its solves at most, which bounds a gradient's memory.
_MOST_REGIMES = 96


class Run(NamedTuple):
    """Outcomes stacked along a first axis, which may hold padding.

    Attributes:
        used: For each outcome, the place in `Plan.allowed` of the method that ran.
        which: For each of the caller's contracts, the outcome that serves it.
    """

    outcome: Outcome
    used: Any
    which: Any


class _Batch(NamedTuple):
    """Some of a plan's solves, which one method has run together."""

    rows: np.ndarray
    used: int
    outcome: Outcome


def run(plan: Plan, history: bool = False) -> Run:
    """Run the solves, and keep the size of each step only if their `history` is wanted.

    Raises:
        SolverError: If a solve fails and is not traced. A traced one has only its status.
    """
    if not plan.picks or is_traced(plan.model, plan.contracts) or is_staging():
        return _run_traced(plan, history)

    # Batches of one width serve chains of every length with one compiled program for each method in use.
    jobs, picks = [], np.array(plan.picks)
    for used in dict.fromkeys(plan.picks):
        rows, method = np.flatnonzero(picks == used)[::-1], plan.allowed[used]
        width = method._width if len(picks) > 1 else 1
        jobs += [(used, method, part, terms) for part, terms in batches_of(plan.contracts, rows, width)]
    batches = on_every_core(lambda job: _finish(plan, history, *job), jobs)
    return _joined([batch for part in batches for batch in part], plan.which)


def _run_traced(plan: Plan, history: bool) -> Run:
    """Run all solves as one program. A plain `grad` knows how they ended, and tries again as `price` does."""
    methods, solve, sharpened = plan.needed, _solve_batch if history else _solve_batch_briefly, False
    places = jnp.array([plan.allowed.index(method) for method in methods], jnp.int32)
    while True:
        outcome, chosen = solve(methods, plan.model, plan.contracts)
        known = known_values((outcome.status, outcome.doubtful)) if may_try_again(plan.allowed) else None
        codes = [] if known is None else np.asarray(known[0])[in_doubt(*known, sharpened)]
        again = next(filter(None, (methods[-1]._after(Status(code)) for code in codes)), None)
        if again is None:
            return Run(outcome, places[chosen], plan.which)
        methods, sharpened = (*methods[:-1], again), True


def in_doubt(status: Any, doubtful: Any, is_retry: bool = False) -> np.ndarray:
    """Which solves to try again. A true kink stays doubtful on any grid, so doubt earns only one more try."""
    return (np.asarray(status) != Status.OK) | (np.asarray(doubtful) & (not is_retry))


def _finish(
    plan: Plan,
    history: bool,
    used: int,
    method: Method,
    rows: np.ndarray,
    contracts: Contract,
    is_retry: bool = False,
) -> list[_Batch]:
    """Run a batch, which must succeed. Unless the caller set the method, a solve may try another way."""
    outcome = _solve_batch((method,), plan.model, contracts)[0]
    batches = [_Batch(rows, used, outcome if history else without_history(outcome))]
    codes = np.asarray(outcome.status)
    for at in np.flatnonzero(in_doubt(codes, outcome.doubtful, is_retry)[: len(rows)]):
        status, own = Status(codes[at]), slice(at, at + 1)
        if again := next_try(plan.allowed, used, method, status):
            batches += _finish(plan, history, *again, rows[own], rows_of(contracts, own), again[0] == used)
        elif status != Status.OK:
            raise SolverError(f"{method} failed at maturity {contracts.maturity[at]:g}: {status.message}")
    return batches


def _joined(batches: list[_Batch], which: np.ndarray) -> Run:
    """One stack of all the batches. A later one overrules an earlier, whose solve failed or was doubtful."""
    places, used = np.empty(which.max() + 1, np.int32), []
    for batch in batches:
        places[batch.rows] = len(used) + np.arange(len(batch.rows))
        used += [batch.used] * len(batch.outcome.status)
    outcome, *others = same_shape([batch.outcome for batch in batches])
    if others:
        outcome = jax.tree.map(lambda *parts: np.concatenate(parts), outcome, *others)
    return Run(outcome, np.array(used, np.int32), places[which])


@announced
@jax.jit
def _solve_batch(methods: tuple[Method, ...], model: BaseModel, contracts: Contract) -> tuple[Outcome, Array]:
    def solve(terms: dict[str, Array]) -> tuple[Outcome, Array]:
        return _solve_one(methods, model, contracts._with(**terms))

    return in_batches(solve, contracts._terms, batch_size(model) if contracts._assets == 1 else 1)


@announced
@jax.jit
def _solve_batch_briefly(*arguments: Any) -> tuple[Outcome, Array]:
    outcome, chosen = _solve_batch(*arguments)
    return without_history(outcome), chosen


def batch_size(model: BaseModel) -> int:
    """The most solves on one asset that a traced call runs together."""
    return max(_MOST_REGIMES // model.regimes, 1)


def _solve_one(methods: tuple[Method, ...], model: BaseModel, contract: Contract) -> tuple[Outcome, Array]:
    """The outcome for scalar terms, and the method's place. What cannot be solved takes no steps."""
    valid = model._valid() & contract._valid()
    waiting = valid & (contract.maturity >= EXPIRED)
    stand_ins = model._stand_in(), contract._stand_in()
    problem, spare = unit_problem(*select(valid, (model, contract), stand_ins)), unit_problem(*stand_ins)
    outcomes, ran = [], []
    for method, takes in zip(methods, takers(methods, problem), strict=True):
        # Under `vmap`, an element that does not need this method gets the harmless spare problem instead.
        needed = waiting & takes
        own, solve = replace(select(needed, problem, spare), wanted=needed), jax.jit(method._solve)
        outcomes.append(_checked(run_if(needed, partial(solve, own), blank(solve.eval_shape(own)))))
        passes_on = not method._resolves_all and method is not methods[-1]
        ran.append(needed & (outcomes[-1].status == Status.OK) if passes_on else needed)
        waiting &= ~ran[-1]
    outcome, *others = same_shape(outcomes, stacked=False)
    for other, chosen in zip(others, ran[1:], strict=True):
        outcome = select(chosen, other, outcome)

    status = jnp.where(valid, jnp.where(waiting, Status.NOT_COVERED, outcome.status), Status.INVALID_INPUT)
    place = sum(index * chosen.astype(jnp.int32) for index, chosen in enumerate(ran))
    return outcome._replace(status=status.astype(jnp.int32)), jnp.asarray(place)


def _checked(outcome: Outcome) -> Outcome:
    diverged = (outcome.status == Status.OK) & ~outcome.curve.finite
    return outcome._replace(status=jnp.where(diverged, Status.DIVERGED, outcome.status))
