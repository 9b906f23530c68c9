"""Run the solves that a list of contracts needs, each by the first method that accepts it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.curve import NOWHERE
from rsjax.methods.base import Method, Outcome, same_shape
from rsjax.methods.choice import able, choose, takes
from rsjax.model import Model, is_valid
from rsjax.numerics.tracing import is_traced, known_values, run_if, select
from rsjax.options import Option, valid_terms
from rsjax.problem import Problem, unit_problem
from rsjax.status import SolverError, Status

# A maturity under this many years, a few nanoseconds, is expiry itself.
EXPIRED = 1e-16


def solve_all(methods: tuple[Method, ...], model: Model, contracts: Option) -> tuple[Outcome, Array]:
    """The outcomes of contracts whose terms have shape (solves,), and the index of the method that ran each.

    Raises:
        ValueError: If no method prices this kind of contract, or these concrete values.
        SolverError: If a concrete solve fails.
    """
    usable = able(methods, features(model, contracts))
    concrete = not is_traced(model, contracts)
    picks = _picks(usable, model, contracts, strict=concrete)
    indices = np.array([methods.index(method) for method in usable], np.int32)
    if picks and concrete and not is_traced(_probe()):
        # One compiled solve at a time serves chains of every shape, and compiles only the methods in use.
        outcomes = [
            _solve_concrete(usable[pick], model, _rows(contracts, slice(row, row + 1)), len(methods) > 1)
            for row, pick in enumerate(picks)
        ]
        outcome = (
            outcomes[0]
            if len(picks) == 1
            else jax.tree.map(lambda *x: np.concatenate(x), *same_shape(outcomes))
        )
        return raise_on_failure(outcome, contracts, [usable[pick] for pick in picks]), indices[picks]  # pyright: ignore
    if picks and min(picks) == max(picks) >= 0:
        usable, indices = (usable[picks[0]],), indices[picks[:1]]
    outcome, chosen = _solve_stacked(usable, model, contracts)
    return outcome, jnp.asarray(indices)[chosen]


def _solve_concrete(method: Method, model: Model, contract: Option, may_retry: bool) -> Outcome:
    """A method that the caller did not name may try again with other settings."""
    outcome = _solve_stacked((method,), model, contract)[0]
    status = Status(np.asarray(outcome.status).item()) if may_retry else Status.OK
    retry = None if status == Status.OK else method._after(status)
    return outcome if retry is None else _solve_concrete(retry, model, contract, may_retry)


def features(model: Model, option: Option) -> set[str]:
    """What sets a contract apart from an American put or call without jumps or cash dividends."""
    present = {
        "European exercise": option.style == "european",
        "Bermudan exercise": option.style == "bermudan",
        "butterflies": "wing" in option._terms,
        "jumps": model.jumps is not None,
        "cash dividends": model.dividends is not None,
    }
    return {name for name, is_present in present.items() if is_present}


def raise_on_failure(outcome: Outcome, contracts: Option, methods: list[Method]) -> Outcome:
    """Pass on concrete outcomes if they are all sound."""
    status = np.asarray(outcome.status)
    for row in np.flatnonzero(status)[:1]:
        raise SolverError(
            f"{methods[row]} failed at maturity {contracts.maturity[row]:g}: {Status(status[row]).message}"
        )
    return outcome


@jax.jit
def _probe() -> Array:
    """Traced inside `jit`, where even a solve of concrete inputs is only staged."""
    return jnp.zeros(())


def _rows(contracts: Option, rows: Any) -> Option:
    return contracts._with(**{name: term[rows] for name, term in contracts._terms.items()})


def _picks(methods: tuple[Method, ...], model: Model, contracts: Option, strict: bool) -> list[int]:
    """Each contract's method, or −1 for none; empty if the values are not known."""
    known = known_values((model, contracts))
    if known is None:
        return []
    model, contracts = jax.tree.map(np.asarray, known)
    picks = []
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        for row, maturity in enumerate(contracts.maturity):
            if maturity < EXPIRED:
                picks.append(None)
                continue
            problem = unit_problem(model, _rows(contracts, row))
            picks.append(next((k for k in range(len(methods)) if takes(methods, k, problem)), -1))
            if strict and picks[-1] < 0:
                raise ValueError(methods[-1]._refusal(problem))
    # An expired contract runs nothing, so it borrows a method that is compiled anyway.
    spare = next((pick for pick in picks if pick is not None), len(methods) - 1)
    return [spare if pick is None else pick for pick in picks]


@jax.jit
def _solve_stacked(methods: tuple[Method, ...], model: Model, contracts: Option) -> tuple[Outcome, Array]:
    def solve(terms: dict[str, Array]) -> tuple[Outcome, Array]:
        return _solve_one(methods, model, contracts._with(**terms))

    if len(contracts.maturity) == 1:
        return jax.tree.map(lambda leaf: leaf[None], solve(_rows(contracts, 0)._terms))
    # A gradient then holds one solve's states at a time.
    return lax.map(jax.checkpoint(solve), contracts._terms)


def _solve_one(methods: tuple[Method, ...], model: Model, contract: Option) -> tuple[Outcome, Array]:
    valid = is_valid(model) & valid_terms(contract)
    live = valid & (contract.maturity >= EXPIRED)
    model, contract = select(valid, (model, contract), harmless(model, contract))
    problem, spare = unit_problem(model, contract), _spare(model, contract)
    chosen = choose(methods, lax.stop_gradient(problem))
    outcomes = []
    for index, method in enumerate(methods):
        # In a batch, an element that does not use the method rides along on a problem that ends soon.
        needed = live & (chosen == index)
        own, solve = select(needed, problem, spare), jax.jit(method._solve)
        outcomes.append(run_if(needed, partial(solve, own), _blank(solve.eval_shape(own))))
    outcome, *others = same_shape(outcomes)
    for index, other in enumerate(others, 1):
        outcome = select(chosen == index, other, outcome)

    finite = jnp.isfinite(outcome.curve.value).all() & ~jnp.isnan(outcome.curve.upper).any()
    status = jnp.where((outcome.status == Status.OK) & ~finite, Status.DIVERGED, outcome.status)
    status = jnp.where(
        valid, jnp.where(live & (chosen < 0), Status.NOT_COVERED, status), Status.INVALID_INPUT
    )
    return outcome._replace(status=status.astype(jnp.int32)), jnp.maximum(chosen, 0)


def harmless(model: Model, option: Option) -> tuple[Model, Option]:
    """Stand-ins of the same structure, to compute with in place of invalid values."""
    model, option = jax.tree.map(jnp.zeros_like, (model, option))
    terms = {"strike": 1.0, "maturity": 0.1, "wing": 0.5}
    return (
        model._with(rate=model.rate + 0.1, volatility=model.volatility + 0.3),
        option._with(**{name: term + terms[name] for name, term in option._terms.items()}),
    )


def _spare(model: Model, contract: Option) -> Problem:
    model, contract = harmless(model, contract)
    return unit_problem(model._with(dividend_yield=model.rate), contract)


def _blank(shapes: Outcome) -> Outcome:
    """An outcome for a solve that did not run, which can be read without making a NaN."""
    curve, status, stats = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    size = curve.nodes.shape[1]
    curve = curve._replace(
        nodes=curve.nodes + np.linspace(-1, 1, size)[None],
        fading=curve.fading - 1,
        lower=curve.lower + NOWHERE,
        upper=curve.upper + NOWHERE,
        end=curve.end + size,
    )
    return Outcome(
        curve,
        status,
        stats._replace(step_times=stats.step_times + np.nan, step_sizes=stats.step_sizes + np.nan),
    )
