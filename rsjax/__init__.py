"""American options under regime switching, in JAX."""

from rsjax.market.quotes import Quotes
from rsjax.market.reading import QuoteWarning, read_quotes
from rsjax.market.selection import select_quotes
from rsjax.methods.cash_karp import CashKarp
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model
from rsjax.options import Butterfly, Call, Put
from rsjax.pricing import estimate_error, greeks, price, sensitivities, solve
from rsjax.solution import Solution
from rsjax.status import SolverError, Status

__all__ = [
    "Butterfly",
    "Call",
    "CashKarp",
    "FixedGrid",
    "Model",
    "Put",
    "QuoteWarning",
    "Quotes",
    "Solution",
    "SolverError",
    "Status",
    "estimate_error",
    "greeks",
    "price",
    "read_quotes",
    "select_quotes",
    "sensitivities",
    "solve",
]
