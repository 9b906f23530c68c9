"""How a mix of puts and calls is grouped into solves."""

import jax
import numpy as np
import pytest

import rsjax
from rsjax import Barrier, Call, Model, Put
from rsjax.pricing.chain import read_chain
from rsjax.pricing.plan import WIDTH, Chain, distinct
from rsjax.pricing.tries import Use, choose

FLAT = Model.black_scholes(0.05, 0.3)
# Both kinds and both styles, at three strikes and two expiries.
MIXED = Chain(*(axis.ravel() for axis in np.meshgrid([0, 1], [0, 1], [90.0, 100, 110], [0.25, 1])))


def solves_and_terms(model, chain, **how):
    """How many solves a chain takes, and the terms with which each option is read. Nothing is solved."""
    jobs = []

    def read(one, model, job, spot):
        jobs.append(job)
        contract = job.contract
        terms = np.broadcast_arrays(
            contract.mirrored, contract.style == "european", job.strikes, contract.maturity
        )
        return np.stack(terms, axis=1), np.zeros(1), np.zeros(1)

    terms, _, _ = read_chain(read, choose(model, Use.QUOTES, rsjax.FixedGrid()), model, chain, 100.0, **how)
    return len(jobs), terms


@pytest.mark.parametrize(
    ("dividends", "solves"),
    [(None, 8), ([(2, 1)], 8), ([(0.5, 0)], 8), ([(0.5, 1)], 4 + 12), ([(0.25, 1)], 24)],
)
def test_strikes_share_a_solve_until_a_dividend_is_due(dividends, solves):
    rows = np.random.default_rng(0).permutation(np.tile(np.arange(24), 2))
    chain = Chain(*(column[rows] for column in MIXED))
    count, terms = solves_and_terms(FLAT.replace(dividends=dividends), chain)
    assert count == solves
    np.testing.assert_array_equal(terms, np.stack(chain, axis=1))


@pytest.mark.parametrize(("light", "solves"), [(False, 3), (True, 1)])
def test_a_solve_of_very_many_strikes(light, solves):
    strikes = np.linspace(150, 50, 2 * WIDTH + 1)
    count, terms = solves_and_terms(FLAT, Chain(True, False, strikes, 1.0), light=light)
    assert count == solves and terms[:, 2].tolist() == strikes.tolist()


def test_one_contract_is_grouped_by_the_same_rule():
    strikes, maturities = np.array([[90.0], [100.0]]), np.array([0.25, 1])

    def solves(option, dividends=None):
        return len(distinct(option, dividends)[0].maturity)

    assert solves(Put(strikes, maturities)) == 2
    assert solves(Put(strikes, maturities), np.array([[0.5, 1]])) == 1 + 2
    assert solves(Barrier(Put(strikes, maturities), lower=strikes / 2)) == 2


def test_a_call_needs_no_solver_of_its_own(caplog):
    model = FLAT.replace(dividend_yield=0.03)
    rsjax.price(model, Put(100, 1), 100)
    with jax.log_compiles():
        rsjax.price(model, Call(100, 1), 100)
    assert "solve_batch" not in caplog.text
