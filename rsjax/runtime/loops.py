"""Loops of traced length that differentiate in both modes, to any order.

`lax.while_loop` has no reverse mode, and `lax.scan` has a fixed length. `walk` is a scan that stops at a
traced count. Its tangent and its adjoint are walks themselves, so derivatives nest.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from rsjax.runtime.batching import fused_loop
from rsjax.runtime.derivatives import is_zero, merge, nonzero, pick, sealed
from rsjax.runtime.linear_map import linear_map
from rsjax.runtime.tracing import batch_max, read, select, still_running, traced_once, write

State = TypeVar("State")

# A gradient keeps one state in this many, and holds this many more while it recomputes those between.
_BLOCK = 64
# Past this size, clearing the kept states for `max_steps` takes longer than a typical march.
_CHECKPOINT_BYTES = 1e7


def march(
    step: Callable[..., State],
    params: Any,
    state: State,
    count: Any,
    max_steps: int,
    recall: bool = False,
    usual: int | None = None,
) -> State:
    """Apply `state = step(params, k, state)` for k from 0 to `count` − 1, as one kernel.

    A gradient keeps one state in 64 and recomputes the rest, so its cost does not depend on the
    number of parameters.

    Args:
        step: Closes over no tracer, and keeps to the operations that `fused` allows.
        params: A pytree of arrays.
        state: A pytree of float arrays.
        count: The number of steps; it may be traced, and differ over a batch.
        max_steps: A bound on `count`, which sizes a gradient's memory.
        recall: Whether `step` takes its own result as an optional fourth argument. A gradient then passes
            it, so that a step which solves equations can differentiate them without solving again.
        usual: For a march within `as_kernel`, the usual count. A gradient keeps up to that many states.
    """
    step = traced_once(step)
    params, state = jax.tree.map(jnp.asarray, (params, state))
    count = jnp.minimum(jnp.asarray(count, jnp.int32), max_steps)

    def one(job: _Job, k: Array, state: State, _: None, *after: State) -> tuple[State, None]:
        return step(job.params, job.first + k, state, *after), None

    room = _CHECKPOINT_BYTES // sum(leaf.nbytes for leaf in jax.tree.leaves(state))
    block = int(max(min(usual or 0, room), _BLOCK))
    # With every state kept there is one level, and a gradient has half as much to compile.
    if usual and max_steps <= block:
        job = _Job(params, jnp.int32(0), count, jnp.int32(1))
        return _walk(_Loop(one, max_steps, seal=True, recall=recall), count, job, state, None)[0]
    loop, span = _blocks(_Loop(one, block, recall=recall), 1, -(-max_steps // block)), jnp.int32(block)

    def drop_last_block(job: _Job) -> _Job:
        return job._replace(steps=(job.steps - 1) // block * block)

    # Large states get a third level of checkpoints: blocks of blocks.
    if loop.rows > room:
        rows = math.isqrt(loop.rows - 1) + 1
        loop = _blocks(replace(loop, rows=rows, shorten=drop_last_block), block, rows)
        # Spread over all rows, a short march has one block in each, and so recomputes nothing more.
        span *= jnp.maximum(-(-batch_max(count) // (rows * block)), 1)
    elif usual:
        loop = replace(loop, shorten=drop_last_block)
    job = _Job(params, jnp.int32(0), count, span)
    return _walk(replace(loop, seal=True, fuse=not usual), job.rows, job, state, None)[0]


def march_forward(step: Callable[..., State], params: Any, state: State, count: Any) -> State:
    """A `march` with forward derivatives alone. They keep no states, and so recompute none."""
    return lax.fori_loop(jnp.int32(0), count, partial(step, params), state)


class _Job(NamedTuple):
    """The steps from `first` on, of which there are `steps`, in rows of `span`."""

    params: Any
    first: Array
    steps: Array
    span: Array

    @property
    def rows(self) -> Array:
        return -(-self.steps // self.span)


class _Path(NamedTuple):
    """A walk as its derivatives need it: its arguments, the state before each step, and any recalled end."""

    steps: Array
    params: Any
    states: Any
    inputs: Any
    after: tuple[Any, ...]


class _Moving(NamedTuple):
    """Which leaves have tangents, by their place in the flattened tree."""

    params: frozenset[int]
    inputs: frozenset[int]


@dataclass(frozen=True)
class _Loop:
    """`step(params, k, state, row)` gives the next state and an output row, for up to `rows` steps.

    `shorten`, if given, changes the params so that the last step does nothing. A derivative needs only the
    state before each step. With `recall`, the step may be given the next state too, as in `march`.
    """

    step: Callable[..., tuple[Any, Any]]
    rows: int
    seal: bool = False
    fuse: bool = False
    reverse: bool = False
    shorten: Callable[[Any], Any] | None = None
    recall: bool = False


def _blocks(inner: _Loop, stride: int, rows: int) -> _Loop:
    """A loop that has `inner` run each of its rows, in shorter rows of `stride` steps."""

    def block(job: _Job, k: Array, state: Any, _: None) -> tuple[Any, None]:
        done = k * job.span
        part = _Job(job.params, job.first + done, jnp.clip(job.steps - done, 0, job.span), jnp.int32(stride))
        return _walk(inner, part.rows, part, state, None)

    return _Loop(block, rows)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _walk(loop: _Loop, count: Array, params: Any, state: Any, inputs: Any) -> tuple[Any, Any]:
    run = partial(_run, loop)
    return (fused_loop(run) if loop.fuse else run)(count, params, state, inputs)


def _run(loop: _Loop, count: Array, params: Any, state: Any, inputs: Any) -> tuple[Any, Any]:
    # Under `vmap` the index stays unbatched, so that the buffers are written in place.
    longest = batch_max(count)
    step = jax.jit(loop.step)
    row = step.eval_shape(params, longest, state, read(inputs, 0))[1]
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), row)

    def body(turn: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state, outputs = carry
        k = longest - 1 - turn if loop.reverse else turn
        state, output = select(
            still_running(k, count), step(params, k, state, read(inputs, k)), (state, blank)
        )
        return state, write(outputs, k, output)

    outputs = jax.tree.map(lambda leaf: jnp.zeros((loop.rows, *leaf.shape), leaf.dtype), row)
    return lax.fori_loop(jnp.zeros_like(longest), longest, body, (state, outputs))


def _walk_jvp(loop: _Loop, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    def saving(params: Any, k: Array, state: Any, *rest: Any) -> tuple[Any, Any]:
        after, output = loop.step(params, k, state, *rest)
        return after, (output, state)

    (count, params, state, inputs), (_, d_params, d_state, d_inputs) = primals, tangents
    whole, shorten, loop = loop, loop.shorten, replace(loop, shorten=None)

    def walk(loop: _Loop, params: Any) -> tuple[Any, Any]:
        run = partial(_walk, loop)
        return (partial(sealed, run) if loop.seal else run)(count, params, state, inputs)

    final, (outputs, states) = walk(replace(loop, step=saving), shorten(params) if shorten else params)
    if shorten:
        final, outputs = walk(whole, params)  # dead code in a gradient, which wants only the states
    d_params, d_inputs = nonzero(d_params), nonzero(d_inputs)
    d_state = jax.tree.map(lambda d: jnp.zeros(d.shape, d.dtype) if is_zero(d) else d, d_state)
    moving = _Moving(frozenset(d_params), frozenset(d_inputs))
    path = _Path(count, params, states, inputs, (final,) if loop.recall else ())
    fixed, fixed_tree = jax.tree.flatten(path)
    vectors, vector_tree = jax.tree.flatten((d_params, d_state, d_inputs))
    results, result_tree = jax.tree.flatten((final, outputs))

    def forward(fixed: Sequence[Array], vectors: Sequence[Array]) -> list[Array]:
        path = jax.tree.unflatten(fixed_tree, fixed)
        return jax.tree.leaves(_push(loop, moving, path, jax.tree.unflatten(vector_tree, vectors)))

    shapes = [(leaf.shape, leaf.dtype) for leaf in results]

    def backward(fixed: Sequence[Array], given: Sequence[Array | None]) -> list[Array]:
        path = jax.tree.unflatten(fixed_tree, fixed)
        cotangents = [
            jnp.zeros(*like) if each is None else each for each, like in zip(given, shapes, strict=True)
        ]
        return jax.tree.leaves(_pull(loop, moving, path, jax.tree.unflatten(result_tree, cotangents)))

    return (final, outputs), result_tree.unflatten(linear_map(forward, backward, fixed, vectors, results))


_walk.defjvp(_walk_jvp, symbolic_zeros=True)


def _push(loop: _Loop, moving: _Moving, path: _Path, tangents: Any) -> Any:
    """The tangents of a walk's results, along its saved states."""
    d_params, d_state, d_inputs = tangents

    def step(both: Any, k: Array, d_state: Any, row: Any) -> Any:
        (params, d_params), (state, given, d_given) = both, row
        function, at = _restrict(loop, moving, params, k, state, given)
        return jax.jvp(function, at, (d_params, d_state, d_given))[1]

    tangent = replace(loop, step=step, recall=False)
    return _walk(tangent, path.steps, (path.params, d_params), d_state, (path.states, path.inputs, d_inputs))


def _pull(loop: _Loop, moving: _Moving, path: _Path, cotangents: Any) -> Any:
    """The cotangents of a walk's arguments, back along its saved states."""
    d_final, d_outputs = cotangents

    def step(params: Any, k: Array, carry: Any, row: Any) -> Any:
        (total, d_state, after), (state, given, d_output) = carry, row
        function, at = _restrict(loop, moving, params, k, state, given, *after)
        d_params, d_state, d_row = jax.vjp(function, *at)[1]((d_state, d_output))
        return (jax.tree.map(jnp.add, total, d_params), d_state, (state,) if loop.recall else ()), d_row

    start = (jax.tree.map(jnp.zeros_like, pick(path.params, moving.params)), d_final, path.after)
    adjoint = replace(loop, step=step, reverse=not loop.reverse, recall=False)
    rows = path.states, path.inputs, d_outputs
    (d_params, d_state, _), d_inputs = _walk(adjoint, path.steps, path.params, start, rows)
    return d_params, d_state, d_inputs


def _restrict(loop: _Loop, moving: _Moving, params: Any, k: Array, state: Any, row: Any, *after: Any) -> Any:
    """Step k as a function of the state and of the leaves that have tangents, and the point to take it at."""

    def function(some_params: dict[int, Array], state: Any, some_row: dict[int, Array]) -> Any:
        return loop.step(merge(params, some_params), k, state, merge(row, some_row), *after)

    return function, (pick(params, moving.params), state, pick(row, moving.inputs))
