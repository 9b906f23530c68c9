"""Bring the outcomes of different methods to one shape, so that they can be stacked or chosen between."""

from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.base import HISTORY, Outcome
from rsjax.methods.curve import Curve
from rsjax.methods.grid_curve import GridCurve, Known
from rsjax.options import Claim
from rsjax.runtime import select


class Either(NamedTuple):
    """A `Curve` of one of two kinds, beside a blank of the other."""

    is_first: Array
    first: Curve
    second: Curve

    def read(self, claim: Claim, which: Array, spot: Array) -> tuple[Array, Array]:
        first, second = (curve.read(claim, which, spot) for curve in (self.first, self.second))
        return select(self.is_first[which, None], first, second)

    def edges(self) -> tuple[Array, Array]:
        return select(self.is_first[..., None], self.first.edges(), self.second.edges())

    def is_finite(self) -> Array:
        return self.first.is_finite() & self.second.is_finite()

    def blank(self) -> Self:
        return self._replace(first=self.first.blank(), second=self.second.blank())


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
    if any(getattr(outcome.curve, "known", None) is not None for outcome in outcomes):
        outcomes = [outcome._replace(curve=_with_known(outcome.curve)) for outcome in outcomes]
    kinds = dict.fromkeys(type(outcome.curve) for outcome in outcomes)
    pad_curves, pad_stats = partial(_padded, stacked, "edge"), partial(_padded, stacked, "constant")
    alike = {kind: pad_curves([o.curve for o in outcomes if type(o.curve) is kind]) for kind in kinds}
    samples = [curves[0] for curves in alike.values()]
    curves = [alike[type(outcome.curve)].pop(0) for outcome in outcomes]
    if len(kinds) > 1:
        samples = jax.tree.map(lambda leaf: leaf[0], samples) if stacked else samples
        either = partial(_either, *(jax.tree.map(jnp.zeros_like, sample).blank() for sample in samples))
        curves = list(map(jax.vmap(either) if stacked else either, curves))
    stats = pad_stats([outcome.stats for outcome in outcomes])
    return [o._replace(curve=curve, stats=own) for curve, o, own in zip(curves, outcomes, stats, strict=True)]


def _with_known(curve: Curve) -> Curve:
    if isinstance(curve, GridCurve) and curve.known is None:
        zeros = jnp.zeros(curve.lower.shape)
        return curve._replace(known=Known(zeros, zeros, zeros, fading=zeros - 1))
    return curve


def _either(first: Curve, second: Curve, curve: Curve) -> Either:
    if type(curve) is type(first):
        return Either(jnp.asarray(True), curve, second)
    return Either(jnp.asarray(False), first, curve)


def _padded(stacked: bool, mode: str, trees: list[Any]) -> list[Any]:
    """Trees of one structure, with each leaf's last axis as long as it is in any of them."""
    columns = []
    for leaves in zip(*map(jax.tree.leaves, trees), strict=True):
        if leaves[0].ndim > stacked and len(lengths := {leaf.shape[-1] for leaf in leaves}) > 1:
            before = [(0, 0)] * (leaves[0].ndim - 1)
            leaves = [jnp.pad(leaf, [*before, (0, max(lengths) - leaf.shape[-1])], mode) for leaf in leaves]
        columns.append(leaves)
    return [jax.tree.structure(trees[0]).unflatten(leaves) for leaves in zip(*columns, strict=True)]
