"""Derivatives for functions that JAX must not look into, such as one that runs as a single kernel."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from rsjax.runtime.linear_map import linear_map
from rsjax.runtime.tracing import is_traced, traced_once

Function = Callable[..., Any]


def differentiable(
    wrap: Callable[[Function], Function],
    function: Function,
    lean: Function | None = None,
    run: Function | None = None,
) -> Function:
    """`wrap(function)`, whose derivatives are wrapped too, in both modes and to any order.

    A derivative computes what it needs of the function again, so a gradient keeps only the arguments. They
    come first in every call of what is wrapped. The function must close over no tracer.

    Args:
        lean: The same function in a form that has only forward derivatives, and is quicker at those.
        run: The form that gives the value, if not `function`.
    """
    function = traced_once(function)

    @jax.custom_jvp
    def call(*args: Any) -> Any:
        return wrap(run or function)(*args)

    def jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        results, changes = sealed(call, *primals), nonzero(tangents)
        (fixed, inputs), (leaves, outputs) = jax.tree.flatten(primals), jax.tree.flatten(results)
        moving, floats = list(changes), [k for k, leaf in enumerate(leaves) if _is_float(leaf)]

        def between(
            form: Function, fixed: Sequence[Array], wanted: list[int]
        ) -> tuple[Function, list[Array]]:
            """The function from the moving leaves to some of the results' leaves, and the point."""

            def part(some: list[Array]) -> list[Array]:
                found = form(*inputs.unflatten(merge(fixed, dict(zip(moving, some, strict=True)))))
                return list(pick(found, wanted).values())

            return part, [fixed[k] for k in moving]

        def push(form: Function, fixed: Sequence[Array], vectors: Sequence[Array]) -> list[Array]:
            part, at = between(form, fixed, floats)
            return jax.jvp(part, (at,), (list(vectors),))[1]

        def pull(fixed: Sequence[Array], cotangents: Sequence[Array | None]) -> list[Array]:
            given = {k: each for k, each in zip(floats, cotangents, strict=True) if each is not None}
            part, at = between(function, fixed, list(given))
            return jax.vjp(part, at)[1](list(given.values()))[0]

        quick = lean and traced_once(partial(push, lean))
        maps = differentiable(wrap, partial(push, function), quick, quick), differentiable(wrap, pull)
        moved = linear_map(*maps, fixed, list(changes.values()), [leaves[k] for k in floats])
        still = [zero_from_primal(leaf, symbolic_zeros=True) for leaf in leaves]
        return results, outputs.unflatten(merge(still, dict(zip(floats, moved, strict=True))))

    call.defjvp(jvp, symbolic_zeros=True)
    return call


def on_derivative(tree: Any, order: int, action: Callable[[], Any]) -> Any:
    """The tree itself. `action` is called when it is differentiated `order` times over.

    That is at once, unless a `jit` or a loop lies between. Then it is later, and only if the result is used.
    """
    identity = jax.custom_jvp(lambda leaves: leaves)

    @partial(identity.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        if order > 1:
            return on_derivative(primals[0], order - 1, action), tangents[0]
        action()
        return primals[0], tangents[0]

    traced = {k: leaf for k, leaf in enumerate(jax.tree.leaves(tree)) if is_traced(leaf) and _is_float(leaf)}
    return merge(tree, identity(traced)) if traced else tree


def sealed(function: Function, *args: Any, like: Any = None) -> Any:
    """`function(*args)` as one operation, which keeps the custom derivative rules inside it.

    Differentiating a `lax.scan` strips those rules from its body, and a second derivative needs them.
    Given results to be `like`, it is not even traced until it is compiled.
    """
    function = jax.jit(function)
    leaves, inputs = jax.tree.flatten(args)
    results, outputs = jax.tree.flatten(
        function.eval_shape(*jax.tree.map(_bare, args)) if like is None else like
    )

    def forward(fixed: Sequence[Array], _: Sequence[Array]) -> list[Array]:
        return jax.tree.leaves(function(*jax.tree.unflatten(inputs, fixed)))

    # With no vectors, nothing is ever transposed.
    return jax.tree.unflatten(outputs, linear_map(forward, forward, leaves, [], results))


def _bare(leaf: Any) -> jax.ShapeDtypeStruct:
    """A leaf's type without its sharding."""
    own = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(own.shape, own.dtype, weak_type=own.weak_type)


def _is_float(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.inexact)


def is_zero(tangent: Any) -> bool:
    """Whether a tangent is known to be 0."""
    return isinstance(tangent, SymbolicZero) or tangent.dtype == jax.dtypes.float0


def nonzero(tangents: Any) -> dict[int, Array]:
    """The other tangents, by their place in the flattened tree."""
    return {index: leaf for index, leaf in enumerate(jax.tree.leaves(tangents)) if not is_zero(leaf)}


def pick(tree: Any, indices: Any) -> dict[int, Array]:
    """Some leaves, by their places."""
    return {index: leaf for index, leaf in enumerate(jax.tree.leaves(tree)) if index in indices}


def merge(tree: Any, some: dict[int, Array]) -> Any:
    """The tree with some leaves replaced."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [some.get(index, leaf) for index, leaf in enumerate(leaves)])


def linear(transposed: Function) -> Callable[[Function], Function]:
    """A decorator for `function(vector, fixed)`, linear in the vector, whose `fixed` carries no derivative.

    A gradient calls `transposed(cotangent, fixed)`, which can be far quicker than what JAX would derive.
    """

    def as_map(function: Function) -> Function:
        return lambda fixed, vectors: [function(*vectors, *fixed)]

    def decorate(function: Function) -> Function:
        call = jax.custom_jvp(function)

        def jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
            result, fixed = call(*primals), [jax.lax.stop_gradient(primals[1])]
            return result, linear_map(as_map(call), as_map(transposed), fixed, tangents[:1], [result])[0]

        call.defjvp(jvp)
        return call

    return decorate
