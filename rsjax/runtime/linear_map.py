"""A linear map given with its transpose, which lets one `custom_jvp` serve both modes of differentiation."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend import core
from jax.interpreters import ad, batching, mlir

Map = Callable[[Sequence[Array], Sequence[Any]], Sequence[Array]]

_primitive = core.Primitive("linear_map")
_primitive.multiple_results = True


def linear_map(
    forward: Map, backward: Map, fixed: Sequence[Array], vectors: Sequence[Array], like: Any
) -> Any:
    """`forward(fixed, vectors)`, which reverse mode transposes by calling `backward(fixed, cotangents)`.

    A cotangent that is known to be 0 is None. Both must close over no tracer.
    `like` is a list of arrays shaped like the results.
    """
    results = tuple(ShapedArray(leaf.shape, leaf.dtype) for leaf in like)
    params = {"forward": forward, "backward": backward, "split": len(fixed), "results": results}
    return _primitive.bind(*fixed, *vectors, **params)


def _apply(*args: Array, forward: Map, split: int, **_: Any) -> list[Array]:
    return list(forward(args[:split], args[split:]))


def _types(*args: Any, results: tuple[Any, ...], **_: Any) -> list[Any]:
    # Within `shard_map`, the results differ between the devices wherever an argument does.
    varying = frozenset().union(*(arg.manual_axis_type.varying for arg in args))
    shared = (
        {"sharding": jax.sharding.NamedSharding(jax.sharding.get_abstract_mesh(), jax.P())} if varying else {}
    )
    return [
        each.update(manual_axis_type=jax.sharding.ManualAxisType(varying=varying), **shared)
        for each in results
    ]


def _lower(context: Any, *args: Any, **params: Any) -> Any:
    # On one device it no longer matters what differs between them.
    bare = [
        ShapedArray(each.shape, each.dtype, each.weak_type) if each.manual_axis_type.varying else each
        for each in context.avals_in
    ]
    return mlir.lower_fun(_apply, multiple_results=True)(context.replace(avals_in=bare), *args, **params)


def _jvp(args: Sequence[Array], tangents: Sequence[Any], **params: Any) -> Any:
    tangents = [ad.instantiate_zeros(tangent) for tangent in tangents]
    return jax.jvp(lambda *args: _apply(*args, **params), list(args), tangents)


def _transpose(cotangents: Sequence[Any], *args: Any, backward: Map, split: int, **_: Any) -> list[Any]:
    pulled = backward(args[:split], [None if isinstance(each, ad.Zero) else each for each in cotangents])
    wanted = map(ad.is_undefined_primal, args[split:])
    return [None] * split + [value if want else None for value, want in zip(pulled, wanted, strict=True)]


def _batch(args: Sequence[Array], axes: Sequence[int | None], *, split: int, **params: Any) -> Any:
    size = next(arg.shape[axis] for arg, axis in zip(args, axes, strict=True) if axis is not None)
    moved = [arg if at is None else jnp.moveaxis(arg, at, 0) for arg, at in zip(args, axes, strict=True)]
    # With every vector batched, the transpose is a plain `vmap` too, and needs no sum.
    vectors = [
        jnp.broadcast_to(arg, (size, *arg.shape)) if axis is None else arg
        for arg, axis in zip(moved[split:], axes[split:], strict=True)
    ]
    fixed_axes = tuple(None if axis is None else 0 for axis in axes[:split])
    forward, backward = (jax.vmap(params[name], (fixed_axes, 0)) for name in ("forward", "backward"))
    like = [ShapedArray((size, *result.shape), result.dtype) for result in params["results"]]
    return linear_map(forward, backward, moved[:split], vectors, like), [0] * len(like)


_primitive.def_impl(_apply)
_primitive.def_abstract_eval(_types)
mlir.register_lowering(_primitive, _lower)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
