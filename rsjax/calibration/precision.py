"""How finely a fit prices its quotes."""

from rsjax.market.repricing import Precision
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import TermStructure

# Every reported price has this. With dividends of 1 % a quarter, four points are within 1e-5 of the strike.
FULL = Precision(FixedGrid(), points=4)


def quick(pieces: TermStructure | None) -> Precision:
    """For gradients and trials, at a tenth of the cost or less. Its error is measured, and added back."""
    # A gradient clears memory for `max_steps` in every piece, and a piece needs few.
    limit = FixedGrid.max_steps if pieces is None else 4096
    return Precision(FixedGrid(nodes=176, steps=44, max_steps=limit), points=2)
