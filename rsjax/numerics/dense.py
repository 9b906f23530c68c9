"""Small dense sums and systems, by arithmetic alone, since a single kernel cannot call a library."""

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.runtime import read


def combine(factors: Array, rows: Any) -> Array:
    """Σ factors[k]·rows[k]. Written out it is one small loop, where a product would wake other threads."""
    return reduce(jnp.add, (factors[k] * row for k, row in enumerate(rows)))


def solve_dense(matrix: Any, vectors: Any) -> Array:
    """Solve for each row of `vectors` by Gauss and Jordan's elimination. The diagonal must dominate."""
    rows = np.arange(len(matrix), dtype=np.int32)

    def clear(columns: Array, k: Array) -> tuple[Array, None]:
        column, row = read(columns, k), lax.dynamic_index_in_dim(columns, k, 1, allow_negative_indices=False)
        return columns - row * ((column - (rows == k)) / read(column, k))[None], None

    return lax.scan(clear, jnp.concatenate([matrix.T, vectors]), jnp.asarray(rows))[0][len(rows) :]
