"""Step 3: run a plan's solves along its tries."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import check_memory
from rsjax.methods.base import Method, Outcome
from rsjax.methods.problem import Problem, unit_problem
from rsjax.methods.status import SolverError, Status
from rsjax.model import BaseModel
from rsjax.options import Contract
from rsjax.pricing.outcomes import blank, same_shape, without_history
from rsjax.pricing.plan import EXPIRED, Plan, batch_of
from rsjax.pricing.tries import Progress, Tries, walk
from rsjax.runtime import (
    announced,
    at_once,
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
# So many solves fit in any machine, and are not weighed.
_FEW_SOLVES = 256
# What is read from some solves, their statuses, and whether each is doubtful.
Reading = tuple[Any, Any, Any]


def run(plan: Plan, history: bool = False) -> tuple[Outcome, Any, Any]:
    """Run the solves, and keep the size of each step only if their `history` is wanted.

    Returns:
        Outcomes stacked along a first axis, which may hold padding; for each of them the place in
        `Tries.methods` of the method that ran; and for each of the caller's contracts, its outcome.

    Raises:
        SolverError: If a solve fails outside `jit`, `grad` and `vmap`. Under those it has only its status.
    """
    tries, model, contracts, which, accepted = plan
    traced = is_traced(model, contracts)
    if accepted is None or (traced and is_staging()):
        return *solve_batch(tries, model, contracts, history), which

    def width(one: Tries) -> int:
        # Batches of one width serve chains of every length. A derivative cannot leave its thread.
        return len(accepted) if traced or len(accepted) == 1 else one.first[0].width

    def solve(one: Tries, rows: np.ndarray) -> Reading:
        # Plain calls share one program, which has the history.
        outcome, _ = solve_batch(one, model, batch_of(contracts, rows, width(one)), history or not traced)
        outcome = outcome if history else without_history(outcome)
        if len(accepted) > _FEW_SOLVES:
            # The batches, and then their join, hold every outcome twice.
            each = sum(leaf.nbytes for leaf in jax.tree.leaves(outcome)) // width(one)
            needed = 2 * each * int(accepted[:, 0].sum()) * (one.first[0] == tries.first[0])
            check_memory(f"keeping {len(accepted):,} solves", needed, "use price or greeks, or give fewer")
        return outcome, outcome.status, outcome.doubtful

    found, progress = walk_in_batches(tries, solve, accepted, width)
    if progress.status.any() and not (traced or is_staging()):
        raise failure(tries, progress, contracts.maturity)
    places, outcomes, used = np.empty(len(accepted), np.int32), [], []
    for place, rows, outcome in found:
        # A batch that was wholly overruled may hold NaN, which would reach a gradient.
        if (progress.used[rows] == place).any():
            places[rows] = len(used) + np.arange(len(rows))
            outcomes.append(outcome)
            used += [place] * len(outcome.status)
    outcome, *others = outcomes = same_shape(outcomes)
    if others:
        join = jnp.concatenate if is_traced(outcomes) else np.concatenate
        outcome = jax.tree.map(lambda *parts: join(parts), *outcomes)
    return outcome, np.array(used, np.int32), places[known_values(which)]


def walk_in_batches(
    tries: Tries,
    read: Callable[[Tries, np.ndarray], Reading],
    accepted: np.ndarray,
    width: Callable[[Tries], int] = lambda _: 1,
    so_far: Progress | None = None,
) -> tuple[list[tuple[int, np.ndarray, Any]], Progress]:
    """`walk` where the values are known, as under a plain `grad` too. Each batch of a try takes a core.

    Args:
        read: Runs one try alone on some rows, at most its `width` of them. Its results may be padded.

    Returns:
        For each batch the place of its try, its rows and what was read; a later one overrules an earlier.
    """
    found, status, doubtful = [], np.zeros(len(accepted), int), np.zeros(len(accepted), bool)

    def attempt(one: Tries, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def finish(rows: np.ndarray) -> tuple[int, np.ndarray, Any]:
            reading, *ending = read(one, rows)
            status[rows], doubtful[rows] = (np.asarray(known_values(each))[: len(rows)] for each in ending)
            return tries.methods.index(one.first[0]), rows, reading

        # The last rows have the longest maturities, and no core should be left with one of those at the end.
        rows, size = np.flatnonzero(wanted)[::-1], width(one)
        found.extend(on_every_core(finish, np.split(rows, range(size, len(rows), size))))
        return status, doubtful

    with at_once() if is_staging() else nullcontext():
        return found, walk(tries, attempt, accepted, so_far)


def last_places(rows: Sequence[np.ndarray]) -> np.ndarray:
    """For each row, where it stands last in some batches of rows that are joined end to end."""
    joined = np.concatenate(rows)
    places = np.zeros(joined.max() + 1, int)
    np.maximum.at(places, joined, np.arange(len(joined)))
    return places


def failure(tries: Tries, progress: Progress, maturity: Any) -> SolverError:
    """The error for the first of some solves that no try could mend."""
    at = np.flatnonzero(progress.status)[0]
    method, status = tries.methods[progress.used[at]], Status(progress.status[at])
    return SolverError(f"{method} failed at maturity {maturity[at]:g}: {status.message}")


@announced
@jax.jit(static_argnums=3)
def solve_batch(tries: Tries, model: BaseModel, contracts: Contract, history: bool) -> tuple[Outcome, Array]:
    """The outcomes of a plan's contracts and their methods' places. One program holds the first tries."""

    def solve(terms: dict[str, Array]) -> tuple[Outcome, Array]:
        return _solve_one(tries, model, contracts.with_fields(**terms))

    size = max(_MOST_REGIMES // model.regimes, 1) if contracts.assets == 1 else 1
    outcome, used = in_batches(solve, contracts.terms, size)
    return outcome if history else without_history(outcome), used


def _solve_one(tries: Tries, model: BaseModel, contract: Contract) -> tuple[Outcome, Array]:
    """For scalar terms. What cannot be solved takes no steps."""
    valid, expired = model.valid() & contract.valid(), contract.maturity < EXPIRED
    stand_ins = model.stand_in(), contract.stand_in()
    problem, spare = unit_problem(*select(valid, (model, contract), stand_ins)), unit_problem(*stand_ins)
    outcomes, places = [], []

    def attempt(one: Tries, wanted: Array) -> tuple[Array, Array]:
        # Under `vmap`, an element that does not need this method gets the harmless spare problem instead.
        own = replace(select(wanted, problem, spare), wanted=wanted, accuracy=tries.accuracy)
        solve = jax.jit(partial(_checked, one.first[0]))
        outcomes.append(outcome := run_if(wanted, partial(solve, own), blank(solve.eval_shape(own))))
        places.append(tries.methods.index(one.first[0]))
        return outcome.status, outcome.doubtful

    status, _, used = walk(tries, attempt, tries.accept(problem) & valid & ~expired)
    outcome, *others = same_shape(outcomes, stacked=False)
    for place, other in zip(places[1:], others, strict=True):
        outcome = select(used == place, other, outcome)
    status = jnp.where(valid, jnp.where(expired, Status.OK, status), Status.INVALID_INPUT)
    return outcome._replace(status=status.astype(jnp.int32)), used.astype(jnp.int32)


def _checked(method: Method, problem: Problem) -> Outcome:
    outcome = method.solve(problem)
    diverged = (outcome.status == Status.OK) & ~outcome.curve.is_finite()
    return outcome._replace(status=jnp.where(diverged, Status.DIVERGED, outcome.status))
