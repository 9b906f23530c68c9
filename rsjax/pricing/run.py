"""Step 3: run a plan's solves, each by the first method that accepts it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.base import Method, Outcome
from rsjax.methods.problem import unit_problem
from rsjax.methods.status import SolverError, Status
from rsjax.model import BaseModel
from rsjax.options import Contract
from rsjax.pricing.choice import takes
from rsjax.pricing.plan import EXPIRED, Plan, rows_of
from rsjax.runtime import is_staging, is_traced, run_if, select


def run(plan: Plan) -> tuple[Outcome, Any]:
    """The outcomes, stacked along a first axis, and the place in `plan.allowed` of the method that ran each.

    Raises:
        SolverError: If a solve fails and is not traced. A traced one has only its status.
    """
    if not plan.picks or is_traced(plan.model, plan.contracts) or is_staging():
        outcome, chosen = _solve_batch(plan.needed, plan.model, plan.contracts)
        return outcome, jnp.array([plan.allowed.index(method) for method in plan.needed], jnp.int32)[chosen]
    # Batches of one serve chains of every length with one compiled program for each method in use.
    # All start before any status is read, so that Python's work overlaps the solves.
    started = [_start(plan, row, method) for row, method in enumerate(plan.picks)]
    outcome, *others = _same_shape([_finish(plan, row, plan.picks[row], o) for row, o in enumerate(started)])
    if others:
        outcome = jax.tree.map(lambda *parts: np.concatenate(parts), outcome, *others)
    return outcome, np.array([plan.allowed.index(method) for method in plan.picks], np.int32)


def _start(plan: Plan, row: int, method: Method) -> Outcome:
    return _solve_batch((method,), plan.model, rows_of(plan.contracts, slice(row, row + 1)))[0]


def _finish(plan: Plan, row: int, method: Method, outcome: Outcome) -> Outcome:
    """Wait for a solve, which must succeed. A method that the caller did not name may try other settings."""
    status = Status(np.asarray(outcome.status).item())
    if status == Status.OK:
        return outcome
    if len(plan.allowed) > 1 and (retry := method._after(status)):
        return _finish(plan, row, retry, _start(plan, row, retry))
    raise SolverError(f"{method} failed at maturity {plan.contracts.maturity[row]:g}: {status.message}")


@jax.jit
def _solve_batch(methods: tuple[Method, ...], model: BaseModel, contracts: Contract) -> tuple[Outcome, Array]:
    def solve(terms: dict[str, Array]) -> tuple[Outcome, Array]:
        return _solve_one(methods, model, contracts._with(**terms))

    if len(contracts.maturity) == 1:
        return jax.tree.map(lambda leaf: leaf[None], solve(rows_of(contracts, 0)._terms))
    # A gradient then holds one solve's states at a time.
    return lax.map(jax.checkpoint(solve), contracts._terms)


def _solve_one(methods: tuple[Method, ...], model: BaseModel, contract: Contract) -> tuple[Outcome, Array]:
    """The outcome for scalar terms, and the method's place. What cannot be solved takes no steps."""
    valid = model._valid() & contract._valid()
    live = valid & (contract.maturity >= EXPIRED)
    stand_ins = model._stand_in(), contract._stand_in()
    problem, spare = unit_problem(*select(valid, (model, contract), stand_ins)), unit_problem(*stand_ins)
    accepted = jnp.array([takes(methods, method, lax.stop_gradient(problem)) for method in methods])
    chosen, covered = jnp.argmax(accepted).astype(jnp.int32), accepted.any()
    outcomes = []
    for index, method in enumerate(methods):
        # Under `vmap`, an element that does not need this method solves the quick spare problem instead.
        needed = live & covered & (chosen == index)
        own, solve = select(needed, problem, spare), jax.jit(method._solve)
        outcomes.append(run_if(needed, partial(solve, own), _blank(solve.eval_shape(own))))
    outcome, *others = _same_shape(outcomes)
    for index, other in enumerate(others, 1):
        outcome = select(chosen == index, other, outcome)

    status = jnp.where((outcome.status == Status.OK) & ~outcome.curve.finite, Status.DIVERGED, outcome.status)
    status = jnp.where(valid, jnp.where(live & ~covered, Status.NOT_COVERED, status), Status.INVALID_INPUT)
    return outcome._replace(status=status.astype(jnp.int32)), chosen


def _blank(shapes: Outcome) -> Outcome:
    """An outcome for a solve that did not run, which can be read without making a NaN."""
    curve, status, stats = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    history = {"step_times": stats.step_times + np.nan, "step_sizes": stats.step_sizes + np.nan}
    return Outcome(curve.blank(), status, stats._replace(**history))


def _same_shape(outcomes: list[Outcome]) -> list[Outcome]:
    """Pad the nodes and the step histories of different methods to one length."""
    if len({(o.curve.nodes.shape, o.stats.step_times.shape) for o in outcomes}) == 1:
        return outcomes

    def pad(array: Array, like: Array, **how: Any) -> Array:
        missing = like.shape[-1] - array.shape[-1] if array.ndim else 0
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)], **how) if missing else array

    def pad_history(array: Array, like: Array) -> Array:
        return pad(array, like, constant_values=False if array.dtype == bool else np.nan)

    curve = max((outcome.curve for outcome in outcomes), key=lambda curve: curve.nodes.shape[-1])
    stats = max((outcome.stats for outcome in outcomes), key=lambda stats: stats.step_times.shape[-1])
    pad_curve = partial(jax.tree.map, partial(pad, mode="edge"))
    pad_stats = partial(jax.tree.map, pad_history)
    return [Outcome(pad_curve(o.curve, curve), o.status, pad_stats(o.stats, stats)) for o in outcomes]
