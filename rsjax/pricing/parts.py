"""Split a large plain call into parts, so that only its results take memory in proportion to it."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rsjax.inputs.checks import constant
from rsjax.model import BaseModel
from rsjax.options import Contract
from rsjax.pricing.plan import distinct
from rsjax.runtime import is_staging, is_traced

# A part has at most this many regimes over its solves, each of up to 0.2 MB, and this many prices.
_CURVES, _PRICES = 2048, 2**22


def in_parts(
    read: Callable[[Any, Any], Any], model: BaseModel, option: Contract, spot: Any, regime: Any
) -> Any:
    """`read(option, spot)`, for a function that solves, and whose results start with the points' axes."""
    pair = () if option.assets == 1 else (2,)
    shape = np.broadcast_shapes(spot.shape[: spot.ndim - len(pair)], option.shape)
    count, solves, points = math.prod(shape), _CURVES // model.regimes, _PRICES // model.regimes
    is_small = count <= points and math.prod(option.shape) <= solves
    if is_small or not count or is_traced(model, option, spot, regime) or is_staging():
        return read(option, spot)
    groups = distinct(option, model.until(option.maturity).dividends)[1] // solves
    if count <= points and not groups.any():
        return read(option, spot)

    terms = {name: np.broadcast_to(term, shape) for name, term in option.terms.items()}
    spot, results, found = np.broadcast_to(spot, shape + pair), [], None
    for group in range(groups.max() + 1):
        own = np.flatnonzero(np.broadcast_to(groups == group, shape))
        for part in np.array_split(own, -(-len(own) // points)):
            at = np.unravel_index(part, shape)
            found = read(option.with_fields(**{name: term[at] for name, term in terms.items()}), spot[at])
            leaves = jax.tree.leaves(found)
            results = results or [np.empty(shape + leaf.shape[1:]) for leaf in leaves]
            for place, leaf in enumerate(leaves):
                results[place][at] = leaf
    # Each is let go as soon as JAX has its copy.
    copies = [constant(results.pop(0)).block_until_ready() for _ in range(len(results))]
    return jax.tree.structure(found).unflatten(copies)
