"""American options under regime switching, in JAX."""

import importlib as _importlib
import sys as _sys
import typing as _typing

from rsjax.books import risk, stress
from rsjax.calibration import Fit, History, calibrate, calibration_loss, fit_chain, fit_days, fit_regimes
from rsjax.market.implied import ImpliedStatus, implied_volatility
from rsjax.market.prices import price_quotes
from rsjax.market.quotes import Quotes
from rsjax.market.selection import select_quotes
from rsjax.market.surface import implied_surface
from rsjax.methods.andersen_lake import AndersenLake
from rsjax.methods.cash_karp import CashKarp
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.fourier import Fourier
from rsjax.methods.papers.crank_nicolson import CompactCrankNicolson
from rsjax.methods.papers.front_fixing import FrontFixing
from rsjax.methods.papers.penalty_etd import PenaltyETD
from rsjax.methods.papers.runge_kutta4 import RungeKutta4
from rsjax.methods.spectral import Spectral
from rsjax.methods.status import SolverError, Status
from rsjax.model import Model, Shocks, TermStructure, TwoAssetModel
from rsjax.model.unconstrained import unconstrain
from rsjax.options import Barrier, BasketPut, Butterfly, Call, MaxButterfly, Put
from rsjax.pricing import (
    Sensitivities,
    Solution,
    TwoAssetSolution,
    estimate_error,
    greeks,
    price,
    sensitivities,
    simulate,
    solve,
)
from rsjax.reading import QuoteWarning, read_quotes
from rsjax.runtime.cache import enable_cache
from rsjax.sweeps import read_sweep, sweep

__all__ = [
    "AndersenLake",
    "Barrier",
    "BasketPut",
    "Butterfly",
    "Call",
    "CashKarp",
    "CompactCrankNicolson",
    "Fit",
    "FixedGrid",
    "Fourier",
    "FrontFixing",
    "History",
    "ImpliedStatus",
    "MaxButterfly",
    "Model",
    "PenaltyETD",
    "Put",
    "QuoteWarning",
    "Quotes",
    "RungeKutta4",
    "Sensitivities",
    "Shocks",
    "Solution",
    "SolverError",
    "Spectral",
    "Status",
    "TermStructure",
    "TwoAssetModel",
    "TwoAssetSolution",
    "calibrate",
    "calibration_loss",
    "enable_cache",
    "estimate_error",
    "fit_chain",
    "fit_days",
    "fit_regimes",
    "greeks",
    "implied_surface",
    "implied_volatility",
    "plots",
    "price",
    "price_quotes",
    "read_quotes",
    "read_sweep",
    "risk",
    "select_quotes",
    "sensitivities",
    "simulate",
    "solve",
    "stress",
    "sweep",
    "unconstrain",
]

# Pickles name a class by its module, and these are where the first release kept two assets.
_MOVED = {"two_assets": "model", "two_assets.model": "model", "two_assets.options": "options"}
_sys.modules.update({f"rsjax.{old}": _sys.modules[f"rsjax.{new}"] for old, new in _MOVED.items()})

if _typing.TYPE_CHECKING:
    from rsjax import plots
else:

    def __getattr__(name: str) -> object:
        # The figures need matplotlib, which is slow to import.
        if name == "plots":
            return _importlib.import_module("rsjax.plots")
        raise AttributeError(f"module 'rsjax' has no attribute {name!r}")
