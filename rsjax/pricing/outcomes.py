"""Bring the outcomes of different methods to one shape, so that they can be stacked or chosen between."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.base import HISTORY, Outcome
from rsjax.methods.curve import Curve
from rsjax.methods.problem import Problem
from rsjax.runtime import select


class Either(NamedTuple):
    """A curve of one of two kinds, beside a blank of the other. It is used like a `Curve`."""

    is_first: Array
    first: Any
    second: Any

    @property
    def lower(self) -> Array:
        return jnp.where(self.is_first[..., None], self.first.lower, self.second.lower)

    @property
    def upper(self) -> Array:
        return jnp.where(self.is_first[..., None], self.first.upper, self.second.upper)

    def read(self, problem: Problem, which: Array, spot: Array) -> tuple[Array, Array]:
        first, second = (curve.read(problem, which, spot) for curve in (self.first, self.second))
        return select(self.is_first[which, None], first, second)


def blank(shapes: Outcome) -> Outcome:
    """An outcome for a solve that did not run, which can be read without making a NaN."""
    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return zeros._replace(curve=zeros.curve.blank())


def without_history(outcome: Outcome) -> Outcome:
    """The outcomes of a batch with no room for their steps, which takes a megabyte for each solve."""
    empty = {name: np.zeros((len(outcome.status), 0), getattr(outcome.stats, name).dtype) for name in HISTORY}
    return outcome._replace(stats=outcome.stats._replace(**empty))


def same_shape(outcomes: list[Outcome], stacked: bool = True) -> list[Outcome]:
    """The outcomes with one structure and, but for the first axis of stacked ones, the same shapes."""
    if len(outcomes) == 1:
        return outcomes
    if any(getattr(outcome.curve, "fading", None) is not None for outcome in outcomes):
        outcomes = [outcome._replace(curve=_with_fading(outcome.curve)) for outcome in outcomes]
    kinds = dict.fromkeys(type(outcome.curve) for outcome in outcomes)
    pad_curves, pad_stats = partial(_padded, stacked, _with_edge), partial(_padded, stacked, jnp.pad)
    alike = {kind: pad_curves([o.curve for o in outcomes if type(o.curve) is kind]) for kind in kinds}
    samples = [curves[0] for curves in alike.values()]
    curves = [alike[type(outcome.curve)].pop(0) for outcome in outcomes]
    if len(kinds) > 1:
        samples = jax.tree.map(lambda leaf: leaf[0], samples) if stacked else samples
        either = partial(_either, *(jax.tree.map(jnp.zeros_like, sample).blank() for sample in samples))
        curves = list(map(jax.vmap(either) if stacked else either, curves))
    stats = pad_stats([outcome.stats for outcome in outcomes])
    return [o._replace(curve=curve, stats=own) for curve, o, own in zip(curves, outcomes, stats, strict=True)]


def _with_fading(curve: Any) -> Any:
    lacking = isinstance(curve, Curve) and curve.fading is None
    return curve._replace(fading=-jnp.ones(curve.lower.shape)) if lacking else curve


def _either(first: Any, second: Any, curve: Any) -> Either:
    if type(curve) is type(first):
        return Either(jnp.asarray(True), curve, second)
    return Either(jnp.asarray(False), first, curve)


def _padded(stacked: bool, pad: Any, trees: list[Any]) -> list[Any]:
    """Trees of one structure, with each leaf's last axis as long as it is in any of them."""
    columns = []
    for leaves in zip(*map(jax.tree.leaves, trees), strict=True):
        if leaves[0].ndim > stacked and len(lengths := {leaf.shape[-1] for leaf in leaves}) > 1:
            before = [(0, 0)] * (leaves[0].ndim - 1)
            leaves = [pad(leaf, [*before, (0, max(lengths) - leaf.shape[-1])]) for leaf in leaves]
        columns.append(leaves)
    return [jax.tree.structure(trees[0]).unflatten(leaves) for leaves in zip(*columns, strict=True)]


def _with_edge(array: Array, widths: list[tuple[int, int]]) -> Array:
    return jnp.pad(array, widths, mode="edge")
