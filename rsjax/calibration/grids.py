"""The American prices that a fit needs: of its quotes, and of the pairs, which the same solves serve."""

from typing import NamedTuple

import jax
import numpy as np

from rsjax.calibration.repricing import ROUGH, Repricer, fine
from rsjax.calibration.setting import Setting
from rsjax.calibration.target import Target
from rsjax.market.quotes import Quotes
from rsjax.methods.base import Method
from rsjax.methods.fourier.chain import FourierChain
from rsjax.model import Model

# A premium under this share of the spot is lost in the rough grid's own error.
_NO_PREMIUM = 2e-5


class Grids(NamedTuple):
    """The pricers of some rows, which are the quotes to fit and then the pairs.

    Attributes:
        is_fitted: A mask that leaves out the pairs.
        is_european: A mask of the calls that nobody would exercise early, which need no rough solve.
    """

    rows: Quotes
    rough: Repricer
    fine: Repricer
    european: FourierChain
    is_fitted: np.ndarray
    is_european: np.ndarray

    def prices(self, model: Model, wanted: np.ndarray) -> np.ndarray:
        """Rough prices of the rows in a mask. A solve that is too hard for that grid takes the fine one."""
        prices = self.rough.prices(model, wanted & ~self.is_european)
        if (wanted & self.is_european).any():
            prices = np.where(self.is_european, self.european.prices(model), prices)
        failed = wanted & np.isnan(prices)
        return np.where(failed, self.fine.prices(model, failed), prices) if failed.any() else prices

    def sparing_calls(self, model: Model, prices: np.ndarray) -> "Grids":
        """With no more rough solves for the expiries whose calls have no premium at a model's prices.

        That halves the work for a share that pays nothing. The fine grid still finds any premium.
        """
        is_call, maturity = np.asarray(self.rows.is_call), np.asarray(self.rows.maturity)
        is_slight = np.abs(prices - self.european.prices(model)) < _NO_PREMIUM * float(self.rows.spot)
        return self._replace(is_european=is_call & ~np.isin(maturity, maturity[is_call & ~is_slight]))


def make_grids(setting: Setting, target: Target, method: Method | None) -> Grids:
    """A caller's method takes the place of the rough grid."""
    rows, exact = target.quotes, fine(setting.given)
    if setting.infers:
        rows = jax.tree.map(
            lambda own, more: np.append(own, more) if own.ndim else own, rows, setting.pairs.quotes
        )
    rough = ROUGH if method is None else exact._replace(method=method)
    first, second = (Repricer(rows, setting.given.dividends, precision) for precision in (rough, exact))
    is_call, strike, maturity, spot = map(np.asarray, (rows.is_call, rows.strike, rows.maturity, rows.spot))
    european = FourierChain(is_call, strike, maturity, spot, target.volatility)
    return Grids(
        rows, first, second, european, np.arange(len(rows)) < len(target.mid), np.zeros(len(rows), bool)
    )
