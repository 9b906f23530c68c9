"""Two coupled tridiagonal systems with constant coefficients, by block elimination."""

import jax.numpy as jnp
from jax import Array, lax

Pair = tuple[Array, Array]
Block = tuple[Pair, Pair]


def solve_pair(side: Block, middle: Block, right: Pair, first: Pair) -> Pair:
    """Solve side·(v[j−1] + v[j+1]) + middle·v[j] = right[j] for pairs v, with v = 0 after the last row.

    Args:
        side, middle: 2 × 2 blocks whose entries have shape (systems, 1).
        right: Shape (systems, rows).
        first: The pair before the first row, shape (systems, 1).
    """
    side, middle = (tuple((a[:, 0], b[:, 0]) for a, b in block) for block in (side, middle))  # pyright: ignore

    # Each row becomes v[j] = offset − gain·v[j−1]. Row i of `reduced` is that of the gain, then the offset.
    def eliminate(reduced: list[list[Array]], right: Pair) -> tuple[list[list[Array]], list[list[Array]]]:
        (a, b, e), (c, d, f) = (
            [own - near[0] * x - near[1] * y for own, x, y in zip((*centre, known), *reduced, strict=True)]
            for near, centre, known in zip(side, middle, right, strict=True)
        )
        inverse = 1 / (a * d - b * c)
        columns = list(zip((*side[0], e), (*side[1], f), strict=True))
        reduced = [
            [(d * x - b * y) * inverse for x, y in columns],
            [(a * y - c * x) * inverse for x, y in columns],
        ]
        return reduced, reduced

    def substitute(before: Pair, reduced: list[list[Array]]) -> tuple[Pair, Pair]:
        one, two = (offset - x * before[0] - y * before[1] for x, y, offset in reduced)
        return (one, two), (one, two)

    zero = jnp.zeros_like(right[0][:, 0])
    reduced = lax.scan(eliminate, [[zero] * 3] * 2, (right[0].T, right[1].T), reverse=True)[1]
    one, two = lax.scan(substitute, (first[0][:, 0], first[1][:, 0]), reduced)[1]
    return one.T, two.T
