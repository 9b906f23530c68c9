"""A plain chain's solves, each read once it has run. Quotes, books and fits differ only in that reading."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from rsjax.methods.status import SolverError
from rsjax.model import BaseModel
from rsjax.pricing.plan import WIDTH, Chain, Job, jobs_of, parts_of, plan
from rsjax.pricing.read import Solved, prices
from rsjax.pricing.run import Reading, failure, last_places, solve_batch, walk_in_batches
from rsjax.pricing.tries import Tries
from rsjax.runtime import announced

Reader = Callable[[Tries, BaseModel, Job, Any], Reading]
# Reading takes half a kilobyte for each strike at once, and so many outlast a solve of their own.
_WIDEST = 2**16


def solve_job(one: Tries, model: BaseModel, job: Job) -> Solved:
    """Run a job's solve, to be read at the job's strikes."""
    (curve, status, _, doubtful), _ = solve_batch(one, model, job.contract, True)
    return Solved(model, job.contract.with_fields(strike=job.strikes), curve, status, doubtful, np.int32(0))


def read_prices(one: Tries, model: BaseModel, job: Job, spot: Any) -> Reading:
    """A job's prices, shape (strikes, regimes)."""
    solved = solve_job(one, model, job)
    return prices(solved, spot), solved.status, solved.doubtful


def read_chain(
    read: Reader, tries: Tries, model: BaseModel, chain: Chain, spot: Any, *, light: bool = False
) -> tuple[np.ndarray, np.ndarray, SolverError | None]:
    """What a function reads for each option, each one's `Status`, and the error of any that failed.

    Args:
        chain: It is not empty.
        light: Whether the function is quick to compile. Then it is compiled again to read very many strikes
            at once, and for a method that `runs_together`.
    """
    terms, back = np.unique(np.stack(np.broadcast_arrays(*chain), axis=1), axis=0, return_inverse=True)
    model, rows, values, status, error = model.until(chain.maturity), [], [], [], None

    def together(one: Tries) -> int:
        return one.first[0].runs_together if light else 1

    for part, options in parts_of(Chain(*terms.T), model.dividends):
        planned = plan(tries, model.until(options.maturity), options)
        # With a dividend due, a solve serves one strike.
        width = WIDTH if planned.model.dividends is None else 1
        if light:
            width = min(max(width, 1 << int(np.bincount(planned.which).max() - 1).bit_length()), _WIDEST)
        jobs = jobs_of(planned.contracts, planned.which, np.asarray(options.strike), width)
        firsts = [job.rows[0] for job in jobs]
        work = partial(_read_jobs, read, together, planned.model, jobs, spot)
        accepted = planned.accepted[planned.which[firsts]]
        found, progress = walk_in_batches(planned.tries, work, accepted, together)
        for _, batch, readings in found:
            for at, reading in zip(batch, readings, strict=False):
                rows.append(part[jobs[at].rows])
                values.append(reading)
                status.append(np.full(width, progress.status[at]))
        if progress.status.any():
            error = failure(planned.tries, progress, options.maturity[firsts])
    last = last_places(rows)[back.ravel()]
    return np.concatenate(values)[last], np.concatenate(status)[last], error


def _read_jobs(
    read: Reader, together: Callable, model: BaseModel, jobs: list[Job], spot: Any, one: Tries, at: Any
) -> Reading:
    """For some jobs, along a first axis that may hold padding."""
    if (size := together(one)) == 1:
        reading, *ending = read(one, model, jobs[at[0]], spot)
        return [reading], *ending
    # An expired contract costs no solve.
    last = jobs[at[-1]]
    expired = last._replace(contract=last.contract.with_fields(maturity=np.zeros(1)))
    batch = [jobs[each] for each in at] + [expired] * (size - len(at))
    found = _in_turn(read, one, model, jax.tree.map(lambda *leaves: np.array(leaves), *batch), spot)
    readings, status, doubtful = map(np.asarray, found)
    return readings, status[:, 0], doubtful[:, 0]


@announced
@jax.jit(static_argnums=0)
def _in_turn(read: Reader, one: Tries, model: BaseModel, jobs: Job, spot: Any) -> Reading:
    return jax.lax.map(lambda job: read(one, model, job, spot), jobs)
