"""How finely a fit prices its quotes."""

from typing import Any

from rsjax.market.repricing import Precision
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import TermStructure


def full(dividends: Any) -> Precision:
    """For every reported price."""
    # With dividends of 1 % a quarter, four points are within 1e-5 of the strike, so half the grid is enough.
    return Precision(FixedGrid() if dividends is None else FixedGrid()._refined(0.5), points=4)


def quick(pieces: TermStructure | None) -> Precision:
    """For gradients and trials, at a tenth of the cost or less. Its error is measured, and added back."""
    # A gradient clears memory for `max_steps` in every piece, and a piece needs few.
    limit = FixedGrid.max_steps if pieces is None else 4096
    return Precision(FixedGrid(nodes=176, steps=44, max_steps=limit), points=2)


def for_changes(pieces: TermStructure | None) -> Precision:
    """For a price's change after a small move, which a dividend that is a little off hardly alters."""
    return quick(pieces)._replace(points=1)
