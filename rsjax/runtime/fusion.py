"""Have XLA compile a whole loop into one CPU kernel.

On small arrays the time goes into dispatching a loop body's many kernels. The attribute that avoids
this is experimental, so only this file knows it. An operation that the single kernel lacks fails to compile,
which is why rsjax allows only the versions of jax that it is tested on.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, wraps
from operator import is_
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core
from jax.interpreters import mlir

from rsjax.runtime.tracing import read, write

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_ONE_KERNEL = {"xla_cpu_small_call": "true", "inlineable": "false"}
# XLA hands reductions of this many elements to a library that the single kernel cannot call.
_LIBRARY_REDUCTION = 4096
_REDUCERS = {
    "reduce_sum": (lax.reduce_sum, lax.add),
    "reduce_max": (lax.reduce_max, lax.max),
    "reduce_min": (lax.reduce_min, lax.min),
}


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as one kernel, under `vmap` too. It cannot be differentiated; see `loops`.

    It must close over no tracer, and use no sort, FFT or linear algebra.
    """

    def kernel(*args: Any) -> Any:
        # XLA aborts on a kernel with an unused argument, so an extra result reads one entry of each.
        touched = sum(leaf.ravel()[0].astype(float) for leaf in jax.tree.leaves(args))
        # The barrier makes every result the call's own, so that the attribute lands on the call.
        return lax.optimization_barrier((_call_rewritten(function, *args), touched))

    @jax.custom_batching.custom_vmap
    def call(*args: Any) -> Any:
        if any(leaf.size == 0 for leaf in jax.tree.leaves(args)):
            return function(*args)
        # A constant argument would be folded into the kernel, and so be unused after all.
        results, _ = jax.jit(kernel)(*lax.optimization_barrier(args))
        return set_xla_metadata(results, **_ONE_KERNEL)

    @call.def_vmap
    def _(size: int, batched: list[Any], *args: Any) -> tuple[Any, Any]:
        axes = tuple(jax.tree.map(lambda is_batched: 0 if is_batched else None, batched))
        outputs = fused(jax.vmap(function, in_axes=axes, axis_size=size))(*args)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return call


def stored(value: T) -> T:
    """The value itself. Inside a `fused` kernel it is computed in a loop of its own, and kept in memory.

    XLA would merge it into its users, and one gather or reduction there stops the whole from vectorising.
    """
    return lax.optimization_barrier(value)


def own_loop(function: F) -> F:
    """A decorator that has a function's results `stored`, which keeps that hint out of the equations."""
    return cast(F, wraps(function)(lambda *args: stored(function(*args))))


def _call_rewritten(function: Callable[..., Any], *args: Any) -> Any:
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    outputs = core.jaxpr_as_fun(_rewrite(traced))(*jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _rewrite(value: Any) -> Any:
    """Mark the operations that the single kernel lacks, so that on a CPU they lower to plain loops.

    What needs no change stays the same object, which JAX then lowers once for all its uses.
    """
    if type(value) is tuple:
        parts = tuple(map(_rewrite, value))
        return value if all(map(is_, parts, value)) else parts
    if isinstance(value, core.ClosedJaxpr) and (inner := value.jaxpr) is not value:
        return value if (changed := _rewrite(inner)) is inner else value.replace(jaxpr=changed)
    if isinstance(value, core.Jaxpr):
        equations = [_rewrite_equation(equation) for equation in value.eqns]
        return value if all(map(is_, equations, value.eqns)) else value.replace(eqns=equations)
    return value


def _rewrite_equation(equation: Any) -> Any:
    name = equation.primitive.name
    if name in ("scatter-add", "dot_general") or (
        name in _REDUCERS and equation.invars[0].aval.size >= _LIBRARY_REDUCTION
    ):
        return equation.replace(primitive=_looped, params={"original": equation})
    if name == "optimization_barrier":
        return equation.replace(primitive=_stored, params={})
    if name == "linear_map":
        forward = partial(_call_rewritten, equation.params["forward"])
        return equation.replace(params=equation.params | {"forward": forward})
    params = {key: _rewrite(value) for key, value in equation.params.items()}
    return (
        equation
        if all(map(is_, params.values(), equation.params.values()))
        else equation.replace(params=params)
    )


def _as_loop(*operands: Array, original: Any) -> Array:
    if original.primitive.name == "scatter-add":
        return _scatter_add(*operands, layout=original.params["dimension_numbers"])
    if original.primitive.name == "dot_general":
        return _product(*operands, layout=original.params["dimension_numbers"])
    return _reduce(original.primitive.name, operands[0], original.params["axes"])


def _reduce(name: str, array: Array, axes: Sequence[int]) -> Array:
    """Peel off leading axes until what is left is small enough for XLA's own, vectorised, reduction."""
    whole, combine = _REDUCERS[name]
    if array.size < _LIBRARY_REDUCTION or not axes:
        return whole(array, tuple(axes)) if axes else array
    rest = [axis - 1 for axis in axes if axis]
    if 0 not in axes:
        return lax.map(lambda row: _reduce(name, row, rest), array)
    total = lax.fori_loop(1, len(array), lambda k, total: combine(total, read(array, k)), array[0])
    return _reduce(name, total, rest)


def _gather_axes(array: Array, axes: Sequence[int], then: Sequence[int] = ()) -> Array:
    """The array with `axes` merged into its first axis, followed by the axes `then`."""
    moved = jnp.moveaxis(array, (*axes, *then), range(len(axes) + len(then)))
    return moved.reshape(math.prod(moved.shape[: len(axes)]), *moved.shape[len(axes) :])


def _product(left: Array, right: Array, layout: Any) -> Array:
    summed, batch = layout
    if left.ndim == right.ndim == 2 and tuple(map(tuple, summed)) == ((1,), (1,)) and not len(batch[0]):
        # Along long rows, a dot product for each entry vectorises best.
        return lax.map(lambda a: lax.map(lambda b: _reduce("reduce_sum", a * b, [0]), right), left)
    left, right = (_gather_axes(*parts) for parts in zip((left, right), summed, batch, strict=True))
    shared = len(batch[0])

    def term(k: Any) -> Array:
        a, b = read((left, right), k)
        return a.reshape(a.shape + (1,) * (b.ndim - shared)) * jnp.expand_dims(b, range(shared, a.ndim))

    return lax.fori_loop(1, len(left), lambda k, total: total + term(k), term(0))


def _scatter_add(target: Array, indices: Array, updates: Array, layout: Any) -> Array:
    # Gathering positions with the scatter's own layout tells where each update goes.
    window = iter(updates.shape[axis] for axis in layout.update_window_dims)
    single = (*layout.inserted_window_dims, *layout.operand_batching_dims)
    sizes = tuple(1 if axis in single else next(window) for axis in range(target.ndim))
    # Whole rows are added at once.
    whole = sizes[-1] == target.shape[-1] and updates.ndim - 1 in layout.update_window_dims
    width = sizes[-1] if whole else 1
    if sizes == (1, width) and tuple(layout.scatter_dims_to_operand_dims) == (0,) == single:
        places = indices.ravel()
    else:
        positions = jnp.arange(target.size, dtype=jnp.uint32).reshape(target.shape) // width
        places = lax.gather(positions, indices, lax.GatherDimensionNumbers(*layout), sizes, mode="clip")
        places = places.ravel()[::width]
    amounts = updates.reshape(-1, width)

    def add(k: Array, total: Array) -> Array:
        place = read(places, k)
        return write(total, place, read(total, place) + read(amounts, k))

    return lax.fori_loop(np.uint32(0), np.uint32(len(amounts)), add, target.reshape(-1, width)).reshape(
        target.shape
    )


def _as_written(*operands: Array, original: Any) -> Array:
    return original.primitive.bind(*operands, **original.params)


_looped = core.Primitive("looped")
_looped.def_abstract_eval(lambda *_, original: original.outvars[0].aval)
mlir.register_lowering(_looped, mlir.lower_fun(_as_written, multiple_results=False))
mlir.register_lowering(_looped, mlir.lower_fun(_as_loop, multiple_results=False), platform="cpu")


def _as_call(*operands: Array) -> Any:
    return set_xla_metadata(jax.jit(lax.optimization_barrier)(operands), **_ONE_KERNEL)


_stored = core.Primitive("stored")
_stored.multiple_results = True
_stored.def_abstract_eval(lambda *operands: operands)
mlir.register_lowering(_stored, mlir.lower_fun(lambda *operands: operands))
mlir.register_lowering(_stored, mlir.lower_fun(_as_call), platform="cpu")
