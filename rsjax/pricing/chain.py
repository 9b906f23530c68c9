"""A plain chain's solves, each read once it has run. Quotes, books and fits differ only in that reading."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rsjax.methods.status import SolverError
from rsjax.model import BaseModel
from rsjax.pricing.plan import WIDTH, Chain, Job, jobs_of, parts_of, plan
from rsjax.pricing.read import Solved, prices
from rsjax.pricing.run import Reading, failure, last_places, solve_batch, walk_in_batches
from rsjax.pricing.tries import Tries

Reader = Callable[[Tries, BaseModel, Job, Any], Reading]


def solve_job(one: Tries, model: BaseModel, job: Job) -> Solved:
    """Run a job's solve, to be read at the job's strikes."""
    (curve, status, _, doubtful), _ = solve_batch(one, model, job.contract, True)
    return Solved(model, job.contract.with_fields(strike=job.strikes), curve, status, doubtful, np.int32(0))


def read_prices(one: Tries, model: BaseModel, job: Job, spot: Any) -> Reading:
    """A job's prices, shape (strikes, regimes)."""
    solved = solve_job(one, model, job)
    return prices(solved, spot), solved.status, solved.doubtful


def read_chain(
    read: Reader, tries: Tries, model: BaseModel, chain: Chain, spot: Any, *, widen: bool = False
) -> tuple[np.ndarray, np.ndarray, SolverError | None]:
    """What a function reads for each option, each one's `Status`, and the error of any that failed.

    Args:
        chain: It is not empty.
        widen: Whether to read a solve of very many strikes at once, and so compile the reading again.
    """
    terms, back = np.unique(np.stack(np.broadcast_arrays(*chain), axis=1), axis=0, return_inverse=True)
    model, rows, values, status, error = model.until(chain.maturity), [], [], [], None
    for part, options in parts_of(Chain(*terms.T), model.dividends):
        planned = plan(tries, model.until(options.maturity), options)
        # With a dividend due, a solve serves one strike.
        width = WIDTH if planned.model.dividends is None else 1
        if widen:
            width = max(width, 1 << int(np.bincount(planned.which).max() - 1).bit_length())
        jobs = jobs_of(planned.contracts, planned.which, np.asarray(options.strike), width)
        firsts = [job.rows[0] for job in jobs]
        work = partial(_read_job, read, planned.model, jobs, spot)
        found, progress = walk_in_batches(planned.tries, work, planned.accepted[planned.which[firsts]])
        for _, (at,), reading in found:
            rows.append(part[jobs[at].rows])
            values.append(reading)
            status.append(np.full(width, progress.status[at]))
        if progress.status.any():
            error = failure(planned.tries, progress, options.maturity[firsts])
    last = last_places(rows)[back.ravel()]
    return np.concatenate(values)[last], np.concatenate(status)[last], error


def _read_job(read: Reader, model: BaseModel, jobs: list[Job], spot: Any, one: Tries, at: Any) -> Reading:
    return read(one, model, jobs[at[0]], spot)
